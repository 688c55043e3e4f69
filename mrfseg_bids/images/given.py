"""The images that a caller gives in Python: paths, or nibabel images, which are turned to files.

Every check and repair works on what a file holds, so an image in memory gets the same ones.
"""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

import nibabel as nib
import numpy as np
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import SpatialImage
from numpy.typing import NDArray

from ..errors import ArgumentError, MrfsegError, writing
from ..inputs.scan import MEMORY_FOLDER, name_of

ImageLike: TypeAlias = str | os.PathLike[str] | SpatialImage

#: The types of array that NIfTI lacks, or that other programs do not read.
_STORED_AS = {"bool": "uint8", "float16": "float32", "int64": "float64", "uint64": "float64"}


def _values(image: SpatialImage) -> NDArray[Any]:
    """Return an image's scaled voxels, with any edits to the array that ``get_fdata`` gave out."""
    cached = getattr(image, "_fdata_cache", None)
    return np.asanyarray(image.dataobj) if cached is None else cached


def _own_file(image: SpatialImage) -> Path | None:
    """Return the file that an image was loaded from, if it still holds just that image."""
    if not (name := image.get_filename()):
        return None
    with suppress(OSError, ImageFileError):
        stored: Any = nib.load(name)
        if stored.header == image.header and np.array_equal(stored.affine, image.affine):
            is_unread = not image.in_memory and getattr(image.dataobj, "file_like", "") == name
            if is_unread or np.array_equal(stored.dataobj, _values(image), equal_nan=True):
                return Path(name).absolute()
    return None


def _as_nifti(image: SpatialImage) -> nib.Nifti1Image:
    """Return an image as NIfTI that stores its values exactly, with its geometry and its codes."""
    values = _values(image)
    values = values.astype(_STORED_AS.get(values.dtype.name, values.dtype), copy=False)
    header = image.header if isinstance(image.header, nib.Nifti1Header) else None
    kind = nib.Nifti2Image if isinstance(header, nib.Nifti2Header) else nib.Nifti1Image
    return kind(values, image.affine, header, dtype=values.dtype)


@contextmanager
def _renaming(path: Path) -> Iterator[None]:
    """Make our errors call a temporary file as the sidecar does, since the caller never saw it."""
    try:
        yield
    except MrfsegError as error:
        error.args = (str(error).replace(str(path), name_of(path)),)
        raise


class GivenImages(ExitStack):
    """Gives each image a path. The files that it writes are deleted when its block ends."""

    def path(self, keyword: str, image: ImageLike | None) -> Path | None:
        """Return the absolute path of the image that was given for a keyword, such as ``pd``."""
        if image is None or isinstance(image, str | os.PathLike):
            return Path(image).absolute() if image else None
        if not isinstance(image, SpatialImage) or image.affine is None:
            raise ArgumentError(_refusal(keyword, image))
        return _own_file(image) or self._write(keyword, image)

    def _write(self, keyword: str, image: SpatialImage) -> Path:
        with writing(Path(f"A temporary copy of {keyword}")):
            folder = self.enter_context(tempfile.TemporaryDirectory(prefix=MEMORY_FOLDER))
            _as_nifti(image).to_filename(path := Path(folder, f"{keyword}.nii").absolute())
        self.enter_context(_renaming(path))
        return path


def _refusal(keyword: str, value: object) -> str:
    if isinstance(value, SpatialImage) or hasattr(value, "__array__"):
        kind = "an image without an affine" if isinstance(value, SpatialImage) else "a bare array"
        return (
            f"{keyword} is {kind}, which tells neither the voxels' size nor left from right; "
            "give nibabel.Nifti1Image(array, affine)."
        )
    return f"{keyword} must be one path or one nibabel image, not a {type(value).__name__}."
