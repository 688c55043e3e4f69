"""Adjust a visit's own maps to the joint fit, without interpolating them.

The subject template is added as a difference, and each lesion is outlined at its volume. Then each
tissue's odds are reweighted, smoothly, until its volume is everywhere what the joint fit found.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...core.tissues import LESION, NB, Tissue
from ..grids.lattice import Floats
from ..types import FULL, Segmentation
from .coarse import classes_of
from .lesions.change import Lesions
from .reweighting import reweight
from .template import LESIONS, WHITE, Space, SubjectTemplate, View
from .voxels import Voxels

#: How much of a visit's fine detail that the others lack is taken for noise.
_SHARING = 0.75
#: A voxel with this share of one class stays as it is, unless it lies at a lesion.
_SETTLED = 0.97


def adjusted(
    fit: Segmentation,
    voxels: Voxels,
    view: View,
    fractions: Floats,
    lesions: Sequence[Lesions],
    template: SubjectTemplate,
    space: Space,
) -> Segmentation:
    """Return a visit's own fit with the volumes of its ``fractions`` in the common space.

    Lesions that the user has outlined stay as they are.
    """
    classes = classes_of(fit)[: len(fractions)]
    rows = [n for n, tissue in enumerate(classes) if tissue != LESION or not view.outlined]
    classes = tuple(classes[n] for n in rows)
    added = (template.fractions - view.fractions) * template.healthy
    added = np.float32(_SHARING) * (added - space.smooth(added))
    np.copyto(added, fractions - view.fractions, where=template.altered)

    own = np.array([fit.maps[t].take(voxels.index) for t in (*classes, NB)])
    altered = space.dense(template.altered).take(space.grid.nearest(voxels.points))
    free = own.any(axis=0) if view.outlined else True
    open_to_change = np.flatnonzero(((own.max(axis=0) < _SETTLED * FULL) | altered) & free)
    own, voxels = own.take(open_to_change, axis=1).astype(np.float32), voxels.only(open_to_change)
    room = own.sum(axis=0)
    own /= room.clip(1)
    start = own + _with_outside(space.grid.at(space.dense(added[rows]), voxels.points))
    start.clip(0, out=start)
    start[-1, room == 0] = 1
    start /= start.sum(axis=0)

    found = (fractions - view.fractions)[rows] * (view.ml / np.float32(voxels.ml))
    for row in range(LESIONS.start, len(rows)):
        numbers = lesions[rows[row] - LESIONS.start].numbers
        mine = space.dense(numbers.astype(np.int32)).take(space.grid.nearest(voxels.points))
        sizes = np.bincount(numbers, found[row]) + np.bincount(mine, own[row], numbers.max() + 1)
        at = np.flatnonzero(mine)
        start[:, at] = _outlined(start[:, at], row, mine[at], sizes)

    nodes, cells = space.nodes, space.nodes.nearest(voxels.points)
    gains = np.array([np.bincount(space.cells, joint, nodes.size) for joint in found])
    gains -= [
        np.bincount(cells, now - was, nodes.size) for now, was in zip(start, own[:-1], strict=False)
    ]
    gains[WHITE] += gains[LESIONS].sum(axis=0)  # the lesions are as they should be
    gains[LESIONS] = 0
    shares = reweight(start, cells, _with_outside(gains), nodes)
    return _with_shares(fit, (*classes, NB), voxels, own, shares * room)


def _outlined(shares: Floats, row: int, numbers: NDArray, sizes: NDArray) -> Floats:
    """Sharpen a row of shares (classes, n) into lesions that each fill so many voxels.

    ``numbers`` (n,) holds each voxel's lesion. The level of each outline is found by bisection.
    """
    peaks = np.full(len(sizes), 1e-3, np.float32)
    np.maximum.at(peaks, numbers, shares[row])
    heights, levels = 2 * shares[row] / peaks[numbers], np.ones(len(sizes))
    for step in 0.5 ** np.arange(1, 14):
        held = np.bincount(numbers, (heights - levels[numbers]).clip(0, 1), len(sizes))
        levels += np.where(held > sizes, step, -step)
    lesion = (heights - levels[numbers]).clip(0, 1)
    shares[row] = 0
    shares[WHITE] += 1e-4  # so it takes the place of a voxel that was all lesion
    shares *= (1 - lesion) / shares.sum(axis=0)
    shares[row] = lesion
    return shares


def _with_outside(changes: NDArray) -> NDArray:
    """Add to changes (classes, n) a row for what is not brain, which makes up for them."""
    return np.vstack([changes, -changes.sum(axis=0)])


def _with_shares(
    fit: Segmentation, classes: tuple[Tissue, ...], voxels: Voxels, before: Floats, after: Floats
) -> Segmentation:
    """Return a fit with new shares, ``after``, at some voxels.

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
