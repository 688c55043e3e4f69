"""The files of an archive, in folders and in zip files. Nothing here writes to it."""

import os
import tempfile
import threading
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple

#: A file's path and, if it is in a zip file, its name there, and so on for zip files in zip files.
Location = tuple[str, ...]

#: The most gigabytes that are unpacked for one series, or for one zip file within another.
UNPACKED_GB = 4
#: The most zip files within one another.
DEEPEST = 3

NO_GEOMETRY = "its headers do not say where its voxels lie, or how large they are"
TRUNCATED = "a file is truncated"
GAPS = "slices are missing, or unevenly spaced"


class DamageError(Exception):
    """A series or a file cannot be used. The message gives the cause, and names no one."""


class Unreadable(NamedTuple):
    """A file or a folder that could not be read far enough to tell its series."""

    location: Location
    cause: str


def cause_of(error: Exception) -> str:
    """Say why a file could not be read. The error's own text may hold a name, so it is not used."""
    if isinstance(error, DamageError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"a file cannot be read or written: {error.strerror}"
    if isinstance(error, RuntimeError) and "encrypted" in str(error):
        return "a zip file needs a password; unpack it first"
    if isinstance(error, NotImplementedError):
        return "a zip file is compressed by an unknown method; unpack it first"
    kind = "zip file" if isinstance(error, zipfile.BadZipFile) else "file"
    return f"a {kind} is damaged ({type(error).__name__})"


def walk(root: Path, without: Path) -> Iterator[Location | Unreadable]:
    """Yield each file below a folder, or a lone file, but none below the folder ``without``.

    Links are followed, and each folder is entered once.
    """
    if root.is_file():
        yield (str(root),)
        return
    waiting, seen = [str(root)], {str(without)}
    while waiting:
        folder = waiting.pop()
        if (real := os.path.realpath(folder)) in seen:
            continue
        seen.add(real)
        try:
            with os.scandir(folder) as entries:
                for entry in entries:
                    with suppress(OSError):  # a link to itself
                        if entry.is_dir():
                            waiting.append(entry.path)
                        elif entry.is_file():
                            yield (entry.path,)
                        elif entry.is_symlink() and not Path(entry.path).exists():
                            yield Unreadable((entry.path,), "a link leads nowhere")
        except OSError as error:
            yield Unreadable((folder,), f"a folder cannot be read: {error.strerror}")


class Allowance:
    """Counts the bytes that are unpacked, as a zip file may lie about its sizes."""

    def __init__(self) -> None:
        self._left = UNPACKED_GB * 10**9

    def spend(self, size: int) -> None:
        """Take some bytes off, or raise ``DamageError`` if too few are left."""
        self._left -= size
        if self._left < 0:
            raise DamageError(f"it unpacks to more than {UNPACKED_GB} GB, which is the limit")

    def copy(self, source: IO[bytes], target: IO[bytes]) -> None:
        """Copy the rest of a file."""
        while piece := source.read(2**20):
            self.spend(len(piece))
            target.write(piece)


class _OpenZips(threading.local):
    """The zip files around the last member that this thread read, outermost first."""

    def __init__(self) -> None:
        self._open: list[tuple[Location, IO[bytes], zipfile.ZipFile]] = []

    def at(self, location: Location) -> zipfile.ZipFile:
        depth = len(location) - 1
        if depth < len(self._open) and self._open[depth][0] == location:
            return self._open[depth][2]
        if depth >= DEEPEST:
            raise DamageError(f"more than {DEEPEST} zip files lie within one another")
        file = open_file(location)
        self.close(depth)
        try:
            if depth:  # seeking backwards in a member would inflate it again and again
                with file as member:
                    file = tempfile.TemporaryFile()  # noqa: SIM115
                    Allowance().copy(member, file)
            self._open.append((location, file, zipfile.ZipFile(file)))
        except Exception:
            file.close()
            raise
        return self._open[depth][2]

    def close(self, depth: int = 0) -> None:
        while len(self._open) > depth:
            self._open.pop()[1].close()


zips = _OpenZips()


def open_file(location: Location) -> IO[bytes]:
    """Open a file for reading, without unpacking it."""
    if len(location) == 1:
        return Path(location[0]).open("rb")
    return zips.at(location[:-1]).open(location[-1])


def size_of(location: Location) -> int:
    """Return the number of bytes that a file has, or that its zip file claims for it."""
    if len(location) == 1:
        return Path(location[0]).stat().st_size
    return zips.at(location[:-1]).getinfo(location[-1]).file_size


def members(location: Location) -> list[Location]:
    """Return the files in a zip file."""
    names = (member.filename for member in zips.at(location).infolist() if not member.is_dir())
    return [(*location, name) for name in names]


def stage(location: Location, target: Path, allowance: Allowance) -> None:
    """Make a file readable as ``target``: by a link, or unpacked. Its own name is never used."""
    if len(location) == 1:
        Path(location[0]).stat()
        target.symlink_to(location[0])
    else:
        with open_file(location) as source, target.open("wb") as file:
            allowance.copy(source, file)
