"""Carry what the visits learnt together back to one visit's own grid.

The visit's maps are never interpolated. The subject template is added as a difference, and then
each tissue's odds are reweighted, smoothly, until its volume is everywhere what the joint fit
found.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...core.tissues import LESION, NB, Tissue
from ..grids.lattice import Floats, Lattice
from ..grids.separable import apply_separable
from ..transforms.warp import Warp
from ..types import FULL, Segmentation, Volume
from .alignment import to_common
from .coarse import MARGIN_MM, classes_of, summed
from .reweighting import reweight
from .template import Space, SubjectTemplate, View

#: How much of a visit's fine detail that the others lack is taken for noise.
_SHARING = 0.75
#: A voxel with this share of one class stays as it is, unless it lies at a lesion.
_SETTLED = 0.97


@dataclass(frozen=True)
class Voxels:
    """The flat indices of the voxels in which a visit's own fit has brain, their places in the
    common space, and the volume of each. If the user has ``masked`` the brain, all stay in it.
    """

    index: NDArray[np.intp]
    points: Floats
    ml: float
    masked: bool

    @classmethod
    def of(cls, volume: Volume, fit: Segmentation, warp: Warp) -> Self:
        box = fit.brain_box(MARGIN_MM / volume.spacing)
        inside = np.zeros(volume.shape, bool)
        held = inside[box] = (summed(fit, classes_of(fit), box) > 0) & volume.measured(box)
        coarse = volume.cells(box, warp.nodes.step[0] / 2)
        places = to_common(warp, Warp.from_affine(volume.affine, coarse).places)
        matrices = coarse.linear(Lattice.over(box))
        points = np.array([apply_separable(axis, matrices)[held] for axis in places])
        return cls(np.flatnonzero(inside), points, volume.voxel_ml, volume.mask is not None)

    def only(self, chosen: NDArray[np.intp]) -> Self:
        return replace(self, index=self.index[chosen], points=self.points.take(chosen, axis=1))


def redraw(
    fit: Segmentation,
    voxels: Voxels,
    view: View,
    fractions: Floats,
    template: SubjectTemplate,
    space: Space,
) -> Segmentation:
    """The visit's own fit, with the volumes of its ``fractions`` in the common space.

    Lesions that the user has outlined stay as they are.
    """
    classes = classes_of(fit)[: len(fractions)]
    rows = [n for n, tissue in enumerate(classes) if tissue != LESION or not view.outlined]
    classes = tuple(classes[n] for n in rows)
    nudge = (template.fractions - view.fractions) * template.healthy
    nudge = np.float32(_SHARING) * (nudge - space.smooth(nudge))
    np.copyto(nudge, fractions - view.fractions, where=template.altered)

    own = np.array([fit.maps[t].take(voxels.index) for t in (*classes, NB)])
    altered = space.dense(template.altered).take(space.grid.nearest(voxels.points))
    free = own.any(axis=0) if view.outlined else True
    open_to_change = np.flatnonzero(((own.max(axis=0) < _SETTLED * FULL) | altered) & free)
    own, voxels = own.take(open_to_change, axis=1).astype(np.float32), voxels.only(open_to_change)
    room = own.sum(axis=0)
    own /= room.clip(1)
    start = own + _with_outside(space.grid.at(space.dense(nudge[rows]), voxels.points))
    start.clip(0, out=start)
    start[-1, room == 0] = 1
    start /= start.sum(axis=0)

    nodes, cells = space.nodes, space.nodes.nearest(voxels.points)
    found = (fractions - view.fractions)[rows] * (view.ml / np.float32(voxels.ml))
    gains = [
        np.bincount(space.cells, joint, nodes.size) - np.bincount(cells, nudged - was, nodes.size)
        for joint, nudged, was in zip(found, start, own, strict=False)
    ]
    shares = reweight(start, cells, _with_outside(np.array(gains)), nodes)
    return _with_shares(fit, (*classes, NB), voxels, own, shares * room)


def _with_outside(changes: NDArray) -> NDArray:
    """Changes (classes, n) with one more row, for what is not brain, which makes up for them."""
    return np.vstack([changes, -changes.sum(axis=0)])


def _with_shares(
    fit: Segmentation, classes: tuple[Tissue, ...], voxels: Voxels, before: Floats, after: Floats
) -> Segmentation:
    """A fit with new shares, ``after``, at some voxels.

    The neighbours had a say in its labels, so those change only where a new share is the largest.
    """
    maps, labels = {tissue: m.copy() for tissue, m in fit.maps.items()}, fit.labels.copy()
    index, most_before, most_after = voxels.index, before.max(axis=0), after.max(axis=0)
    running, given = np.full(len(index), 0.5, np.float32), np.zeros(len(index), np.uint8)
    for tissue, was, share in zip(classes, before, after, strict=True):
        running += share
        total = running.astype(np.uint8)
        maps[tissue].put(index, total - given)
        given = total
        if tissue != NB or not voxels.masked:
            labels.put(index[(share == most_after) & (was < most_before)], tissue.label)
    return replace(fit, labels=labels, maps=maps)
