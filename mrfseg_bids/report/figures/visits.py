"""The pictures of a series: its visits in their common space, and what changed between them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from nibabel.affines import apply_affine
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage

from ...core.comparison import Comparison, NewLesion
from . import palette
from .painter import as_bytes, coloured, data_uri
from .slices import AXIAL, filled_up

#: In the common space: the heights of slices that no new lesion claims, and their pixels' x and y.
_HEIGHTS = (-28.0, -10.0, 6.0, 20.0, 34.0, 52.0)
_X, _Y = np.arange(-90.0, 91), np.arange(90.0, -126, -1)
#: Tissue is averaged over planes this far to either side, and blurred as much, in mm.
_BLUR_MM = 2.0
#: The largest changes of a pair have the full colour, and those of a third of that begin to show.
#: As a share of a pixel, "largest" is kept within these limits, so that noise alone stays pale.
_STRONG = (0.06, 0.3)
#: A slice shows the new lesions within this many mm of it, each in a ring this much wider.
_NEAR_MM, _RING_MM = 2.0, 5.0


@dataclass(frozen=True)
class Images:
    """One visit: a corrected ``image``, the share of ``tissue`` in each voxel, and their affine."""

    image: NDArray[np.float32]
    tissue: NDArray[np.float32]
    affine: NDArray[np.float64]


def draw_visits(
    comparisons: Sequence[Comparison], loaders: Sequence[Callable[[], Images]]
) -> dict[str, Any]:
    """Draw each visit on slices of the common space, with one visit in memory at a time."""
    heights = filled_up(_through_lesions(comparisons), _HEIGHTS)
    slices: list[dict[str, list]] = [{"Echoes": [], "Changes": [], "Rings": []} for _ in heights]
    earlier = None
    for comparison, load in zip(comparisons, loaders, strict=True):
        pictures, tissues = _cut(load(), np.array(comparison.to_common), heights)
        changes = [None] * len(heights) if earlier is None else _changes(tissues - earlier)
        for one, z, picture, change in zip(slices, heights, pictures, changes, strict=True):
            one["Echoes"].append(data_uri(Image.fromarray(picture)))
            one["Changes"].append(change)
            one["Rings"].append(_rings(comparison.new_lesions, z))
        earlier = tissues
    size = [len(_X), len(_Y)]
    frame = {"Name": AXIAL.name, "Sides": AXIAL.sides, "Size": size, "Pixels": size}
    return {"Names": comparisons[0].visits, "Planes": [frame | {"Slices": slices}]}


def _through_lesions(comparisons: Sequence[Comparison]) -> list[float]:
    """Return the heights of the largest new lesions."""
    new = [lesion for comparison in comparisons for lesion in comparison.new_lesions]
    heights: list[float] = []
    for lesion in sorted(new, key=lambda lesion: -lesion.volume):
        if all(abs(lesion.centre[2] - z) > _NEAR_MM for z in heights):
            heights.append(lesion.centre[2])
    return heights[: len(_HEIGHTS)]


def _cut(
    visit: Images, to_common: NDArray[np.float64], heights: Sequence[float]
) -> tuple[NDArray[np.uint8], NDArray[np.float32]]:
    """Return the slices in grey, and their blurred share of tissue, NaN where nothing is seen."""
    to_voxels = np.linalg.inv(to_common @ visit.affine)
    z, y, x = np.meshgrid(heights, _Y, _X, indexing="ij")
    voxels = np.moveaxis(apply_affine(to_voxels, np.stack([x, y, z], axis=-1)), -1, 0)
    up = _BLUR_MM * to_voxels[:3, 2, None, None, None]
    image = ndimage.map_coordinates(visit.image, voxels, order=1)
    planes = [
        ndimage.map_coordinates(visit.tissue, voxels + side * up, order=1, cval=np.nan)
        for side in (-1, 0, 1)
    ]
    tissue = ndimage.gaussian_filter(np.mean(planes, axis=0), (0, _BLUR_MM, _BLUR_MM))
    brain = image[planes[1] > 0.5]
    middle, bright = np.percentile(brain if brain.size else image, [50, 99])
    return as_bytes(image, 0, max(1.25 * bright, 1.6 * middle)), np.where(image, tissue, np.nan)


def _changes(difference: NDArray[np.float32]) -> list[str]:
    change = np.nan_to_num(difference)
    strong = float(np.clip(np.quantile(np.abs(change), 0.998), *_STRONG))
    strength = as_bytes(np.abs(change), strong / 3, strong) // (256 // palette.CHANGE_STEPS)
    codes = strength + np.uint8(palette.CHANGE_STEPS) * (change > 0)
    return [data_uri(coloured(one, palette.change_table()), "png") for one in codes]


def _rings(lesions: Sequence[NewLesion], z: float) -> list[list[float]]:
    """Return the middle and the radius in pixels of each lesion near a height."""
    rings = []
    for lesion in lesions:
        radius = 10 * (lesion.volume / (4 / 3 * np.pi)) ** (1 / 3)
        x, y, height = lesion.centre
        if abs(height - z) <= max(_NEAR_MM, radius / 2):
            ring = x - _X[0] + 0.5, _Y[0] - y + 0.5, radius + _RING_MM
            rings.append([round(float(value), 1) for value in ring])
    return rings
