"""The intensity term of the brain: pure tissues, and voxels that mix two or three of them.

A voxel with the fractions f of the tissues t has the intensities

    z ~ N(sum_t f_t mean_t, sum_t f_t covariance_t).

Each partial-volume class is tabulated at a few fractions, as Gaussian components, and belongs to
the label of its largest part. ``VOID`` is bone, air and flowing blood, which give no signal.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...atlas.prior import CSF, GM, WM
from ...kernels.jit import kernel
from .bins import Bins

VOID = 3
TISSUES = 3
#: The tissues that share a voxel, the largest part first, and their usual share of its label.
PV_CLASSES = {
    (GM,): 0.5,
    (GM, WM): 0.24,
    (GM, CSF): 0.2,
    (GM, WM, CSF): 0.02,
    (GM, VOID): 0.01,
    (GM, CSF, VOID): 0.03,
    (WM,): 0.7,
    (WM, GM): 0.27,
    (WM, CSF): 0.02,
    (WM, GM, CSF): 0.01,
    (CSF,): 0.35,
    (CSF, GM): 0.45,
    (CSF, WM): 0.05,
    (CSF, VOID): 0.05,
    (CSF, GM, VOID): 0.1,
}
#: The same for the CSF between the cortex and the skull, which is seldom a whole voxel thick.
RIM_CLASSES = {(CSF,): 0.3, (CSF, GM): 0.15, (CSF, VOID): 0.3, (CSF, GM, VOID): 0.25}
#: The number of steps in which the fractions of one, two and three tissues are tabulated.
STEPS = {1: 1, 2: 8, 3: 5}
#: The share of a flat density in each label's, for intensities that nothing explains.
OUTLIERS = 0.0005
#: The weight of GM's and WM's pooled covariance in each tissue's, its own counting 1.
POOL = (1.0, 1.0, 0.3)
#: How many voxels a start value is worth.
_PSEUDO_COUNT = 20


def _components() -> tuple[NDArray, ...]:
    """List each component's class, its part of that, and its fractions' mean and covariance."""
    rows = []
    for number, members in enumerate(PV_CLASSES):
        size, steps = len(members), STEPS[len(members)]
        basis = np.eye(4)[list(members)]
        spread = basis.T @ (np.eye(size) - 1 / size) @ basis / (3 * steps**2)
        for cell in itertools.product(range(steps), repeat=size):
            if sum(cell) == steps - 1 and cell[0] == max(cell):
                fractions = (np.array(cell) + 1 / size) @ basis / steps
                # A border clips the corners of more voxels than it halves.
                rarity = 1 - fractions.max() if set(members) == {GM, WM} else 1
                rows.append((number, 1 / (rarity * cell.count(cell[0])), fractions, spread))
    classes, parts, fractions, spreads = map(np.array, zip(*rows, strict=True))
    return classes, parts / np.bincount(classes, parts)[classes], fractions, spreads


_CLASS, _PART, _FRACTIONS, _SPREAD = _components()
_PURE = np.flatnonzero(_FRACTIONS.max(axis=1) == 1)
_LABEL = np.array([members[0] for members in PV_CLASSES])
_USUAL = np.array(list(PV_CLASSES.values()))
_RIM_SHARES = np.array([RIM_CLASSES.get(members, 0) for members in PV_CLASSES])
#: Two kinds of share stay as they are. Those with the void would lose out to the skull's free
#: density, and those of three tissues would take over from GM, which WM and CSF can mimic.
_LEARNT = np.array([VOID not in members and len(members) < 3 for members in PV_CLASSES])
#: The two halves of a border of WM hold equally many voxels. Sulci are too thin for that.
_BORDERS = [[list(PV_CLASSES).index(m) for m in ((t, WM), (WM, t))] for t in (GM, CSF)]


@dataclass(frozen=True)
class Tables:
    """A mixture at each bin.

    ``parts`` (components, bins) is the probability of the bin under each component, and
    ``weights`` (4, components) that of the component in GM, WM, CSF and the rim. ``density``
    (bins, 4) is their product. ``score`` (bins, 2, channels) is the derivative of GM's and WM's
    log density with the log gain.
    """

    parts: NDArray[np.float32]
    weights: NDArray[np.float32]
    density: NDArray[np.float64]
    score: NDArray[np.float32]

    def moments(self, bins: Bins, counts: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """Return each component's posterior mass, mean and scatter, given counts (bins, 3)."""
        ratios, channels = (counts / self.density[:, :TISSUES]).T.astype("f4", "C"), len(bins.top)
        by_label = (ratios[:, None] * bins.powers).reshape(-1, bins.count)
        sums = (self.parts @ by_label.T).reshape(len(self.parts), TISSUES, -1)
        sums = np.einsum("clp,lc->cp", sums, self.weights[:TISSUES], dtype=float)
        mass = sums[:, 0] + 1e-9
        mean = sums[:, 1 : 1 + channels] / mass[:, None]
        squares = sums[:, 1 + channels :].reshape(-1, channels, channels)
        return mass, mean, squares - mass[:, None, None] * mean[:, :, None] * mean[:, None]

    def fractions(self, counts: NDArray[np.float32], across: int) -> NDArray[np.float32]:
        """Return the expected fractions (bins, 3, 4) of the four tissues, given each label.

        They hold among voxels whose histograms by label are ``counts`` (3, bins), and that border
        on ``across``. The classes' shares are fitted first. WM with CSF passes for GM, so such a
        class may exceed its usual share only where the two do meet.
        """
        out = np.empty((len(self.density), TISSUES, 4), np.float32)
        flat = np.float32(OUTLIERS / len(out))
        for label, histogram in enumerate(counts):
            own = np.flatnonzero(_LABEL[_CLASS] == label)
            spread = ((_CLASS[own] == np.unique(_CLASS[own])[:, None]) * _PART[own]).astype("f4")
            classes = spread @ self.parts[own]
            shares = usual = _USUAL[label == _LABEL].astype("f4")
            mimics = [{WM, CSF} <= {*m} != {label, across} for m in PV_CLASSES if m[0] == label]
            limit = np.where(mimics, usual, 1)
            for _ in range(30):
                found = shares * (classes @ (histogram / (shares @ classes + flat)))
                found += _PSEUDO_COUNT * usual
                shares = np.minimum(found / found.sum(), limit)
            mass = (_FRACTIONS[own].T * (shares @ spread)).astype("f4") @ self.parts[own]
            mass[label] += flat
            out[:, label] = (mass / mass.sum(axis=0)).T
        return out


@dataclass(frozen=True)
class Mixture:
    """Means (4, channels) and covariances of the pure tissues, and the shares of the classes."""

    means: NDArray[np.float64]
    covariances: NDArray[np.float64]
    shares: NDArray[np.float64]

    @classmethod
    def start(cls, means: NDArray[np.float64], covariance: NDArray[np.float64]) -> "Mixture":
        """Return a mixture with these means, one covariance for all, and the usual shares."""
        return cls(means, np.array([covariance] * 4), _USUAL)

    def named_shares(self) -> dict[str, float]:
        """Return the classes' shares under names such as "GM+WM", for the sidecar."""
        names = (
            "+".join(("GM", "WM", "CSF", "dark")[t] for t in members) for members in PV_CLASSES
        )
        return dict(zip(names, self.shares.round(4).tolist(), strict=True))

    def precision(self, bins: Bins) -> NDArray[np.float64]:
        """Return the inverse covariance of pure WM, widened by the bins' extent."""
        return np.linalg.inv(self.covariances[WM] + np.diag(bins.width**2) / 6)

    def _gaussians(
        self, bins: Bins, fractions: NDArray = _FRACTIONS, spread: NDArray = _SPREAD
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the components' means and precisions, widened by their extent and the bins'."""
        covariances = np.einsum("ct,tab->cab", fractions, self.covariances)
        covariances += self.means.T @ spread @ self.means + np.diag(bins.width**2) / 6
        return fractions @ self.means, np.linalg.inv(covariances)

    def densities(self, bins: Bins, fractions: NDArray, spread: float) -> NDArray[np.float32]:
        """Return the densities (n, bins) at any fractions (n, 4), which vary by ``spread``."""
        return _tabulate(bins, *self._gaussians(bins, fractions, spread**2 * (np.eye(4) - 0.25)))

    def tabulate(self, bins: Bins) -> Tables:
        """Evaluate the mixture at every bin."""
        means, precisions = self._gaussians(bins)
        parts = _tabulate(bins, means, precisions)
        shares = np.vstack([np.eye(TISSUES)[_LABEL].T * self.shares, _RIM_SHARES])
        weights = (shares[:, _CLASS] * _PART).astype(np.float32)
        density = (weights @ parts).T + np.float64(OUTLIERS / bins.count)

        # A component's score is z P (z - mean) - 1. Sum P, P mean and 1 over GM's, and over WM's.
        z, channels = bins.centres.T, means.shape[1]
        slopes = np.einsum("cab,cb->ca", precisions, means)
        terms = np.column_stack([precisions.reshape(len(means), -1), slopes, np.ones(len(means))])
        sums = (weights[[GM, WM], None] * terms.T).astype(np.float32) @ parts
        precision, slope, total = np.split(sums, [channels**2, -1], axis=1)
        pull = (precision.reshape(2, channels, channels, -1) * z).sum(axis=2) - slope
        score = (pull * z - total) / density.T[[GM, WM], None]
        return Tables(parts, weights, density, score.transpose(2, 0, 1).astype("f4", order="C"))

    def refit(
        self, bins: Bins, tables: Tables, counts: NDArray, core: NDArray, stride: float = 1.0
    ) -> "Mixture":
        """Take one EM step, ``stride`` times as long for the means of GM and WM.

        ``counts`` (bins, 3) are the labels' posterior counts, and ``core`` (bins,) counts the CSF
        that the atlas is surest of.
        """
        mass, seen, scatter = tables.moments(bins, counts)
        means = self.means.copy()
        means[[GM, WM]] += stride * self._tissue_step(bins, mass, seen)
        means[CSF] += self._fluid_step(bins, core)

        own = mass[_PURE, None, None]
        pooled = scatter[_PURE[[GM, WM]]].sum(axis=0) / own[[GM, WM]].sum()
        lent = _PSEUDO_COUNT + np.array(POOL)[:, None, None] * own
        covariances = np.concatenate([(scatter[_PURE] + lent * pooled) / (own + lent), [pooled]])
        return Mixture(means, covariances, _shares(mass))

    def _tissue_step(self, bins: Bins, mass: NDArray, seen: NDArray) -> NDArray[np.float64]:
        """Least squares for GM's and WM's means: each component tells of what it holds."""
        centres, precisions = self._gaussians(bins)
        precisions *= (mass * _LEARNT[_CLASS])[:, None, None]
        lever, size = _FRACTIONS[:, [GM, WM]], 2 * centres.shape[1]
        system = np.einsum("cs,ct,cab->satb", lever, lever, precisions).reshape(size, size)
        force = np.einsum("cs,cab,cb->sa", lever, precisions, seen - centres).ravel()
        return np.linalg.solve(system + np.eye(size), force).reshape(2, -1)

    def _fluid_step(self, bins: Bins, core: NDArray) -> NDArray[np.float64]:
        """Return a step toward the nearest mode of ``core``, in a window twice as wide as GM.

        Outside the ventricles pure CSF is rare, so EM would slide it toward GM, or into a tumour.
        """
        offset = bins.centres - self.means[CSF]
        precision = np.linalg.inv(4 * (self.covariances[GM] + np.diag(bins.width**2)))
        near = core * np.exp(-np.einsum("bc,bc->b", offset @ precision, offset) / 2)
        return near @ offset / (near.sum() + 1e-9)


def _shares(mass: NDArray) -> NDArray[np.float64]:
    """Return each class's share of its label, given the components' posterior masses."""
    found = np.bincount(_CLASS, mass) + _PSEUDO_COUNT * _USUAL
    found[_BORDERS] = np.sqrt(found[_BORDERS].prod(axis=1, keepdims=True))
    scale = np.bincount(_LABEL, _USUAL * _LEARNT) / np.bincount(_LABEL, found * _LEARNT)
    return np.where(_LEARNT, found * scale[_LABEL], _USUAL)


def _tabulate(bins: Bins, means: NDArray, precisions: NDArray) -> NDArray[np.float32]:
    peaks = np.log(bins.volume * np.sqrt(np.linalg.det(precisions / (2 * np.pi))))
    parts = np.empty((len(means), bins.count), np.float32)
    _log_gaussians(bins.powers[1 : 1 + len(bins.top)], means, precisions, peaks, parts)
    return np.exp(parts, out=parts)


@kernel
def _log_gaussians(
    centres: NDArray, means: NDArray, precisions: NDArray, peaks: NDArray, out: NDArray
) -> None:
    """Return the log of each component (rows) at centres (channels, bins), held above underflow."""
    for c in range(len(means)):
        row = out[c]
        for b in range(len(row)):
            row[b] = peaks[c]
        for p in range(len(centres)):
            for q in range(p + 1):
                weight = np.float32(precisions[c, p, q] * (0.5 if p == q else 1.0))
                first, second = np.float32(means[c, p]), np.float32(means[c, q])
                for b in range(len(row)):
                    row[b] -= weight * (centres[p, b] - first) * (centres[q, b] - second)
        for b in range(len(row)):
            row[b] = max(row[b], np.float32(-40))
