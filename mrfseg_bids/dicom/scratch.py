"""The private folder in which series are unpacked and converted. It holds identified files."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import writing
from .series import fingerprint

#: The system's temporary folder must have this many bytes free. A container's may be tiny.
_ROOM = 10**9


def _places(source: Path, root: Path, key: Path) -> list[Path]:
    """Return the folders that may hold it outside the archive and the dataset, best first."""
    with suppress(OSError):
        usual = Path(tempfile.gettempdir()).resolve()
        is_apart = not usual.is_relative_to(source) and not usual.is_relative_to(root)
        if is_apart and shutil.disk_usage(usual).free > _ROOM:
            return [usual, key.parent]
    return [key.parent]


@contextmanager
def scratch_folder(source: Path, root: Path, key: Path, *, dry_run: bool) -> Iterator[Path]:
    """Yield a new folder, which is the temporary one for a block, and is then removed.

    What a killed import to the same dataset has left is removed too.
    """
    prefix, places = f"mrfseg-import-{fingerprint(str(root))}-", _places(source, root, key)
    for place in () if dry_run else places:
        for stale in place.glob(f"{prefix}*"):
            shutil.rmtree(stale, ignore_errors=True)
    with writing(places[0]):
        folder = tempfile.mkdtemp(prefix=prefix, dir=places[0])
    usual, tempfile.tempdir = tempfile.tempdir, folder
    try:
        yield Path(folder)
    finally:
        tempfile.tempdir = usual
        shutil.rmtree(folder, ignore_errors=True)
