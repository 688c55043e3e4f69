"""Find where a mass, a cavity or a wide ventricle takes the place of tissue, before any fit.

A smooth field can pass a large mass off as tissue, and then never lets go of it. But a mass has an
edge and a field has none. So a rough field is fitted to the steps between neighbouring places,
leaving out the large ones, and what still stands out under that field is a mass. Fluid that fills
half of the head can bend even that field. But two echoes share theirs, so their ratio shows it.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ....core.contrasts import CONTRASTS, DARKER, ECHOES, EITHER
from ...atlas.coarse_warp import NODE_SPACING
from ...atlas.prior import GM, WM
from ...grids.lattice import Lattice
from ...grids.separable import apply_separable
from ...grids.spread import robust_spread
from ...grids.weights import ramp, reconstructed, weighted_median
from ..field.bias import BiasField
from ..sample import Sample

#: A mass's log intensity departs from the tissue's by this many robust standard deviations, and by
#: at least this much, after smoothing by this many mm.
SIGMAS, LEAST, SMOOTHING = 3.0, 0.12, 5.0
#: Fluid's log ratio of the late echo to the early one lies this far above the lower quartile's.
WATERY = 0.3
#: A step of this many robust standard deviations counts a quarter.
EDGE = 1.5
_PASSES, _ROUNDS = 3, 3
#: The steps are far from independent.
_STIFFNESS = 3
#: A mass reaches as far as it departs by this share of that limit.
SKIRT = 0.7
#: Both limits are ramps that reach this far to either side.
_SOFT = 0.2
_FUNCTIONS = 35
_FEWEST_STEPS = 200


def _departures(
    level: NDArray, design: NDArray, precision: NDArray, pairs: NDArray, trust: NDArray
) -> NDArray:
    """The nodes' levels less what ``design`` (nodes, terms) explains of the steps between pairs."""
    steps, rows = level[pairs[0]] - level[pairs[1]], design[pairs[0]] - design[pairs[1]]
    residual = steps
    for _ in range(_ROUNDS):
        spread = robust_spread(residual, weights=trust) + 1e-3
        weighted = rows.T * (trust / (spread * (1 + (residual / (EDGE * spread)) ** 2)) ** 2)
        weights = np.linalg.solve(weighted @ rows + np.diag(precision), weighted @ steps)
        residual = steps - rows @ weights
    return level - design @ weights


def _thick_parts(departure: NDArray) -> NDArray:
    """How far each node belongs to a part that departs by 1 or more, three nodes deep."""
    seeds = ramp(ndimage.minimum_filter(departure, 3), 1 - _SOFT, 1 + _SOFT)
    return reconstructed(ramp(departure, SKIRT - _SOFT, SKIRT + _SOFT), seeds)


def find_masses(
    sample: Sample, priors: NDArray[np.float32], mesh: Lattice, *, dark: bool = True
) -> NDArray[np.float32]:
    """From 0 to 1, how surely each of the mesh's nodes lies in a mass, ``dark`` ones included."""
    tissue = priors[:, GM] + priors[:, WM]
    use = np.flatnonzero((tissue > 0.7) & (sample.values > 0).all(axis=1))
    nodes = mesh.nearest(sample.voxels[:, use])
    counts = np.bincount(nodes, minlength=mesh.size)
    known = counts * sample.ml > 0.4 * NODE_SPACING**3 / 1000
    number = np.where(known, np.cumsum(known) - 1, -1).reshape(mesh.shape)
    along = (np.moveaxis(number, axis, 0) for axis in range(3))
    pairs = np.hstack([[line[1:].ravel(), line[:-1].ravel()] for line in along])
    pairs = pairs[:, (pairs >= 0).all(axis=0)]
    masses = np.zeros(mesh.size, np.float32)
    if pairs.shape[1] < _FEWEST_STEPS:
        return masses

    def means(values: NDArray) -> NDArray:
        return np.bincount(nodes, values, mesh.size)[known] / counts[known]

    def smooth(values: NDArray) -> NDArray:
        field = np.zeros(mesh.size)
        field[known] = values
        return apply_separable(
            field.reshape(mesh.shape), mesh.gaussians(SMOOTHING / NODE_SPACING)
        ).ravel()

    functions, precision = BiasField(mesh, sample.contrasts[:1]).leading(_FUNCTIONS, known)
    design = np.column_stack([functions, means(priors[use, WM] / tissue[use])])
    precision = np.append(_STIFFNESS * precision, 1)
    support = smooth(np.ones(len(design)))
    for name, logs in zip(sample.contrasts, np.log(sample.values[use]).T, strict=True):
        signs = {CONTRASTS[name].lesion, CONTRASTS[name].csf} - {EITHER, EITHER if dark else DARKER}
        level, own = means(logs), np.zeros(mesh.size)
        for _ in range(_PASSES if signs else 0):
            normal = 1 - own[known]
            trust = 1 - np.abs(normal[pairs[0]] - normal[pairs[1]])
            departure = _departures(level, design, precision, pairs, trust)
            departure = smooth(departure - weighted_median(departure, normal)) / (support + 0.3)
            departure /= max(SIGMAS * robust_spread(departure[known]), LEAST)
            sides = [_thick_parts(sign * departure.reshape(mesh.shape)) for sign in signs]
            own = np.max(sides, axis=0).ravel()
            if not own.any():
                break
        np.maximum(masses, own, out=masses)
    if set(ECHOES) <= set(sample.contrasts):
        early, late = (sample.values[use, sample.contrasts.index(name)] for name in ECHOES)
        ratio = means(np.log(late / early))
        watery = smooth(ratio - np.quantile(ratio, 0.25)) / (support + 0.3) / WATERY
        # It has no skirt, which would run on through all wide sulci.
        thick = ndimage.grey_opening(watery.reshape(mesh.shape), 3).ravel()
        np.maximum(masses, ramp(thick, 1 - _SOFT, 1 + _SOFT), out=masses)
    return masses
