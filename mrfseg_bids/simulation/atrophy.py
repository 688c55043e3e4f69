"""Two ways to lose tissue: surfaces that recede, and ventricles that push the brain aside."""

import functools

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .folds import load_folded_template
from .template import STEP_MM, Material, load_landmarks, load_template

#: Ventricles grow from the part of them that holds less tissue than this, of 255.
_CORE = 60
#: The largest pull, as a multiple of a point's depth below the skull.
_STRONGEST = 4.0


@functools.cache
def _probes(sulci: bool = False) -> tuple[NDArray[np.float64], ...]:
    """Return points (3, n) all over the skull's inside, in template voxels, and their GM and WM."""
    template = load_folded_template() if sulci else load_template()
    inside = np.argwhere(template.materials[::STEP_MM, ::STEP_MM, ::STEP_MM] == Material.CSF).T
    points = STEP_MM * (inside + np.random.default_rng(0).uniform(-0.5, 0.5, inside.shape))
    maps = (ndimage.map_coordinates(m, points, float, order=1) for m in (template.gm, template.wm))
    return points, *maps


def _solidity(gray: NDArray[np.float64], white: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return by how much the larger of GM and WM exceeds CSF, on the scale of 255."""
    return np.maximum(gray, white) - (255 - gray - white)


def atrophy_margins(atrophy: float, sulci: bool) -> tuple[float, float]:
    """Return by how much of 255 tissue must exceed CSF, and WM GM, for each to lose this share."""
    if not atrophy:
        return 0.0, 0.0
    _, gray, white = _probes(sulci)
    solidity, whiteness = _solidity(gray, white), white - gray
    outer = np.quantile(solidity[solidity > 0], atrophy)
    kept = round((1 - atrophy) * np.count_nonzero((solidity > 0) & (whiteness >= 0)))
    return float(outer), float(np.sort(whiteness[solidity > outer])[-kept])


@functools.lru_cache(maxsize=2)
def ventricle_displacement(factor: float) -> NDArray[np.float32]:
    """Return where each point takes its material from, for the ventricles to grow by a factor.

    The result is a displacement (3, i, j, k) in mm on the landmarks' grid, or empty for none. It
    points at the lateral ventricles and fades toward the skull, which squeezes the tissue evenly.
    """
    if factor == 1:
        return np.zeros((3, 0, 0, 0), np.float32)
    from scipy.optimize import brentq

    template, landmarks = load_template(), load_landmarks()
    core = landmarks.ventricles & (landmarks.tissue < _CORE)
    nearest = ndimage.distance_transform_edt(~core, return_distances=False, return_indices=True)
    toward = STEP_MM * (nearest - np.indices(core.shape)).astype(np.float32)
    toward = ndimage.gaussian_filter(toward, (0, 1, 1, 1))
    room = np.maximum(landmarks.depth - 2 * STEP_MM, 0) / (np.linalg.norm(toward, axis=0) + 1e-6)

    def pull(strength: float) -> NDArray[np.float32]:
        return toward * np.minimum(strength * room, 1).astype(np.float32)

    points = _probes()[0]
    points = points[:, landmarks.depth[*np.rint(points / STEP_MM).astype(int)] > 2 * STEP_MM]
    nodes = points / STEP_MM

    def volume(strength: float) -> int:
        source = points + [ndimage.map_coordinates(part, nodes, order=1) for part in pull(strength)]
        source = source[:, landmarks.to_ventricles[*np.rint(source / STEP_MM).astype(int)] < 3]
        maps = (ndimage.map_coordinates(m, source, float, 1) for m in (template.gm, template.wm))
        return int(np.count_nonzero(_solidity(*maps) <= 0))

    start = volume(0)
    tolerance = 0.02 * (factor - 1) * start

    def excess(strength: float) -> float:
        miss = volume(strength) - factor * start
        return 0 if abs(miss) < tolerance else miss

    return pull(brentq(excess, 0, min(0.2 * (factor - 1), _STRONGEST)))
