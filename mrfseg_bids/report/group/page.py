"""The group level: the tables from the sidecars, the maps in standard space, and the report."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from ...core.measures import Measure
from ...core.tissues import BRAIN, LESION
from ...derivatives import layout
from ...derivatives.group_files import writing_group_files
from ...errors import InputError, NoMatchError
from ...files.text import abridged
from ...inputs.names import natural
from ...inputs.times import Time
from ...inputs.unscanned import Unscanned
from ...quality.wording import count
from ...tables.carried import carried_variables
from ...tables.change import followed_tissues
from ...tables.group import write_change, write_volumes
from ...tables.measures import optional_measures, usual_measures
from ...tables.ranking import FEWEST, LIMIT, Row, rank
from ...tables.records import FAIL, Problem, Results, Scan, read_subjects
from ...tables.review import Review, read_review
from ...tables.series import Visit, find_series, steps
from ..figures import palette
from ..pages import write_page
from .average_figures import draw_averages
from .averages import Average, write_averages
from .distributions import distribution, shown
from .listing import link, listing
from .notices import tell_subjects
from .strips import write_strips

log = logging.getLogger(__name__)

#: The lists of scans to review and of changes between visits have at most this many rows.
_LISTED = 200


class NoResultsError(InputError, NoMatchError):
    """The output folder knows nothing of the chosen subjects."""


def write_group(
    out_dir: str | Path,
    expected: Iterable[str] = (),
    subjects: Iterable[str] | None = None,
    times: Callable[[], Mapping[str, Time]] = dict,
    raw: Path | None = None,
    results: Results | None = None,
    unscanned: Iterable[Unscanned] = (),
) -> list[Path]:
    """Write the tables, their data dictionaries, the maps and the report, and return their paths.

    ``expected`` names the scans (``sub-01_run-2``) or subjects (``sub-01``) that should have a
    result. ``subjects`` holds labels, and restricts everything to them. ``times`` gives the
    dates that the dataset now has, by scan, and is only asked if visits were fitted together. The
    participants of the dataset ``raw`` add their columns. ``results`` are those of at least
    these subjects, if they have been read already. The report also names the dataset's
    ``unscanned`` subjects and sessions, unless the user has removed their images.
    """
    out_dir, expected = Path(out_dir), list(expected)
    chosen = layout.subjects_in(out_dir) | set(map(layout.subject_of, expected))
    if subjects is not None:
        chosen &= {f"sub-{label}" for label in subjects}
    scans, problems = results or read_subjects(out_dir, chosen, light=True)
    scans = [scan for scan in scans if layout.subject_of(scan.name) in chosen]
    problems = [problem for problem in problems if layout.subject_of(problem.name) in chosen]
    if not scans and not problems:
        raise NoResultsError(f"{out_dir} holds no results: run the participant level first.")
    _warn_of_files(scans, problems)
    wanted = [name for name in expected if layout.subject_of(name) in chosen]
    problems += _missing(wanted, [item.name for item in scans] + [item.name for item in problems])
    problems += _without_scans(unscanned, [*scans, *problems])

    review = read_review(out_dir, scans)
    records = [scan.sidecar for scan in scans]
    measures = usual_measures(records)
    optional = optional_measures(records)
    series = find_series(scans, times(), raw) if any(record.visits for record in records) else []
    rows = rank(scans, measures + optional)
    variables = carried_variables(raw, scans)
    with writing_group_files(out_dir):
        tables = write_volumes(out_dir, rows, measures + optional, variables)
        changes = write_change(out_dir, series, variables)
        averages = _write_averages(out_dir, scans)
        tell_subjects(out_dir, rows)
        report = _write_report(
            out_dir, rows, measures, optional, series, problems, averages, review
        )
    return [*tables, *changes, *(average.path for average in averages), report]


def _warn_of_files(scans: Sequence[Scan], problems: Sequence[Problem]) -> None:
    """Name the sidecars that cannot be used, and the files that were changed after their run."""
    for problem in (problem for problem in problems if not problem.failed):
        log.warning("%s The tables go without %s.", problem.message, problem.name)
    for scan in (scan for scan in scans if scan.changed):
        sidecar = [name for name in scan.changed if scan.path and name == scan.path.name]
        if sidecar:
            message = "%s was changed since mrfseg wrote it, and is counted as it now is."
            log.warning(message, scan.path)
        if others := [name for name in scan.changed if name not in sidecar]:
            scan.notes.append(
                f"What was changed since mrfseg wrote it is not counted: {', '.join(others)}. "
                "Edits of the labels, the regions or the brain mask count through --corrections."
            )
            log.warning("%s: %s", scan.name, scan.notes[-1])


def _write_averages(out_dir: Path, scans: Sequence[Scan]) -> list[Average]:
    """Write the mean maps of the scans that have not got the verdict fail."""
    if failed := [scan.name for scan in scans if scan.verdict == FAIL and scan.sidecar.spaces]:
        message = "The group's maps go without %s with the verdict fail: %s."
        log.info(message, count(len(failed), "scan"), abridged(failed, 10))
    return write_averages(out_dir, [scan for scan in scans if scan.verdict != FAIL])


def _missing(expected: Iterable[str], known: Iterable[str]) -> Iterator[Problem]:
    """Name what has no result. A bare subject is accounted for by any scan of theirs."""
    accounted = {name for scan in known for name in (scan, layout.subject_of(scan))}
    for name in sorted(set(expected) - accounted, key=natural):
        yield Problem(name, "No result: its job was not run, was stopped, or is still running.")


def _without_scans(
    unscanned: Iterable[Unscanned], known: Iterable[Scan | Problem]
) -> list[Problem]:
    """Name what has no scan, unless it has a result or a failure from a run with other images."""
    accounted = {"_".join(item.name.split("_")[:count]) for item in known for count in (1, 2)}
    return [
        Problem(one.name, f"No scan: {one.reason}")
        for one in unscanned
        if not one.intended and one.name not in accounted
    ]


def _write_report(
    out_dir: Path,
    rows: Sequence[Row],
    measures: Sequence[Measure],
    optional: Sequence[Measure],
    series: Sequence[list[Visit]],
    problems: Sequence[Problem],
    averages: Sequence[Average],
    review: Review,
) -> Path:
    names = [row.scan.name for row in rows] + [problem.name for problem in problems]
    links = {name: link(out_dir, name) for name in names}
    usual, strips = shown(rows, measures), write_strips([row.scan for row in rows])
    changes = steps(series)
    if len(changes) > _LISTED:
        changes.sort(key=lambda step: not step.warnings)
    return write_page(
        out_dir / "group_report.html",
        "group.html",
        title="Group report",
        summary=_summary(rows, problems),
        rows=rows,
        doubtful=[row for row in rows if row.reasons],
        problems=sorted(problems, key=lambda problem: not problem.failed),
        troubles=review.troubles,
        listing=listing(out_dir, rows, usual, links, strips, review),
        legend=[(t.name.lower(), palette.colour(t.label)) for t in (*BRAIN, LESION)],
        measures=usual,
        plots=[distribution(rows, measure) for measure in usual],
        optional_plots=[distribution(rows, measure) for measure in shown(rows, optional)],
        maps=draw_averages(averages),
        steps=changes,
        followed=followed_tissues([visit for visits in series for visit in visits]),
        links=links,
        listed=_LISTED,
        limit=LIMIT,
        fewest=FEWEST,
    )


def _summary(rows: Sequence[Row], problems: Sequence[Problem]) -> str:
    people = {layout.subject_of(row.scan.name) for row in rows}
    failed = sum(problem.failed for problem in problems)
    counts = {
        "to review": sum(bool(row.reasons) for row in rows),
        "with a user's edits": sum(row.scan.sidecar.corrected for row in rows),
        "with files changed by hand": sum(bool(row.scan.changed) for row in rows),
        "with partial volumes": sum(row.scan.partial for row in rows),
        "failed": failed,
        "without a result": len(problems) - failed,
    }
    parts = [f"{count(len(rows), 'scan')} of {count(len(people), 'subject')} segmented"]
    return "; ".join(parts + [f"{n:,} {what}" for what, n in counts.items() if n]) + "."
