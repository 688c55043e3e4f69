"""When a scan's report is drawn and where it goes. ``report`` decides what it shows."""

from pathlib import Path
from typing import Any

import numpy as np

from ..derivatives.layout import figures_path
from ..derivatives.provenance import Provenance, read_provenance
from ..derivatives.target import Target
from ..engine.types import Segmentation, Volume
from ..files.atomic import write_json
from ..images import Loaded, read_image
from ..report.figures import draw_figures
from ..report.subject import write_scan_report, write_subject_report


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
    if target.root:
        write_subject_report(target.root, target.subject.removeprefix("sub-"))


def draw(scan: Loaded, fit: Segmentation) -> dict[str, Any]:
    """The pictures of a new result."""
    return draw_figures(scan.volume, fit.labels, fit.gain)


def write_report(target: Target, record: Provenance, figures: dict[str, Any]) -> None:
    if target.root:
        write_json(figures_path(target.sidecar), figures, indent=None)
        write_page(target)
    else:
        write_scan_report(target.report, Path(record.sources[0]).name, record, figures)


def redraw(target: Target) -> None:
    """Draw a report from the derivatives alone."""
    record, labels = read_provenance(target.sidecar), read_image(target.dseg)
    contrasts = tuple(record.contrasts)
    gain, channels = (
        np.concatenate([read_image(path(contrast)).data for contrast in contrasts])
        for path in (target.biasfield, target.preproc)
    )
    channels *= gain
    volume = Volume(channels, contrasts, labels.grid.affine)
    write_report(target, record, draw_figures(volume, labels.data[0].astype(np.uint8), gain))
