"""An import from start to end. It writes in such an order that the next run mends any kill."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import replace
from pathlib import Path

from ..errors import InputError, NoMatchError, OutputError
from ..files.atomic import leftovers, remove, write_text
from ..inputs.names import group_by
from . import dataset
from .decisions import AUTO, FAILED, SKIP, TABLE, Decision, format_decisions, read_decisions
from .index import Index
from .key import Key
from .numbering import find_moves, highest, number_all, unreadable_key
from .subject import Importer, Task

log = logging.getLogger(__name__)

#: The table is saved at most once in so many seconds, and at the end.
_SAVE_SECONDS = 10.0


class Import:
    """One run into the dataset at ``root``. A ``dry_run`` writes nothing.

    ``rows`` are the table's by series, and ``decided`` counts what this run made of each.
    """

    def __init__(self, root: Path, key_path: Path, *, dry_run: bool) -> None:
        self._root, self._key_path, self._dry_run = root, key_path, dry_run
        self._table = root / TABLE
        self._key = Key.read(key_path) if key_path.exists() else Key()
        dataset.check_key(root, self._key, key_path)
        self._table_time = self._modified()
        self.rows = read_decisions(self._table)
        self.decided: Counter[str] = Counter()
        self._moved: set[int] = set()

    def _modified(self) -> int | None:
        return self._table.stat().st_mtime_ns if self._table.exists() else None

    def _save_table(self) -> None:
        if self._dry_run:
            return
        if self._modified() != self._table_time:
            raise OutputError(f"{self._table} was edited during the import; run it again.")
        text = format_decisions(self.rows.values())
        if not self._table_time or self._table.read_bytes() != text.encode():
            write_text(self._table, text)
            self._table_time = self._modified()

    def _check_rows(self) -> None:
        checks = {entry.series: entry.check for entry in self._key.entries.values()}
        for row in self.rows.values():
            if checks.get(row.series) != row.check:
                raise InputError(
                    f"{self._table} has a series {row.series} that is not that of the archive and "
                    "its key; delete its row, or the table if a dry run printed it for other files."
                )

    def _move(self, index: Index) -> None:
        """Obey edits of subjects and sessions: take the images away, to be imported anew."""
        moves = find_moves(self._key, self.rows, self._table)
        for entry in self._key.entries.values():
            row, place = self.rows.get(entry.series), moves.get(entry.series)
            if place and row and row.output and entry.key not in index.series:
                raise InputError(
                    f"{self._table} moves series {entry.series}, which is not in this archive; "
                    "import from the one that has it."
                )
            if row:
                row.subject, row.session = place or (entry.subject, entry.session)
        moving = [entry for entry in self._key.entries.values() if entry.series in moves]
        if moves and not self._dry_run:
            self._save_table()  # all rows of a study now agree, whatever becomes of this run
            for entry in moving:
                anat = self._root / entry.subject / entry.session / "anat"
                for path, fields in dataset.imported(anat).items():
                    if fields[dataset.SERIES] == entry.series:
                        dataset.withdraw(path)
            self.update_tables()
        for entry in moving:
            entry.subject, entry.session = moves[entry.series]
        self._moved = set(moves)
        self._key.subjects = max(self._key.subjects, highest(place[0] for place in moves.values()))

    def number(self, index: Index) -> None:
        """Give all that is new its numbers, and save them before any image is written."""
        if not index.series and not index.unreadable:
            raise NoMatchError("The archive holds no DICOM files, and none that dcm2niix wrote.")
        known = len(self._key.entries)
        folders = (path.name for path in self._root.glob("sub-*"))
        self._key.subjects = max(self._key.subjects, highest(folders))
        is_printed = not known  # a table without a key was printed by a dry run
        if is_printed:
            number_all(self._key, index)
        self._check_rows()
        self._move(index)
        if not is_printed:
            number_all(self._key, index)
        self._key.draw_shifts()
        if not self._dry_run:
            for path, name in leftovers(self._key_path.parent).items():
                if name == self._key_path.name:
                    remove(path)
            if len(self._key.entries) > known or self._moved:
                self._key.write(self._key_path)
            dataset.describe(self._root, self._key)

    def _is_due(self, row: Decision, images: int) -> bool:
        """Tell whether a series of so many images is to be decided, or decided again."""
        anat = self._root / row.subject / row.session / "anat"
        paths = [anat / name.path.name for name in row.names]
        is_there = all(path.exists() and dataset.sidecar_of(path).exists() for path in paths)
        counted = row.images.partition(".")[0]
        has_grown = counted.isdecimal() and images > int(counted)
        return row.becomes == AUTO or row.has_failed or has_grown or not (row.is_met and is_there)

    def _tasks(self, index: Index) -> Iterator[Task]:
        """Yield what is to be done, and bring the rows of unreadable files up to date."""
        causes = {unreadable_key(file): file.cause for file in index.unreadable}
        for entry in self._key.entries.values():
            new = Decision(entry.series, entry.subject, entry.session, check=entry.check)
            row = self.rows.get(entry.series, new)
            if entry.key in index.series:
                if self._is_due(row, index.counts[entry.key]):
                    yield Task(index.series[entry.key], entry, row)
            elif entry.key in causes:
                if row.becomes != SKIP:
                    self._record(replace(row, becomes=FAILED, reason=causes[entry.key]))
            elif not entry.subject:
                self.rows.pop(entry.series, None)
            elif not row.is_met and not row.has_failed:
                log.warning("Series %d is not in this archive, so its edit waits.", entry.series)

    def _record(self, row: Decision) -> None:
        self.rows[row.series] = row
        self.decided[FAILED if row.has_failed else "imported" if row.contrasts else SKIP] += 1
        if row.has_failed:
            place = f" of {row.subject}/{row.session}" if row.subject else ""
            log.error("Series %d%s: %s.", row.series, place, row.reason)

    def convert(
        self, index: Index, scratch: Path, cpus: int, step: Callable[[str, int], None]
    ) -> None:
        """Import what is due, a subject to a CPU. ``step`` gets each subject, and their number."""
        entries = {entry.series: entry for entry in self._key.entries.values()}
        importer = Importer(index, entries, self._root, scratch, self._dry_run)
        work = group_by(lambda task: task.row.subject, self._tasks(index))
        leaving = self._moved if self._dry_run else set()
        saved = time.monotonic()
        pool = ThreadPoolExecutor(cpus)
        try:
            running = {pool.submit(importer.run, s, own, leaving): s for s, own in work.items()}
            for future in as_completed(running):
                for row in future.result():
                    self._record(row)
                step(running[future], len(work))
                if time.monotonic() - saved > _SAVE_SECONDS:
                    self._save_table()
                    saved = time.monotonic()
        finally:
            pool.shutdown(cancel_futures=True)
        self._save_table()

    def update_tables(self) -> None:
        """Bring the tables of people and visits up to date."""
        if self._dry_run:
            return
        placed = (entry for entry in self._key.entries.values() if entry.subject)
        subjects = group_by(lambda entry: entry.subject, placed)
        for subject, own in subjects.items():
            dataset.update_subject(self._root, subject, own, self._key.shifts.get(subject))
        dataset.update_participants(self._root, subjects)
