"""The error of a change of volume, by a model of variance components.

The variance of a change is the sum of those of its noise, of the scanner's scale, of the places
that are left out and of its lesions, which all follow from the pair of visits, and of a few
systematic errors. The standard deviation of each of those is a fitted size times a covariate.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..grids.weights import ramp
from .measures import Measure, Nodes
from .noise import Noise
from .skull import Geometry
from .template import LESIONS, WHITE, View

#: What ``benchmarks/visit_errors.py`` fits. ``Uncertainty.covariates`` says what each multiplies.
SIZES = {
    "border": 0.0132,
    "calibration": 1.75,
    "contrast": 0.0239,
    "sharpness": 0.468,
    "sensitivity": 0.104,
    "nuclei": 0.449,
    "masks": 0.087,
    "maps": 0.0591,
}
#: Misses follow Student's t with these degrees of freedom, and 95 % lie within this many scales.
FREEDOM, HALF_INTERVAL = 15, 2.13
#: A node is pure if one tissue has this share of its neighbours.
_PURE = 0.95
#: So many pure nodes tell a tissue's misfit. Between these steps of the grid, in mm, they run out.
_ENOUGH, _COARSE_MM = 25, (2.5, 3.5)


@dataclass(frozen=True)
class Uncertainty:
    """What the errors of all measures share.

    ``contrasts`` (visits, 4, channels) are the offsets of the tissues' intensities beyond a common
    gain, and ``misfits`` (visits, 3, channels) those that pure tissue still shows after the
    calibration. That is ``unconfirmed``, from 0 to 1, if voxels are too coarse to be pure.
    ``masks`` (visits,) holds the ml that stripping has left of what all visits have in view.
    Visits with no contrast in common are compared ``by_maps``.
    """

    noise: Noise
    geometry: Geometry
    contrasts: NDArray[np.float64]
    misfits: NDArray[np.float64]
    unconfirmed: float
    masks: NDArray[np.float64]
    brain: Measure
    by_maps: bool

    @classmethod
    def of(
        cls, nodes: Nodes, cells: NDArray, geometry: Geometry, brain: Measure, views: list[View]
    ) -> Self:
        template, calibration = nodes.template, nodes.unmixing.calibration
        pure = (template.nearby > _PURE) & template.healthy & template.inner & nodes.usable
        misfits = np.zeros_like(calibration.offsets[:, : LESIONS.start])
        for row in np.flatnonzero(pure.sum(axis=1) > _ENOUGH):
            misfits[:, row] = [np.median(own[:, pure[row]], axis=1) for own in nodes.differences]
        gains = calibration.offsets[:, WHITE, None] / calibration.means[WHITE]
        contrasts = calibration.offsets - gains * calibration.means
        unconfirmed = float(ramp(10 * np.cbrt(nodes.node_ml), *_COARSE_MM))
        noise = Noise.of(nodes.differences, pure[WHITE], cells)
        in_view = np.all([view.measured | view.stripped for view in views], axis=0)
        masks = np.array([np.count_nonzero(view.measured & in_view) for view in views])
        masks, by_maps = masks * nodes.node_ml * (not geometry.on_skull), not views[0].contrasts
        return cls(noise, geometry, contrasts, misfits, unconfirmed, masks, brain, by_maps)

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
            # A tighter mask hides some of the surface. The training had none over a tenth tighter.
            "masks": ml.mean() * min(abs(self.masks[b] - self.masks[a]) / brain.mean(), 0.1),
            # Fits of different contrasts draw the tissues differently.
            "maps": ml.mean() * self.by_maps,
        }

    def variance(self, a: int, b: int, measure: Measure) -> float:
        """Return the variance in ml² of a change from one visit to another, lesions aside."""
        covariates = self.covariates(a, b, measure)
        fitted = sum((size * covariates[name]) ** 2 for name, size in SIZES.items())
        return self.known_variance(a, b, measure) + float(fitted)
