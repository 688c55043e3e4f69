"""One division into regions for all visits, so that only the tissue within a region can change."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...core.region_table import REGIONS, Code, Region, Regions
from ...core.tissues import BRAIN, LESION, Tissue
from ..atlas.nuclei import NUCLEI
from ..regions.flood import flood
from ..types import Segmentation
from .template import Space, View
from .voxels import Voxels


def _majority(votes: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Return the code that over half of the votes (visits, n) other than 0 have, or else 0."""
    cast = np.count_nonzero(votes, axis=0)
    middle = np.minimum(len(votes) - (cast + 1) // 2, len(votes) - 1)
    winner = np.take_along_axis(np.sort(votes, axis=0), middle[None], axis=0)[0]
    return winner * (2 * np.count_nonzero(votes == winner, axis=0) > cast)


def _volumes(sums: NDArray[np.float64], known: Collection[Region]) -> dict[Region, float | None]:
    """Return the sums by region, and None for the regions whose volume is not ``known``."""
    return {r: float(sums[r.code]) if r in known else None for r in REGIONS}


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
    def of(cls, views: Sequence[View], space: Space) -> Self | None:
        """The codes on which the visits agree spread to where they do not."""
        own = [view.regions for view in views if view.regions is not None]
        if len(own) < len(views):
            return None
        codes = {LESION: np.full(space.grid.shape, Code.LESIONS, np.uint8)}
        for tissue in BRAIN:
            votes = [
                regions.by_tissue[tissue] * view.measured
                for regions, view in zip(own, views, strict=True)
            ]
            seeds = space.dense(_majority(np.array(votes)))
            codes[tissue] = flood(seeds, np.ones_like(seeds))
        return cls(space, codes, set.intersection(*map(_known, own)))

    def in_common(self, ml: Mapping[Tissue, NDArray]) -> dict[str, float | None]:
        """Return the regions' volumes by name, given each tissue's at each node of the space."""
        sums = np.sum([self._sums(t, ml[t]) for t in self.codes if t in ml], axis=0)
        return {region.name: own for region, own in _volumes(sums, self.known).items()}

    def members(self) -> Iterator[tuple[str, NDArray[np.bool_], bool]]:
        """Yield each known region's name, its GM, WM and CSF (3, n), and if it is a deep nucleus.

        The lesions and the outer CSF are left out, since they have their tissue's error.
        """
        codes = np.array([self.space.taken(self.codes[tissue]) for tissue in BRAIN])
        nuclei = {code for nucleus in NUCLEI for code in (nucleus.left, nucleus.right)}
        for region in REGIONS:
            if region in self.known and region.code not in (Code.CSF, Code.LESIONS):
                yield region.name, codes == region.code, region.code in nuclei

    def table(self, errors: Mapping[str, float]) -> dict[str, float | None]:
        """Return each region's error, from those of the ``members`` and of the tissues."""
        known = {r: errors.get(r.name, errors.get(r.tissues[0].abbreviation)) for r in self.known}
        return {region.name: known.get(region) for region in REGIONS}

    def of_visit(self, fit: Segmentation, voxels: Voxels, ml: Mapping[Tissue, NDArray]) -> Regions:
        """Return the regions on a visit's own grid. Each tissue's volume is divided among them as
        its ``ml`` at the nodes are, which place a change more finely than the maps do.
        """
        assert fit.regions is not None
        nearest, whole = self.space.grid.nearest(voxels.points), fit.volumes_ml(voxels.ml)
        labels, by_tissue, sums = np.zeros(fit.labels.shape, np.uint8), {}, np.zeros(256)
        for tissue in filter(fit.maps.__contains__, self.codes):
            by_tissue[tissue] = np.zeros_like(labels)
            by_tissue[tissue].put(voxels.index, self.codes[tissue].take(nearest))
            np.copyto(labels, by_tissue[tissue], where=fit.labels == tissue.label)
            if tissue == LESION:
                sums[Code.LESIONS] = whole[tissue]
            else:
                parts = self._sums(tissue, ml[tissue])
                sums += parts * whole[tissue] / max(parts.sum(), 1e-9)
        volumes = _volumes(sums, _known(fit.regions))
        return replace(fit.regions, labels=labels, volumes_ml=volumes, by_tissue=by_tissue)

    def _sums(self, tissue: Tissue, ml: NDArray) -> NDArray:
        return np.bincount(self.space.taken(self.codes[tissue]), ml, 256).clip(0)
