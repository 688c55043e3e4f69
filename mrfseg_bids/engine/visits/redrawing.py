"""Carry what the visits learnt together back to one visit's own grid.

The visit's maps are never interpolated. The shared anatomy is added as a difference, and then each
tissue's odds are tilted, smoothly, until its volume is everywhere what the joint fit found.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel
from ..lattice import whole
from ..refinement import measured
from ..tissues import NB
from ..types import FULL, Segmentation, Volume
from .alignment import Warp
from .anatomy import Anatomy, Space, View
from .grid import Floats, Grid, apply
from .sketch import classes_of, summed

#: How much of a visit's fine detail that the others lack is taken for noise.
_SHARING = 0.5
#: Newton's steps for the tilt: first these within reach of each node, in mm, then for the whole.
_REACHES = (5.0, 5.0, 8.0, None, None)


@kernel
def _tilted(shares: NDArray, cells: NDArray, odds: NDArray, out: NDArray, sums: NDArray) -> None:
    """Write shares (n, classes) times their cells' odds, normalised, and add up for each cell
    their products with one another.
    """
    classes = shares.shape[1]
    for n in range(len(cells)):
        cell, total = cells[n], np.float32(0)
        for a in range(classes):
            total += shares[n, a] * odds[cell, a]
        for a in range(classes):
            out[n, a] = shares[n, a] * odds[cell, a] / total
        for a in range(classes):
            if out[n, a] > 0:
                for b in range(classes):
                    sums[cell, a, b] += out[n, a] * out[n, b]


def _tilt(shares: Floats, cells: NDArray[np.intp], wanted: NDArray, nodes: Grid) -> Floats:
    """Shares (n, classes) whose sums in the cells are near those ``wanted`` (cells, classes)."""
    classes = shares.shape[1]
    logs, out = np.zeros((nodes.size, classes)), np.empty_like(shares)

    def products() -> NDArray[np.float64]:
        sums = np.zeros((nodes.size, classes, classes))
        _tilted(shares, cells, np.exp(logs).astype(np.float32), out, sums)
        return sums

    for reach in _REACHES:
        sums = products()
        have = sums.sum(axis=2)
        terms = np.dstack([have[..., None] * np.eye(classes) - sums, wanted - have])
        if reach is None:
            terms = terms.sum(axis=0, keepdims=True)
        else:
            fields = nodes.blurred(terms.reshape(nodes.size, -1).T.reshape(-1, *nodes.shape), reach)
            terms = fields.reshape(-1, nodes.size).T.reshape(terms.shape)
        mixed = np.trace(terms, axis1=1, axis2=2)
        hold = (0.01 if reach else 1e-4) * mixed.max() + 1e-6
        near = mixed > 0.1 * hold if reach else slice(None)
        step = np.linalg.solve(terms[near, :, :-1] + hold * np.eye(classes), terms[near, :, -1:])
        logs[near] += step[..., 0].clip(-1, 1)
    products()
    return out


def _with_outside(shares: NDArray, total: float | NDArray) -> NDArray:
    """Shares (classes, n) as (n, classes + 1), the last being all that is not brain."""
    return np.column_stack([*shares, total - shares.sum(axis=0)])


@dataclass(frozen=True)
class Voxels:
    """The indices of the voxels in which a visit's own fit has brain, and their common places."""

    where: tuple[NDArray[np.intp], ...]
    points: Floats
    ml: float

    @classmethod
    def of(cls, volume: Volume, fit: Segmentation, warp: Warp) -> Self:
        everywhere = whole(volume.shape)
        held = (summed(fit, classes_of(fit), everywhere) > 0) & measured(volume, everywhere)
        where = np.nonzero(held)
        return cls(where, warp.inverse(apply(volume.affine, np.array(where))), volume.voxel_ml)


def redraw(
    fit: Segmentation,
    voxels: Voxels,
    view: View,
    fractions: Floats,
    anatomy: Anatomy,
    space: Space,
) -> Segmentation:
    """The visit's own fit, with the volumes of its ``fractions`` in the common space."""
    classes, nodes, where, points = classes_of(fit), space.nodes, voxels.where, voxels.points
    detail = (anatomy.fractions - view.fractions) * anatomy.healthy
    nudge = np.where(
        anatomy.diseased, fractions - view.fractions, _SHARING * (detail - space.smooth(detail))
    )

    own = np.array([fit.maps[tissue][where] for tissue in classes]) / np.float32(FULL)
    start = _with_outside(own + space.grid.at(space.dense(nudge), points), 1).clip(0)

    cells, common_cells = nodes.nearest(points), space.cells
    gains = (fractions - view.fractions) * (view.ml / np.float32(voxels.ml))
    wanted = np.array(
        [
            np.bincount(cells, a, nodes.size) + np.bincount(common_cells, b, nodes.size)
            for a, b in zip(own, gains, strict=True)
        ]
    )
    shares = _tilt(start, cells, _with_outside(wanted, np.bincount(cells, None, nodes.size)), nodes)
    return _with_shares(fit, where, _with_outside(own, 1), shares)


def _with_shares(fit: Segmentation, where: tuple, before: Floats, after: Floats) -> Segmentation:
    """A fit with new shares at some voxels. Its labels, which their neighbours had a say in, change
    only where the largest share does.
    """
    classes = classes_of(fit)
    maps, labels = {tissue: m.copy() for tissue, m in fit.maps.items()}, fit.labels.copy()
    running, given = np.zeros(len(after), np.float32), np.zeros(len(after), np.uint8)
    for tissue, share in zip(classes, after.T, strict=False):
        running += share
        total = np.rint(FULL * running.clip(0, 1)).astype(np.uint8)
        maps[tissue][where], given = total - given, total
    maps[NB][where] = FULL - given
    best = after.argmax(axis=1)
    codes = np.array([tissue.label for tissue in (*classes, NB)], np.uint8)
    labels[where] = np.where(best == before.argmax(axis=1), labels[where], codes[best])
    return replace(fit, labels=labels, maps=maps)
