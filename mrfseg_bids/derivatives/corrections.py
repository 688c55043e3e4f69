"""Find the edited copies of outputs in the folder of ``--corrections``."""

import logging
import os
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path

from ..errors import InputError, UsageError
from ..files.text import abridged
from ..images import is_image
from ..stages.regions import LABELS as REGIONS
from ..stages.segmentation import BRAIN_MASK, DSEG
from .target import Target

log = logging.getLogger(__name__)

CORRECTABLE = (DSEG, REGIONS, BRAIN_MASK)
_EXTENSIONS = (".nii.gz", ".nii", ".mgz", ".mgh")


def _folders(folder: Path, target: Target) -> set[Path]:
    """Return the folder itself, and those below it that lead to a scan in a dataset."""
    inner = target.folder.relative_to(target.home)
    return {folder / part for part in (inner, *inner.parents)}


def _copies(folder: Path, target: Target, name: str) -> Iterator[Path]:
    stem = name.removesuffix(_EXTENSIONS[0])
    for inner, extension in product(sorted(_folders(folder, target)), _EXTENSIONS):
        if os.path.lexists(path := inner / f"{stem}{extension}"):
            yield path


def find_corrections(folder: Path | None, target: Target) -> dict[str, Path]:
    """Return a scan's edited copies, by the name of the output that each corrects."""
    if folder is None:
        return {}
    found = {o.name: list(_copies(folder, target, target.name(o))) for o in CORRECTABLE}
    for paths in (paths for paths in found.values() if len(paths) > 1):
        raise InputError(f"{paths[0]} and {paths[1]} correct the same output; keep one.")
    return {name: paths[0] for name, paths in found.items() if paths}


def check_corrections(folder: Path | None, targets: Sequence[Target]) -> None:
    """Refuse what is no folder of corrections, and warn of images in it that these scans ignore.

    Those that bear the name of another subject, session or prefix are none of this run's business.
    """
    if folder is None:
        return
    if not os.path.isdir(folder):  # noqa: PTH112 (Path.is_dir raises if access is denied)
        raise UsageError(f"{folder} is not a folder, so it holds no corrections.")
    if folder.resolve() in {place.resolve() for t in targets for place in (t.home, t.folder)}:
        raise UsageError(
            f"{folder} holds the outputs; copy those that you edited to another folder."
        )
    used = {p for t, o in product(targets, CORRECTABLE) for p in _copies(folder, t, t.name(o))}
    images = sorted(p for p in folder.rglob("[!.]*") if is_image(p) and ".git" not in p.parts)
    if ignored := [path for path in images if path not in used and _may_concern(path, targets)]:
        log.warning(
            "These images in %s correct nothing: %s. A correction lies in that folder, or in its "
            "scan's folders there, and has the very name of an output: %s.",
            folder,
            abridged([str(path.relative_to(folder)) for path in ignored], 10),
            ", ".join(targets[0].name(output) for output in CORRECTABLE),
        )


def _may_concern(path: Path, targets: Sequence[Target]) -> bool:
    """Tell whether an image's name leaves it open that it is meant for one of these scans."""
    if not targets[0].root:
        return path.name.startswith(targets[0].stem)
    named = {part for part in path.name.split("_") if part.startswith(("sub-", "ses-"))}
    return any(named <= set(target.stem.split("_")) for target in targets)
