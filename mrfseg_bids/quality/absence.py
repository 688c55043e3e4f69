"""The parts of the atlas's brain that a scan lacks, whatever their shape and whatever took them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..engine.grids.lattice import transform, within
from ..engine.transforms.least_squares import affine_fit
from ..engine.types import FULL, Atlas, Segmentation
from .cuts import SIDES
from .sampling import at, at_most, is_brain

#: The side in mm of the cells in which the atlas is sampled.
CELL = 3
_CELLS = np.s_[::CELL, ::CELL, ::CELL]
#: A part is absent from this many ml of the deep tissue. Whole heads stay under 2, an old brain
#: that is stripped of all its CSF under 8, and a lost temporal pole takes over 30.
_ABSENT_ML = 12.0

Cells = NDArray[np.bool_]


class Absence(NamedTuple):
    """The ``share`` of the brain that is absent, and the ``sides`` on which it lies."""

    share: float
    sides: list[str]


def atlas_tissue(atlas: Atlas) -> Cells:
    """Return the cells (x, y, z) that hold GM or WM."""
    shares = atlas.gm[_CELLS].astype(np.int16) + atlas.wm[_CELLS]
    return atlas.brain[_CELLS] & (shares > FULL // 2)


def find_absence(fit: Segmentation, points: NDArray[np.intp], atlas: Atlas) -> Absence | None:
    """Find the large parts of the atlas at whose place a fit has no brain, if there are any.

    ``points`` (3, n) is the brain's sample. The warp may shrink what has no match, so the affine
    map that is nearest to it places the atlas.
    """
    if fit.to_atlas is None or not points.size:
        return None
    few = at_most(points, 1000)
    matrix = affine_fit(few, fit.to_atlas.at(few))
    if not np.linalg.det(matrix) or not np.ptp(few, axis=1).all():
        return None
    tissue = atlas_tissue(atlas)
    cells, gone = np.array(np.nonzero(tissue)), np.zeros_like(tissue)
    voxels = np.rint(transform(np.linalg.inv(matrix) @ atlas.affine, cells * CELL)).astype(np.intp)
    gone[*cells] = ~(within(voxels, fit.labels.shape) & is_brain(at(fit.labels, voxels)))
    least = _ABSENT_ML * 1000 / CELL**3
    if np.count_nonzero(gone) < least:
        return None
    # Stripping and atrophy take the two outer cells.
    deep = ndimage.binary_erosion(ndimage.minimum_filter(atlas.brain[_CELLS], 3))
    parts, _ = ndimage.label(ndimage.binary_opening(gone & deep))
    if not len(large := 1 + np.flatnonzero(np.bincount(parts.ravel())[1:] >= least)):
        return None
    whole = ndimage.binary_propagation(np.isin(parts, large), mask=ndimage.binary_opening(gone))
    centres = np.array(ndimage.center_of_mass(gone, parts, large))
    offsets = (centres - cells.mean(axis=1)) / cells.std(axis=1)
    axes = np.abs(offsets).argmax(axis=1)
    sides = (SIDES["RAS"[a]][int(one[a] > 0)] for a, one in zip(axes, offsets, strict=True))
    return Absence(float(whole.sum() / tissue.sum()), list(dict.fromkeys(sides)))
