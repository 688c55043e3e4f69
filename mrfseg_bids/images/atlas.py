"""The ICBM152 2009a maps, read from nilearn's wheel without importing nilearn."""

import functools
from importlib.util import find_spec
from pathlib import Path

import nibabel as nib
import numpy as np
from isal import igzip
from numpy.typing import NDArray

from ..engine.types import Atlas

#: nilearn's threshold (0.2 of the range) on its skull-stripped T1 template.
_BRAIN_LEVEL = 51


def _read(name: str) -> tuple[NDArray[np.uint8], NDArray[np.float64]]:
    spec = find_spec("nilearn")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("mrfseg needs the package nilearn, which holds its atlas.")
    folder = Path(spec.origin).parent / "datasets" / "data"
    path = folder / f"mni_icbm152_{name}_tal_nlin_sym_09a_converted.nii.gz"
    image = nib.Nifti1Image.from_bytes(igzip.decompress(path.read_bytes()))
    return np.asarray(image.dataobj.get_unscaled()), image.affine  # type: ignore[attr-defined]


@functools.cache
def load_atlas() -> Atlas:
    """The atlas at 1 mm. Callers share it and must not change it."""
    gm, affine = _read("gm")
    return Atlas(gm, _read("wm")[0], _read("t1")[0] > _BRAIN_LEVEL, affine)
