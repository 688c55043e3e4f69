"""Each visit's fractions: the subject template, plus what its images show to be different.

A voxel's intensity is linear in its fractions, and so is this estimate. Noise and blur therefore
move tissue about but leave its sum alone, and a shift far smaller than a voxel is seen in full.
The fractions may stray outside 0 to 1: only their sums over many nodes mean anything.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..grids.lattice import Floats
from ..kernels.jit import kernel
from .calibration import with_outside
from .template import FLUID, GRAY, LESIONS, WHITE, SubjectTemplate, View, mean

#: Two tissues trade places only where their shares' product, times the square of their contrast
#: over the noise, exceeds about this.
_LEAST_BORDER = 0.2
#: How likely each two of GM, WM, CSF and the outside are to trade. The skull seldom moves, and
#: mostly a thin cortex lies between WM and CSF.
_TRADES = np.array([[0, 1, 1, 0.5], [1, 0, 0.5, 0.5], [1, 0.5, 0, 0.5]])
#: With less than this many ml of border between CSF and skull, the scans are stripped.
_LEAST_RIM_ML = 2.0


@kernel
def _trade(nearby: NDArray, trades: NDArray, information: NDArray, evidence: NDArray) -> None:
    """Turn the evidence (3, n) for more GM, WM and CSF into the likeliest change of each.

    The prior is that a node trades only what its neighbours hold, the outside included.
    """
    system = np.empty((3, 4))
    for n in range(evidence.shape[1]):
        outside = max(1 - nearby[0, n] - nearby[1, n] - nearby[2, n], 0)
        for a in range(3):
            leak = trades[a, 3] * nearby[a, n] * outside
            system[a, 3] = leak * evidence[a, n]
            for c in range(3):
                system[a, c] = leak * information[a, c] + _LEAST_BORDER * (a == c)
            for b in range(3):
                border = trades[a, b] * nearby[a, n] * nearby[b, n]
                system[a, 3] += border * (evidence[a, n] - evidence[b, n])
                for c in range(3):
                    system[a, c] += border * (information[a, c] - information[b, c])
        for a in range(3):
            for b in range(3):
                if b != a:
                    factor = system[b, a] / system[a, a]
                    for c in range(4):
                        system[b, c] -= factor * system[a, c]
        for a in range(3):
            evidence[a, n] = system[a, 3] / system[a, a]


def unmixing(nearby: Floats, means: NDArray, precision: NDArray) -> Floats:
    """For each channel, the GM, WM and CSF (channels, 3, n) that a unit of intensity stands for.

    ``means`` (4, channels) are those of the three and of the outside.
    """
    contrasts = means[:-1] - means[-1]
    weights = contrasts @ precision
    gains = np.repeat(weights.T[..., None].astype(np.float32), nearby.shape[1], axis=2)
    for evidence in gains:
        _trade(nearby, _TRADES, weights @ contrasts.T, evidence)
    return gains


def unmixed(gains: Floats, images: Floats) -> Floats:
    return np.einsum("ctn,cn->tn", gains, images)


def _near_lesions(own: Floats, shared: Floats, lesions: Floats) -> Floats:
    """Fractions where intensities cannot be unmixed: the visit's own CSF, and its ``lesions``.
    GM and WM have the rest in their shared proportion.
    """
    found = own.copy()
    found[LESIONS] = lesions
    rest = own.sum(axis=0) - found[FLUID:].sum(axis=0)
    gray = shared[GRAY] / (shared[GRAY] + shared[WHITE] + 1e-3)
    found[GRAY], found[WHITE] = rest * gray, rest * (1 - gray)
    return found


def _hold_skull(
    views: Sequence[View], fractions: Sequence[Floats], template: SubjectTemplate, scales: NDArray
) -> None:
    """Add or remove CSF along the skull, in place, so that it holds the same volume in each visit.

    That border is faint, and the warps drag it along with a shrinking brain.
    """
    rim = template.nearby[FLUID] * (1 - template.nearby.sum(axis=0)).clip(0) * template.covered
    sizes = [view.ml * template.covered for view in views]

    def total(shares: Floats, ml: Floats) -> float:
        return float((shares * ml).sum(dtype=np.float64))

    held = np.array([total(shares, ml) for shares, ml in zip(fractions, sizes, strict=True)])
    for shares, ml, lack in zip(fractions, sizes, held.mean() * scales - held, strict=True):
        room = total(rim, ml)
        shares[FLUID] += rim * (lack * room / (room**2 + _LEAST_RIM_ML**2))


@dataclass(frozen=True)
class Change:
    """The linear map from a visit's images to its fractions.

    At a node, df = G (I - mean I - offsets' f), where G holds the ``gains`` and f the ``shares`` of
    the three tissues and the outside that explain the ``usual`` images, the mean of the visits'.
    ``means`` are the intensities of those four, and ``precision`` weighs the channels.
    """

    usual: Floats
    means: NDArray[np.float64]
    precision: NDArray[np.float64]
    gains: Floats
    shares: Floats

    @classmethod
    def of(
        cls, views: Sequence[View], template: SubjectTemplate, means: NDArray, precision: NDArray
    ) -> Self:
        usual, shares = mean([view.images for view in views]), template.fractions[: LESIONS.start]
        gains = unmixing(template.nearby, means, precision)
        shares = shares + unmixed(gains, usual - means.T.astype("f4") @ with_outside(shares))
        return cls(usual, means, precision, gains, np.vstack([shares, 1 - shares.sum(axis=0)]))

    def excess(self, view: View, offsets: NDArray, nodes: NDArray | slice = slice(None)) -> Floats:
        """What a view's images hold beyond the usual ones, and beyond its tissues' ``offsets``."""
        expected = self.usual[:, nodes] + offsets.T.astype(np.float32) @ self.shares[:, nodes]
        return view.images[:, nodes] - expected


def fractions_of(
    views: Sequence[View],
    change: Change,
    lesions: Sequence[Floats],
    offsets: NDArray,
    trusted: NDArray[np.bool_],
    template: SubjectTemplate,
    scales: NDArray,
) -> list[Floats]:
    """Each view's fractions. Their mean is the template; where not all saw, they are its own."""
    sick, results = np.flatnonzero(template.altered), []
    for view, own, lesion in zip(views, offsets, lesions, strict=True):
        fractions = template.fractions.copy()
        fractions[: LESIONS.start] += unmixed(change.gains, change.excess(view, own)) * trusted
        fractions[:, sick] = _near_lesions(
            view.fractions[:, sick], template.fractions[:, sick], lesion[:, sick]
        )
        results.append(np.where(template.covered, fractions, view.fractions))
    _hold_skull(views, results, template, scales)
    return results
