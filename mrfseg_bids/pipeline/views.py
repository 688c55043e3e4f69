"""A stored result as Python's users want it: an image, a table, a picture, or a summary.

What these need is imported late, as no command uses them.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import nibabel as nib
import numpy as np

from ..core.contrasts import best_for_lesions
from ..derivatives.provenance import Provenance
from ..derivatives.target import Target
from ..engine.types import Volume
from ..errors import UsageError, reading, writing
from ..images import read_image
from ..stages.segmentation import DSEG, PREPROC
from .reporting import read_labels, title

if TYPE_CHECKING:
    from pandas import DataFrame
    from PIL.Image import Image


def read_whole(path: Path) -> nib.Nifti1Image:
    """Read an output as an image that no longer needs its file. Scaled values become float32."""
    with reading(path):
        image: Any = nib.load(path)
        is_scaled = image.dataobj.slope != 1
        values = np.asarray(image.dataobj, np.float32 if is_scaled else None)
    return type(image)(values, image.affine, image.header, dtype=values.dtype)


def frame(target: Target, record: Provenance) -> "DataFrame":
    """Return a scan's row of ``group_volumes.tsv``, less the BIDS entities, indexed by its name."""
    from pandas import DataFrame

    from ..tables.measures import optional_measures, usual_measures
    from ..tables.ranking import rank
    from ..tables.records import Scan
    from ..tables.volumes import result_columns

    measures = usual_measures([record]) + optional_measures([record])
    [row] = rank([Scan(title(target, record), record)], measures)
    table = DataFrame([{column.name: column.value(row) for column in result_columns(measures)}])
    unknown = [column for column, value in row.values.items() if value is None]
    return table.astype(dict.fromkeys(unknown, float)).set_index("scan")


def picture(target: Target, record: Provenance) -> "Image":
    """Draw a stored result on the corrected channel that shows lesions best."""
    from ..report.figures.overview import draw_overview

    contrast = best_for_lesions(record.contrasts)
    image = read_image(target.path(PREPROC, contrast=contrast))
    volume = Volume(image.data, (contrast,), image.grid.affine)
    volumes = {tissue: record.volumes[tissue.abbreviation] for tissue in record.brain_classes}
    return draw_overview(volume, read_labels(target.path(DSEG)), volumes)


def save(overview: "Image", path: Path) -> None:
    """Write a picture in the format that the file's extension names."""
    try:
        with writing(path):
            overview.save(path)
    except ValueError:
        raise UsageError(f"{path} does not end as a picture's name does, as in .png.") from None


def summary(target: Target, record: Provenance, overview: "Image | None") -> str:
    """Return a few lines of HTML: the findings, the picture if there is one, and the volumes."""
    from ..report.figures.painter import encoded
    from ..report.pages import render
    from ..tables.measures import volume_measures

    return render(
        "summary.html",
        title=title(target, record),
        record=record,
        folder=target.folder,
        picture=overview and encoded(overview),
        volumes=[m for m in volume_measures([record]) if m.shown and m.value(record) is not None],
    )
