"""One division into regions for all visits, so that only the tissue within a region can change."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..regions.flood import flood
from ..regions.types import REGIONS, Code, Region, Regions
from ..tissues import BRAIN, LESION, Tissue
from ..types import FULL, Segmentation
from .anatomy import Anatomy, Space, View
from .redrawing import Voxels


def _majority(votes: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Of codes (visits, n), the one that over half of those other than 0 are; else 0."""
    cast = np.count_nonzero(votes, axis=0)
    middle = np.minimum(len(votes) - (cast + 1) // 2, len(votes) - 1)
    winner = np.take_along_axis(np.sort(votes, axis=0), middle[None], axis=0)[0]
    return winner * (2 * np.count_nonzero(votes == winner, axis=0) > cast)


def _volumes(sums: NDArray[np.float64], known: Collection[Region]) -> dict[Region, float | None]:
    """The sums by code, and None for the regions whose volume is not ``known``."""
    return {r: max(0.0, float(sums[r.code])) if r in known else None for r in REGIONS}


def _known(regions: Regions) -> set[Region]:
    return {region for region, ml in regions.volumes_ml.items() if ml is not None}


@dataclass(frozen=True)
class SharedRegions:
    """For each tissue, the code that its share of each node of the whole grid goes to.

    ``known`` holds the regions that no visit cuts off.
    """

    space: Space
    codes: dict[Tissue, NDArray[np.uint8]]
    known: set[Region]

    @classmethod
    def of(cls, views: Sequence[View], anatomy: Anatomy, space: Space) -> Self | None:
        """The codes on which the visits agree spread through each tissue to where they do not."""
        own = [view.regions for view in views if view.regions is not None]
        if len(own) < len(views):
            return None
        codes = {LESION: np.full(space.grid.shape, Code.LESIONS, np.uint8)}
        for tissue, shares in zip(BRAIN, anatomy.fractions, strict=False):
            table = np.zeros(256, np.uint8)
            members = [region.code for region in REGIONS if tissue in region.tissues]
            table[members] = members
            seeds = _majority(np.array([table[regions.labels] for regions in own]))
            height = space.dense((shares * (FULL - 1)).astype(np.uint8)) + np.uint8(1)
            codes[tissue] = flood(space.dense(seeds), height)
        return cls(space, codes, set.intersection(*map(_known, own)))

    def in_common(self, ml: Mapping[Tissue, NDArray]) -> dict[Region, float | None]:
        """The regions' volumes, given each tissue's at each node of the space."""
        sums = [
            np.bincount(self.space.taken(codes), ml[tissue], 256)
            for tissue, codes in self.codes.items()
            if tissue in ml
        ]
        return _volumes(np.sum(sums, axis=0), self.known)

    def of_visit(self, fit: Segmentation, voxels: Voxels) -> Regions:
        """The regions on a visit's own grid."""
        assert fit.regions is not None
        nearest, labels = self.space.grid.nearest(voxels.points), fit.labels.take(voxels.index)
        found, sums = np.zeros_like(labels), np.zeros(256)
        for tissue in filter(fit.maps.__contains__, self.codes):
            codes = self.codes[tissue].take(nearest)
            np.copyto(found, codes, where=labels == tissue.label)
            sums += np.bincount(codes, fit.maps[tissue].take(voxels.index), 256) * voxels.ml / FULL
        image = np.zeros(fit.labels.shape, np.uint8)
        image.put(voxels.index, found)
        return replace(fit.regions, labels=image, volumes_ml=_volumes(sums, _known(fit.regions)))
