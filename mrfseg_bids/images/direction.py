"""Tell which way a head runs along an axis, since a chain of slices can be read from either end."""

import numpy as np
from scipy import ndimage

from ..engine.atlas.affine import USUAL_SCALE, AffineFit
from ..engine.atlas.derivation import priors_of
from ..engine.atlas.match import Binned
from ..engine.grids.lattice import transform
from ..engine.kernels.workers import Workers
from .atlas import load_atlas
from .frame import Frame
from .slices import LEFT_RIGHT

_POINTS, _BINS, _STEPS = 6000, 16, 24
#: Where in the atlas the middle of what is in view may lie, in mm.
_MIDDLES = [(0, -16, height) for height in range(-45, 46, 15)]
#: By how much one way must be the likelier, in log units for each point. Heads gain 0.09 to 0.3
#: over their image upside down, and 0.03 to 0.3 over their image back to front.
_DECISIVE = 0.02


def direction(frame: Frame, axis: int) -> int:
    """Return 1 if a head runs along an axis as its grid says, -1 if against it, and 0 if unsure.

    The atlas is fitted both ways. It cannot tell left from right.
    """
    if axis == LEFT_RIGHT:
        return 0
    with Workers(1) as workers:
        prior = priors_of(load_atlas(), workers)[1]
    small = frame.thumbnail
    region = ndimage.binary_fill_holes(ndimage.binary_dilation(small.head, iterations=2))
    voxels, ml = small.points(_POINTS, region), region.sum() * small.spacing.prod() / 1000
    bins = np.digitize(frame.values[*voxels], np.linspace(0, 2 * small.median, _BINS - 1))
    binned = Binned(bins[None].astype(np.int32), np.ones((1, _POINTS), np.float32))

    def score(sign: int) -> float:
        points = transform(frame.grid.affine * np.where(np.arange(4) == axis, sign, 1), voxels)
        points -= points.mean(axis=1, keepdims=True)
        fit = AffineFit(points, binned, _BINS, ml / _POINTS, prior)
        starts = (fit.start(np.column_stack([USUAL_SCALE * np.eye(3), at])) for at in _MIDDLES)
        return max(fit.climb(start, _STEPS).score for start in starts) / (fit.weight * _POINTS)

    gain = score(1) - score(-1)
    return int(np.sign(gain)) if abs(gain) > _DECISIVE else 0
