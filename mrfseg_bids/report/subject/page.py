"""The report of one subject, or of one scan outside a dataset."""

import json
import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, cast

from ...core.contrasts import best_for_lesions, shows_lesions
from ...core.region_table import REGIONS
from ...derivatives import layout
from ...derivatives.provenance import Provenance
from ...errors import InputError, reading
from ...files.locks import locked
from ...files.text import TABLE_MB, read_json
from ...quality.wording import size_mm
from ...tables.change import followed_tissues
from ...tables.measures import alignment_measures, quality_measures, volume_measures
from ...tables.outliers import outlying
from ...tables.records import Problem, Scan, read_subjects
from ...tables.series import Step, Visit, find_series, is_dated, steps
from ..figures import charts, palette
from ..pages import write_page
from .lesions import lesion_list
from .paragraph import methods_paragraph
from .ranges import usual

log = logging.getLogger(__name__)

#: What every subject's page is made of.
TEMPLATES = ("subject.html", "base.html", "pictures.html", "charts.html", "lesions.html")
#: Where FreeSurfer's name would mislead a reader.
_REGION_TITLES = {"CSF": "Outer CSF", "WM-hypointensities": "Lesions"}


def write_subject_report(out_dir: str | Path, label: str, *, keep_pictures: bool = False) -> Path:
    """Write ``sub-<label>.html`` for all the subject's scans in the folder, from whichever job.

    ``keep_pictures`` raises ``InputError`` rather than replace a page whose pictures are no longer
    all stored.
    """
    out_dir, subject = Path(out_dir), f"sub-{label}"
    path = layout.report_path(out_dir, subject)
    # The last job to hold the lock sees the files of all the others.
    with locked(layout.report_lock(out_dir, subject)):
        scans, problems = read_subjects(out_dir, [subject])
        if not scans and not problems:
            problems = [Problem(subject, "It has not been segmented.")]
        sections = [_section(scan, _stored_figures(scan)) for scan in scans]
        if keep_pictures and _viewers(path) > sum(bool(one["figures"]) for one in sections):
            raise InputError(f"{path} is kept, as it has pictures that {subject}/figures lacks.")
        return _write(path, subject, sections, problems)


def _viewers(page: Path) -> int:
    """Count the scans whose slices a page shows."""
    with reading(page):
        return page.read_bytes().count(b'<div class="viewer overlay-viewer">')


def write_scan_report(
    path: str | Path, title: str, sidecar: Provenance, figures: dict[str, Any]
) -> Path:
    """Write the report of one scan from its sidecar and what ``draw_figures`` returned."""
    return _write(Path(path), title, [_section(Scan(title, sidecar), figures)], [])


def _write(path: Path, title: str, sections: Sequence[dict], problems: Sequence[Problem]) -> Path:
    figures = {section["scan"].name: section["figures"] for section in sections}
    series = find_series((section["scan"] for section in sections), {})
    return write_page(
        path,
        "subject.html",
        title=title,
        sections=sections,
        problems=problems,
        series=[_series(visits, figures[visits[-1].scan.name]) for visits in series],
        palette=palette,
        usual=usual,
    )


def _stored_figures(scan: Scan) -> dict[str, Any] | None:
    if scan.path is None or not (path := layout.figures_path(scan.path)).exists():
        return None
    try:
        figures = read_json(path, limit_mb=TABLE_MB)
    except InputError as error:
        log.warning("%s", error)
        return None
    return figures if figures.get("Contrasts") == list(scan.contrasts) else None


def _section(scan: Scan, figures: dict[str, Any] | None) -> dict[str, Any]:
    paragraph, references = methods_paragraph(scan.sidecar)
    changes = scan.sidecar.convergence
    return {
        "scan": scan,
        "figures": figures,
        "outlying": outlying(scan),
        "lesions": lesion_list(scan.sidecar),
        "voxel_size": size_mm(scan.sidecar.voxel_size),
        "legend": _legend(scan),
        "histograms": [
            charts.histogram(figures[key], scan.contrasts, scan.tissues, pair)
            for key, pair in (("Histogram", slice(2)), ("LastHistogram", slice(-2, None)))
            if figures and figures.get(key)
        ],
        "convergence": changes and charts.convergence(changes),
        "volumes": list(volume_measures([scan.sidecar])),
        "quality": list(quality_measures([scan.sidecar])),
        "alignment": alignment_measures([scan.sidecar]),
        "lesion_channel": scan.contrasts.index(best_for_lesions(scan.contrasts)),
        "shows_lesions": shows_lesions(scan.contrasts),
        "regions": _regions(scan.sidecar.regions or {}),
        "lobes": _lobes(scan.sidecar) if scan.sidecar.parcels else [],
        "methods": paragraph,
        "references": references,
        "details": list(_details(scan.sidecar)),
    }


def _series(visits: list[Visit], last_figures: dict[str, Any] | None) -> dict[str, Any]:
    """Gather what the page shows of a series, whose pictures are among its last visit's."""
    pictures = (last_figures or {}).get("Visits")
    current = pictures and pictures["Names"] == [visit.scan.name for visit in visits]
    years = [visit.time.years for visit in visits if visit.time] if is_dated(visits) else None
    followed = followed_tissues(visits)
    since_first = [Step(visits[0], visit, visits) for visit in visits[1:]]
    return {
        "visits": visits,
        "steps": steps([visits]),
        "dated": years is not None,
        "pictures": pictures if current else None,
        "followed": followed,
        "brain": next(volume for volume in followed if volume.stem == "brain"),
        "charts": [
            charts.course(
                volume.title,
                cast(list[float], values),
                [0, *(volume.error(step) or 0 for step in since_first)],
                years,
            )
            for volume in followed
            if None not in (values := [volume.ml(visit) for visit in visits])
        ],
    }


def _regions(volumes: dict[str, float | None]) -> list[tuple[str, str, list[float | None]]]:
    """Return each region's name, colour, and volume: one, or the left's and the right's."""
    rows: dict[str, tuple[str, str, list[float | None]]] = {}
    for region in (region for region in REGIONS if region.name in volumes):
        name = region.name.removeprefix("Left-").removeprefix("Right-")
        title = _REGION_TITLES.get(name) or name.replace("-", " ").capitalize()
        rows.setdefault(name, (title, region.colour, []))[2].append(volumes[region.name])
    return sorted(rows.values(), key=lambda row: -len(row[2]))


def _lobes(sidecar: Provenance) -> list[tuple[str, list[float | None], list[Any]]]:
    """List each lobe's name, its left and right volume, and a row for each of its gyri."""
    from ...core.parcel_table import PARCELS

    parcels, lobes = sidecar.parcels or {}, sidecar.lobes or {}
    sums: dict[str, dict[str, float | None]] = defaultdict(dict)
    gyri: dict[str, dict[str, Any]] = defaultdict(dict)
    for parcel in PARCELS:
        lobe, name = (text.rpartition("-")[2] for text in (parcel.lobe, parcel.name))
        sums[lobe][parcel.lobe] = lobes.get(parcel.lobe)
        gyri[lobe].setdefault(name, (name, parcel.colour, []))[2].append(parcels.get(parcel.name))
    return [(lobe.title(), [*sums[lobe].values()], [*gyri[lobe].values()]) for lobe in sorted(sums)]


def _legend(scan: Scan) -> list[tuple[str, str]]:
    entries = ((e.name, palette.colour(e.index)) for e in scan.sidecar.labels)
    return [(name, colour) for name, colour in entries if colour]


def _details(sidecar: Provenance) -> Iterator[tuple[str, str]]:
    for echo in sidecar.echoes:
        yield echo.contrast, echo.source
    files = {"Model": sidecar.model, "Mask": sidecar.mask, "Lesion mask": sidecar.lesion_mask}
    files |= {f"Edited {name}": file for name, file in sidecar.corrections.items()}
    for key, file in files.items():
        if file:
            yield key, file.source
    yield "Grid", " \N{MULTIPLICATION SIGN} ".join(map(str, sidecar.shape))
    for name, value in (sidecar.parameters | sidecar.fit_parameters).items():
        yield name, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    yield "Software", ", ".join(f"{name} {v}" for name, v in sidecar.software.items())
