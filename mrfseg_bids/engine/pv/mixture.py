"""The intensity term of the brain: pure tissues, and voxels that mix two or three of them.

A voxel's intensity is the mean of its tissues' intensities, weighted by their fractions. Each
blend of tissues that can touch is tabulated at a few fractions, as Gaussian components, and each
component belongs to the label of its largest part. "Dark" stands for bone, air and flowing blood,
which give no signal.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel
from .histogram import Bins
from .prior import CSF, GM, WM

DARK = 3
TISSUES = 3
#: The tissues that share a voxel, the largest part first, and their usual share of its label.
BLENDS = {
    (GM,): 0.5,
    (GM, WM): 0.24,
    (GM, CSF): 0.2,
    (GM, WM, CSF): 0.02,
    (GM, DARK): 0.01,
    (GM, CSF, DARK): 0.03,
    (WM,): 0.7,
    (WM, GM): 0.27,
    (WM, CSF): 0.02,
    (WM, GM, CSF): 0.01,
    (CSF,): 0.35,
    (CSF, GM): 0.45,
    (CSF, WM): 0.05,
    (CSF, DARK): 0.05,
    (CSF, GM, DARK): 0.1,
}
#: The same for the CSF between the cortex and the skull, which is seldom a whole voxel thick.
RIM_BLENDS = {(CSF,): 0.3, (CSF, GM): 0.15, (CSF, DARK): 0.3, (CSF, GM, DARK): 0.25}
#: The number of steps in which the fractions of one, two and three tissues are tabulated.
STEPS = {1: 1, 2: 8, 3: 5}
#: The share of a flat density in each label's, for intensities that nothing explains.
OUTLIERS = 0.002
#: EM creeps where classes overlap, so its steps are lengthened by this factor.
HASTE = 1.5
#: How far CSF's mean may stray from the ventricles', as a share of their distance from GM. Sulcal
#: CSF holds vessels and membranes; left free, the mean slides toward GM or into a tumour.
LEASH = 0.2
#: The weight of GM's and WM's pooled covariance in each tissue's, its own counting 1.
POOL = (1.0, 1.0, 0.3)


def _components() -> tuple[NDArray, ...]:
    """Each component's blend, its part of that blend, and its fractions' mean and covariance."""
    rows = []
    for blend, members in enumerate(BLENDS):
        size, steps = len(members), STEPS[len(members)]
        basis = np.eye(4)[list(members)]
        spread = basis.T @ (np.eye(size) - 1 / size) @ basis / (3 * steps**2)
        for cell in itertools.product(range(steps), repeat=size):
            if sum(cell) == steps - 1 and cell[0] == max(cell):
                fractions = (np.array(cell) + 1 / size) @ basis / steps
                # A border clips the corners of more voxels than it halves.
                rarity = 1 - fractions.max() if set(members) == {GM, WM} else 1
                rows.append((blend, 1 / (rarity * cell.count(cell[0])), fractions, spread))
    blends, parts, fractions, spreads = map(np.array, zip(*rows, strict=True))
    return blends, parts / np.bincount(blends, parts)[blends], fractions, spreads


_BLEND, _PART, _FRACTIONS, _SPREAD = _components()
_PURE = np.flatnonzero(_FRACTIONS.max(axis=1) == 1)
_LABEL = np.array([members[0] for members in BLENDS])
_USUAL = np.array(list(BLENDS.values()))
#: Two kinds of share stay as they are. Those with the dark would lose out to the skull's free
#: density, and those of three tissues would take over from GM, which WM and CSF can mimic.
_LEARNT = np.array([DARK not in members and len(members) < 3 for members in BLENDS])
_MIMICS = np.array([set(members) == {GM, WM, CSF} for members in BLENDS])
#: The two halves of a border of WM hold equally many voxels. Sulci are too thin for that.
_BORDERS = [[list(BLENDS).index(m) for m in ((t, WM), (WM, t))] for t in (GM, CSF)]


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

    def fractions(self, counts: NDArray[np.float32]) -> NDArray[np.float32]:
        """The expected fractions of the four tissues given a label, (bins, 3, 4), among voxels
        whose histograms by label are ``counts`` (3, bins). Their blends' shares are fitted first.
        """
        out = np.empty((len(self.density), TISSUES, 4), np.float32)
        flat = np.float32(OUTLIERS / len(out))
        for label, histogram in enumerate(counts):
            own = np.flatnonzero(_LABEL[_BLEND] == label)
            spread = ((_BLEND[own] == np.unique(_BLEND[own])[:, None]) * _PART[own]).astype("f4")
            blends, usual = spread @ self.parts[own], _USUAL[label == _LABEL].astype("f4")
            shares, limit = usual, np.where(_MIMICS[label == _LABEL], usual, 1)
            for _ in range(30):
                found = shares * (blends @ (histogram / (shares @ blends + flat))) + 20 * usual
                shares = np.minimum(found / found.sum(), limit)
            mass = (_FRACTIONS[own].T * (shares @ spread)).astype("f4") @ self.parts[own]
            mass[label] += flat
            out[:, label] = (mass / mass.sum(axis=0)).T
        return out


@dataclass(frozen=True)
class Mixture:
    """Means (4, channels) and covariances of the pure tissues, each blend's share of its label,
    and the intensity of the ventricles.
    """

    means: NDArray[np.float64]
    covariances: NDArray[np.float64]
    shares: NDArray[np.float64]
    ventricles: NDArray[np.float64]

    @classmethod
    def start(cls, means: NDArray[np.float64], covariance: NDArray[np.float64]) -> "Mixture":
        return cls(means, np.array([covariance] * 4), _USUAL, means[CSF])

    def named_shares(self) -> dict[str, float]:
        names = ("+".join(("GM", "WM", "CSF", "dark")[t] for t in members) for members in BLENDS)
        return dict(zip(names, self.shares.round(4).tolist(), strict=True))

    def _gaussians(self, bins: Bins) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The components' means and precisions, widened by their own extent and by the bins'."""
        covariances = np.einsum("ct,tab->cab", _FRACTIONS, self.covariances)
        covariances += self.means.T @ _SPREAD @ self.means + np.diag(bins.width**2) / 6
        return _FRACTIONS @ self.means, np.linalg.inv(covariances)

    def tabulate(self, bins: Bins) -> Tables:
        means, precisions = self._gaussians(bins)
        slopes = np.einsum("cab,cb->ca", precisions, means)
        peaks = np.log(bins.width.prod() * np.sqrt(np.linalg.det(precisions / (2 * np.pi))))
        parts = _gaussians(bins.centres.T.astype(np.float32, order="C"), means, precisions, peaks)
        np.exp(parts, out=parts)
        shares = np.vstack(
            [np.eye(TISSUES)[_LABEL].T * self.shares, [RIM_BLENDS.get(m, 0) for m in BLENDS]]
        )
        weights = (shares[:, _BLEND] * _PART).astype(np.float32)
        density = (weights @ parts).T + np.float64(OUTLIERS / bins.count)

        channels = means.shape[1]
        terms = np.column_stack([precisions.reshape(len(means), -1), slopes, np.ones(len(means))])
        weighted = (weights[:2, None, :] * terms.T).astype(np.float32).reshape(-1, len(means))
        sums = (weighted @ parts).reshape(2, -1, bins.count)
        z = bins.centres.T
        pull = (sums[:, : channels**2].reshape(2, channels, channels, -1) * z).sum(axis=2)
        score = ((pull - sums[:, channels**2 : -1]) * z - sums[:, -1:]) / density.T[:2, None]
        return Tables(
            parts, weights, density, np.ascontiguousarray(score.transpose(2, 0, 1), np.float32)
        )

    def refit(self, bins: Bins, tables: Tables, counts: NDArray, core: NDArray) -> "Mixture":
        """One EM step, from the posterior counts (bins, 3) of the labels and those (bins,) of the
        CSF that the atlas is surest of.
        """
        z, channels = bins.centres, len(bins.top)
        powers = np.column_stack(
            [np.ones(len(z)), z, (z[:, :, None] * z[:, None]).reshape(len(z), -1)]
        )
        ratio = counts / tables.density[:, :TISSUES]
        sums = tables.parts @ (ratio[:, :, None] * powers[:, None]).reshape(len(z), -1).astype(
            np.float32
        )
        sums = np.einsum(
            "clp,lc->cp",
            sums.reshape(len(sums), TISSUES, -1).astype(float),
            tables.weights[:TISSUES],
        )
        mass = sums[:, 0] + 1e-9
        seen = sums[:, 1 : 1 + channels] / mass[:, None]
        squares = sums[:, 1 + channels :].reshape(-1, channels, channels)
        scatter = squares - mass[:, None, None] * seen[:, :, None] * seen[:, None]

        means = self._refit_means(bins, mass, seen)
        offset = z - self.ventricles
        distance = (
            (offset @ np.linalg.inv(self.covariances[GM] + np.diag(bins.width**2))) * offset
        ).sum(axis=1)
        near = core * np.exp(-distance / 8)
        ventricles = self.ventricles + near @ offset / (near.sum() + 1e-9)
        stray = np.linalg.norm(means[CSF] - ventricles) + 1e-12
        allowed = min(1.0, LEASH * np.linalg.norm(ventricles - means[GM]) / stray)
        means[CSF] = ventricles + allowed * (means[CSF] - ventricles)

        pooled = scatter[_PURE[:2]].sum(axis=0) / mass[_PURE[:2]].sum()
        own = mass[_PURE, None, None]
        extra = 20 + np.array(POOL)[:, None, None] * own
        covariances = np.concatenate([(scatter[_PURE] + extra * pooled) / (own + extra), [pooled]])
        return Mixture(means, covariances, self._refit_shares(mass), ventricles)

    def _refit_means(self, bins: Bins, mass: NDArray, seen: NDArray) -> NDArray[np.float64]:
        """Least squares over all components, each of which tells of the tissues that it holds."""
        centres, precisions = self._gaussians(bins)
        precisions *= (mass * _LEARNT[_BLEND])[:, None, None]
        lever, size = _FRACTIONS[:, :TISSUES], self.means[:TISSUES].size
        system = np.einsum("cs,ct,cab->satb", lever, lever, precisions).reshape(size, size)
        force = np.einsum("cs,cab,cb->sa", lever, precisions, seen - centres).ravel()
        means = self.means.copy()
        means[:TISSUES] += HASTE * np.linalg.solve(system + np.eye(size), force).reshape(
            TISSUES, -1
        )
        return means

    def _refit_shares(self, mass: NDArray) -> NDArray[np.float64]:
        found = np.bincount(_BLEND, mass) + 20 * _USUAL
        found[_BORDERS] = np.sqrt(found[_BORDERS].prod(axis=1, keepdims=True))
        room = np.bincount(_LABEL, _USUAL * _LEARNT)

        def normalised(shares: NDArray) -> NDArray:
            scale = room / np.bincount(_LABEL, shares * _LEARNT)
            return np.where(_LEARNT, shares * scale[_LABEL], _USUAL)

        shares = normalised(found)
        return normalised(shares * np.clip(shares / self.shares, 0.7, 1.4) ** (HASTE - 1))


@kernel
def _gaussians(centres: NDArray, means: NDArray, precisions: NDArray, peaks: NDArray) -> NDArray:
    """The log of each component (rows) at centres (channels, bins), held above underflow."""
    out = np.empty((len(means), centres.shape[1]), np.float32)
    for c in range(len(means)):
        row = out[c]
        row[:] = peaks[c]
        for p in range(len(centres)):
            for q in range(p + 1):
                weight = np.float32(precisions[c, p, q] * (0.5 if p == q else 1.0))
                first, second = np.float32(means[c, p]), np.float32(means[c, q])
                for b in range(len(row)):
                    row[b] -= weight * (centres[p, b] - first) * (centres[q, b] - second)
        for b in range(len(row)):
            row[b] = max(row[b], np.float32(-40))
    return out
