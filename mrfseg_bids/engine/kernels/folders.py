"""Where compiled kernels are kept."""

import os
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

#: Kernels that come with an installation. Only ``container/compile_kernels.py`` writes here.
PREBUILT = Path(__file__).parents[1] / "prebuilt"
_IN_PACKAGE = Path(__file__).parents[1] / "__pycache__"


def _temporary_folder() -> Path:
    """Make a folder of this user's alone. Kernels are code, so nobody else may put one there."""
    # Not tempfile.gettempdir(), which falls back on the current folder.
    folder = Path(os.environ.get("TMPDIR") or "/tmp", f"mrfseg-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private")
    return folder


def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return os.access(folder, os.W_OK | os.X_OK)


def _candidates() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield _IN_PACKAGE
    with suppress(RuntimeError):  # an unknown user has no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "mrfseg")
    with suppress(OSError):
        yield _temporary_folder()


def search() -> Iterator[Path]:
    """Yield the folders where kernels may be, in order, up to the first that takes new ones."""
    for folder in _candidates():
        writable = _is_writable(folder)
        yield folder
        if writable:
            return


def destination() -> Path | None:
    """Return the folder that takes new kernels, or None if none can be written to."""
    return next(filter(_is_writable, _candidates()), None)
