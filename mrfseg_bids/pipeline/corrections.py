"""Make a scan's result follow the user's edited copies of its outputs.

An edit is a voxel in which a copy differs from mrfseg's own result, which is therefore made first,
without any correction. An edited brain mask then calls for a second fit. Labels may have been
edited before that or after, so they are compared with whichever of the two results is nearer.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..core.findings import CORRECTED, NOTE, WARNING, Finding
from ..core.region_table import REGIONS as REGION_TABLE
from ..core.region_table import Code
from ..core.tissues import BG, LESION, NB, UNCLASSIFIED
from ..engine.types import Segmentation, Volume
from ..errors import InputError
from ..images.edited import read_edited
from ..images.masks import read_mask
from ..quality.wording import count, join
from ..stages.context import Context
from ..stages.regions import LABELS as REGIONS
from ..stages.segmentation import BRAIN_MASK, DSEG
from .job import Job

if TYPE_CHECKING:
    from ..engine.corrections import Edits


#: A copy that differs in more voxels than this share of the brain's may be of another scan.
_FEW = 0.1


def _labels(fit: Segmentation, name: str) -> NDArray[np.uint8]:
    return fit.regions.labels if fit.regions and name == REGIONS.name else fit.labels


def _known_labels(fit: Segmentation, name: str) -> set[int]:
    if name == REGIONS.name:
        return {0, *(r.code for r in REGION_TABLE if r.code != Code.LESIONS or LESION in fit.maps)}
    unclassified = [UNCLASSIFIED] if fit.map_kind == "posteriors" else []
    return {tissue.label for tissue in (BG, *fit.maps, *unclassified)}


class Corrections:
    """A scan's edited copies: ``read`` them, ``compare`` them with its own result, ``apply``."""

    def __init__(self, job: Job) -> None:
        self._paths = job.corrections
        self._copies: dict[str, NDArray[np.uint8]] = {}
        self._edits: dict[str, Edits] = {}
        self._is_masked = False
        #: Whether the folder has a brain mask that no fit has taken yet.
        self.has_new_mask = BRAIN_MASK.name in self._paths

    def __bool__(self) -> bool:
        return bool(self._paths)

    def take_mask(self) -> Path:
        """Return the brain mask, for a fit that takes it."""
        self.has_new_mask, self._is_masked = False, True
        return self._paths[BRAIN_MASK.name]

    def read(self, own: Context) -> None:
        """Read the copies of label images, or raise ``InputError`` if one is not this scan's."""
        for name in (name for name in (DSEG.name, REGIONS.name) if name in self._paths):
            path, known = self._paths[name], _known_labels(own.fit, name)
            copy, is_placed = read_edited(path, own.scan.grid, known)
            if not is_placed and _is_far(int(np.sum(copy != _labels(own.fit, name))), own.fit):
                raise InputError(
                    f"{path} has neither the header nor the labels of the output that it is to "
                    "correct; check that it is a copy of this scan's."
                )
            self._copies[name] = copy

    def _compare_labels(self, fit: Segmentation) -> None:
        from ..engine.corrections import Edits

        for name, copy in self._copies.items():
            edits = Edits.between(_labels(fit, name), copy)
            self._edits[name] = min(edits, self._edits.get(name, edits), key=len)

    def compare(self, own: Context) -> None:
        """Note how the copies differ from a result without the new mask, which may be no edit."""
        self._compare_labels(own.fit)
        if self.has_new_mask:
            mask = read_mask(self._paths[BRAIN_MASK.name], own.scan.grid)
            self.has_new_mask = bool((mask != own.fit.brain_mask()).any())

    def apply(self, volume: Volume, fit: Segmentation) -> Segmentation:
        """Return a fit with the edits, and with a finding that says what they changed."""
        from ..engine.corrections import Edits, impose

        self._compare_labels(fit)
        none = Edits(np.zeros(0, np.intp), np.zeros(0, np.uint8))
        tissues, regions = (self._edits.get(name, none) for name in (DSEG.name, REGIONS.name))
        if self._is_masked and volume.mask is not None:
            is_outer = np.isin(tissues.labels, (BG.label, NB.label))
            tissues = tissues.only(volume.mask.take(tissues.index) | is_outer)
            regions = regions.only(volume.mask.take(regions.index) | (regions.labels == 0))
        new = impose(fit, tissues, regions, volume) if len(tissues) or len(regions) else fit
        return replace(new, findings=[*fit.findings, *self._findings(new, volume.voxel_ml)])

    def _findings(self, new: Segmentation, voxel_ml: float) -> Iterator[Finding]:
        made = [
            f"{count(len(edits), 'voxel')} ({len(edits) * voxel_ml:.2f} ml) from "
            + self._paths[name].name
            for name, edits in self._edits.items()
            if len(edits)
        ]
        if self._is_masked:
            made.append(f"the brain from {self._paths[BRAIN_MASK.name].name}")
        doubts = [doubt for name in self._edits for doubt in self._doubts(name, new)]
        if made:
            message = " ".join([f"The result is corrected: it takes {join(made)}.", *doubts])
            yield Finding(CORRECTED, WARNING if doubts else NOTE, message)
        else:
            names = join(path.name for path in self._paths.values())
            yield Finding("nothing_corrected", NOTE, f"No voxel was edited in {names}.")

    def _doubts(self, name: str, new: Segmentation) -> Iterator[str]:
        edits, path = self._edits[name], self._paths[name]
        if _is_far(len(edits), new):
            yield (
                f"That is over {_FEW:.0%} of the brain; check that {path.name} is a copy of this "
                "scan's output, from a run with the same flags."
            )
        if lost := int(np.sum(_labels(new, name).take(edits.index) != edits.labels)):
            yield f"{path.name} is overruled in {count(lost, 'voxel')} by another correction."


def _is_far(voxels: int, fit: Segmentation) -> bool:
    return voxels > _FEW * int(fit.brain_mask().sum())
