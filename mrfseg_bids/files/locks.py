"""Locks between processes, which the system frees when their holder dies.

This calls ``flock`` itself. filelock takes 45 ms to import, and where a file system has no locks
it falls back on a marker file, which outlives a job that is killed on another node.
"""

import errno
import logging
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ..errors import MrfsegError, writing

try:
    import fcntl
except ModuleNotFoundError:
    raise MrfsegError(
        "mrfseg needs Linux or macOS; on Windows, run it in WSL or in its container."
    ) from None

log = logging.getLogger(__name__)

#: A wait is announced after this many seconds.
QUIET_SECONDS = 10.0

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


def try_lock(file: BinaryIO) -> bool:
    """Lock a file until it is closed and return True, or return False if another holds it.

    Some cluster file systems have no locks. Everyone may then go on: each file is still whole.
    """
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            return False
        if error.errno not in _NO_LOCKS:
            raise
    return True


def _wait_for(file: BinaryIO, path: Path) -> None:
    announce_at = time.monotonic() + QUIET_SECONDS
    while not try_lock(file):
        if time.monotonic() > announce_at:
            announce_at = float("inf")
            holder = os.pread(file.fileno(), 200, 0).decode(errors="replace")
            log.warning("Waiting for %s, which is writing %s.", holder or "another process", path)
        time.sleep(0.02)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the lock of ``path`` for a block, waiting for any process or thread that has it."""
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = path.with_name(f".{path.name}.lock")
        if lock.is_symlink():  # DataLad has saved it, and what it leads to must not be written
            lock.unlink(missing_ok=True)
        file = lock.open("a+b", buffering=0)
    with file:
        with writing(path):
            _wait_for(file, path)
        with suppress(OSError):  # a full disk
            file.truncate(0)
            file.write(f"process {os.getpid()} on {os.uname().nodename}".encode())
        try:
            yield
        finally:
            with suppress(OSError):
                file.truncate(0)
                fcntl.flock(file, fcntl.LOCK_UN)  # closing is not enough if a child has a copy
