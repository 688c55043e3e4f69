"""Measure the lesions of a fit, and check that a user's mask of them lies in the brain."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.findings import WARNING, Finding
from ...core.tissues import LESION
from ...engine.grids.lattice import transform
from ...engine.transforms.warp import Warp
from ...files.table import format_tsv
from ...images.atlas import load_atlas
from ...quality.sampling import at, at_most
from ..context import Context
from ..declaration import File, Product
from . import PLACES, TABLE
from .change import change_files
from .figures import lesion_figures

#: The share of a lesion mask that may lie outside the atlas's brain, as an infarct's edge does.
_OUTSIDE_BRAIN = 0.3
#: The columns of the table, as its sidecar describes them.
_COLUMNS: dict[str, Any] = {
    "index": {"Description": "The lesion's number, from the largest."},
    "volume_ml": {"Description": "The volume of its voxels of label 7.", "Units": "mL"},
    **{
        axis: {"Description": f"Its centre in the scanner's space, toward the {to}.", "Units": "mm"}
        for axis, to in zip("xyz", ("right", "front", "top"), strict=True)
    },
    "side": {"Description": "The subject's left or right, or both if it straddles the midline."},
    "mean_probability": {"Description": "The mean of the lesion map over its voxels."},
    "place": {"Description": f"As the McDonald criteria name it: {', '.join(PLACES)}."},
}
#: The further columns of a visit that was fitted with others.
_HISTORY = {
    "lesion_id": {
        "Description": "The lesion's identity, which is the same at each of the subject's visits. "
        "Lesions that merge go on as the largest, and the parts of one that splits keep its id."
    },
    "status": {
        "Description": "What has become of it since the visit before. It is n/a at the first "
        "visit, and where the two cannot be compared.",
        "Levels": {
            "new": "The visit before did not have it.",
            "enlarging": "It has grown.",
            "stable": "It shows no clear change.",
            "shrinking": "It has become smaller.",
            "resolved": "It has gone. The row has the place where it lay, and no volume.",
        },
    },
    "change_ml": {"Description": "Its change of volume since the visit before.", "Units": "mL"},
}


def _cells(row: dict[str, Any]) -> Iterator[object]:
    yield from (f"{row['Volume']:.3f}", *row["Centre"])
    yield from (row["Side"], row["Probability"], row["Place"])
    if "Id" in row:
        change = None if row["Change"] is None else f"{row['Change']:.3f}"
        yield from (row["Id"], row["Status"], change)


def _check_mask(mask: NDArray[np.bool_] | None, to_atlas: Warp | None) -> Iterator[Finding]:
    if mask is None or to_atlas is None or not mask.any():
        return
    atlas, places = load_atlas(), to_atlas.at(at_most(np.array(np.nonzero(mask)), 20_000))
    voxels = np.rint(transform(np.linalg.inv(atlas.affine), places)).astype(np.intp)
    if (share := 1 - at(atlas.brain, voxels).mean()) > _OUTSIDE_BRAIN:
        message = (
            f"About {share:.0%} of the lesion mask lies outside the brain, and counts as lesion. "
            "Check that it is this scan's."
        )
        yield Finding("lesion_mask_outside", WARNING, message)


def run(context: Context) -> Product:
    """Give the table of lesions and the sidecar's ``Quality.Lesions``, if there is a lesion map."""
    volume, fit = context.scan.volume, context.fit
    if LESION not in fit.maps:
        return Product(quality={"Lesions": None})
    figures = lesion_figures(volume, fit, context.map_volumes[LESION], context.assessment.anatomy)
    columns = _COLUMNS | _HISTORY if fit.history else _COLUMNS
    rows = enumerate([*figures["Rows"], *figures.get("Resolved", ())], 1)
    table = format_tsv(columns, ((n, *_cells(row)) for n, row in rows))
    files = [File(TABLE, table, {"Description": "One row for each lesion.", **columns})]
    if fit.history and fit.history.compared:
        files += change_files(volume, fit.history)
    return Product(
        files,
        findings=_check_mask(volume.lesions, fit.to_atlas),
        quality={"Lesions": figures},
    )
