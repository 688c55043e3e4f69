"""The built-in head: the ICBM152 brain in a drawn skull, scalp, face and neck.

Coordinates are the atlas's millimetres (x right, y front, z up).
"""

import functools
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..images.atlas import load_atlas

#: Voxels added around the atlas, to make room for the nose and the neck.
_PADDING = ((0, 1), (0, 11), (70, 1))
#: FreeSurfer's codes of the cerebral cortex and of the cerebellum.
_CORTEX, _CEREBELLUM = (3, 42), (8, 47)
#: The spacing of the landmarks' grid, which has every second voxel of the template.
STEP_MM = 2
#: A point in the body of a lateral ventricle.
_IN_VENTRICLE = (8, -2, 20)

Axes = tuple[NDArray[np.float32], ...]
Point = tuple[float, float, float]


class Material(IntEnum):
    """What the head is made of. The first three come from the atlas."""

    GM = 0
    WM = 1
    CSF = 2
    LESION = 3
    AIR = 4
    BONE = 5
    MARROW = 6
    MUSCLE = 7
    FAT = 8
    SKIN = 9
    EYE = 10
    SINUS = 11
    FAINT_LESION = 12
    TUMOUR = 13
    OEDEMA = 14
    CAVITY = 15
    PERIVASCULAR = 16
    INFARCT = 17


@dataclass(frozen=True)
class Template:
    """The built-in head as maps (i, j, k) on a 1 mm grid, whose voxel 0 lies at ``origin``.

    Where ``materials`` says CSF, the largest of ``gm``, ``wm`` and their remainder to 255 decides.
    Those two can be interpolated, which gives the brain detail finer than the grid.
    ``cortex`` and ``nuclei`` mark the cerebral cortex and the deep GM.
    """

    materials: NDArray[np.uint8]
    gm: NDArray[np.uint8]
    wm: NDArray[np.uint8]
    origin: NDArray[np.float64]
    cortex: NDArray[np.bool_]
    nuclei: NDArray[np.bool_]


def _ellipsoid(axes: Axes, centre: Point, radii: Point) -> NDArray[np.float32]:
    """Approximate the signed distance in mm to an ellipsoid, which is negative inside."""
    x, y, z = (((a - c) / r) ** 2 for a, c, r in zip(axes, centre, radii, strict=True))
    return (np.sqrt(x + y + z) - 1) * min(radii)


def _refine(coarse: NDArray[np.floating]) -> NDArray[np.float32]:
    """Interpolate a 2 mm grid linearly to 1 mm."""
    fine = coarse.astype(np.float32)
    for axis in (2, 1, 0):
        fine = np.repeat(fine, 2, axis=axis)
        view = np.moveaxis(fine, axis, 0)
        view[1:-1:2] = (view[1:-1:2] + view[2::2]) / 2
    return fine


def _outlines(brain: NDArray[np.bool_], axes: Axes) -> tuple[NDArray[np.floating], ...]:
    """Return the signed distances to the inside of the skull and to the skin, on a 2 mm grid."""
    distance = ndimage.distance_transform_edt(~brain, sampling=2)
    closed = distance < 9  # dilate now and erode below, so that the skull bridges the fissures
    vault = np.where(closed, 10 - ndimage.distance_transform_edt(closed, sampling=2), distance)
    vault = ndimage.gaussian_filter(vault, 1) - 2.2
    parts = [
        vault - 14,
        _ellipsoid(axes, (0, 25, -66), (68, 58, 72)),  # face
        _ellipsoid(axes, (0, -34, -130), (62, 62, 120)),  # neck
        _ellipsoid(axes, (0, 80, -55), (13, 21, 26)),  # nose
        _ellipsoid(axes, (82, -24, -42), (7, 15, 27)),  # ears
    ]
    return vault, ndimage.gaussian_filter(functools.reduce(np.minimum, parts), 1.5)


def _draw_face(materials: NDArray[np.uint8], free: NDArray[np.bool_], axes: Axes) -> None:
    """Draw orbits, eyes, sinuses, jaw and spine into the ``free`` voxels."""
    shapes: list[tuple[Material, Point, Point]] = [
        (Material.BONE, (0, 48, -98), (34, 28, 9)),
        (Material.FAT, (47, 32, -76), (10, 20, 16)),
        (Material.BONE, (30, 44, -38), (22, 28, 20)),
        (Material.FAT, (31, 48, -38), (18, 29, 16)),
        (Material.MUSCLE, (25, 34, -36), (3, 20, 3)),
        (Material.EYE, (33, 59, -38), (13, 13, 13)),
        (Material.SINUS, (25, 46, -70), (13, 17, 13)),
        (Material.SINUS, (5, 50, -58), (4, 34, 20)),
        (Material.SINUS, (0, 4, -90), (12, 9, 42)),
        (Material.BONE, (52, -28, -48), (16, 14, 14)),
        (Material.MARROW, (0, -22, -120), (12, 9, 52)),
    ]
    for material, centre, radii in shapes:
        near = [np.flatnonzero(abs(a - c) < r) for a, c, r in zip(axes, centre, radii, strict=True)]
        box = np.ix_(*near)
        places = np.ix_(*(a.ravel()[n] for a, n in zip(axes, near, strict=True)))
        inside = _ellipsoid(places, centre, radii) < 0
        materials[box] = np.where(inside & free[box], material, materials[box])


def padded(values: NDArray) -> NDArray:
    """Return a map of the atlas on the template's larger grid."""
    return np.pad(np.ascontiguousarray(values), _PADDING)


@functools.cache
def load_template() -> Template:
    """Return the built-in head. Callers share it and must not change it."""
    atlas = load_atlas()
    origin = atlas.affine[:3, 3] - [before for before, _ in _PADDING]
    assert atlas.structures is not None
    maps: tuple[NDArray, ...] = atlas.gm, atlas.wm, atlas.brain, atlas.structures
    gm, wm, brain, codes = map(padded, maps)
    x, y, z = (np.arange(gm.shape[a], dtype=np.float32) + np.float32(origin[a]) for a in range(3))
    lowest = _PADDING[2][0] + 2  # the medulla, continued downwards as the spinal cord
    for values in (gm, wm, brain):
        values[abs(x) < 12, :, :lowest] = values[abs(x) < 12, :, lowest, None]

    outlines = _outlines(brain[::2, ::2, ::2], np.ix_(abs(x[::2]), y[::2], z[::2]))
    vault, skin = (_refine(outline) for outline in outlines)
    materials = np.full(gm.shape, Material.MUSCLE, dtype=np.uint8)
    materials[skin > -6] = Material.FAT
    _draw_face(materials, vault > 2, (abs(x), y, z))
    materials[skin > -2] = Material.SKIN
    materials[skin > 0] = Material.AIR
    skull = (vault < 6.5) & (materials != Material.EYE)
    materials[skull] = Material.BONE
    materials[skull & (abs(vault - 3.5) < 1) & (z > -20)] = Material.MARROW
    materials[(vault < 0) | brain] = Material.CSF
    cortex, others = (np.isin(codes, own, kind="table") for own in (_CORTEX, (0, *_CEREBELLUM)))
    return Template(materials, gm, wm, origin, cortex, ~(cortex | others))


@dataclass(frozen=True)
class Landmarks:
    """Where the template's lateral ``ventricles`` and solid ``white`` matter lie, at ``STEP_MM``.

    ``depth`` is the distance in mm below the skull, and ``to_ventricles`` the distance in mm to
    the ventricles. ``tissue`` is the share of GM and WM together, from 0 to 255.
    """

    depth: NDArray[np.float64]
    ventricles: NDArray[np.bool_]
    to_ventricles: NDArray[np.float64]
    tissue: NDArray[np.int16]
    white: NDArray[np.bool_]

    def outward(self, site: NDArray[np.int64]) -> NDArray[np.float64]:
        """Return the central differences (3,) of ``to_ventricles`` at a point of this grid."""
        steps = np.eye(3, dtype=int)
        return self.to_ventricles[*(site + steps).T] - self.to_ventricles[*(site - steps).T]


@functools.cache
def load_landmarks() -> Landmarks:
    """Return the landmarks of the built-in head. Callers share them and must not change them."""
    template = load_template()
    coarse = (slice(None, None, STEP_MM),) * 3
    tissue = template.gm[coarse].astype(np.int16) + template.wm[coarse]
    depth = ndimage.distance_transform_edt(template.materials[coarse] == Material.CSF, STEP_MM)
    pools, _ = ndimage.label((tissue < 127) & (depth > 12))
    ventricles = pools == pools[*((_IN_VENTRICLE - template.origin) // STEP_MM).astype(int)]
    distance = ndimage.distance_transform_edt(~ventricles, STEP_MM)
    return Landmarks(depth, ventricles, distance, tissue, template.wm[coarse] > 200)
