"""Where the brain is cut: by the field of view, by padding, or at any angle by defacing."""

import math

import numpy as np
from nibabel.orientations import aff2axcodes
from numpy.typing import NDArray

from ..core.tissues import BG, WM
from ..engine.grids.lattice import strides
from ..engine.types import Volume
from .sampling import SPACING, at, at_most, brain_areas, is_brain, thin

#: A cut through this much brain (cm²) takes a few ml. The brainstem, always cut, has a third of it.
_CUT_AREA = 15.0
#: Of a stripped brain only bare WM shows a cut. So too if it is bare over more cm² than this.
_STRIPPED_AREA = 300.0
#: The brain's radius of curvature in cm.
_RADIUS = 7.0
#: A plane is first fitted to the surface within so many mm of a point.
_PATCH_MM = 20.0
SIDES = {
    "R": ("left", "right"),
    "L": ("right", "left"),
    "A": ("back", "front"),
    "P": ("front", "back"),
    "S": ("bottom", "top"),
    "I": ("top", "bottom"),
}


def cut_sides(labels: NDArray[np.uint8], volume: Volume, stripped: bool) -> list[str]:
    """Name the sides, such as "top", on which the brain in labels (i, j, k) ends in a flat face."""
    return _along_axes(labels, volume) or _at_an_angle(labels, volume, stripped)


def _along_axes(labels: NDArray[np.uint8], volume: Volume) -> list[str]:
    sides = []
    for axis, code in enumerate(aff2axcodes(volume.affine)):
        areas = brain_areas(labels, volume.spacing, axis)
        filled = np.flatnonzero(areas)
        if not filled.size:
            return []
        # Inside the grid a cut comes from padding. There a whole brain also ends in a face: the
        # cap of a sphere, one slice high.
        cap = 2 * math.pi * _RADIUS * volume.spacing[axis] / 10
        for side, end in zip(SIDES[code], filled[[0, -1]], strict=True):
            if areas[end] > _CUT_AREA + (0 if end in (0, len(areas) - 1) else cap):
                sides.append(side)
    return sides


def _at_an_angle(labels: NDArray[np.uint8], volume: Volume, stripped: bool) -> list[str]:
    voxels, faces = _bare_surface(labels, volume)
    if stripped or np.abs(faces).sum() > _STRIPPED_AREA:
        # The last voxel may be blurred with the zeros.
        inward = np.sign(faces) * (1.5 // volume.spacing)[:, None]
        white = at(labels, voxels - inward.astype(np.intp)) == WM.label
        voxels, faces = voxels[:, white], faces[:, white]
    outward = _flattest(voxels, faces, volume.spacing)
    if np.linalg.norm(outward) <= _CUT_AREA:
        return []
    axis = int(np.abs(outward).argmax())
    return [SIDES[aff2axcodes(volume.affine)[axis]][int(outward[axis] > 0)]]


def _bare_surface(
    labels: NDArray[np.uint8], volume: Volume
) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Return a sample (3, n) of the brain's voxels that border on zeros, and their outward cm²."""
    voxels, faces = [], []
    for axis, unit in enumerate(np.eye(3, dtype=np.intp)[:, :, None]):
        step = strides(volume.spacing, SPACING)
        step[axis] = 1
        sample = np.ascontiguousarray(thin(labels, step))
        cell = np.prod(np.delete(volume.spacing * step, axis)) / 100
        changes = np.diff(sample == BG.label, axis=axis)
        ends = np.array(np.unravel_index(np.flatnonzero(changes), changes.shape))
        for way in (1, -1):
            own = ends * step[:, None] + unit * (way < 0)
            own = own[:, is_brain(at(labels, own))]
            own = own[:, ~at(volume.channels, own + way * unit).any(axis=0)]
            voxels.append(own)
            faces.append(np.broadcast_to(way * cell * unit, own.shape))
    return np.hstack(voxels), np.hstack(faces)


def _flattest(
    voxels: NDArray[np.intp], faces: NDArray[np.float64], spacing: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return the outward area (3,) of the largest part of a surface that lies in one plane."""
    points, best = voxels.T * spacing, np.zeros(3)
    for seed in at_most(voxels, 30).T * spacing:
        inside = np.linalg.norm(points - seed, axis=1) < _PATCH_MM
        for _ in range(3):
            middle = points[inside].mean(axis=0)
            offsets = points[inside] - middle
            normal = np.linalg.eigh(offsets.T @ offsets)[1][:, 0]
            apart = np.abs(points @ normal - middle @ normal)
            inside = apart <= max(apart.min(), np.abs(normal) @ spacing / 2)
        best = max(best, faces @ inside, key=lambda area: area @ area)
    return best
