"""A first bias field, from a robust regression of the log intensities on the atlas's WM."""

import numpy as np
from numpy.typing import NDArray

from ...atlas.prior import GM, WM
from ...grids.lattice import Lattice
from ..intensity.seeding import inlier_weights
from ..sample import Sample
from .bias import LENGTH, BiasField

_ROUNDS = 4
#: Tissue contrast is still part of the residual, so the first field is held this much stiffer.
_STIFFNESS = 10


def seed_field(
    sample: Sample,
    priors: NDArray[np.float32],
    mesh: Lattice,
    normal: NDArray | None = None,
    length: float = LENGTH,
) -> BiasField:
    """Fit a first field, given a sample's priors (n, CLASSES) and weights ``normal`` (n,)."""
    brain = priors[:, GM] + priors[:, WM]
    use = (brain > 0.7) & (sample.ranks < 0.5) & (sample.values > 0).all(axis=1)
    part = sample.only(use)
    logs = np.log(part.values)
    design = np.column_stack([np.ones(len(logs)), priors[use, WM] / brain[use]])
    nodes, channels = mesh.nearest(part.voxels), logs.shape[1]
    weights = np.ones(len(logs)) if normal is None else normal[use]
    bias, trust = BiasField(mesh, sample.contrasts, length), inlier_weights(logs, weights)
    for _ in range(_ROUNDS):
        flat, weighted = logs - mesh.at(bias.field, part.voxels).T, design.T * trust
        residual = flat - design @ np.linalg.pinv(weighted @ design) @ (weighted @ flat)
        covariance = (residual.T * trust) @ residual / (trust.sum() + 1e-9)
        precision = np.linalg.inv(covariance + 1e-5 * np.eye(channels))
        score = residual @ precision
        trust = weights / (1 + np.einsum("nc,nc->n", score, residual) / 4) ** 2
        gradient = np.stack([np.bincount(nodes, trust * s, mesh.size) for s in score.T], axis=1)
        curvature = np.bincount(nodes, trust, mesh.size)[:, None, None] * precision
        bias.update(gradient, curvature, 2 * sample.ml / _STIFFNESS)
    return bias
