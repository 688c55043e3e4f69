"""Find the series of an archive. The list of files lies on disk, and not in memory."""

import logging
import pickle
import sqlite3
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from pathlib import Path

from ..core.processes import CONTEXT, follow_parent
from ..files.dicom import START, is_dicom
from ..inputs.names import group_by
from .archive import Location, Unreadable, cause_of, members, open_file, walk
from .converted import is_nifti, read_converted, told_apart
from .headers import read_dicom
from .series import File, Series

log = logging.getLogger(__name__)

#: A worker reads so many files at a time.
_BATCH = 200
#: The endings of what may hold images, and is not read.
_UNREAD = (".tar", ".tgz", ".gz", ".bz2", ".xz", ".7z", ".rar", ".iso", ".par", ".hdr")


@dataclass
class _Batch:
    """What some files turned out to be. ``inside`` are the members of the zip files among them."""

    files: list[tuple[Series, File]] = field(default_factory=list)
    inside: list[Location] = field(default_factory=list)
    unreadable: list[Unreadable] = field(default_factory=list)
    unread: Counter[str] = field(default_factory=Counter)

    def add(self, location: Location, root: str) -> None:
        if is_nifti(location[-1]):
            self.files.append(read_converted(location, root))
            return
        with open_file(location) as file:
            head = file.read(START)
            if is_dicom(head):
                self.files += filter(None, [read_dicom(location, file, head)])
                return
        ending = Path(location[-1]).suffix.lower()
        if head.startswith(b"PK\3\4") and ending != ".jar":  # which is a CD's viewer
            self.inside += members(location)
        elif ending in _UNREAD:
            self.unread[ending] += 1


def _read_batch(locations: list[Location | Unreadable], root: str) -> _Batch:
    batch = _Batch()
    for location in locations:
        if isinstance(location, Unreadable):
            batch.unreadable.append(location)
            continue
        try:
            batch.add(location, root)
        except Exception as error:
            batch.unreadable.append(Unreadable(location, cause_of(error)))
    return batch


def _batches(root: Path, without: Path, cpus: int) -> Iterator[tuple[int, _Batch]]:
    """Read all files of an archive in parallel. Yield each batch with its number of files."""
    waiting: Iterator[Location | Unreadable] = walk(root, without)
    inside: deque[Location] = deque()
    running: deque[tuple[int, Future[_Batch]]] = deque()
    with ProcessPoolExecutor(cpus, CONTEXT, follow_parent) as pool:
        while True:
            first = [inside.popleft() for _ in range(min(len(inside), _BATCH))]
            if some := list(islice(chain(first, waiting), _BATCH)):
                running.append((len(some), pool.submit(_read_batch, some, str(root))))
            elif not running:
                return
            if not some or len(running) > 2 * cpus:
                count, future = running.popleft()
                inside.extendleft(reversed(future.result().inside))
                yield count, future.result()


class Index:
    """The ``series`` of an archive by key, their files, and what was ``unreadable``.

    ``counts`` has the number of images in each series, without copies, and ``sources`` has one of
    its files. The others are listed in a new ``database``.
    """

    def __init__(self, database: Path) -> None:
        self.series: dict[str, Series] = {}
        self.counts: dict[str, int] = {}
        self.sources: dict[str, Location] = {}
        self.unreadable: list[Unreadable] = []
        self._rows: dict[str, int] = {}
        self._lock = threading.Lock()
        self._files = sqlite3.connect(database, check_same_thread=False)
        self._files.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
        self._files.execute(
            "CREATE TABLE files (series, instance, frames, size, file, "
            "PRIMARY KEY (series, instance)) WITHOUT ROWID"
        )

    def read(self, root: Path, without: Path, cpus: int, step: Callable[[int], None]) -> None:
        """Read an archive but for the folder ``without``. ``step`` counts the files."""
        unread: Counter[str] = Counter()
        for count, batch in _batches(root, without, cpus):
            self._add(batch.files)
            self.unreadable += batch.unreadable
            unread += batch.unread
            step(count)
        if unread:
            kinds = ", ".join(f"{count} {ending}" for ending, count in sorted(unread.items()))
            log.warning("Some files are not read: %s. Of archives, only zip is unpacked.", kinds)
        self._settle_converted()
        totals = dict(self._files.execute("SELECT series, SUM(frames) FROM files GROUP BY series"))
        self.counts = {key: totals.get(row, 0) for key, row in self._rows.items()}

    def _add(self, found: list[tuple[Series, File]]) -> None:
        """Record files. Of copies the largest is kept, since a smaller one may be truncated."""
        rows = []
        for series, file in found:
            row = self._rows.setdefault(series.key, len(self._rows))
            known = self.series.get(series.key)
            rank = bool(series.refusal), file.location
            if not known or rank < (bool(known.refusal), self.sources[series.key]):
                self.series[series.key], self.sources[series.key] = series, file.location
            if not series.refusal:
                rows.append((row, file.instance, file.frames, file.size, pickle.dumps(tuple(file))))
        self._files.executemany(
            "INSERT INTO files VALUES (?, ?, ?, ?, ?) ON CONFLICT (series, instance) DO UPDATE "
            "SET size = excluded.size, file = excluded.file WHERE excluded.size > size",
            rows,
        )

    def _has_original(self, one: Series, alike: list[Series]) -> bool:
        """Tell whether a converted series is among some of DICOM, by its time or its folder."""
        folder = "/".join(self.sources[one.key]).rpartition("/")[0] + "/"
        return any(
            one.patient.moment == other.patient.moment
            if one.patient.moment
            else "/".join(self.sources[other.key]).startswith(folder)
            for other in alike
        )

    def _settle_converted(self) -> None:
        """Give converted series their final keys, and refuse those that are also here as DICOM."""

        def look(one: Series) -> tuple[object, ...]:
            return one.number, str(one.fields.get("SeriesDescription", "")).replace("_", " ")

        converted = {key: one for key, one in self.series.items() if one.is_converted}
        originals = group_by(look, (one for one in self.series.values() if not one.is_converted))
        for old, new in told_apart(converted, {k: self.files(k)[0] for k in converted}).items():
            if self._has_original(converted[old], originals.get(look(new), [])):
                new = replace(new, refusal="it seems a conversion of DICOM that is here too")
            del self.series[old]
            self.series[new.key] = new
            self.sources[new.key], self._rows[new.key] = self.sources.pop(old), self._rows.pop(old)

    def files(self, key: str) -> list[File]:
        """Return the files of a series without copies, sorted. Threads may call this."""
        with self._lock:
            rows = self._files.execute("SELECT file FROM files WHERE series = ?", [self._rows[key]])
            return sorted(File(*pickle.loads(file)) for (file,) in rows)

    def close(self) -> None:
        """Free the list of files."""
        self._files.close()
