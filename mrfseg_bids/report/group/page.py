"""The group level: the tables from the sidecars, the maps in standard space, and the report."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from urllib.parse import quote

from ...core.measures import Measure
from ...derivatives import layout
from ...errors import InputError
from ...inputs.dates import Time
from ...inputs.names import natural
from ...quality.wording import count
from ...tables.carried import carried_variables
from ...tables.change import followed_tissues
from ...tables.group import write_change, write_volumes
from ...tables.measures import optional_measures, usual_measures
from ...tables.ranking import FEWEST, LIMIT, Row, rank
from ...tables.records import Problem, read_subjects
from ...tables.series import Visit, find_series, steps
from ..figures import charts
from ..pages import write_page
from .average_figures import draw_averages
from .averages import Average, write_averages


def write_group(
    out_dir: str | Path,
    expected: Iterable[str] = (),
    subjects: Iterable[str] | None = None,
    times: Callable[[], Mapping[str, Time]] = dict,
    raw: Path | None = None,
) -> list[Path]:
    """Write the tables, their data dictionaries, the maps and the report, and return their paths.

    ``expected`` names the scans (``sub-01_run-2``) or subjects (``sub-01``) that should have a
    result. ``subjects`` holds labels, and restricts everything to them. ``times`` gives the
    dates that the dataset now has, by scan, and is only asked if visits were fitted together. The
    participants of the dataset ``raw`` add their columns.
    """
    out_dir, expected = Path(out_dir), list(expected)
    chosen = layout.subjects_in(out_dir) | set(map(layout.subject_of, expected))
    if subjects is not None:
        chosen &= {f"sub-{label}" for label in subjects}
    scans, problems = read_subjects(out_dir, chosen)
    if not scans and not problems:
        raise InputError(f"{out_dir} holds no results: run the participant level first.")
    wanted = [name for name in expected if layout.subject_of(name) in chosen]
    problems += _missing(wanted, [item.name for item in scans] + [item.name for item in problems])

    records = [scan.sidecar for scan in scans]
    measures = usual_measures(records)
    optional = optional_measures(records)
    series = find_series(scans, times(), raw) if any(record.visits for record in records) else []
    rows = rank(scans, measures + optional)
    variables = carried_variables(raw, scans)
    tables = write_volumes(out_dir, rows, measures + optional, raw, variables)
    changes, averages = write_change(out_dir, series, variables), write_averages(out_dir, scans)
    report = _write_report(out_dir, rows, measures, optional, series, problems, averages)
    return [*tables, *changes, *(average.path for average in averages), report]


def _missing(expected: Iterable[str], known: Iterable[str]) -> Iterator[Problem]:
    """Name what has no result. A bare subject is accounted for by any scan of theirs."""
    accounted = {name for scan in known for name in (scan, layout.subject_of(scan))}
    for name in sorted(set(expected) - accounted, key=natural):
        yield Problem(name, "No result: its job was not run, was stopped, or is still running.")


def _write_report(
    out_dir: Path,
    rows: Sequence[Row],
    measures: Sequence[Measure],
    optional: Sequence[Measure],
    series: Sequence[list[Visit]],
    problems: Sequence[Problem],
    averages: Sequence[Average],
) -> Path:
    names = [row.scan.name for row in rows] + [problem.name for problem in problems]
    shown = _shown(rows, measures)
    return write_page(
        out_dir / "group_report.html",
        "group.html",
        title="Group report",
        summary=_summary(rows, problems),
        rows=rows,
        review=[row for row in rows if row.reasons],
        problems=sorted(problems, key=lambda problem: not problem.failed),
        measures=shown,
        strips=[_strip(rows, measure) for measure in shown],
        optional_strips=[_strip(rows, measure) for measure in _shown(rows, optional)],
        maps=draw_averages(averages),
        steps=steps(series),
        followed=followed_tissues([visit for visits in series for visit in visits]),
        links={name: _link(out_dir, name) for name in names},
        limit=LIMIT,
        fewest=FEWEST,
    )


def _shown(rows: Sequence[Row], measures: Sequence[Measure]) -> list[Measure]:
    return [m for m in measures if m.shown and any(r.values[m.column] is not None for r in rows)]


def _link(out_dir: Path, name: str) -> str | None:
    report = layout.report_path(out_dir, layout.subject_of(name))
    if not report.exists():
        return None
    link = quote(report.name, errors="surrogateescape")
    return link if name == report.stem else f"{link}#{quote(name, errors='surrogateescape')}"


def _strip(rows: Sequence[Row], measure: Measure) -> tuple[Measure, list[Row], dict]:
    """Lay out a measure's box plot. The most doubtful scans are drawn last, on top."""
    known = [(r, value) for r in reversed(rows) if (value := r.values[measure.column]) is not None]
    return measure, [row for row, _ in known], charts.strip([value for _, value in known])


def _summary(rows: Sequence[Row], problems: Sequence[Problem]) -> str:
    people = {layout.subject_of(row.scan.name) for row in rows}
    failed = sum(problem.failed for problem in problems)
    counts = {
        "to review": sum(bool(row.reasons) for row in rows),
        "with partial volumes": sum(row.scan.partial for row in rows),
        "failed": failed,
        "without a result": len(problems) - failed,
    }
    parts = [f"{count(len(rows), 'scan')} of {count(len(people), 'subject')} segmented"]
    return "; ".join(parts + [f"{n:,} {what}" for what, n in counts.items() if n]) + "."
