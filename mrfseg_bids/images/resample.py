"""Move canonical arrays from one grid to another, by the affines. Nothing is registered."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .grid import Affine, Grid, displacement_mm

Values = NDArray[np.float32]

#: Scanners give the echoes of one acquisition spacings that differ by about 1 %.
_SPACING_TOLERANCE = 0.025


def _transform(
    values: Values, matrix: Affine, shape: tuple[int, ...], *, order: int = 0, mode: str
) -> Values:
    return ndimage.affine_transform(values, matrix, output_shape=shape, order=order, mode=mode)


def _mapping(source: Grid, target: Grid) -> Affine:
    """From the target's voxel indices to the source's."""
    return np.linalg.inv(source.affine) @ target.affine


def nearest(values: Values, source: Grid, target: Grid) -> Values:
    """Nearest neighbours, for labels. What the source does not cover is 0."""
    if source.matches(target):
        return values
    return _transform(values, _mapping(source, target), target.shape, mode="grid-constant")


def linear(values: Values, source: Grid, target: Grid) -> tuple[Values, NDArray[np.bool_]]:
    """Interpolated values, and the voxels that the source covers.

    A finer source is first blurred to the target's voxels, so that both mix the same tissues.
    """
    matrix = _mapping(source, target)
    variance = ((matrix[:3, :3] ** 2).sum(axis=1) - 1).clip(0) / 12  # of a box, in source voxels
    blurred = ndimage.gaussian_filter(values, np.sqrt(variance), mode="nearest")
    covered = nearest(np.broadcast_to(np.float32(1), source.shape), source, target) > 0
    return _transform(blurred, matrix, target.shape, order=1, mode="nearest"), covered


def thumbnail(values: Values, source: Grid, target: Grid, mm: float) -> Values:
    """Nearest neighbours at a subset of the target's voxels, about ``mm`` apart."""
    steps = np.maximum(np.round(mm / target.spacing), 1).astype(int)
    if source.matches(target):
        return values[:: steps[0], :: steps[1], :: steps[2]]
    shape = tuple(-(-np.array(target.shape) // steps))
    matrix = _mapping(source, target) @ np.diag([*steps, 1])
    return _transform(values, matrix, shape, mode="grid-constant")


def same_voxels(first: Values, first_grid: Grid, second: Values, second_grid: Grid) -> bool:
    """Whether two images share their voxels, though the headers give slightly other spacings.

    The headers may be right, or one of them may be off. Whichever reading makes the images more
    alike wins, and a tie spares the interpolation.
    """
    extent = np.linalg.norm(first_grid.spacing * first_grid.shape)
    ratio = np.abs(second_grid.spacing / first_grid.spacing - 1).max()
    apart = displacement_mm(first_grid.affine, second_grid.affine, first_grid.shape)
    similar = 1e-4 < ratio < _SPACING_TOLERANCE and apart < _SPACING_TOLERANCE * extent
    if first_grid.shape != second_grid.shape or not similar:
        return False
    reference = thumbnail(first, first_grid, first_grid, 2).ravel()
    as_they_are, by_headers = (
        np.corrcoef(reference, thumbnail(second, grid, first_grid, 2).ravel())[0, 1]
        for grid in (first_grid, second_grid)
    )
    return bool(as_they_are >= by_headers)
