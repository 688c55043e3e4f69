"""Find the head in the air, and choose the voxels to learn from."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..atlas.coarse_warp import NODE_SPACING
from ..grids.extent import HEAD_HEIGHT_MM
from ..grids.lattice import Lattice, bounding_box, corners, strides
from ..grids.sampling import lowest_ranks, ranks
from ..types import FitError, Volume
from .sample import Sample

#: The spacing in mm of the grid on which the outline is found.
COARSE = 3.5
#: How much air around the head is sampled, in mm.
MARGIN = 8.0
#: With that air, a head takes about this many times its volume.
_AROUND = 1.3
#: This share of the outline may lie below the head. So little neck outweighs nothing.
_NECK = 0.05


@dataclass(frozen=True)
class Head:
    """The head's outline, at the voxels of a ``lattice``, and its ``upper`` part to learn from.

    That is all but the lower neck and the shoulders, which the atlas knows nothing of, and which
    can outweigh the brain.

    ``typical`` is each channel's usual tissue intensity and ``floor`` its level in the air. In the
    ``clearest`` channel, the two lie farthest apart, and ``threshold`` parts them. Zeros are air,
    unless ``zeros_unmeasured``: then they are padding, as where the air around the head has noise.
    """

    outline: NDArray[np.bool_]
    upper: NDArray[np.bool_]
    lattice: Lattice
    typical: NDArray[np.float64]
    floor: NDArray[np.float64]
    clearest: int
    threshold: float
    zeros_unmeasured: bool

    def mesh(self, volume: Volume) -> Lattice:
        """Return the nodes, in voxels, that carry the bias field and the warp."""
        box = bounding_box(self.upper)
        low, high = self.lattice.first + self.lattice.step * (corners(box) - [[0], [1]])
        margin = MARGIN / 2 / volume.spacing
        return Lattice.between(
            low - margin, high + margin, NODE_SPACING / volume.spacing, volume.centre
        )


def _levels(image: NDArray[np.float32]) -> tuple[float, float]:
    """Return one channel's typical and floor intensities. Exact zeros are padding, not air."""
    values = np.sort(image[image > 0])
    if len(values) < 100:
        raise FitError("the image is empty, or too small to hold a head")
    # A median weighted by the squared intensity: dim air counts for little, however much there is.
    total = np.cumsum(values, dtype=float)
    highest = values[np.searchsorted(total, 0.9 * total[-1])]
    mass = np.cumsum(np.square(np.minimum(values, highest), dtype=float))
    typical = float(values[np.searchsorted(mass, mass[-1] / 2)])
    dark = values[: np.searchsorted(values, 0.35 * typical)]
    middle = dark[2 * len(dark) // 5 : 3 * len(dark) // 5 + 1]  # a median of whole numbers jumps
    return typical, float(middle.mean() if len(dark) else max(image.min(), 0))


def _window(mm: float, spacing: NDArray[np.float64]) -> NDArray[np.int64]:
    return 2 * np.rint(mm / spacing).astype(np.int64) + 1


def _largest_part(mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return the largest connected part of a mask."""
    parts, count = ndimage.label(mask)
    return parts == 1 + np.bincount(parts.ravel())[1:].argmax() if count else mask


def find_head(volume: Volume) -> Head:
    """Outline the head. Raises FitError if there is nothing to outline."""
    step = strides(volume.spacing, COARSE)
    spacing, first = step * volume.spacing, volume.centre % step
    coarse = np.ascontiguousarray(volume.channels[:, *map(slice, first, volume.shape, step)])
    if any(image.min() == image.max() for image in coarse):
        raise FitError("the image is constant")
    lattice = Lattice(first.astype(float), step.astype(float), coarse.shape[1:])
    head = _outlined(coarse, np.ones(lattice.shape, bool), lattice, spacing)
    i, j, k = np.indices(lattice.shape, sparse=True)
    rise = volume.affine[2, :3] * step
    heights = rise[0] * i + rise[1] * j + rise[2] * k
    above = heights > heights[head.outline].max() - HEAD_HEIGHT_MM
    is_head = above[head.outline].mean() > 1 - _NECK
    return head if is_head else _outlined(coarse, above, lattice, spacing)


def _outlined(
    coarse: NDArray[np.float32], above: NDArray[np.bool_], lattice: Lattice, spacing: NDArray
) -> Head:
    """Outline the head in ``coarse`` (channels, i, j, k), by the levels ``above`` the shoulders."""
    typical, floor = np.array([_levels(image[above]) for image in coarse]).T
    clearest = int(np.argmin(floor / typical))
    level = np.clip(2 * floor, 0.18 * typical, 0.45 * typical)[clearest]
    bright = coarse[clearest] > level
    solid = bright & (ndimage.uniform_filter(bright.astype(np.float32), 3) > 0.4)
    gap = _window(7, spacing)
    border = [(width, width) for width in gap]
    closed = ndimage.minimum_filter(ndimage.maximum_filter(np.pad(solid, border), gap), gap)
    outline = _largest_part(closed[tuple(slice(width, -width) for width in gap)])
    for axis in range(3):
        in_slice = np.expand_dims(ndimage.generate_binary_structure(2, 1), axis)
        outline = ndimage.binary_fill_holes(outline, in_slice)
    upper = outline & above
    if upper.sum() * spacing.prod() < 20_000:
        raise FitError("the image does not look like a head: it holds nothing of a head's size")
    beside = ndimage.maximum_filter(outline, 5) & ~ndimage.maximum_filter(outline, 3) & above
    has_air = np.count_nonzero(coarse[clearest][beside]) > 0.2 * np.count_nonzero(beside)
    return Head(outline, upper, lattice, typical, floor, clearest, float(level), bool(has_air))


def draw_sample(volume: Volume, head: Head, count: int, smoothing: float = 0) -> Sample:
    """Draw about ``count`` voxels evenly from the head and the air around it, sparing lesions.

    With ``smoothing``, each is averaged with the six voxels that lie about that many mm away.
    """
    cell = head.lattice.step
    region = ndimage.maximum_filter(head.upper, _window(MARGIN, cell * volume.spacing))
    share = min(1.0, count / (_AROUND * head.upper.sum() * cell.prod()))
    voxels = lowest_ranks(volume.shape, volume.centre, share)
    voxels = voxels.compress(region.take(head.lattice.nearest(voxels)), axis=1)
    if volume.lesions is not None:
        voxels = voxels.compress(~volume.lesions[*voxels], axis=1)
    images = volume.channels.reshape(len(volume.channels), -1)
    if head.zeros_unmeasured:
        own = images.take(np.ravel_multi_index(tuple(voxels), volume.shape), axis=1)
        voxels = voxels.compress(own.any(axis=0), axis=1)
    reach = np.diag(np.rint(smoothing / volume.spacing).astype(np.int64))
    shifts = np.unique([np.zeros(3, np.int64), *reach, *-reach], axis=0)[..., None]
    flat = [np.ravel_multi_index(tuple(voxels + s), volume.shape, mode="clip") for s in shifts]
    values = images.take(flat, axis=1).mean(axis=1) / head.typical[:, None]
    return Sample(
        voxels.astype(np.float32),
        values.astype(np.float32).T,
        ranks(voxels, volume.centre) / share,
        volume.voxel_ml / share,
        None if volume.mask is None else volume.mask[tuple(voxels)],
        volume.contrasts,
    )
