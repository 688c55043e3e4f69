"""Where the head lies in an array, so that samples can be laid by it and not by a corner."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

#: What lies farther than this below the top of a head, in mm, is neck and shoulders.
HEAD_HEIGHT_MM = 190.0
#: A box is never cut to fewer voxels than this along an axis.
_THINNEST = 6
#: A plane with less than this share of the fullest one's sum does not move the centre.
_AIR = 0.1


def _profiles(image: NDArray[np.float32]) -> list[NDArray[np.float64]]:
    """For each axis, the sum of squares in each plane. Air hardly counts, and a spike is capped."""
    some = np.abs(image.flat[:: 1 + 2 * (image.size // 20_000)])
    cap = 3 * np.quantile(some[some > 0], 0.99) if some.any() else np.float32(1)
    first, rest = np.empty(len(image)), np.zeros(image.shape[1:], np.float32)
    for n, plane in enumerate(image):
        squares = np.square(plane.clip(-cap, cap) / cap)
        first[n] = squares.sum()
        rest += squares
    return [first, rest.sum(axis=1, dtype=np.float64), rest.sum(axis=0, dtype=np.float64)]


@dataclass(frozen=True)
class Extent:
    """In voxels: the ``box`` without whole planes of zeros, and the head's moments.

    ``centre`` is the voxel at the centroid of the squared intensities, and ``spread`` their
    standard deviation along each axis. Cropping or padding air leaves both with the head.
    """

    box: tuple[slice, ...]
    centre: NDArray[np.int64]
    spread: NDArray[np.float64]

    @classmethod
    def of(cls, image: NDArray[np.float32]) -> Self:
        """Measure the extent of the head in an image (i, j, k)."""
        box, centre, spread = [], [], []
        for profile in _profiles(image):
            places, filled = np.arange(len(profile)), np.flatnonzero(profile)
            if len(filled) < _THINNEST:
                profile, filled = np.ones(len(profile)), places
            mean = np.average(places, weights=(profile - _AIR * profile.max()).clip(0))
            box.append(slice(int(filled[0]), int(filled[-1]) + 1))
            # Not the nearest voxel: a symmetric head would lie halfway between two.
            centre.append(int(mean + 0.25))
            spread.append(np.sqrt(np.average((places - mean) ** 2, weights=profile)))
        return cls(tuple(box), np.array(centre), np.array(spread))

    def every(self, step: int, axis: int) -> slice:
        """Return every ``step``-th plane of the box along an axis, counted from the centre."""
        side = self.box[axis]
        return slice(side.start + (self.centre[axis] - side.start) % step, side.stop, step)
