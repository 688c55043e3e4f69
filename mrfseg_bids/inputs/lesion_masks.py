"""Find each scan's lesion mask in a folder of them, by the name that BIDS or sMRIPrep gives it."""

import logging
import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..core.contrasts import CONTRASTS
from ..core.findings import NOTE, WARNING, Finding
from ..errors import InputError, UsageError
from .find import Dataset
from .group import Group
from .names import Name, key_of
from .scan import Scan

log = logging.getLogger(__name__)

_LABEL = "label-lesion"
_ENDINGS = ("_roi.nii", "_roi.nii.gz", "_mask.nii", "_mask.nii.gz")
#: The labels of lesions, in lower case. BIDS's own is L.
_LESIONS = ("l", "lesion", "lesions")
#: BIDS's names for a scan's own space.
_OWN_SPACES = ("space-orig", "space-individual", "space-scanner")
#: The parts of a name that say which image a mask was drawn on.
_DRAWN_ON = {
    f"{key}{suffix}": name
    for name, contrast in CONTRASTS.items()
    for suffix in contrast.suffixes
    for key in ("", "space-")
}
_LISTED = 10


def _parts(path: Path) -> list[str]:
    return path.name.partition(".")[0].split("_")


def drawn_on(path: Path) -> str | None:
    """Return the contrast in a mask's name, as in ``sub-01_FLAIR_label-lesion_roi.nii``, if any."""
    return next((_DRAWN_ON[part] for part in _parts(path) if part in _DRAWN_ON), None)


def names_template(path: Path) -> bool:
    """Tell whether a mask's name puts it in a space of the MNI."""
    return any(part.startswith("space-MNI") for part in _parts(path))


def names_own_space(path: Path) -> bool:
    """Tell whether a mask's name puts it in the space of its scan, or of one of its channels."""
    spaces = (part for part in _parts(path) if key_of(part) == "space")
    return any(space in _OWN_SPACES or space in _DRAWN_ON for space in spaces)


def _is_mask(name: Name) -> bool:
    """Tell whether a file is named as a mask of lesions, and not of the brain or of a tissue."""
    label, about = ((name.label(key) or "").lower() for key in ("label", "desc"))
    of_lesions = label in _LESIONS if label else about in _LESIONS[1:]
    return name.path.name.endswith(_ENDINGS) and of_lesions and about != "brain"


def _is_named_for_smriprep(mask: Name) -> bool:
    return _LABEL in mask.pairs and _parts(mask.path)[-1] == "roi"


def _list_masks(folder: Path) -> dict[str, list[Name]]:
    """Return, by subject, the masks in a folder itself and in its subjects' folders."""
    masks = defaultdict(list)
    for parent, inner, files in os.walk(folder, followlinks=True):
        inner[:] = [name for name in inner if name.startswith(("sub-", "ses-")) or name == "anat"]
        for name in (Name.of(Path(parent, file)) for file in sorted(files)):
            if _is_mask(name) and name.pairs[0].startswith("sub-"):
                masks[name.pairs[0]].append(name)
    return masks


def _entities(mask: Name) -> set[str]:
    """Return the pairs of a mask's name that say whose it is. Its session's folder is one too."""
    aside = ("label", "desc", "space", "res") if names_template(mask.path) else ("label", "desc")
    said = {p for p in mask.pairs if key_of(p) not in aside and p not in _DRAWN_ON}
    folders = (parent.name for parent in mask.path.parents[:2])
    return said.difference(_OWN_SPACES).union(f for f in folders if f.startswith("ses-"))


def _candidates(masks: Sequence[Name], group: Group) -> list[Name]:
    """Return, of the masks that have only entities of a scan or its images, those with the most.

    One in standard space comes last: it is refused as it is read, unless the scan lies there. One
    with sMRIPrep's name comes first, since releases before 0.4 passed over all others.
    """
    known = {*group.folders, *(pair for image in group.images for pair in image.distinguishing)}
    known |= {pair for image in group.images for pair in image.pairs if key_of(pair) == "echo"}
    ranks = {
        mask: (not names_template(mask.path), _is_named_for_smriprep(mask), len(own))
        for mask in masks
        if (own := _entities(mask)) <= known
    }
    return [mask for mask, rank in ranks.items() if rank == max(ranks.values())]


class Scans:
    """The scans of a dataset's ``groups``, each with its mask if there is a ``folder`` of them."""

    def __init__(self, dataset: Dataset, groups: Sequence[Group], folder: Path | None) -> None:
        self._dataset, self._folder = dataset, folder
        if folder is None:
            return
        if not os.path.isdir(folder):  # noqa: PTH112 (Path.is_dir raises if access is denied)
            raise UsageError(f"{folder} is not a folder, so it holds no lesion masks.")
        if not (masks := _list_masks(folder)):
            raise UsageError(
                f"{folder} holds no lesion mask such as sub-01_{_LABEL}_roi.nii.gz or "
                "sub-01_label-L_mask.nii.gz."
            )
        self._found = {g.stem: _candidates(masks.get(g.folders[0], ()), g) for g in groups}
        self._uses = Counter(mask for found in self._found.values() for mask in found)
        if bare := [stem for stem, found in self._found.items() if not found]:
            log.warning(
                "%s has no lesion mask for %d of %d scan(s), which are segmented without one: %s.",
                folder,
                len(bare),
                len(groups),
                ", ".join(bare[:_LISTED] + ["..."] * (len(bare) > _LISTED)),
            )

    def of(self, group: Group) -> Scan:
        """Pair a group's images and choose its mask, or raise ``InputError``."""
        scan = self._dataset.scan(group)
        if self._folder is None:
            return scan
        found, own = self._found[group.stem], f"{group.stem}_{_LABEL}_roi.nii.gz"
        if not found:
            message = f"{self._folder} has no {own}, so this scan was segmented without a mask."
            note = Finding("no_lesion_mask", NOTE, message)
            return replace(scan, findings=(*scan.findings, note))
        if len(found) > 1:
            paths = " and ".join(str(mask.path) for mask in found)
            raise InputError(f"{paths} are equally good lesion masks for {group.stem}; keep one.")
        [mask] = found
        sessions = list((self._dataset.root / group.folders[0]).glob("ses-*/anat"))
        if len(sessions) > 1 and not _entities(mask).issuperset(group.folders):
            raise InputError(
                f"{mask.path} names no session, and {group.folders[0]} has {len(sessions)}; "
                f"give each its own mask, such as {own}."
            )
        message = (
            f"{mask.path.name} serves {self._uses[mask]} scans, and is misplaced in any for which "
            f"the head lay otherwise. Give each its own mask, such as {own}."
        )
        shared = (Finding("lesion_mask_shared", WARNING, message),) * (self._uses[mask] > 1)
        return replace(scan, lesion_mask=mask.path, findings=scan.findings + shared)
