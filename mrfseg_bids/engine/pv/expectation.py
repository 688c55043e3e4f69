"""The E step of self-training: posteriors at the sample's voxels, and their sums.

A voxel with the priors p_c and the likelihoods T_c has the posteriors p_c T_c / sum_c p_c T_c.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..atlas.match import Binned, likelihoods
from ..atlas.prior import CLASSES, CSF, GM, RIM, SKULL, WM
from ..kernels.jit import inline, kernel
from ..kernels.lanes import Quad, along, load, store

#: The brain's tissues are learnt as far as the prior of lying within the skull rises over this
#: range.
WITHIN_SKULL = (0.85, 0.95)
_ZERO, _ONE = np.float32(0), np.float32(1)


class Sums(NamedTuple):
    """What an E step gathers.

    ``counts`` (bins + 1, CLASSES) are posterior counts, those of the brain's tissues only from
    within the skull, and of GM and WM from no mass. ``core`` (bins + 1,) counts the deep CSF that
    the atlas is surest of, and ``inner`` all deep voxels; ``surprise`` sums their priors of WM over
    their likelihoods. ``gradient`` (nodes, channels) and ``curvature`` (nodes, channels, channels)
    are the log-likelihood's with the log gain, for which the squared score stands in.
    """

    counts: NDArray[np.float64]
    core: NDArray[np.float64]
    inner: NDArray[np.float64]
    surprise: NDArray[np.float64]
    gradient: NDArray[np.float64]
    curvature: NDArray[np.float64]

    @classmethod
    def of(cls, parts: list[tuple[NDArray, NDArray]]) -> "Sums":
        """Add up what ``expect`` gave for the parts of a sample."""
        by_bin, by_node = (np.sum(own, axis=0).astype(float) for own in zip(*parts, strict=True))
        core, inner, surprise, _ = by_bin[:, CLASSES:].T
        by_node = by_node[..., : by_node.shape[1] - 1]
        return cls(by_bin[:, :CLASSES], core, inner, surprise, by_node[:, 0], by_node[:, 1:])


def expect(
    binned: Binned,
    voxels: tuple[NDArray, ...],
    table: NDArray,
    score: NDArray[np.float32],
    shape: tuple[int, int],
) -> tuple[NDArray, NDArray]:
    """Return an E step's sums by bin and by node. ``shape`` is (nodes, channels).

    ``voxels`` has their priors, nodes, whether they lie deep, and how far they are in no mass.
    ``score`` (bins + 1, 2, 4) is ``Tables.score``, filled up with zeros.
    """
    by_bin = np.zeros((len(table), CLASSES + 4), np.float32)
    by_node = np.zeros((shape[0], 1 + shape[1], 4), np.float32)
    _expect(*binned, voxels, table, score, by_bin, by_node)
    return by_bin, by_node


@inline
def _add(sums: NDArray, index: tuple, share: np.float32, quad: Quad) -> None:
    store(sums, index, along(load(sums, index), share, quad))


@kernel
def _expect(
    bins: NDArray,
    shares: NDArray,
    voxels: tuple,
    table: NDArray,
    score: NDArray,
    by_bin: NDArray,
    by_node: NDArray,
) -> None:
    priors, nodes, deep, normal = voxels
    low, high = np.float32(WITHIN_SKULL[0]), np.float32(WITHIN_SKULL[1])
    for n in range(len(nodes)):
        p = load(priors, (n, 0)) + load(priors, (n, SKULL))
        first, second = likelihoods(table, bins, shares, n)
        seen, marginal = first + second, np.float32(1e-12)
        for c in range(CLASSES):
            marginal += p[c] * seen[c]
        scale = _ONE / marginal
        gm, wm = p[GM] * seen[GM] * scale * normal[n], p[WM] * seen[WM] * scale * normal[n]
        csf, rim = p[CSF] * seen[CSF] * scale, p[RIM] * seen[RIM] * scale
        inside = min(max((p[GM] + p[WM] + p[CSF] + p[RIM] - low) / (high - low), _ZERO), _ONE)
        within = inside * gm, inside * wm, inside * csf, rim
        without = p[4] * seen[4], p[5] * seen[5], p[6] * seen[6], p[7] * seen[7]
        beneath = p[CSF] * p[CSF] * p[CSF] * p[CSF] * csf, _ONE, p[WM] * scale, _ZERO
        own = _ZERO, _ZERO, _ZERO, _ZERO
        for corner in range(len(bins)):
            b, share = np.uint32(bins[corner, n]), shares[corner, n]
            _add(by_bin, (b, 0), share, within)
            _add(by_bin, (b, SKULL), share * scale, without)
            _add(by_bin, (b, CLASSES), share * np.float32(deep[n]), beneath)
            own = along(own, share * gm, load(score, (b, GM, 0)))
            own = along(own, share * wm, load(score, (b, WM, 0)))
        if gm + wm > 1e-3:
            node = np.uint32(nodes[n])
            _add(by_node, (node, 0, 0), _ONE, own)
            for channel in range(by_node.shape[1] - 1):
                _add(by_node, (node, 1 + channel, 0), own[channel] / (gm + wm), own)
