"""Impose a user's edits of the labels on a fit, so that its maps and its regions follow.

A voxel that is given another tissue becomes that tissue whole. Voxels also hold minor shares of
lesions and of regions that they are not labelled as. Each such share belongs to the nearest voxel
with that label, and goes where that goes: what is erased whole leaves no volume behind.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..core.region_table import REGIONS, Code, Regions, edited_ml
from ..core.tissues import LESION, WM, Tissue
from .types import FULL, Segmentation, Volume

Index = NDArray[np.intp]
Labels = NDArray[np.uint8]

#: A minor share of lesion farther than this many mm from every labelled lesion belongs to none.
_RIM_MM = 6.0


@dataclass(frozen=True)
class Edits:
    """The flat ``index`` (n,) of the voxels that a user changed, and their new ``labels`` (n,)."""

    index: Index
    labels: Labels

    @classmethod
    def between(cls, own: Labels, edited: Labels) -> Self:
        """Return the edits that make one label image of another."""
        index = np.flatnonzero(own != edited)
        return cls(index, edited.take(index))

    def __len__(self) -> int:
        return len(self.index)

    def only(self, chosen: NDArray[np.bool_]) -> Self:
        """Return some of the edits."""
        return type(self)(self.index[chosen], self.labels[chosen])

    def on(self, labels: Labels) -> Labels:
        """Return a copy of a label image, with the edits."""
        edited = labels.copy()
        edited.put(self.index, self.labels)
        return edited


def _nearest(where: NDArray[np.bool_], index: Index, spacing: NDArray) -> tuple[NDArray, Index]:
    """Return, for some voxels, the mm to the nearest voxel of a mask, and that voxel's index."""
    if not len(index) or not len(targets := np.flatnonzero(where)):
        return np.full(len(index), np.inf), index
    known, asked = (np.c_[*np.unravel_index(i, where.shape)] * spacing for i in (targets, index))
    distances, found = KDTree(known, balanced_tree=False).query(asked)
    return distances, targets[found]


def _tissues_of_regions(labels: Labels, regions: Edits) -> Labels:
    """Return the tissues' labels, changed wherever a voxel's new region cannot hold its tissue."""
    labels = labels.copy()
    for region in REGIONS:
        index = regions.index[regions.labels == region.code]
        fits = np.isin(labels.take(index), [tissue.label for tissue in region.tissues])
        labels.put(index[~fits], region.tissues[-1].label)
    erased = regions.index[regions.labels == 0]
    labels.put(erased[labels.take(erased) == LESION.label], WM.label)
    return labels


def _maps(fit: Segmentation, labels: Labels, spacing: NDArray) -> dict[Tissue, Labels]:
    """Return the maps of a fit that gets other labels."""
    changed = np.flatnonzero(labels != fit.labels)
    maps = {tissue: values.copy() for tissue, values in fit.maps.items()}
    if (fit.labels.take(changed) == LESION.label).any():
        rim = np.flatnonzero((maps[LESION] > 0) & (fit.labels != LESION.label))
        distances, owners = _nearest(fit.labels == LESION.label, rim, spacing)
        rim = rim[(distances <= _RIM_MM) & (labels.take(owners) != LESION.label)]
        for tissue, values in maps.items():
            own = rim[fit.labels.take(rim) == tissue.label]
            values.put(own, values.take(own) + fit.maps[LESION].take(own))
        maps[LESION].put(rim, 0)
    for tissue, values in maps.items():
        values.put(changed, FULL * (labels.take(changed) == tissue.label))
    return maps


def _region_labels(fit: Segmentation, labels: Labels, spacing: NDArray) -> Labels:
    """Return a fit's regions, in which a voxel with a new tissue has one of that tissue's."""
    assert fit.regions is not None
    codes, changed = fit.regions.labels.copy(), np.flatnonzero(labels != fit.labels)
    codes.put(changed, Code.LESIONS * (labels.take(changed) == LESION.label))
    for tissue, own in fit.regions.by_tissue.items():
        if tissue != LESION:
            index = changed[labels.take(changed) == tissue.label]
            unknown = index[own.take(index) == 0]  # beyond the brain that the fit found
            codes.put(index, own.take(index))
            codes.put(unknown, own.take(_nearest(fit.labels == tissue.label, unknown, spacing)[1]))
    return codes


def _shares(
    fit: Segmentation, new: Segmentation, codes: Labels, tissue: Tissue, spacing: NDArray
) -> Labels:
    """Return the code that a tissue's share of each voxel goes to, once the ``codes`` are new."""
    assert fit.regions is not None
    before, was = fit.regions.by_tissue[tissue], fit.regions.labels
    is_tissue, changed, after = new.labels == tissue.label, codes != was, before.copy()
    for code in np.setdiff1d(was[changed], [0, Code.LESIONS]):
        minor = np.flatnonzero((before == code) & (new.maps[tissue] > 0) & ~is_tissue)
        owners = _nearest(was == code, minor, spacing)[1]
        moved = changed.take(owners)
        minor, owners = minor[moved], owners[moved]
        orphans = ~is_tissue.take(owners)  # the nearest voxel that is still this tissue takes them
        owners[orphans] = _nearest(is_tissue, minor[orphans], spacing)[1]
        after.put(minor, codes.take(owners))
    np.copyto(after, codes, where=is_tissue)
    return after


def _sums(fit: Segmentation, by_tissue: dict[Tissue, Labels]) -> NDArray[np.float64]:
    """Return the voxels' worth of tissue (256,) that each code holds."""
    held = {tissue: fit.maps[tissue] > 0 for tissue in by_tissue}
    parts = (np.bincount(by_tissue[t][m], fit.maps[t][m], 256) for t, m in held.items())
    return np.sum(list(parts), axis=0) / FULL


def _regions(fit: Segmentation, new: Segmentation, edits: Edits, volume: Volume) -> Regions:
    """Return the regions of a fit whose tissues are now those of ``new``."""
    regions, spacing, ml = fit.regions, volume.spacing, volume.voxel_ml
    assert regions is not None
    codes = edits.on(_region_labels(fit, new.labels, spacing))
    by_tissue = {t: _shares(fit, new, codes, t, spacing) for t in regions.by_tissue}
    before, after = _sums(fit, regions.by_tissue) * ml, _sums(new, by_tissue) * ml
    volumes = {
        region: own if own is None else edited_ml(own, before[region.code], after[region.code])
        for region, own in regions.volumes_ml.items()
    }
    return replace(regions, labels=codes, volumes_ml=volumes, by_tissue=by_tissue)


def impose(fit: Segmentation, tissues: Edits, regions: Edits, volume: Volume) -> Segmentation:
    """Return a fit with edits of its tissues and of its regions.

    A voxel whose region is erased keeps its tissue, unless that is lesion, which becomes WM. One
    that is given a region of another tissue gets that tissue, whatever the other edits say.
    """
    labels = _tissues_of_regions(tissues.on(fit.labels), regions)
    new = replace(fit, labels=labels, maps=_maps(fit, labels, volume.spacing))
    if fit.regions is not None:
        new.regions = _regions(fit, new, regions, volume)
    return new
