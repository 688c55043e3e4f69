"""Where the template's ventricles and white matter lie, on a grid of every second voxel."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .template import Material, load_template

STEP_MM = 2
#: A point in the body of a lateral ventricle, in the atlas's millimetres.
_IN_VENTRICLE = (8, -2, 20)


@dataclass(frozen=True)
class Landmarks:
    """``depth`` is the distance in mm below the skull, and ``to_ventricles`` the distance to the
    lateral ``ventricles``. ``tissue`` is the share of GM and WM together, from 0 to 255.
    """

    depth: NDArray[np.float64]
    ventricles: NDArray[np.bool_]
    to_ventricles: NDArray[np.float64]
    tissue: NDArray[np.int16]
    white: NDArray[np.bool_]


@functools.cache
def load_landmarks() -> Landmarks:
    """Callers share the result and must not change it."""
    template = load_template()
    coarse = (slice(None, None, STEP_MM),) * 3
    tissue = template.gm[coarse].astype(np.int16) + template.wm[coarse]
    depth = ndimage.distance_transform_edt(template.materials[coarse] == Material.CSF, STEP_MM)
    pools, _ = ndimage.label((tissue < 127) & (depth > 12))
    ventricles = pools == pools[*((_IN_VENTRICLE - template.origin) // STEP_MM).astype(int)]
    distance = ndimage.distance_transform_edt(~ventricles, STEP_MM)
    return Landmarks(depth, ventricles, distance, tissue, template.wm[coarse] > 200)
