"""A tissue or a region, reduced to the few sums on which the error of its change depends."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..grids.lattice import Floats
from .change import Unmixing
from .template import LESIONS, WHITE, SubjectTemplate


class Measure(NamedTuple):
    """Sums over the nodes, at each of which a unit of intensity adds w (channels,) ml.

    ``ml`` holds each visit's volume, with lesions counted as WM; ``unseen`` what the places that
    are left out would have added to it; and ``blurred`` what its blur would have. ``squares`` is
    the sum of w w', and ``response`` (4, channels) the ml that a unit offset of each tissue's
    intensity adds. ``lesions`` is the ml of all visits' lesions in it.
    """

    ml: NDArray[np.float64]
    unseen: NDArray[np.float64]
    squares: NDArray[np.float64]
    response: NDArray[np.float64]
    blurred: NDArray[np.float64]
    lesions: float
    is_nucleus: bool


@dataclass(frozen=True)
class Nodes:
    """Each visit's ``ml`` (classes, n) and calibrated ``differences`` (channels, n)."""

    ml: Sequence[Floats]
    differences: Sequence[Floats]
    unmixing: Unmixing
    usable: NDArray[np.bool_]
    template: SubjectTemplate
    node_ml: float

    def measure(self, members: NDArray[np.bool_], is_nucleus: bool = False) -> Measure:
        """Sum the shares of GM, WM and CSF that ``members`` (3, n) or (3, 1) picks."""
        at = np.flatnonzero(members.any(axis=0) & self.template.covered)
        members = members.take(at, axis=1, mode="clip").astype(np.float32)
        weights = np.einsum("ctn,tn->cn", self.unmixing.gains.take(at, axis=2), members)
        weights *= np.float32(self.node_ml) * ~self.template.altered[at]
        out = np.flatnonzero(~self.usable[at])
        unseen = [np.vdot(weights[:, out], own[:, at[out]]) for own in self.differences]
        weights[:, out] = 0
        sharpness = self.unmixing.calibration.sharpness
        per_blur = (sharpness.per_blur.take(at, axis=2) @ weights[..., None])[..., 0]
        rows = np.r_[: LESIONS.start, np.full(len(self.ml[0][LESIONS]), WHITE)]
        ml = np.array(
            [(own.take(at, 1) * members[rows]).sum(axis=1, dtype=float) for own in self.ml]
        )
        return Measure(
            ml=ml.sum(axis=1),
            unseen=np.array(unseen, float),
            squares=(weights @ weights.T).astype(float),
            response=(self.unmixing.shares.take(at, axis=1) @ weights.T).astype(float),
            blurred=np.tensordot(sharpness.blurs, per_blur),
            lesions=float(ml[:, LESIONS].sum()),
            is_nucleus=is_nucleus,
        )
