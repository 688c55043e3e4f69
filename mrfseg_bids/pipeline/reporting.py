"""When a scan's report is drawn and where it goes. ``report`` decides what it shows.

``report`` is imported late, as a run without reports or with nothing to do needs none of it.
"""

import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..core.contrasts import ECHOES
from ..core.tissues import CSF, Tissue, is_intracranial
from ..derivatives.layout import figures_path, sidecar_path
from ..derivatives.provenance import Echo, Provenance, read_provenance
from ..derivatives.target import Target
from ..engine.types import Segmentation, Volume
from ..errors import InputError
from ..files.atomic import write_json
from ..images import Channel, Loaded, read_image
from ..quality.lesions import lesion_rows

if TYPE_CHECKING:
    from ..report.visit_figures import Images

log = logging.getLogger(__name__)


def report_files(target: Target) -> list[Path]:
    """The files that show a result, in the order in which they are written."""
    return [figures_path(target.sidecar), target.report] if target.root else [target.report]


def has_report(target: Target) -> bool:
    """Whether the report is there, and not older than the result."""
    try:
        times = [path.stat().st_mtime for path in (target.sidecar, *report_files(target))]
    except OSError:
        return False
    return times == sorted(times)


def write_page(target: Target) -> None:
    """Rebuild a subject's page, from the results and the failures of all its scans."""
    from ..report.subject import write_subject_report

    if target.root:
        write_subject_report(target.root, target.subject.removeprefix("sub-"))


def _acquired_apart(channels: Sequence[Channel | Echo]) -> bool:
    return len(channels) > 1 and any(
        channel.alignment or channel.resampled or channel.contrast not in ECHOES
        for channel in channels
    )


def prepare() -> None:
    """Import and compile what a report needs. That takes longer than making one."""
    from ..report import figures, pages, subject  # noqa: F401

    pages.prepare(*subject.TEMPLATES)


def draw(scan: Loaded, fit: Segmentation, record: Provenance) -> dict[str, Any]:
    """The pictures of a new result."""
    from ..report.figures import draw_figures

    regions, apart = fit.regions.labels if fit.regions else None, _acquired_apart(scan.channels)
    gains = [channel.slice_gain for channel in scan.channels]
    rows = lesion_rows(record.quality)
    return draw_figures(
        scan.volume, fit.labels, fit.gain, regions, apart=apart, slice_gains=gains, lesions=rows
    )


def write_report(target: Target, record: Provenance, figures: dict[str, Any]) -> None:
    """The last visit of a series also draws the series, so all of it must be published by now."""
    from ..report.subject import write_scan_report

    if not target.root:
        write_scan_report(target.report, Path(record.sources[0]).name, record, figures)
        return
    if record.comparison and record.comparison.visits[-1] == target.stem:
        figures = figures | {"Visits": _draw_series(target.root, record, record.comparison.visits)}
    write_json(figures_path(target.sidecar), figures, indent=None)
    write_page(target)


def _labels(path: Path) -> NDArray[np.uint8]:
    return read_image(path).data[0].astype(np.uint8)


def redraw(target: Target) -> None:
    """Draw a report from the derivatives alone."""
    write_report(target, record := read_provenance(target.sidecar), _draw_stored(target, record))


def _draw_stored(target: Target, record: Provenance) -> dict[str, Any]:
    from ..report.figures import draw_figures

    labels, contrasts = _labels(target.dseg), tuple(record.contrasts)
    channels, gain = np.empty((2, len(contrasts), *labels.shape), np.float32)
    for index, contrast in enumerate(contrasts):
        field = read_image(target.biasfield(contrast))
        gain[index] = field.data[0]
        np.multiply(read_image(target.preproc(contrast)).data[0], gain[index], channels[index])
    volume = Volume(channels, contrasts, field.grid.affine)
    regions = None if record.regions is None else _labels(target.regions)
    apart, rows = _acquired_apart(record.echoes), lesion_rows(record.quality)
    return draw_figures(volume, labels, gain, regions, apart=apart, lesions=rows)


def _draw_series(root: Path, last: Provenance, stems: Sequence[str]) -> dict[str, Any] | None:
    """None if a visit's result has since gone, or been replaced by that of another fit."""
    from ..report.figures import best_for_lesions
    from ..report.visit_figures import draw_visits

    targets = [Target(sidecar_path(root, stem).parent, stem, root) for stem in stems]
    try:
        records = [read_provenance(target.sidecar) for target in targets]
        comparisons = [r.comparison for r in records if r.comparison and r.visits == last.visits]
        if len(comparisons) < len(records):
            return None
        shared = [name for name in last.contrasts if all(name in r.contrasts for r in records)]
        loaders = [
            partial(_read_visit, target, record, best_for_lesions(shared or record.contrasts))
            for target, record in zip(targets, records, strict=True)
        ]
        return draw_visits(comparisons, loaders)
    except InputError as error:
        log.warning("The visits are not drawn together: %s", error)
        return None


def _read_visit(target: Target, record: Provenance, contrast: str) -> "Images":
    from ..report.visit_figures import Images

    image = read_image(target.preproc(contrast))
    tissue = np.zeros_like(image.data[0])
    for label in record.labels:
        kind = Tissue(label.index, label.abbreviation, label.name)
        if is_intracranial(kind) and kind.label != CSF.label:
            tissue += read_image(target.probseg(kind.abbreviation)).data[0]
    return Images(image.data[0], tissue, image.grid.affine)
