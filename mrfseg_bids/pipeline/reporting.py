"""When a scan's report is drawn and where it goes. ``report`` decides what it shows.

``report`` is imported late, as a run without reports or with nothing to do needs none of it.
"""

import logging
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..core.contrasts import ECHOES, best_for_lesions
from ..core.tissues import CSF
from ..derivatives.layout import figures_path, sidecar_path
from ..derivatives.provenance import Echo, Provenance, read_provenance
from ..derivatives.target import Target
from ..engine.types import Volume
from ..errors import InputError
from ..files.atomic import encode_json
from ..files.edits import write_sealed
from ..files.seals import BLANK
from ..images import Channel, read_image
from ..stages.context import Context
from ..stages.lesions import lesion_rows
from ..stages.regions import LABELS as REGIONS
from ..stages.segmentation import BIASFIELD, DSEG, PREPROC, PROBSEG

if TYPE_CHECKING:
    from ..report.figures.lesion_changes import Labelled
    from ..report.figures.visits import Images

log = logging.getLogger(__name__)

#: A stored visit, and the contrast that it is drawn in.
_Visit = tuple[Target, Provenance, str]


def report_files(target: Target) -> list[Path]:
    """List the files that show a result, in the order in which they are written."""
    return [figures_path(target.sidecar), target.report] if target.root else [target.report]


def has_report(target: Target) -> bool:
    """Tell whether the report is there, and not older than the result."""
    try:
        times = [path.stat().st_mtime for path in (target.sidecar, *report_files(target))]
    except OSError:
        return False
    return times == sorted(times)


def write_page(target: Target) -> None:
    """Rebuild a subject's page, from the results and the failures of all its scans."""
    from ..report.subject.page import write_subject_report

    if target.root:
        write_subject_report(target.root, target.subject.removeprefix("sub-"))


def _acquired_apart(channels: Sequence[Channel | Echo]) -> bool:
    return len(channels) > 1 and any(
        channel.alignment or channel.resampled or channel.contrast not in ECHOES
        for channel in channels
    )


def prepare() -> None:
    """Import and compile what a report needs. That takes longer than making one."""
    from ..report import pages
    from ..report.figures import scan  # noqa: F401
    from ..report.subject import page

    pages.prepare(*page.TEMPLATES)


def _marks(record: Provenance) -> dict[str, Any]:
    """Return the places that a sidecar names, as ``draw_figures`` takes them."""
    warned = any(finding.code == "unexplained" for finding in record.findings)
    place = record.quality["Unexplained"]["Centre"] if warned else None
    return {"lesions": lesion_rows(record), "unexplained": place}


def draw(context: Context, record: Provenance) -> dict[str, Any]:
    """Draw the pictures of a new result, from its arrays."""
    from ..report.figures.scan import draw_figures

    scan, fit = context.scan, context.fit
    regions, apart = fit.regions.labels if fit.regions else None, _acquired_apart(scan.channels)
    gains = [channel.slice_gain for channel in scan.channels]
    return draw_figures(
        scan.volume, fit.labels, fit.gain, regions, apart=apart, slice_gains=gains, **_marks(record)
    )


def title(target: Target, record: Provenance) -> str:
    """Return what a scan is called: the start of its outputs' names, or else its first image."""
    return target.stem or Path(record.sources[0]).name


def write_report(target: Target, record: Provenance, figures: dict[str, Any]) -> None:
    """Write a scan's report. A last visit also draws its series, which must be published."""
    from ..report.subject.page import write_scan_report

    if not target.root:
        write_scan_report(target.report, title(target, record), record, figures)
        return
    if record.comparison and record.comparison.visits[-1] == target.stem:
        figures = figures | {"Visits": _draw_series(target.root, record, record.comparison.visits)}
    content = encode_json({"Seal": BLANK} | figures, indent=None)
    write_sealed(figures_path(target.sidecar), content, target.root)
    write_page(target)


def read_labels(path: Path) -> NDArray[np.uint8]:
    """Read a stored map of tissues or regions, as a canonical array."""
    return read_image(path).data[0].astype(np.uint8)


def redraw(target: Target) -> None:
    """Draw a report from the derivatives alone."""
    write_report(target, record := read_provenance(target.sidecar), _draw_stored(target, record))


def _draw_stored(target: Target, record: Provenance) -> dict[str, Any]:
    from ..report.figures.scan import draw_figures

    labels, contrasts = read_labels(target.path(DSEG)), tuple(record.contrasts)
    channels, gain = np.empty((2, len(contrasts), *labels.shape), np.float32)
    for index, contrast in enumerate(contrasts):
        field = read_image(target.path(BIASFIELD, contrast=contrast))
        gain[index] = field.data[0]
        channels[index] = read_image(target.path(PREPROC, contrast=contrast)).data[0]
    channels *= gain
    volume = Volume(channels, contrasts, field.grid.affine)
    regions = None if record.regions is None else read_labels(target.path(REGIONS))
    apart = _acquired_apart(record.echoes)
    return draw_figures(volume, labels, gain, regions, apart=apart, **_marks(record))


def _draw_series(root: Path, last: Provenance, stems: Sequence[str]) -> dict[str, Any] | None:
    """Draw visits together, unless one's result has gone or been replaced by another fit's."""
    from ..report.figures.visits import draw_visits

    targets = [Target(sidecar_path(root, stem).parent, stem, root) for stem in stems]
    try:
        records = [read_provenance(target.sidecar) for target in targets]
        comparisons = [r.comparison for r in records if r.comparison and r.visits == last.visits]
        if len(comparisons) < len(records):
            return None
        shared = [name for name in last.contrasts if all(name in r.contrasts for r in records)]
        visits = [
            (target, record, best_for_lesions(shared or record.contrasts))
            for target, record in zip(targets, records, strict=True)
        ]
        pictures = draw_visits(comparisons, [partial(_read_visit, *visit) for visit in visits])
        return pictures | {"Steps": [_draw_step(*pair) for pair in pairwise(visits)]}
    except InputError as error:
        log.warning("The visits are not drawn together: %s", error)
        return None


def _draw_step(before: _Visit, after: _Visit) -> dict[str, Any] | None:
    """Draw the largest of the later visit's new and enlarging lesions, if it has any."""
    from ..report.figures.lesion_changes import DRAWN, MOST, draw_lesion_changes

    _, record, contrast = after
    if not (rows := [row for row in lesion_rows(record) or () if row.get("Status") in DRAWN]):
        return None
    drawn = draw_lesion_changes(_read_labelled(*before), _read_labelled(*after), rows[:MOST])
    return {"Contrast": contrast, "Lesions": drawn, "LeftOut": len(rows) - len(drawn)}


def _read_labelled(target: Target, record: Provenance, contrast: str) -> "Labelled":
    from ..report.figures.lesion_changes import Labelled

    assert record.comparison is not None
    image = read_image(target.path(PREPROC, contrast=contrast))
    labels, to_common = read_labels(target.path(DSEG)), np.array(record.comparison.to_common)
    return Labelled(image.data[0], labels, image.grid.affine, to_common)


def _read_visit(target: Target, record: Provenance, contrast: str) -> "Images":
    from ..report.figures.visits import Images

    image = read_image(target.path(PREPROC, contrast=contrast))
    tissue = np.zeros_like(image.data[0])
    for kind in record.brain_classes:
        if kind.label != CSF.label:
            tissue += read_image(target.path(PROBSEG, tissue=kind.abbreviation)).data[0]
    return Images(image.data[0], tissue, image.grid.affine)
