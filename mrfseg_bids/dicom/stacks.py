"""A stack of slices as dcm2niix writes it: a NIfTI file and its sidecar."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import nibabel as nib
import numpy as np
from isal import isal_zlib
from nibabel.affines import voxel_sizes
from numpy.typing import NDArray

from .archive import Allowance, DamageError
from .series import Fields

_PLANES = ("sag", "cor", "ax")


def number_in(fields: Fields, key: str) -> float | None:
    """Return a field if it is a number above 0."""
    value = fields.get(key)
    return float(value) if isinstance(value, int | float) and 0 < value < math.inf else None


@dataclass(frozen=True, eq=False)
class Stack:
    """An ``image`` with its ``fields``, or one ``volume`` of it if that is given.

    ``is_uneven`` says that slices were missing, and that the image is dcm2niix's interpolation.
    """

    image: Any
    fields: Fields
    is_uneven: bool = False
    volume: int | None = None

    @classmethod
    def load(cls, path: Path, fields: Fields, is_uneven: bool = False) -> Self:
        """Read a file's header, or raise ``DamageError``."""
        try:
            image: Any = nib.load(path)
        except Exception:
            raise DamageError("a NIfTI file is damaged in its header") from None
        return cls(image, fields, is_uneven)

    @property
    def slices(self) -> int:
        """The number of slices in a volume."""
        return int((*self.image.shape, 1, 1)[2])

    @property
    def volumes(self) -> int:
        """The number of volumes."""
        return math.prod(self.image.shape[3:]) if self.volume is None else 1

    @cached_property
    def spacing(self) -> list[float]:
        """The voxel's size in mm along the three axes, of which the last crosses the slices."""
        return list(voxel_sizes(self.image.affine).tolist())

    @cached_property
    def plane(self) -> str:
        """``sag``, ``cor`` or ``ax``, or ``vol`` for a 3D acquisition."""
        if self.fields.get("MRAcquisitionType") == "3D":
            return "vol"
        return _PLANES[int(np.argmax(np.abs(self.image.affine[:3, 2])))]

    @property
    def coverage(self) -> float:
        """The least extent in mm along any axis."""
        return min(n * size for n, size in zip(self.image.shape, self.spacing, strict=False))

    def milliseconds(self, key: str) -> float | None:
        """Return a time such as ``EchoTime`` in ms, if the sidecar has it."""
        seconds = number_in(self.fields, key)
        return seconds and round(1000 * seconds, 3)

    @property
    def echo_time(self) -> float:
        """The echo time in ms, or 0 if it is not known."""
        return self.milliseconds("EchoTime") or 0.0

    @property
    def has_geometry(self) -> bool:
        """Whether its header places it."""
        return bool(self.image.header["sform_code"] or self.image.header["qform_code"])

    def is_parallel_to(self, other: "Stack") -> bool:
        """Tell whether two stacks have slices of one shape in one plane."""
        ours, theirs = (stack.image.affine[:3, :2] for stack in (self, other))
        return self.image.shape[:2] == other.image.shape[:2] and np.allclose(
            ours, theirs, atol=0.05
        )

    def covers_the_same(self, other: "Stack") -> bool:
        """Tell whether two parallel stacks have the same slices."""
        across = self.image.affine[:3, 2] / self.spacing[2] ** 2
        apart = across @ (self.image.affine[:3, 3] - other.image.affine[:3, 3])
        return self.slices == other.slices and abs(apart) < 0.25

    def lies_on(self, other: "Stack") -> bool:
        """Tell whether two stacks have the same voxels."""
        same_shape = self.image.shape[:3] == other.image.shape[:3]
        return same_shape and bool(np.allclose(self.image.affine, other.image.affine, atol=0.1))

    @cached_property
    def stored(self) -> NDArray[Any]:
        """The values of the one volume as they are stored, by (slice, row, column)."""
        Allowance().spend(math.prod(self.image.shape) * self.image.get_data_dtype().itemsize)
        try:
            values = np.asarray(self.image.dataobj.get_unscaled()).T
        except Exception:
            raise DamageError("a NIfTI file is truncated or damaged") from None
        return np.ascontiguousarray(values.reshape(-1, *values.shape[-3:])[self.volume or 0])

    @cached_property
    def checksum(self) -> str:
        """A checksum of the stored values, by which a copy is known."""
        return f"{isal_zlib.crc32(self.stored.data):08x}"
