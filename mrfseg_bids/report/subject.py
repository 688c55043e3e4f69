"""The report of one subject, or of one scan outside a dataset."""

import json
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ..derivatives import layout
from ..derivatives.provenance import Provenance
from ..errors import InputError
from ..files.atomic import locked
from ..files.text import read_json
from . import charts, palette
from .measures import quality_measures, volume_measures
from .methods import describe, voxel_size
from .pages import write_page
from .records import Problem, Scan, read_subjects

log = logging.getLogger(__name__)


def write_subject_report(out_dir: str | Path, label: str) -> Path:
    """Write ``sub-<label>.html`` for all the subject's scans in the folder, from whichever job."""
    out_dir, subject = Path(out_dir), f"sub-{label}"
    path = layout.report_path(out_dir, subject)
    # The last job to hold the lock sees the files of all the others.
    with locked(out_dir / "logs" / subject / path.name):
        scans, problems = read_subjects(out_dir, [subject])
        if not scans and not problems:
            problems = [Problem(subject, "It has not been segmented.")]
        return _write(path, subject, [_section(s, _stored_figures(s)) for s in scans], problems)


def write_scan_report(
    path: str | Path, title: str, sidecar: Provenance, figures: dict[str, Any]
) -> Path:
    """Write the report of one scan from its sidecar and what ``draw_figures`` returned."""
    return _write(Path(path), title, [_section(Scan.from_sidecar(title, sidecar), figures)], [])


def _write(path: Path, title: str, sections: Sequence[dict], problems: Sequence[Problem]) -> Path:
    return write_page(
        path,
        "subject.html",
        title=title,
        sections=sections,
        problems=problems,
        field_colours=palette.FIELD,
    )


def _stored_figures(scan: Scan) -> dict[str, Any] | None:
    if scan.path is None or not (path := layout.figures_path(scan.path)).exists():
        return None
    try:
        figures = read_json(path)
    except InputError as error:
        log.warning("%s", error)
        return None
    return figures if figures.get("Contrasts") == list(scan.contrasts) else None


def _section(scan: Scan, figures: dict[str, Any] | None) -> dict[str, Any]:
    paragraph, references = describe(scan.sidecar)
    changes = scan.sidecar.convergence
    return {
        "scan": scan,
        "figures": figures,
        "voxel_size": voxel_size(scan.sidecar),
        "legend": _legend(scan),
        "histogram": figures
        and charts.histogram(figures["Histogram"], scan.contrasts, scan.tissues),
        "convergence": changes and charts.convergence(changes),
        "volumes": volume_measures([scan]),
        "quality": quality_measures([scan]),
        "methods": paragraph,
        "references": references,
        "details": list(_details(scan.sidecar)),
    }


def _legend(scan: Scan) -> list[tuple[str, str]]:
    entries = ((e.name, palette.colour(e.index)) for e in scan.sidecar.labels)
    return [(name, colour) for name, colour in entries if colour]


def _details(sidecar: Provenance) -> Iterator[tuple[str, str]]:
    for echo in sidecar.echoes:
        yield echo.contrast, echo.source
    for key, file in (("Model", sidecar.model), ("Mask", sidecar.mask)):
        if file:
            yield key, file.source
    yield "Grid", " \N{MULTIPLICATION SIGN} ".join(map(str, sidecar.shape))
    for name, value in (sidecar.parameters | sidecar.fit_parameters).items():
        yield name, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    yield "Software", ", ".join(f"{name} {v}" for name, v in sidecar.software.items())
