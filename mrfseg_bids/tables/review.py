"""``group_review.tsv``: what a person made of each scan. mrfseg reads it, and never writes it."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from os.path import lexists
from pathlib import Path

import msgspec

from ..derivatives import layout
from ..errors import InputError
from ..files.atomic import write_chunks
from ..files.table import MISSING, Line, column_key, split_table
from ..files.text import abridged, read_json, read_text
from ..inputs.names import group_by
from ..quality.wording import count, join
from .records import FAIL, PASS, Scan

log = logging.getLogger(__name__)

COLUMNS = ("scan", "verdict", "note")
_REDONE = "Its result has changed since it got the verdict {}, so look at it again."
#: A warning names at most this many scans.
_NAMED = 10


@dataclass
class Review:
    """The file's columns, with ``COLUMNS`` first, and all its rows, whether they are of use or not.

    ``troubles`` says in sentences which rows gave no verdict, and why.
    """

    header: list[str] = field(default_factory=lambda: list(COLUMNS))
    lines: list[Line] = field(default_factory=list)
    troubles: list[str] = field(default_factory=list)


def read_review(out_dir: Path, scans: Sequence[Scan]) -> Review:
    """Read the file if there is one, and give each scan its verdict.

    A file that cannot be read raises ``InputError``: failed scans would count again without it,
    and the gallery would save a file that lacks its rows.
    """
    path = layout.review_path(out_dir)
    review = _read(path) if lexists(path) else Review()
    by_name, rows = {scan.name: scan for scan in scans}, group_by(_name, review.lines)
    for name, lines in rows.items():
        troubles = list(_troubles(name, lines, name in by_name or _has_result(out_dir, name)))
        review.troubles += troubles
        if name in by_name and not troubles:
            by_name[name].verdict = next(filter(None, map(_verdict, lines)), None)
    for trouble in review.troubles:
        log.warning("%s, %s", path, trouble)
    for other in sorted(out_dir.glob(f"{path.stem}*.[ct]sv")):
        if other != path:
            log.warning("%s is not read. If it holds your verdicts, name it %s.", other, path.name)
    _mark_redone(out_dir, scans, rows)
    return review


def _read(path: Path) -> Review:
    if not (text := read_text(path, warn=True)).strip():
        return Review()
    try:
        needs = "the columns scan and verdict"
        header, lines = split_table(text, lambda keys: {"scan", "verdict"} <= keys, COLUMNS, needs)
    except ValueError as error:
        raise InputError(f"{path} cannot be read: {error}. Mend it, or move it away.") from None
    keys = [*map(column_key, header), "note"]
    filled = [Line(number, cells + [""] * (len(keys) - len(cells))) for number, cells in lines]
    further = [
        index
        for index, key in enumerate(keys)
        if key not in COLUMNS and (key or any(line.cells[index] for line in filled))
    ]
    order = [*map(keys.index, COLUMNS), *further]
    return Review(
        [*COLUMNS, *(header[index] for index in further)],
        [Line(number, [cells[index] for index in order]) for number, cells in filled],
    )


def _name(line: Line) -> str:
    return line.cells[0]


def _verdict(line: Line) -> str:
    word = line.cells[1].lower()
    return "" if word in MISSING else word


def _has_result(out_dir: Path, name: str) -> bool:
    is_name = re.fullmatch(r"sub-[^/\0]{1,200}", name)
    return bool(is_name) and lexists(layout.sidecar_path(out_dir, name))


def _troubles(name: str, lines: Sequence[Line], is_known: bool) -> Iterator[str]:
    """Say why the rows of one scan give no verdict, if they should give one."""
    if not is_known:
        for line in lines:
            yield f"line {line.number}: no scan with a result is called {name!r}."
        return
    for line in lines:
        if _verdict(line) not in ("", PASS, FAIL):
            cause = f"{line.cells[1]!r} is neither pass nor fail"
            yield f"line {line.number}: {cause}, so {name} has no verdict."
    if {PASS, FAIL} <= set(map(_verdict, lines)):
        numbers = join(str(line.number) for line in lines if _verdict(line) in (PASS, FAIL))
        yield f"lines {numbers}: they disagree, so {name} has no verdict."


def _mark_redone(out_dir: Path, scans: Sequence[Scan], rows: dict[str, list[Line]]) -> None:
    """Warn of each verdict that was given before its scan's result changed.

    The file does not say which result was looked at, so each run notes every scan's fingerprint,
    verdict and note. A verdict stays with that result until its row is changed after the new one.
    """
    path = layout.reviewed_path(out_dir)
    try:
        earlier = msgspec.convert(read_json(path), dict[str, tuple[str, list[str]]])
    except (InputError, msgspec.ValidationError) as error:
        if lexists(path):
            log.warning("%s is not read, so a verdict may be on an earlier result: %s", path, error)
        earlier = {}
    now, has_file = dict(earlier), layout.review_path(out_dir).exists()
    for scan in scans:
        notes = (line.cells[2] for line in rows.get(scan.name, ()))
        said = [scan.verdict or "", *(note for note in notes if note.lower() not in MISSING)]
        seen, said_before = earlier.get(scan.name, (scan.fingerprint, said))
        if scan.verdict and seen != scan.fingerprint:
            scan.redone = said == said_before or _is_newer(scan, layout.review_path(out_dir))
        if scan.redone:
            scan.warnings.append(_REDONE.format(scan.verdict))
        if has_file or not any(said_before):  # a file that was moved away may come back
            now[scan.name] = seen if scan.redone else scan.fingerprint, said
    if now != earlier:
        write_chunks(path, [msgspec.json.encode(now)])
    if redone := [scan.name for scan in scans if scan.redone]:
        log.warning(
            "The result has changed since the verdict was given, for %s: %s. Each verdict stands "
            "and needs review, until you give it again in the gallery or change its note.",
            count(len(redone), "scan"),
            abridged(redone, _NAMED),
        )


def _is_newer(scan: Scan, review: Path) -> bool:
    return scan.path is not None and scan.path.stat().st_mtime > review.stat().st_mtime
