"""The error of a change of volume, by a model of variance components.

The variance of a change is the sum of those of its noise, of the scanner's scale, of the places
that are left out and of its lesions, which all follow from the pair of visits, and of a few
systematic errors. The standard deviation of each of those is a fitted size times a covariate.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from .measures import Measure, Nodes
from .noise import Noise
from .skull import Geometry
from .template import LESIONS, WHITE

#: What ``benchmarks/visit_errors.py`` fits. ``Uncertainty.covariates`` says what each multiplies.
SIZES = {
    "border": 0.0132,
    "calibration": 1.75,
    "contrast": 0.0239,
    "sharpness": 0.468,
    "sensitivity": 0.104,
    "nuclei": 0.449,
    "stripped": 0.00472,
    "maps": 0.0591,
}
#: Misses follow Student's t with these degrees of freedom, and 95 % lie within this many scales.
FREEDOM, HALF_INTERVAL = 15, 2.13
#: A node is pure if one tissue has this share of its neighbours.
_PURE = 0.95
#: So many pure nodes of a tissue half confirm its calibration. Their square tells its misfit.
_FEW = 5


@dataclass(frozen=True)
class Uncertainty:
    """What the errors of all measures share.

    ``contrasts`` (visits, 4, channels) are the offsets of the tissues' intensities beyond a common
    gain, and ``misfits`` (visits, 3, channels) those that pure tissue still shows after the
    calibration. That is ``unconfirmed``, from 0 to 1, if a tissue is nowhere pure, as in very
    coarse voxels. Visits with no contrast in common are compared ``by_maps``.
    """

    noise: Noise
    geometry: Geometry
    contrasts: NDArray[np.float64]
    misfits: NDArray[np.float64]
    unconfirmed: float
    brain: Measure
    by_maps: bool

    @classmethod
    def of(
        cls, nodes: Nodes, cells: NDArray, geometry: Geometry, brain: Measure, by_maps: bool
    ) -> Self:
        template, calibration = nodes.template, nodes.unmixing.calibration
        pure = (template.nearby > _PURE) & template.healthy & template.inner & nodes.usable
        misfits = np.zeros_like(calibration.offsets[:, : LESIONS.start])
        for row in np.flatnonzero(pure.sum(axis=1) > _FEW**2):
            misfits[:, row] = [np.median(own[:, pure[row]], axis=1) for own in nodes.differences]
        gains = calibration.offsets[:, WHITE, None] / calibration.means[WHITE]
        contrasts = calibration.offsets - gains * calibration.means
        unconfirmed = 1 / (1 + (pure.sum(axis=1).min() / _FEW) ** 2)
        noise = Noise.of(nodes.differences, pure[WHITE], cells)
        return cls(noise, geometry, contrasts, misfits, unconfirmed, brain, by_maps)

    def known_variance(self, a: int, b: int, measure: Measure) -> float:
        """Return the variance in ml² that follows from two visits with nothing fitted."""
        noise = np.vdot(self.noise.covariance(a, b), measure.squares)
        scale = self.geometry.variances[a, b] * measure.ml[[a, b]].mean() ** 2
        # What nothing confirms may be needed in full, or not at all.
        contrast = self.unconfirmed * self.covariates(a, b, measure)["contrast"]
        unsure = np.square([measure.unseen[b] - measure.unseen[a], contrast]).sum() / 4
        return float(noise + scale + unsure)

    def covariates(self, a: int, b: int, measure: Measure) -> dict[str, float]:
        """Return what each of the ``SIZES`` multiplies, to give a standard deviation in ml."""
        ml, brain = measure.ml[[a, b]].clip(0), self.brain.ml[[a, b]]
        contrast = np.linalg.norm(self.contrasts[b] - self.contrasts[a], axis=0)
        misfit = self.misfits[b] - self.misfits[a]
        return {
            # The surface is misplaced by some distance.
            "border": ml.mean() ** (2 / 3),
            # Pure tissue would have calibrated the intensities otherwise.
            "calibration": float(np.vdot(misfit, measure.response[: LESIONS.start])),
            # A share of a change of contrast is missed.
            "contrast": float(np.linalg.norm(contrast * measure.response)),
            # So is a share of a change of sharpness.
            "sharpness": measure.blurred[b] - measure.blurred[a],
            # A share of the true change is missed.
            "sensitivity": ml[1] - ml[0],
            # A nucleus has too little contrast to keep the brain's change out of its own.
            "nuclei": ml.mean() * measure.is_nucleus * (brain[1] - brain[0]) / brain.mean(),
            # Without a skull the scale drifts, and the masks differ.
            "stripped": ml.mean() * (not self.geometry.on_skull),
            # Fits of different contrasts draw the tissues differently.
            "maps": ml.mean() * self.by_maps,
        }

    def variance(self, a: int, b: int, measure: Measure) -> float:
        """Return the variance in ml² of a change from one visit to another, lesions aside."""
        covariates = self.covariates(a, b, measure)
        fitted = sum((size * covariates[name]) ** 2 for name, size in SIZES.items())
        return self.known_variance(a, b, measure) + float(fitted)
