"""One person's folds in place of the template's, which is an average with few open sulci."""

import functools
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..engine.grids.weights import ramp
from .fields import smooth_noise
from .template import STEP_MM, Template, load_landmarks, load_template

#: WM reaches as far into a gyrus as the atlas gives it this much, of 255.
_BLADE = 90
#: How far a sulcus is cut beyond the atlas's, and the distance that it keeps from the ventricles.
_DEEPENING_MM, _CLEARANCE_MM = 5, 9
#: The standard deviation of a person's folds about the template's, and the length of a bend.
_BEND_MM, _BEND_SCALE_MM = 2.0, 12


def _sheets(white: NDArray[np.bool_], cortex: NDArray[np.bool_]) -> NDArray[np.float32]:
    """Mark, from 0 to 1, the surfaces in the cortex that lie midway between two banks of WM."""
    distance = ndimage.distance_transform_edt(~white).astype(np.float32)
    crease = -ndimage.laplace(ndimage.gaussian_filter(distance, 0.8))
    return ramp(crease, 0.25, 0.85) * ramp(distance, 1.5, 2.5) * cortex


def _deepened(
    sheets: NDArray[np.float32], white: NDArray[np.bool_], free: NDArray[np.bool_]
) -> NDArray[np.float32]:
    """Extend the sheets toward the bulk of the WM, wherever the voxels are ``free``."""
    bulk = ndimage.uniform_filter(ndimage.uniform_filter(white.astype(np.float32), 15), 15)
    where = np.nonzero(free)
    inward = np.array([np.gradient(bulk, axis=axis)[where] for axis in range(3)])
    inward /= np.linalg.norm(inward, axis=0) + 0.005
    deeper = sheets.copy()
    for mm in range(1, _DEEPENING_MM + 1):
        above = ndimage.map_coordinates(sheets, where - mm * inward, order=1)
        deeper[where] = np.maximum(deeper[where], above)
    return deeper


def _opened(
    solid: NDArray[np.float32], sheets: NDArray[np.float32], free: NDArray[np.bool_]
) -> NDArray[np.float32]:
    """Cut from the tissue the sheets, and the atlas's faint sulci that join them to the surface.

    Pockets that would not join it stay tissue.
    """
    valleys = np.maximum(ndimage.gaussian_filter(solid, 1.5) - solid, 0) * free
    opened = np.clip(solid - 2.5 * valleys, 0, 255 * (1 - 0.7 * sheets))
    pools, _ = ndimage.label(opened < 127, np.ones((3, 3, 3)))
    return np.where((pools > 0) & (pools != pools[0, 0, 0]), solid, opened)


@functools.cache
def load_folded_template() -> Template:
    """Return the built-in head with CSF in each sulcus, and cortex around its deepened floor.

    Callers share it and must not change it.
    """
    template = load_template()
    box = ndimage.find_objects(template.cortex.view(np.uint8))[0]
    gray, white = (maps[box].astype(np.float32) for maps in (template.gm, template.wm))
    solid, cortex = gray + white, template.cortex[box]
    coarse = np.ix_(*(np.arange(side.start, side.stop) // STEP_MM for side in box))
    near_nuclei = ndimage.maximum_filter(template.nuclei[box], _CLEARANCE_MM)
    clear = (load_landmarks().to_ventricles[coarse] > _CLEARANCE_MM) & ~near_nuclei
    mantle = clear & ndimage.maximum_filter(cortex, 2 * _DEEPENING_MM + 1)
    white = np.where(mantle, np.minimum(white * (127 / _BLADE), solid), white)

    sheets = _sheets(white > 127, clear & ndimage.maximum_filter(cortex, 3))
    sheets = _deepened(sheets, white > 127, mantle & (solid > 127))
    white *= 1 - ramp(ndimage.gaussian_filter(sheets, 1.5), 0.04, 0.2)
    gm, wm = template.gm.copy(), template.wm.copy()
    solid = _opened(solid, sheets, clear)
    white = np.minimum(white, solid)
    gm[box], wm[box] = solid - white, white
    return replace(template, gm=gm, wm=wm)


def fold_displacement(rng: np.random.Generator) -> NDArray[np.float32]:
    """Draw a displacement (3, i, j, k) in mm on the landmarks' grid that bends the atlas's folds.

    It fades toward the skull and the ventricles.
    """
    landmarks = load_landmarks()
    room = ramp(landmarks.depth, 2, 12).astype("f4")
    room *= ramp(landmarks.to_ventricles, 3, 20).astype("f4")
    step = np.full(3, float(STEP_MM))
    noise = [smooth_noise(room.shape, step, _BEND_SCALE_MM, rng) for _ in range(3)]
    return _BEND_MM * room * np.array(noise)
