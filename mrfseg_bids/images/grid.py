"""Where a file's voxels lie, and the one axis order in which the engine sees them.

Arrays in memory are *canonical*: their axes point as nearly as they can to (superior, anterior,
right). So a head gives the same array however its file is flipped or permuted, and the usual
axial RAS file, stored in Fortran order, is canonical in C order without a copy.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, Self

import nibabel as nib
import numpy as np
from nibabel import orientations
from numpy.typing import NDArray

Affine = NDArray[np.float64]

_RAS = orientations.axcodes2ornt("RAS")
_REVERSE_AXES = np.eye(4)[:, [2, 1, 0, 3]]


def displacement_mm(first: Affine, second: Affine, shape: tuple[int, ...]) -> float:
    """Return the largest distance between the places that two affines give to one voxel."""
    corners = np.array(list(product(*((0, size - 1) for size in shape), (1,))))
    return float(np.linalg.norm(corners @ (first - second).T, axis=1).max())


@dataclass(frozen=True, eq=False)
class Grid:
    """A file's grid. ``stored_*`` is in the file's axis order, and all else is canonical.

    Affines lead to RAS millimetres. Outputs take their geometry from ``header``, which is
    ``mended`` if the file's own had invalid voxel sizes or codes. A file that is not
    ``oriented`` does not record where it lies, so its affine is only a convention.
    """

    stored_shape: tuple[int, ...]
    stored_affine: Affine
    header: nib.Nifti1Header
    mended: bool = False
    oriented: bool = True

    @classmethod
    def from_affine(cls, shape: tuple[int, ...], affine: Affine, code: str = "scanner") -> Self:
        """Return the grid of a new file, whose axes are those of ``shape`` and ``affine``."""
        header = nib.Nifti1Header()
        header.set_data_shape(shape)
        header.set_qform(affine, code=code)
        header.set_sform(affine, code=code)
        header.set_xyzt_units("mm")
        return cls(tuple(shape), np.asarray(affine, dtype=np.float64), header)

    @cached_property
    def _orientation(self) -> NDArray[np.float64]:
        return orientations.io_orientation(self.stored_affine)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape of a canonical array on this grid."""
        return tuple(self.stored_shape[self._stored_axis(axis)] for axis in range(3))

    @cached_property
    def affine(self) -> Affine:
        """The matrix from canonical voxel indices to RAS mm."""
        from_ras = orientations.inv_ornt_aff(self._orientation, self.stored_shape)
        return self.stored_affine @ from_ras @ _REVERSE_AXES

    @property
    def spacing(self) -> NDArray[np.float64]:
        """The voxel's size along each canonical axis, in mm."""
        return nib.affines.voxel_sizes(self.affine)

    @property
    def voxel_ml(self) -> float:
        """The volume of one voxel."""
        return abs(float(np.linalg.det(self.affine[:3, :3]))) / 1000

    def to_canonical(self, stored: NDArray[Any]) -> NDArray[Any]:
        """Return a canonical view of an array in the file's order. A 4th axis comes first."""
        return orientations.apply_orientation(stored, self._orientation).T

    def to_stored(self, canonical: NDArray[Any]) -> NDArray[Any]:
        """Return a view of a canonical array in the file's order."""
        back = orientations.ornt_transform(_RAS, self._orientation)
        return orientations.apply_orientation(canonical.T, back)

    def _stored_axis(self, axis: int) -> int:
        return int(np.argsort(-self._orientation[:, 0])[axis])

    def stored_index(self, axis: int, index: int) -> int:
        """Return the file's number for a slice across a canonical axis."""
        flipped = self._orientation[self._stored_axis(axis), 1] < 0
        return self.shape[axis] - 1 - index if flipped else index

    def with_slices(self, axis: int, count: int) -> Self:
        """Return this grid with another size along a canonical axis."""
        shape = list(self.stored_shape)
        shape[self._stored_axis(axis)] = count
        return type(self)(tuple(shape), self.stored_affine, self.header, oriented=self.oriented)

    def matches(self, other: "Grid") -> bool:
        """Return whether two grids hold the same voxels, but for rounding and the axes' order."""
        tolerance = 0.05 * self.spacing.min()
        return (
            self.shape == other.shape
            and displacement_mm(self.affine, other.affine, self.shape) <= tolerance
        )
