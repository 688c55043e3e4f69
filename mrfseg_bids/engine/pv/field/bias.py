"""The bias term: a smooth log gain for each channel, under a Gaussian-process prior.

This takes the place of eq. 5. In the prior's leading eigenfunctions the field has about a hundred
unknowns, so each update is solved for the whole head at once.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ....core.contrasts import ECHOES
from ...atlas.coarse_warp import NODE_SPACING
from ...grids.lattice import Lattice
from ...grids.separable import apply_separable
from ...grids.weights import ramp

#: The prior's correlation length in mm, and the least that a scan can call for, as at 7 T.
LENGTH, SHORTEST = 70.0, 32.0
#: The length falls from one to the other as the spread of the field's Laplacian, in 1 / mm², rises
#: over this range. Most scans at 1.5 and 3 T stay under 0.00015.
ROUGH = (2.05e-4, 2.5e-4)
#: Its standard deviations: of the part that all channels share, as they share a coil; of an echo's
#: own part; and of the own part of a channel from another sequence.
SHARED, OWN, APART = 0.2, 0.01, 0.1
#: The volume in ml that counts as one independent observation.
INDEPENDENT_ML = 0.5
#: The number of eigenfunctions, and of those along an axis: for the usual length, and for others.
_FUNCTIONS, _MORE_FUNCTIONS = (120, 7), (400, 10)


def _products(axis: NDArray, orders: NDArray) -> tuple[NDArray, NDArray]:
    """Return the distinct products of two of an axis's functions, and the index of each pair."""
    first, second = np.triu_indices(axis.shape[1])
    which = np.empty((axis.shape[1],) * 2, np.intp)
    which[first, second] = which[second, first] = np.arange(len(first))
    return (axis[:, first] * axis[:, second]).T, which[np.ix_(orders, orders)]


class BiasField:
    """The log gain on a mesh, as ``field`` (channels, *mesh.shape). It starts at 0."""

    def __init__(self, mesh: Lattice, contrasts: Sequence[str], length: float = LENGTH) -> None:
        self.length, self._axes = length, []
        functions, per_axis = _FUNCTIONS if length == LENGTH else _MORE_FUNCTIONS
        variance = np.ones(1)
        for covariance in mesh.gaussians(length / NODE_SPACING):
            values, vectors = np.linalg.eigh(covariance)
            self._axes.append(vectors[:, -per_axis:])
            variance = np.outer(variance, np.maximum(values[-per_axis:], 1e-12)).ravel()
        self._sizes = tuple(axis.shape[1] for axis in self._axes)
        self._kept = np.argsort(-variance, kind="stable")[:functions]
        orders = np.unravel_index(self._kept, self._sizes)
        self._products, self._pairs = zip(*map(_products, self._axes, orders), strict=True)
        channels = len(contrasts)
        between = SHARED**2 + np.diag(np.where(np.isin(contrasts, ECHOES), OWN, APART) ** 2)
        self._precision = np.kron(np.linalg.inv(between), np.diag(1 / variance[self._kept]))
        self._weights = np.zeros((channels, len(self._kept)))
        self.field = np.zeros((channels, *mesh.shape), np.float32)
        self._seen = np.ones(mesh.size)

    def needed_length(self) -> float:
        """Return the prior's length in mm: shorter if the field bends sharply in spite of it."""
        bends = ndimage.laplace(self.field.mean(axis=0)).ravel() / NODE_SPACING**2
        spread = np.sqrt(np.cov(bends, aweights=self._seen, ddof=0))
        return float(LENGTH * (SHORTEST / LENGTH) ** ramp(spread, *ROUGH))

    def leading(self, count: int, nodes: NDArray[np.bool_]) -> tuple[NDArray, NDArray]:
        """Return the first eigenfunctions at some nodes, (nodes, count), and their precisions."""
        places = np.nonzero(nodes.reshape(self.field.shape[1:]))
        orders = np.unravel_index(self._kept[:count], self._sizes)
        a, b, c = (axis[p][:, o] for axis, p, o in zip(self._axes, places, orders, strict=True))
        return a * b * c, self._precision.diagonal()[: a.shape[1]]

    def update(
        self, gradient: NDArray, curvature: NDArray, sample_ml: float, stride: float = 1.0
    ) -> None:
        """Take a share of a Newton step, given the log-likelihood's derivatives at each node.

        ``gradient`` is (nodes, channels), and ``curvature`` has one more axis of channels.
        """
        channels, scale = len(self._weights), sample_ml / INDEPENDENT_ML
        shape = self.field.shape
        slope = apply_separable(gradient.T.reshape(shape), [axis.T for axis in self._axes])
        system = apply_separable(
            np.moveaxis(curvature, 0, -1).reshape(channels, *shape), self._products
        )
        system = system[:, :, *self._pairs].transpose(0, 2, 1, 3).reshape(self._precision.shape)
        force = scale * slope.reshape(channels, -1)[:, self._kept].ravel()
        force -= self._precision @ self._weights.ravel()
        step = np.linalg.solve(scale * system + self._precision, force)
        self._weights += stride * step.reshape(channels, -1)

        cube = np.zeros((channels, np.prod(self._sizes)))
        cube[:, self._kept] = self._weights
        field = apply_separable(cube.reshape(channels, *self._sizes), self._axes)
        field = field.reshape(channels, -1)
        # The overall level belongs to the tissue means. Were both to move it, they would overshoot.
        weight = curvature.reshape(-1, channels**2) @ np.eye(channels).ravel() + 1e-12
        field -= field @ weight[:, None] / weight.sum()
        self._seen = np.minimum(weight, weight.mean())
        self.field = field.astype(np.float32).reshape(shape)
