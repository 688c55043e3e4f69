"""The group level: one table and one report, from the sidecars alone."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from urllib.parse import quote

from ..derivatives import layout
from ..errors import InputError
from ..files.atomic import write_json, write_text
from ..quality.wording import count
from . import charts
from .measures import Measure, quality_measures, volume_measures
from .pages import write_page
from .ranking import FEWEST, LIMIT, Row, rank
from .records import Problem, natural, read_subjects
from .table import tabulate


def write_group(
    out_dir: str | Path, expected: Iterable[str] = (), subjects: Iterable[str] | None = None
) -> list[Path]:
    """Write the table, its data dictionary and the report, and return their paths.

    ``expected`` names the scans (``sub-01_run-2``) or subjects (``sub-01``) that should have a
    result. ``subjects`` holds labels, and restricts everything to them.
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

    measures = [*volume_measures(scans), *quality_measures(scans)]
    rows = rank(scans, measures)
    text, dictionary = tabulate(sorted(rows, key=lambda row: natural(row.scan.name)), measures)
    table, description = out_dir / "group_volumes.tsv", out_dir / "group_volumes.json"
    write_text(table, text)
    write_json(description, dictionary)
    return [table, description, _write_report(out_dir, rows, measures, problems)]


def _missing(expected: Iterable[str], known: Iterable[str]) -> Iterator[Problem]:
    """A bare subject is accounted for by any scan of theirs."""
    accounted = {name for scan in known for name in (scan, layout.subject_of(scan))}
    for name in sorted(set(expected) - accounted, key=natural):
        yield Problem(name, "No result: its job was not run, was stopped, or is still running.")


def _write_report(
    out_dir: Path, rows: Sequence[Row], measures: Sequence[Measure], problems: Sequence[Problem]
) -> Path:
    names = [row.scan.name for row in rows] + [problem.name for problem in problems]
    shown = [m for m in measures if any(row.values[m.column] is not None for row in rows)]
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
        links={name: _link(out_dir, name) for name in names},
        limit=LIMIT,
        fewest=FEWEST,
    )


def _link(out_dir: Path, name: str) -> str | None:
    report = layout.report_path(out_dir, layout.subject_of(name))
    if not report.exists():
        return None
    link = quote(report.name, errors="surrogateescape")
    return link if name == report.stem else f"{link}#{quote(name, errors='surrogateescape')}"


def _strip(rows: Sequence[Row], measure: Measure) -> tuple[Measure, list[Row], dict]:
    """The most doubtful scans are drawn last, on top."""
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
