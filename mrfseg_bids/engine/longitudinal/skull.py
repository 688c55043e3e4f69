"""The scanner's geometry at each visit, measured on the skull, which keeps its size."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..grids.lattice import Affine, Floats, Lattice, transform, within
from ..grids.spread import robust_spread
from ..grids.trilinear import sample
from ..transforms.jacobian import jacobian_determinant
from ..transforms.least_squares import affine_fit
from ..transforms.warp import Warp
from .coarse import STEP_MM, CoarseVisit, shared_contrasts

#: The distance between the compared points, in mm.
_SPACING_MM = 3.5
#: The skull and the scalp lie where the cranial cavity, blurred by so many mm, still has this
#: share, and no more than a trace of brain tissue is seen.
_SKULL_MM, _SCALP_MM, _NEAR, _TRACE = 5.0, 7.0, 0.06, 0.01
#: The scans are stripped if they show less than this share of it.
_LEAST_SEEN = 0.5
#: The head is cut into parts by so many slabs from left to right, back to front, and upward.
_SLABS = (2, 4, 2)
_PARTS = int(np.prod(_SLABS))
#: A point's own place, and those a coarse voxel to either side along each axis.
_STENCIL = STEP_MM * np.hstack([np.zeros((3, 1)), np.eye(3), -np.eye(3)]).astype(np.float32)


@dataclass(frozen=True)
class Geometry:
    """``scales`` holds the factor by which each visit's scanner enlarged volumes, and ``variances``
    (visits, visits) those of the logarithms of their ratios. ``strains`` (visits, 3, 3) is the
    stretch of the skull, or without one, of the brain.
    """

    scales: NDArray[np.float64]
    variances: NDArray[np.float64]
    strains: NDArray[np.float64]
    on_skull: bool

    @classmethod
    def of(cls, visits: Sequence[CoarseVisit], warps: Sequence[Warp]) -> Self:
        nodes, brain = warps[0].nodes, _shared_brain(visits, warps)
        inside = nodes.points()[:, brain]
        matrices = np.array([affine_fit(inside, w.places.reshape(3, -1)[:, brain]) for w in warps])
        grid = Lattice.between(nodes.first - _SPACING_MM, nodes.last + _SPACING_MM, _SPACING_MM, 0)
        points = grid.points()
        found = [visit.at(transform(m, points)) for visit, m in zip(visits, matrices, strict=True)]
        tissue, _, cavity = np.max([shares for shares, _ in found], axis=0)
        pairs = zip(visits, matrices, strict=True)
        seen = np.all([_is_inside(visit, transform(m, points)) for visit, m in pairs], axis=0)
        seen &= np.min([weight for _, weight in found], axis=0) > 0.5
        skull, scalp = (
            (grid.blurred(cavity.reshape(grid.shape), mm).ravel() > _NEAR)
            & (tissue < _TRACE)
            & (cavity < 0.5)
            for mm in (_SKULL_MM, _SCALP_MM)
        )
        shared = shared_contrasts(visits)
        if not shared or seen[skull].sum() <= max(_LEAST_SEEN * skull.sum(), 100 * _PARTS):
            logs = [np.log(jacobian_determinant(w, nodes).ravel()[brain].clip(0.1)) for w in warps]
            return cls._of_brain(_strains(matrices), np.array(logs), _part_of(inside))
        _fit(visits, shared, matrices, points[:, skull & seen])
        strains = _strains(matrices)
        parts = _fit(visits, shared, matrices, points[:, scalp & seen][:, ::2])
        # The skull's edges are faint, and the scalp can gain or lose fat: believe what both show.
        sizes = _sizes(strains)
        believed = np.median([0 * sizes, sizes, _sizes(_strains(matrices))], axis=0)
        # Where gradients distort, the brain's own scale is as unsure as that of any one part.
        variances = _squared_steps(parts).mean(axis=0) + _squared_steps((sizes - believed) / 2)
        return cls(np.exp(believed), variances, strains, on_skull=True)

    @classmethod
    def _of_brain(cls, strains: NDArray, logs: NDArray, parts: NDArray) -> Self:
        """A brain whose folds lie further apart may be larger or not: its interval reaches either.

        A scanner errs along each axis apart, so the spread of the three stretches gives the
        variance v that it adds to their sum s. Of s, the share v / s² is removed (James and Stein).
        ``logs`` (visits, n) holds the logarithms of the warps' Jacobians in the brain's ``parts``.
        """
        sizes = _sizes(strains)
        variance = 3 * np.linalg.eigvalsh(strains).var(axis=1, ddof=1).mean()
        removed = sizes * min(1, variance / (np.square(sizes).mean() + 1e-12))
        local = np.array([logs[:, parts == part].mean(axis=1) for part in np.unique(parts)])
        # The standard error of the parts' mean. Neighbours agree, so only half of them count.
        unsure = _squared_steps(local - local.mean(axis=0)).mean(axis=0) / (_PARTS / 2)
        variances = _squared_steps(local.mean(axis=0) / 2) + unsure
        return cls(np.exp(removed), variances, strains, on_skull=False)


def _squared_steps(values: NDArray) -> NDArray[np.float64]:
    """Return the squared differences (..., visits, visits) of values (..., visits)."""
    return np.square(values[..., None] - values[..., None, :])


def _part_of(points: Floats) -> NDArray[np.intp]:
    """Return the part of the head of each of some points (3, n). All parts hold about as many."""
    parts = np.zeros(points.shape[1], np.intp)
    for along, count in zip(points, _SLABS, strict=True):
        slabs = np.zeros_like(parts)
        for part in np.flatnonzero(np.bincount(parts)):
            own = along[parts == part]
            slabs[parts == part] = np.digitize(own, np.quantile(own, np.arange(1, count) / count))
        parts = count * parts + slabs
    return parts


def _shared_brain(visits: Sequence[CoarseVisit], warps: Sequence[Warp]) -> NDArray[np.bool_]:
    """Tell at which of the warps' nodes all visits show brain."""
    seen = (visit.at(warp.places) for visit, warp in zip(visits, warps, strict=True))
    return np.all([(shares[0] > 0.5) & (weight > 0.5) for shares, weight in seen], axis=0)


def _strains(matrices: NDArray) -> NDArray[np.float64]:
    """Return the logarithm of each map's stretch, less the mean of all."""
    _, stretches, axes = np.linalg.svd(matrices[:, :3, :3])
    strains = np.einsum("vki,vk,vkj->vij", axes, np.log(stretches), axes)
    return strains - strains.mean(axis=0)


def _sizes(strains: NDArray) -> NDArray[np.float64]:
    return np.trace(strains, axis1=1, axis2=2)


def _is_inside(visit: CoarseVisit, points: Floats) -> NDArray[np.bool_]:
    """Tell whether the points' neighbours, too, lie in the field of view."""
    voxels = transform(np.linalg.inv(visit.affine), points)
    return within(voxels - 1, tuple(size - 2 for size in visit.maps.shape[1:]))


def _around(visit: CoarseVisit, contrasts: Sequence[str], matrix: Affine, points: Floats) -> Floats:
    """Return the images (contrasts, stencil, n) around some common points."""
    places = (points[:, None] + _STENCIL[..., None]).reshape(3, -1)
    images = visit.images[[visit.contrasts.index(contrast) for contrast in contrasts]]
    values = sample(images, transform(np.linalg.inv(visit.affine) @ matrix, places))
    return values.reshape(len(contrasts), _STENCIL.shape[1], -1)


def _fit(
    visits: Sequence[CoarseVisit], contrasts: Sequence[str], matrices: NDArray, points: Floats
) -> NDArray[np.float64]:
    """Improve each visit's map from the common space, in place, by robust Gauss-Newton steps.

    The result (parts, visits) is the logarithm of the volume by each part, less that by all.
    """
    parts, centre = _part_of(points), points.mean(axis=1, keepdims=True)
    levers = np.vstack([points - centre, np.ones(points.shape[1], np.float32)])
    for _ in range(3):
        pairs = zip(visits, matrices, strict=True)
        values = np.array([_around(visit, contrasts, matrix, points) for visit, matrix in pairs])
        mean = values.mean(axis=0)
        equations = [
            _equations(average, values[:, c, 0], mean[:, 0], levers, parts)
            for c, average in enumerate(mean)
        ]
        inverse = np.linalg.pinv(sum(weighted @ design.T for weighted, design, _ in equations))
        steps = inverse @ sum(weighted @ misfit.T for weighted, _, misfit in equations)
        for matrix, step in zip(matrices, steps.T.reshape(-1, 3, 4), strict=True):
            matrix -= matrix[:, :3] @ np.hstack([step[:, :3], step[:, 3:] - step[:, :3] @ centre])
    sizing = np.eye(3, 4).ravel() @ inverse
    each = [(sizing @ weighted) * (misfit - steps.T @ own) for weighted, own, misfit in equations]
    pulls = np.sum(each, axis=0)
    return _PARTS * np.transpose([np.bincount(parts, pull, _PARTS) for pull in pulls])


def _equations(
    average: Floats, own: Floats, levels: Floats, levers: Floats, parts: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """Return a contrast's weighted design (12, n), its design, and its misfits (visits, n).

    What the field, the contrast and the sharpness can explain is taken out of both, part by part.
    """
    level, ahead, behind = average[0], average[1:4], average[4:]
    slopes = (ahead - behind) / (2 * STEP_MM)
    rows = np.vstack([(slopes[:, None] * levers).reshape(12, -1), own - level])
    nuisance = np.vstack([level * levers[:3], levers[-1], levels, ahead + behind - 2 * level])
    for part in np.unique(parts):
        basis = np.linalg.qr(nuisance[:, parts == part].T)[0]
        rows[:, parts == part] -= rows[:, parts == part] @ basis @ basis.T
    design, misfit = rows[:12].astype(np.float64), rows[12:]
    sizes = np.sqrt(np.square(misfit).mean(axis=0))
    return design / (np.square(2 * robust_spread(sizes) + 1e-3) + sizes**2), design, misfit
