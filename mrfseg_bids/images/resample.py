"""Pick the voxels of a canonical array that lie nearest to those of another grid."""

import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage

from ..engine.grids.lattice import strides
from .frame import Frame
from .grid import Affine, Grid, displacement_mm
from .thumbnail import Values, subsample

#: Scanners give the echoes of one acquisition spacings that differ by about 1 %.
_SPACING_TOLERANCE = 0.025


def mapping(source: Grid, target: Grid, move: Affine | None = None) -> Affine:
    """Return the matrix from the target's voxels to the source's. ``move`` leads that way in mm."""
    return np.linalg.inv(source.affine) @ (target.affine if move is None else move @ target.affine)


def on_one_lattice(first: Grid, second: Grid) -> bool:
    """Return whether the voxels of two grids coincide, wherever each may end."""
    matrix = mapping(second, first)
    whole = from_matvec(np.eye(3), np.rint(matrix[:3, 3]))
    return displacement_mm(matrix, whole, first.shape) < 0.05


def nearest(
    values: Values, source: Grid, target: Grid, mm: float = 0, move: Affine | None = None
) -> Values:
    """Return a canonical array's nearest values at the target's voxels, and 0 beyond the source.

    With ``mm``, only voxels about that far apart are taken. ``move`` takes target to source mm.
    """
    steps = strides(target.spacing, mm)
    if move is None and source.matches(target):
        return subsample(values, steps) if mm else values
    shape = tuple(-(-np.array(target.shape) // steps))
    matrix = mapping(source, target, move) @ np.diag([*steps, 1])
    # nibabel's and nilearn's resamplers wrap the same call, and want images.
    return ndimage.affine_transform(
        values, matrix, output_shape=shape, order=0, mode="grid-constant"
    )


def share_voxels(first: Frame, second: Frame) -> bool:
    """Return whether two frames lie on one grid, even if their headers differ a little in spacing.

    Such headers may be right, or one of them may be off. Whichever reading makes the images more
    alike wins, and a tie spares the interpolation.
    """
    one, other = first.grid, second.grid
    if one.matches(other):
        return True
    extent = np.linalg.norm(one.spacing * one.shape)
    ratio = np.abs(other.spacing / one.spacing - 1).max()
    apart = displacement_mm(one.affine, other.affine, one.shape)
    similar = 1e-4 < ratio < _SPACING_TOLERANCE and apart < _SPACING_TOLERANCE * extent
    if one.shape != other.shape or not similar:
        return False
    reference = nearest(first.values, one, one, 2).ravel()
    as_they_are, by_headers = (
        np.corrcoef(reference, nearest(second.values, grid, one, 2).ravel())[0, 1]
        for grid in (one, other)
    )
    return bool(as_they_are >= by_headers)
