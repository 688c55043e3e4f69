"""Bring all visits into one space, midway between them.

Every visit starts from its own place on the atlas and moves toward the mean of all, so none is
the reference and their order does not matter.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ...core.contrasts import T2
from ..grids.lattice import Affine, Floats, Lattice, transform
from ..kernels.workers import Workers
from ..transforms.inverse import invert
from ..transforms.warp import Warp
from .coarse import CoarseVisit, shared_contrasts

#: The distance between the nodes of a warp, and the room that they leave around the brain, in mm.
NODE_MM, _MARGIN_MM = 6.0, 9.0
#: Each stage's spacing of compared points, and the reach of each of its steps; None is affine.
_STAGES = ((6.0, (None,) * 5), (3.0, (None, 16, 12, 9, 9)))
#: What holds a step back where there are few edges, as a share of the brain's mean stiffness.
_DAMPING = 0.05
#: Places are of one kind if their coarse shares agree to one part in this many.
_LEVELS = 12
#: A misfit that is this many times the median one counts a quarter.
_OUTLYING = 6.0
#: An affine step is fitted to no more points than this.
_AFFINE_POINTS = 30_000
#: The scans are not stripped if this share of what they show lies outside the cranial cavity.
_AROUND = 0.2
#: A warp follows only what is finer than this many mm.
_DETAIL_MM = 2.0


def _affine_step(
    slopes: Floats, misfit: Floats, weight: Floats, points: Floats, kinds: NDArray[np.intp]
) -> Affine:
    """Return the Gauss-Newton step of an affine map, as a displacement (3, 4)."""
    used = np.flatnonzero(weight * np.square(slopes).sum(axis=(0, 1)) > 1e-4)
    used = used[:: 1 + len(used) // _AFFINE_POINTS]
    if not len(used):
        return np.zeros((3, 4))
    levers = np.vstack([points[:, used], np.ones(len(used), np.float32)])
    rows = (slopes[:, None, :, used] * levers[:, None]).reshape(12 * len(misfit), -1)
    design = _without_bias(rows, kinds[used], weight[used]).reshape(12, -1)
    weighted = design * np.tile(weight[used], len(misfit))
    system = (weighted @ design.T).astype(np.float64) + 1e-3 * np.eye(12)
    return np.linalg.solve(system, weighted @ misfit[:, used].ravel()).reshape(3, 4)


def _detail(values: Floats, weight: Floats, grid: Lattice) -> Floats:
    """Return values (..., n) less their local means, which hold the errors of the own fields."""
    shaped = (values * weight).reshape(*values.shape[:-1], *grid.shape)
    total = grid.blurred(weight.reshape(grid.shape), _DETAIL_MM) + 1e-3
    return values - (grid.blurred(shaped, _DETAIL_MM) / total).reshape(values.shape)


def _local_step(
    slopes: Floats, misfit: Floats, weight: Floats, grid: Lattice, nodes: Lattice, reach: float
) -> Floats:
    """Return the shift of each node that best fits the edges within reach (Lucas and Kanade)."""
    weighted = slopes * weight
    terms = [(weighted[a] * slopes[b]).sum(axis=0) for a, b in product(range(3), repeat=2)]
    terms += list((weighted * misfit).sum(axis=1))
    sums = grid.blurred(np.reshape(terms, (12, *grid.shape)), reach, nodes).reshape(12, -1).T
    stiffness = sums[:, :9].reshape(-1, 3, 3)
    typical = np.percentile(np.trace(stiffness, axis1=1, axis2=2), 90) / 3
    steps = np.linalg.solve(stiffness + (_DAMPING * typical + 1e-9) * np.eye(3), sums[:, 9:, None])
    return steps[..., 0].T.astype(np.float32)


def _moved(warp: Warp, step: NDArray) -> Warp:
    """Return the warp after each node has moved by ``step`` (3, n) in the common space."""
    slopes = np.gradient(warp.places, warp.nodes.step[0], axis=(1, 2, 3))
    shifts = step.reshape(3, 1, *warp.nodes.shape)
    return Warp(warp.nodes, warp.places + (slopes * shifts).sum(axis=0, dtype=np.float32))


def _without_bias(misfit: Floats, kinds: NDArray[np.intp], weight: Floats) -> Floats:
    """Return the misfit less its mean over all places of the same kind.

    A fit that is biased toward one tissue moves every border of it alike, which is no displacement.
    """
    total = np.bincount(kinds, weight) + 1e-6
    means = np.array([np.bincount(kinds, weight * row) / total for row in misfit], np.float32)
    return misfit - means[:, kinds]


def _geman_mcclure(misfit: Floats, among: NDArray[np.bool_]) -> Floats:
    """Return robust weights (n,), or a new cavity or a wider ventricle would drag all the head."""
    sizes = np.square(misfit).sum(axis=0)
    typical = np.median(sizes[among]) if among.any() else np.float32(0)
    return 1 / (1 + sizes / (_OUTLYING**2 * typical + 1e-9)) ** 2


def _improve(
    coarse_visits: Sequence[CoarseVisit],
    warps: list[Warp],
    grid: Lattice,
    reach: float | None,
    workers: Workers,
) -> list[Warp]:
    seen = workers.map(lambda n: coarse_visits[n].at(warps[n].on(grid)), range(len(warps)))
    count = np.sum([weight for _, weight in seen], axis=0)
    mean = np.sum([values * (weight + 1e-3) for values, weight in seen], axis=0)
    mean /= count + 1e-3 * len(seen)
    slopes = np.gradient(mean.reshape(-1, *grid.shape), grid.step[0], axis=(1, 2, 3))
    edges = np.reshape(slopes, (3, len(mean), -1))

    kinds = (_LEVELS + 1) ** np.arange(len(mean)) @ np.rint(_LEVELS * mean).astype(np.intp)
    at_edges = np.square(edges).sum(axis=(0, 1)) > 1e-4
    if reach is not None:
        edges = _detail(edges, (count - 1).clip(0, 1), grid)
    around = count[mean[-1] < 0.1].sum() > _AROUND * count.sum()
    shows_skull = around and T2 in shared_contrasts(coarse_visits)  # else CSF is as dark as bone

    def step(n: int) -> Warp:
        (values, own), nodes = seen[n], warps[n].nodes
        weight = own * (count - own).clip(0, 1)
        weight *= _geman_mcclure(mean - values, at_edges & (weight > 0))
        misfit = _without_bias(mean - values, kinds, weight)
        if reach is None:
            matrix = _affine_step(edges, misfit, weight, grid.points(), kinds)
            return _moved(warps[n], transform(matrix, nodes.points()))
        if shows_skull:  # its edge has no bias, and if it stayed adrift it would pass for change
            misfit[-1] = mean[-1] - values[-1]
        misfit = _detail(misfit, weight, grid)
        return _moved(warps[n], _local_step(edges, misfit, weight, grid, nodes, reach))

    return workers.map(step, range(len(warps)))


def align(coarse_visits: Sequence[CoarseVisit], workers: Workers) -> list[Warp]:
    """Return each visit's warp, from the common space's mm to the visit's own."""
    brains = np.hstack([transform(one.upright, one.brain) for one in coarse_visits])
    low, high = brains.min(axis=1), brains.max(axis=1)
    nodes = Lattice.between(low - _MARGIN_MM, high + _MARGIN_MM, NODE_MM, through=0)
    warps = [Warp.from_affine(np.linalg.inv(one.upright), nodes) for one in coarse_visits]
    for step, reaches in _STAGES:
        for reach in reaches:
            warps = _improve(coarse_visits, warps, nodes.with_step(step), reach, workers)
    return warps


def to_common(warp: Warp, places: Floats) -> Floats:
    """Return the points of the common space that a visit's warp takes to places (3, ...)."""
    return invert(warp, warp.nearest_affine(), places, Workers())
