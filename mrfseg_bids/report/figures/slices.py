"""Where to cut a volume, and how to turn each cut for display.

Cuts follow the voxel axes nearest to the anatomical ones, so each pixel is a voxel as it was
segmented. They are shown as neurologists do, with the subject's left on the left.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from nibabel.affines import apply_affine
from nibabel.orientations import apply_orientation, inv_ornt_aff, io_orientation
from numpy.typing import NDArray

from ...engine.gain import SmoothGain
from ...engine.grids.lattice import strides
from ...quality.sampling import SPACING, brain_areas, thin, voxels_of

#: How much is shown around the brain, in mm: enough for the scalp and the eyes.
_MARGIN = 18.0
#: Slices that are chosen for what they hold lie at least this far apart, in mm.
_APART = 6.0

Place = TypeVar("Place", int, float)


@dataclass(frozen=True)
class Plane:
    """The RAS axes that run through, across and up a picture, and the letters at its sides."""

    name: str
    through: int
    across: int
    up: int
    sides: str


AXIAL = Plane("Axial", 2, 0, 1, "LR")
CORONAL = Plane("Coronal", 1, 0, 2, "LR")
SAGITTAL = Plane("Sagittal", 0, 1, 2, "PA")
PLANES = (AXIAL, CORONAL, SAGITTAL)


def filled_up(chosen: Iterable[Place], spare: Sequence[Place]) -> list[Place]:
    """Add to the chosen places the ``spare`` ones farthest from them, until they are as many."""
    places = set(chosen)
    while len(places) < len(spare):
        places.add(max(spare, key=lambda s: min((abs(s - p) for p in places), default=0)))
    return sorted(places)


class Slicer:
    """Cuts any array on one grid around the brain of a label map. Indices are in RAS order."""

    def __init__(self, labels: NDArray[np.uint8], affine: NDArray[np.float64]) -> None:
        self._orientation = io_orientation(affine)
        self._from_mm = np.linalg.inv(affine @ inv_ornt_aff(self._orientation, labels.shape))
        self._order = np.argsort(self._orientation[:, 0])
        self.spacing = np.linalg.norm(affine[:3, :3], axis=0)[self._order]
        turned = self._turn(labels)
        self._areas = [brain_areas(turned, self.spacing, axis) for axis in range(3)]
        self._box = [self._span(axis) for axis in range(3)]

    def _turn(self, array: NDArray) -> NDArray:
        return apply_orientation(array, self._orientation)

    def _span(self, axis: int) -> slice:
        size = len(self._areas[axis])
        filled = np.flatnonzero(self._areas[axis])
        if not filled.size:
            return slice(0, size)
        margin = round(_MARGIN / self.spacing[axis])
        return slice(max(0, filled[0] - margin), min(size, filled[-1] + margin + 1))

    def places(self, plane: Plane, shares: tuple[float, ...]) -> list[int]:
        """Return the distinct slices that have these shares of the brain's volume before them."""
        areas = self._areas[plane.through]
        before = np.cumsum(areas if areas.any() else np.ones_like(areas))
        return sorted({int(np.searchsorted(before, share * before[-1])) for share in shares})

    def finest(self) -> Plane:
        """Return the plane in which thick slices were acquired, or else the axial one."""
        thickest = max(PLANES, key=lambda plane: self.spacing[plane.through])
        return thickest if self.spacing[thickest.through] > 1.5 * self.spacing.min() else AXIAL

    def richest(self, labels: NDArray[np.uint8], label: int, plane: Plane, most: int) -> list[int]:
        """Return the slices that hold the most of a label, but no two of them close together."""
        axis, near = self._order[plane.through], int(np.ceil(_APART / self.spacing[plane.through]))
        areas = np.bincount(voxels_of(labels, label)[axis], minlength=labels.shape[axis])
        areas = areas[:: int(self._orientation[axis, 1])]
        chosen: list[int] = []
        while areas.any() and len(chosen) < most:
            chosen.append(index := int(areas.argmax()))
            areas[max(index - near + 1, 0) : index + near] = 0
        return sorted(chosen)

    def middles(
        self, labels: NDArray[np.uint8], groups: Iterable[list[int]], plane: Plane
    ) -> list[int]:
        """Return the distinct slices through the middle of each group of labels that is there."""
        step = strides(self.spacing, SPACING)
        step[plane.through] = 1
        sample = thin(self._turn(labels), step)
        codes, indices = sample[sample > 0], np.nonzero(sample)[plane.through]
        found = (indices[np.isin(codes, group)] for group in groups)
        return sorted({int(np.median(own)) for own in found if own.size})

    def pixels(self, plane: Plane) -> list[int]:
        """Return the width and height of a plane's cuts, in pixels."""
        return [int(self._box[a].stop - self._box[a].start) for a in (plane.across, plane.up)]

    def size_mm(self, plane: Plane) -> list[float]:
        """Return the width and height of a plane's cuts, in mm."""
        return (self.pixels(plane) * self.spacing[[plane.across, plane.up]]).round(2).tolist()

    def locate(self, mm: Sequence[float], plane: Plane) -> tuple[int, float, float]:
        """Return the slice through a point in RAS mm, and its pixels from the left and the top."""
        voxel = apply_affine(self._from_mm, mm) + 0.5
        left, top = self._box[plane.across].start, self._box[plane.up].stop
        return int(voxel[plane.through]), voxel[plane.across] - left, top - voxel[plane.up]

    def position(self, plane: Plane, index: int) -> float:
        """Return a slice's coordinate in mm, on a grid that is not oblique."""
        row = self._from_mm[plane.through]
        return float((index - row[3]) / row[plane.through])

    def column(self, array: NDArray, mm: Sequence[float], plane: Plane) -> NDArray:
        """Return the values through a point in RAS mm, one from each of a plane's slices."""
        voxel = (apply_affine(self._from_mm, mm) + 0.5).astype(int)
        where = (slice(None) if axis == plane.through else voxel[axis] for axis in range(3))
        return self._turn(array)[*where]

    def cut(self, array: NDArray | SmoothGain, plane: Plane, index: int) -> NDArray:
        """Return a slice as rows from top to bottom, reading no more of the array than that."""
        axis = list(self._orientation[:, 0]).index(plane.through)
        own = range(array.shape[axis])[:: int(self._orientation[axis, 1])][index]
        slab = self._turn(array[(slice(None),) * axis + (slice(own, own + 1),)])
        where = tuple(0 if axis == plane.through else self._box[axis] for axis in range(3))
        return np.ascontiguousarray(slab[where].T[::-1])
