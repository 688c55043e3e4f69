"""Tell a mask that was drawn in standard space, whose header would misplace it on the scan."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine
from numpy.typing import NDArray

from ..core.spaces import SPACES, TEMPLATE
from ..errors import InputError
from ..inputs.lesion_masks import names_own_space, names_template
from .atlas import load_atlas
from .grid import Grid
from .resample import on_one_lattice

#: NIfTI's code for coordinates of the MNI.
_MNI = 4


def _faces(grid: Grid) -> NDArray[np.float64]:
    """Return the lowest and the highest RAS mm (2, 3) of a grid's voxels."""
    corners = apply_affine(grid.affine, list(product(*((0, size - 1) for size in grid.shape))))
    return np.array([corners.min(axis=0), corners.max(axis=0)])


def _is_crop(own: Grid, of: Grid) -> bool:
    (low, high), (first, last) = _faces(own), _faces(of)
    return on_one_lattice(own, of) and bool((low > first - 0.1).all() and (high < last + 0.1).all())


def _shared_faces(own: Grid, other: Grid) -> int:
    return int(np.sum(np.abs(_faces(own) - _faces(other)) < 0.99 * other.spacing.max()))


def _is_coded_mni(grid: Grid) -> bool:
    return _MNI in (grid.header["sform_code"], grid.header["qform_code"])


def _remedy(path: Path, first: str) -> str:
    return (
        "If it was drawn on an output in standard space, carry it back with that run's files: "
        f"antsApplyTransforms -d 3 -n GenericLabel -i {path} -o NEW.nii.gz -r SCAN_dseg.nii.gz "
        f"-t SCAN_from-{TEMPLATE}_to-{first or 'CONTRAST'}_mode-image_xfm.nii.gz, where SCAN_ is "
        "the prefix of the scan's outputs, if any. If it lies as the scan does, put _space-orig in "
        "its name"
    )


def check_space(path: Path, own: Grid, grids: Sequence[Grid], first: str = "") -> str | None:
    """Refuse a mask in standard space. If it may be one, return that doubt, to follow its name.

    ``own`` is its grid, ``grids`` are those of the scan's channels, and ``first`` is the first
    one's contrast. Many scans have voxels at whole millimetres, as the template has.
    """
    named = names_template(path)
    if names_own_space(path) or (not named and any(map(own.matches, grids))):
        return None
    from .standard import standard_grid  # few runs need it

    templates = (standard_grid(load_atlas(), mm) for mm in SPACES.values())
    template = next((grid for grid in templates if _is_crop(own, grid)), None)
    doubt = f"fits both the scan and {TEMPLATE}, and was put on the scan. {_remedy(path, first)}"
    holders = [grid for grid in grids if _is_crop(own, grid)]
    if template and any(map(template.matches, holders)):
        return doubt if named else None
    if any(map(own.matches, grids)):
        return None
    is_standard = named or (_is_coded_mni(own) and not any(map(_is_coded_mni, grids)))
    if template and not is_standard:
        faces, theirs = max(_shared_faces(own, g) for g in grids), _shared_faces(own, template)
        if faces > max(theirs, 1):
            return None
        if holders and not own.matches(template):
            return doubt
    if is_standard or template:
        raise InputError(
            f"{path} lies in standard space, and the scan does not. {_remedy(path, first)}."
        )
    return None
