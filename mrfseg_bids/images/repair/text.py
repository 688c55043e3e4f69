"""Text that was burnt into the pixels, as on a film or a screen.

Its strokes have one exact value, and stand in the air with no partial volume at their edges. They
are erased before any other step takes the image's range or its mean.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...core.findings import NOTE, WARNING, Finding
from ..thumbnail import Mask, Values, sampling_steps, values_along

#: What differs from the air by this share of what the head does is no air.
_BRIGHT = 0.3
#: The widest stroke, in voxels.
_WIDEST = 5
#: The fewest points of the sample, clear of the head, that must lie on the edges of strokes.
_FEWEST = 6
#: The least share of the slices in which strokes recur, on average, unless they are the brightest.
_REPEATED = 0.3
#: Text spoils the result if it hides this share of the inner head.
_HIDDEN = 0.02


def _lattice(image: Values) -> list[NDArray[np.intp]]:
    """Return the planes to sample along each axis. Even steps could fall between all letters."""
    steps = zip(image.shape, sampling_steps(image), strict=True)
    starts = ((np.arange(0, size, step), size, step) for size, step in steps)
    return [
        np.minimum(first + (np.arange(len(first)) * 0.618 % 1 * step).astype(np.intp), size - 1)
        for first, size, step in starts
    ]


def _on_strokes(
    image: Values, planes: list[NDArray[np.intp]], bright: Mask, air: float, limit: float
) -> Mask:
    """Tell which ``bright`` points of the sample lie on thin lines of one value in the air."""
    cells = np.array(np.nonzero(bright))
    points = np.array([plane[cell] for plane, cell in zip(planes, cells, strict=True)])
    near = np.array([values_along(image, points, axis, np.arange(-1, 2)) for axis in range(3)])
    is_flat = (near[:, ::2] == near[:, 1:2]).any(axis=(0, 1))
    cells, points = cells[:, is_flat], points[:, is_flat]
    offsets = np.array([[-1], [1]]) * np.arange(1, _WIDEST + 1)
    far = np.array([values_along(image, points, axis, offsets.ravel()) for axis in range(3)])
    in_air: Mask = (np.abs(far - air) <= limit).reshape(3, 2, _WIDEST, points.shape[1])
    is_thin = np.all(in_air.any(axis=2), axis=1) & in_air[:, :, 0].any(axis=1)
    strokes = np.zeros_like(bright)
    strokes[*cells] = is_thin.any(axis=0)
    return strokes


def _find_ink(image: Values, planes: list[NDArray[np.intp]]) -> tuple[float, float, Mask] | None:
    """Return the value of any text, that of the air, and the head at the sampled ``planes``."""
    few = image[np.ix_(*planes)]
    faces = np.concatenate([few.take([0, -1], axis).ravel() for axis in range(3)])
    if not len(faces := faces[np.isfinite(faces)]):
        return None
    air = float(np.median(faces))
    sizes = np.nan_to_num(np.abs(few - air), posinf=0)
    middle = sizes[*(slice(size // 4, size - size // 4) for size in sizes.shape)]
    limit = _BRIGHT * np.quantile(middle, 0.75)
    edges = _on_strokes(image, planes, bright := sizes > limit, air, limit)
    values, counts = np.unique(few[edges], return_counts=True)
    if counts.max(initial=0) < _FEWEST:
        return None
    ink = values[counts.argmax()]
    inked, size = few == ink, abs(ink - air)
    if size < 2 * limit:
        return None
    solid = bright & ~inked
    solid &= ndimage.uniform_filter(solid.astype(np.float32), 3, mode="nearest") > 0.4
    head = ndimage.binary_fill_holes(ndimage.maximum_filter(solid, 3))
    strokes = np.count_nonzero(edges & inked & ~head)
    # Noise would have the values beside this one too.
    others = np.count_nonzero((edges | (np.abs(sizes - size) < size / 4)) & ~inked & ~head)
    is_text = strokes >= max(_FEWEST, others / 2) and inked.sum() < solid.sum()
    return (float(ink), air, head) if is_text else None


def _paint_over(image: Values, text: Mask, axis: int) -> None:
    """Give each voxel of text the value of the nearest other voxel in its slice across ``axis``."""
    for plane, own in zip(np.moveaxis(image, axis, 0), np.moveaxis(text, axis, 0), strict=True):
        if own.any():
            nearest = ndimage.distance_transform_edt(own, None, False, True)
            plane[own] = plane[*nearest[:, own]]


def erase_text(image: Values, name: str) -> Iterator[Finding]:
    """Replace burnt-in text by what lies beside it, in place."""
    planes = _lattice(image)
    if (found := _find_ink(image, planes)) is None:
        return
    (ink, air, head), steps = found, sampling_steps(image)
    text = image == ink
    for others in combinations(range(3), 2):  # a whole slice of that value is no text
        text &= text.mean(others, keepdims=True) < 0.9
    cells = (np.arange(size) // step for size, step in zip(image.shape, steps, strict=True))
    apart = text & ~head[np.ix_(*cells)]
    axis = min(range(3), key=lambda axis: apart.any(axis).mean())  # text repeats along it
    rest = np.abs(image[~text & np.isfinite(image)] - air).max()
    if abs(ink - air) < 1.2 * rest:  # the head has this value too, as a clipped scalp does
        places = apart.any(axis, keepdims=True)
        if apart.sum() < _REPEATED * image.shape[axis] * places.sum():
            return
        text &= places | (text.mean(axis, keepdims=True) > 0.5)
    _paint_over(image, text, axis)
    inner = text[np.ix_(*planes)][ndimage.minimum_filter(head, 5)]
    message = f"{name} has text of the value {ink:g} burnt into it, which was erased"
    if inner.sum() > _HIDDEN * len(inner):
        hidden = f"{inner.mean():.0%} of the head. Use the scanner's original image."
        yield Finding("clipped", WARNING, f"{message}, but it hid {hidden}")
    else:
        yield Finding("padding", NOTE, f"{message}.")
