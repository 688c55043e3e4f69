"""The likelihood of a lesion in one scan, beside that of the normal things that resemble it.

With b(z) how far an intensity is bright as a lesion is, and the outlier class that replaces WM,

    p(z | lesion) = b(z) (SEEN in_wm(z) + EXPECTED usual(z)).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ....core.tissues import LESION
from ...atlas.prior import CSF, GM, WM
from ...grids.weights import logistic
from ..intensity.mixture import OUTLIERS, TISSUES
from ..model import ScanModel

#: The columns of ``LesionLikelihood.densities``: a lesion in WM, a mass, pure CSF, the two halves
#: of a ventricle's wall, and WM with no CSF in it. Then how far a bin is pure CSF, and its distance
#: from WM in the channel that shows lesions best, in units of a faint lesion's.
PLAQUE, IN_MASS, PURE, MOSTLY_CSF, MOSTLY_WM, NO_CSF, FLUID, EXCESS = range(8)

#: The share of WM that lesions of the usual intensity are expected to take, beside those seen.
EXPECTED = 0.08
#: What was seen counts this much, as it was averaged over all WM and lesions gather in places.
SEEN = 2.0
#: A faint lesion differs from WM by as much as GM does, and by this share of WM more.
BEYOND = 0.25
#: Where a lesion differs from WM as CSF does, the usual one lies at least this share of the way.
WATER = 0.4
#: CSF is pure within this share of its distance from WM.
PURITY = 0.17
#: The weight of GM's and CSF's densities against a mass's.
CORTEX = 0.3
#: The share of WM that is mixed with GM in a scan with the usual partial volume.
_MIXED = 0.3


@dataclass(frozen=True)
class LesionLikelihood:
    """Tables by bin; the last row is for voxels that cannot be brain.

    ``densities`` (bins + 1, 8) has the columns above. ``kinds`` (bins + 1, 4) says from 0 to 1 how
    far a bin is bright as a lesion is, pure CSF, normal WM, and too atypical for cortex and sulci.
    ``log_ratio`` compares the usual lesion with any mixture of tissues, however rare.
    """

    densities: NDArray[np.float32]
    kinds: NDArray[np.float32]
    log_ratio: NDArray[np.float64]


def from_csf(model: ScanModel) -> NDArray[np.float64]:
    """Each bin's distance from CSF, in units of WM's.

    Fluid that stands still, as in a cavity, can lie farther out than the ventricles', and has 0.
    """
    means = model.mixture.means
    offsets, span = model.bins.centres - means[CSF], means[CSF] - means[WM]
    metric = model.mixture.precision(model.bins)
    metric /= span @ metric @ span + 1e-9
    offsets[offsets * [row.csf for row in model.kinds] > 0] = 0
    return np.sqrt(np.einsum("bc,bc->b", offsets @ metric, offsets))


def _bright(model: ScanModel) -> NDArray[np.float64]:
    """Past GM in the channel that shows lesions best, and past WM in any other that shows them
    bright. A T1w has no say: a lesion may enhance.
    """
    z, mixture, best = model.bins.centres, model.mixture, model.lesion_channel
    steps = model.lesion_signs / np.sqrt(np.diag(mixture.covariances[WM]) + 1e-9)
    past_gm, past_wm = ((z - mixture.means[tissue]) * steps for tissue in (GM, WM))
    least = past_wm[:, model.lesion_signs == model.lesion_signs[best]].min(axis=1)
    return logistic(2 * np.minimum(past_gm[:, best], past_wm[:, best])) * logistic(2 * least + 4)


def _broad_density(model: ScanModel) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """A broad density, for lesions too few to be learnt from, and the column ``EXCESS``."""
    (gm, wm, csf), signs = model.mixture.means[:TISSUES], model.lesion_signs
    excess, faint = signs * (model.bins.centres - wm), np.abs(gm - wm) + BEYOND * np.abs(wm)
    shift = np.maximum(faint, WATER * signs * (csf - wm))
    peak = model.bins.volume / (np.sqrt(2 * np.pi) * shift).prod()
    density = peak * np.exp(-((excess / shift - 1) ** 2).sum(axis=1) / 2)
    return density, np.maximum(excess / faint, 0)[:, model.lesion_channel]


def lesion_likelihood(model: ScanModel) -> LesionLikelihood:
    """From the densities that the scan taught, and that of a trained lesion class."""
    tables, outliers = model.tables, model.outliers
    fluid = logistic((PURITY - from_csf(model)) / 0.03)
    bright, (usual, excess) = _bright(model), _broad_density(model)
    normal, flat = tables.density[:, :TISSUES], OUTLIERS / model.bins.count
    plaque = bright * (SEEN * outliers.in_wm + EXPECTED * usual)
    plaque += model.extra.likelihood.get(LESION, 0)
    # Walls and borders are mixed only as far as this scan's other borders are.
    mixed = min(model.mixture.share((WM, GM)), _MIXED)
    walls = (mixed / _MIXED * tables.of_class(members) for members in ((CSF, WM), (WM, CSF)))
    with_csf = [tables.of_class((CSF,)), *walls]
    no_csf = (1 - mixed) * tables.of_class((WM,)) + mixed * tables.of_class((WM, GM)) + flat

    bright *= 1 - fluid
    mass = plaque * (1 - fluid) + bright * outliers.unexplained
    white = normal[:, WM] / normal.sum(axis=1) * (1 - bright) * (1 - fluid)
    atypical = bright * (outliers.in_wm + outliers.unexplained)
    atypical /= atypical + CORTEX * normal[:, [GM, CSF]].mean(axis=1)
    rows = plaque, mass, *with_csf, no_csf, fluid, excess, bright, fluid, white, atypical
    table = np.pad(np.column_stack(rows), ((0, 1), (0, 0)))
    table = np.where(table < 1e-15, 0, table).astype(np.float32)  # denormal products are slow
    log_ratio = np.log((usual + flat) / (tables.parts.mean(axis=0) + flat)).clip(-4, 4)
    densities, kinds = table[:, : EXCESS + 1].copy(), table[:, EXCESS + 1 :].copy()
    return LesionLikelihood(densities, kinds, np.pad(log_ratio, (0, 1)))
