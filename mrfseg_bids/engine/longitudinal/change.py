"""Each visit's fractions: the subject template, plus what its images show to be different.

A voxel's intensity is linear in its fractions, and so is this estimate. Noise and blur therefore
move tissue about but leave its sum alone, and a shift far smaller than a voxel is seen in full.
The fractions may stray outside 0 to 1: only their sums over many nodes mean anything.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..grids.lattice import Floats
from ..kernels.jit import kernel
from .calibration import Calibration, with_outside
from .template import FLUID, GRAY, LESIONS, WHITE, Space, SubjectTemplate, View

#: Two tissues replace each other only where their shares' product, times the square of their
#: contrast over the noise, exceeds about this.
_LEAST_BORDER = 0.2
#: With less than this many ml of border between CSF and skull, the scans are stripped.
_LEAST_RIM_ML = 2.0


@kernel
def _solve(nearby: NDArray, information: NDArray, evidence: NDArray) -> None:
    """Turn the evidence (3, n) for more GM, WM and CSF into the likeliest change of each.

    The prior is that a node exchanges only what its neighbours hold, the outside included.
    """
    system = np.empty((3, 4))
    for n in range(evidence.shape[1]):
        outside = max(1 - nearby[0, n] - nearby[1, n] - nearby[2, n], 0)
        for a in range(3):
            leak = nearby[a, n] * outside
            system[a, 3] = leak * evidence[a, n]
            for c in range(3):
                system[a, c] = leak * information[a, c] + _LEAST_BORDER * (a == c)
            for b in range(3):
                border = nearby[a, n] * nearby[b, n]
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


def unmixed(gains: Floats, images: Floats) -> Floats:
    """Return the shares (3, n) of GM, WM and CSF that intensities (channels, n) stand for."""
    return np.einsum("ctn,cn->tn", gains, images)


@dataclass(frozen=True)
class Unmixing:
    """The linear map from a visit's images to its fractions.

    ``gains`` (channels, 3, n) holds the GM, WM and CSF that a unit of intensity stands for, and
    ``shares`` (4, n) the three tissues and the outside that explain the average images.
    """

    calibration: Calibration
    gains: Floats
    shares: Floats

    @classmethod
    def of(cls, calibration: Calibration, template: SubjectTemplate, precision: NDArray) -> Self:
        """The inverse of the noise's covariance, ``precision``, weighs the channels."""
        means, shares = calibration.means, template.fractions[: LESIONS.start]
        contrasts = means[:-1] - means[-1]
        weights = contrasts @ precision
        gains = np.repeat(weights.T[..., None].astype(np.float32), shares.shape[1], axis=2)
        for evidence in gains:
            _solve(template.nearby, weights @ contrasts.T, evidence)
        residuals = calibration.average - means.T.astype(np.float32) @ with_outside(shares)
        shares = shares + unmixed(gains, residuals)
        return cls(calibration, gains, np.vstack([shares, 1 - shares.sum(axis=0)]))

    def difference(self, view: View, visit: int) -> Floats:
        """Return a visit's images less the average, at the average's contrast and sharpness."""
        own = self.calibration
        contrast = own.offsets[visit].T.astype(np.float32) @ self.shares
        return view.images - own.average - contrast - own.sharpness.added(visit)


def _near_lesions(own: Floats, shared: Floats, lesions: Floats) -> Floats:
    """Return fractions where intensities cannot be unmixed. The visit keeps its own CSF and its
    ``lesions``, and GM and WM have the rest in their shared proportion.
    """
    found = own.copy()
    found[LESIONS] = lesions
    rest = own.sum(axis=0) - found[FLUID:].sum(axis=0)
    gray = shared[GRAY] / (shared[GRAY] + shared[WHITE] + 1e-3)
    found[GRAY], found[WHITE] = rest * gray, rest * (1 - gray)
    return found


def fractions_of(
    views: Sequence[View],
    changes: Iterable[Floats],
    lesions: Sequence[Floats],
    template: SubjectTemplate,
) -> list[Floats]:
    """Return each visit's fractions, given its unmixed ``changes`` (3, n) from the template.

    At a node that some visit does not cover, they are the visit's own.
    """
    altered, results = np.flatnonzero(template.altered), []
    for n, (view, change) in enumerate(zip(views, changes, strict=True)):
        fractions = template.fractions.copy()
        fractions[: LESIONS.start] += change
        own = np.reshape([kind[n, altered] for kind in lesions], (len(lesions), len(altered)))
        fractions[:, altered] = _near_lesions(
            view.fractions[:, altered], template.fractions[:, altered], own
        )
        results.append(np.where(template.covered, fractions, view.fractions))
    return results


def hold_skull(
    fractions: Sequence[Floats],
    views: Sequence[View],
    template: SubjectTemplate,
    space: Space,
    scales: NDArray,
) -> None:
    """Add or remove CSF along the skull, in place, so that it holds the same volume in each visit.

    That border is faint, and the warps drag it along with a shrinking brain. A plexus or a vessel
    is no brain either, but lies too deep to be taken for the skull.
    """
    cells = space.nodes
    cavity = np.bincount(space.cells, template.fractions.sum(axis=0), cells.size)
    inside = cavity.reshape(cells.shape) > np.prod(cells.step / space.grid.step) / 2
    deep = ndimage.binary_erosion(ndimage.binary_fill_holes(inside), iterations=2).take(space.cells)
    rim = template.nearby[FLUID] * with_outside(template.nearby)[-1] * (template.covered & ~deep)
    sizes = [view.ml * template.covered for view in views]

    def total(shares: Floats, ml: Floats) -> float:
        return float((shares * ml).sum(dtype=np.float64))

    held = np.array([total(shares, ml) for shares, ml in zip(fractions, sizes, strict=True)])
    for shares, ml, lack in zip(fractions, sizes, held.mean() * scales - held, strict=True):
        room = total(rim, ml)
        shares[FLUID] += rim * (lack * room / (room**2 + _LEAST_RIM_ML**2))
