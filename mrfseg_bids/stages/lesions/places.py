"""Where a lesion lies, as the McDonald criteria name it. docs/outputs.md defines the places."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...core.region_table import Code
from ...core.tissues import CSF, GM
from ...engine.grids.lattice import strides
from ...engine.transforms.warp import Warp
from ...engine.types import Volume
from ...images.atlas import load_atlas
from ...quality.anatomy import Anatomy
from ...quality.sampling import at
from . import PLACES, TOUCH_MM

PERIVENTRICULAR, JUXTACORTICAL, INFRATENTORIAL, DEEP = PLACES

#: CSF this near to the ventricles of the sparse sample is theirs, and GM this near is no cortex.
_WALL_MM = 4.0
#: GM this near to them is their lining, which mixes WM or lesion with CSF.
_LINING_MM = 1.5
#: The least contact with the cortex in mm², so that a stray voxel of GM does not count.
_CONTACT = 4.0
#: The height in the atlas of the tentorium, and of the top of the midbrain in its notch, in mm.
#: Rows lie 12 mm apart from the midline outward, and columns 10 mm apart from y = -85 forward.
_TENTORIUM = (
    (-20, -10, -3, 1, 0, -3, -4, -11, -50),
    (-19, -14, -10, -7, -9, -8, -7, -14, -55),
    (-20, -17, -16, -16, -19, -22, -31, -45, -55),
    (-22, -20, -19, -22, -25, -30, -36, -50, -55),
    (-23, -23, -22, -24, -31, -34, -38, -50, -55),
)
#: How far a structure may lie from its place in the atlas, in mm along each axis.
_SLACK = 3 * np.hstack([np.zeros((3, 1), int), np.eye(3, dtype=int), -np.eye(3, dtype=int)])
#: FreeSurfer's codes of the cortex and the hippocampi, and of the deep nuclei.
_CORTEX = (Code.CORTEX, 42, Code.HIPPOCAMPUS, 53)
_NUCLEI = (10, 11, 12, 13, 26, 49, 50, 51, 52, 58)


def is_infratentorial(places: NDArray[np.floating]) -> NDArray[np.bool_]:
    """Tell whether places (3, n) of the atlas, in mm, lie in the cerebellum or the brainstem."""
    x, y, z = places
    cells = np.abs(x) / 12, (y + 85) / 10
    return z < ndimage.map_coordinates(_TENTORIUM, cells, float, order=1, mode="nearest")


def _is_cortex(places: NDArray[np.floating]) -> NDArray[np.bool_]:
    """Tell whether GM at places (3, n) is cortex: the atlas has that nearby, and no nucleus."""
    atlas = load_atlas()
    assert atlas.structures is not None
    voxels = np.rint(places - atlas.affine[:3, 3:]).astype(np.intp)
    codes = at(atlas.structures.T, (voxels[:, None] + _SLACK[..., None])[::-1])
    return np.logical_and(np.isin(codes, _CORTEX).any(axis=0), ~np.isin(codes, _NUCLEI).any(axis=0))


def _steps(spacing: NDArray[np.float64]) -> NDArray[np.intp]:
    """Steps (3, n) from a voxel to those that it touches. The next thick slice is too far."""
    lengths = strides(spacing, TOUCH_MM)
    steps = np.diag(lengths)[:, spacing <= max(1.5 * TOUCH_MM, 1.5 * spacing.min())]
    return np.hstack([steps, -steps])


def find_places(
    volume: Volume,
    labels: NDArray[np.uint8],
    warp: Warp,
    anatomy: Anatomy,
    voxels: NDArray[np.intp],
    lesions: NDArray[np.intp],
) -> list[str]:
    """Name each lesion's place, given voxels (3, n) and the number (n,) of each one's lesion."""
    around = voxels[:, None] + _steps(volume.spacing)[..., None]
    found = at(labels, around)
    beside = (found == CSF.label) | (found == GM.label)
    around, found = around[:, beside], found[beside]
    owners = np.broadcast_to(lesions, beside.shape)[beside]
    distances = anatomy.to_ventricles(around)
    distances = np.full(len(found), np.inf) if distances is None else distances
    wall = distances <= np.where(found == CSF.label, _WALL_MM, _LINING_MM)
    grey = (found == GM.label) & (distances > _WALL_MM)
    cortex = owners[grey][_is_cortex(warp.at(around[:, grey]))]

    sizes, face = np.bincount(lesions), 100 * volume.voxel_ml ** (2 / 3)
    rules = {
        INFRATENTORIAL: np.bincount(lesions, is_infratentorial(warp.at(voxels))) > sizes / 2,
        PERIVENTRICULAR: np.bincount(owners[wall], minlength=len(sizes)) > 0,
        JUXTACORTICAL: np.bincount(cortex, minlength=len(sizes)) * face >= _CONTACT,
    }
    return np.select(list(rules.values()), list(rules), DEEP).tolist()
