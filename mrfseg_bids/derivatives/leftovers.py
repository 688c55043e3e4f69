"""Remove the hidden files that a stopped run has left in an output folder.

A running job has such files too, so each goes only under the lock that its writer holds.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path

from ..files.atomic import leftovers, remove
from ..files.locks import locked
from .dataset import DESCRIPTION
from .failures import failure_path
from .layout import figures_path, report_lock
from .target import Target


def _staged(paths: Iterable[Path | None]) -> Iterator[Path]:
    for path in filter(None, paths):
        yield from (one for one, name in leftovers(path.parent).items() if name == path.name)


def scan_leftovers(target: Target) -> list[Path]:
    """List the hidden files that a scan's job would write under its lock."""
    hidden = leftovers(target.folder)
    owned = target.owned(hidden.values())
    elsewhere = [figures_path(target.sidecar), failure_path(target)] if target.root else []
    return [*(path for path, name in hidden.items() if name in owned), *_staged(elsewhere)]


def sweep_scan(target: Target) -> None:
    """Remove a scan's hidden files. The caller holds the lock of its sidecar."""
    for path in scan_leftovers(target):
        remove(path)


def sweep_dataset(root: Path, targets: Iterable[Target]) -> None:
    """Remove the hidden files of these scans, of their subjects' pages and of the shared files."""
    locks = dict.fromkeys((DESCRIPTION, "README", ".bidsignore"), root / DESCRIPTION)
    locks["dseg.tsv"] = root / "dseg.tsv"
    for target in targets:
        lock = report_lock(root, target.subject)
        locks[lock.name] = lock
        if scan_leftovers(target):
            with locked(target.sidecar):
                sweep_scan(target)
    for path, name in leftovers(root).items():
        if name in locks:
            with locked(locks[name]):
                remove(path)
