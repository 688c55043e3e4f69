"""One person's head: the template in a random pose, size and shape, sampled on a grid."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ..engine.jit import inline, kernel
from .template import Material, Template, load_template

#: The ICBM152 is about a tenth larger than a typical head in each direction.
_TEMPLATE_SIZE = 1.1
#: Standard deviations from one person to the next.
_SIZE, _ASPECT, _TILT_DEGREES, _SHIFT_MM, _WARP_MM = 0.02, 0.015, 3.0, 1.5, 1.5
#: The points of the template at the centre of a whole-head scan, and of a slab at the ventricles.
HEAD_CENTRE = (0.0, -12.0, -2.0)
SLAB_CENTRE = (0.0, -18.0, 18.0)

_GM, _WM, _CSF = int(Material.GM), int(Material.WM), int(Material.CSF)


def smooth_noise(
    shape: tuple[int, ...], spacing: NDArray[np.float64], scale: float, rng: np.random.Generator
) -> NDArray[np.float32]:
    """A random field of unit variance that is smooth over ``scale`` mm.

    It is a function of the position from the grid's centre: a seed gives one field on any grid.
    """
    knots = np.arange(-200, 201, scale)
    field = rng.standard_normal((knots.size,) * 3).astype(np.float32)
    for size, step in zip(shape, spacing, strict=True):
        position = np.clip((np.arange(size) - (size - 1) / 2) * step, knots[0], knots[-1])
        basis = np.exp(-(((position[:, None] - knots) / scale) ** 2))
        basis /= np.linalg.norm(basis, axis=1, keepdims=True)
        field = np.tensordot(field, basis.astype(np.float32), axes=(0, 1))
    return field


def _pose(centre: tuple[float, ...], rng: np.random.Generator) -> NDArray[np.float64]:
    """A random affine from the scanner's millimetres to the template's."""
    draws = np.clip(rng.standard_normal((4, 3)), -2, 2)
    size = _TEMPLATE_SIZE * (1 + _SIZE * draws[0, 0] + _ASPECT * draws[1])
    pose = np.eye(4)
    rotation = Rotation.from_rotvec(_TILT_DEGREES * draws[2], degrees=True)
    pose[:3, :3] = size[:, None] * rotation.as_matrix()
    pose[:3, 3] = centre + _SHIFT_MM * draws[3]
    return pose


def _with_lesions(template: Template, count: int, rng: np.random.Generator) -> NDArray[np.uint8]:
    """The template's materials, with balls of 5 to 9 mm radius in deep white matter."""
    if not count:
        return template.materials
    materials = template.materials.copy()
    deep = 2 * np.argwhere(ndimage.binary_erosion(template.wm[::2, ::2, ::2] > 230, iterations=2))
    distance = np.linalg.norm(np.indices((19, 19, 19)) - 9, axis=0)
    for centre in rng.choice(deep, count):
        box = tuple(slice(c - 9, c + 10) for c in centre)
        materials[box][(distance < rng.uniform(5, 9)) & (template.wm[box] > 127)] = Material.LESION
    return materials


@inline
def _interpolate(values: NDArray[np.uint8], x: float, y: float, z: float) -> float:
    i, j, k = int(x), int(y), int(z)
    u, v, w = x - i, y - j, z - k
    total = 0.0
    for a in range(2):
        for b in range(2):
            row = (1 - w) * values[i + a, j + b, k] + w * values[i + a, j + b, k + 1]
            total += (u if a else 1 - u) * (v if b else 1 - v) * row
    return total


@kernel
def _count_materials(
    materials: NDArray[np.uint8],
    gm: NDArray[np.uint8],
    wm: NDArray[np.uint8],
    centres: NDArray[np.float32],
    offsets: NDArray[np.float64],
    counts: NDArray[np.uint16],
) -> None:
    """Count, for each voxel, the materials at its centre plus each offset."""
    for voxel in range(centres.shape[1]):
        for sample in range(offsets.shape[0]):
            x = min(max(centres[0, voxel] + offsets[sample, 0], 0.0), materials.shape[0] - 1.001)
            y = min(max(centres[1, voxel] + offsets[sample, 1], 0.0), materials.shape[1] - 1.001)
            z = min(max(centres[2, voxel] + offsets[sample, 2], 0.0), materials.shape[2] - 1.001)
            material = int(materials[int(x + 0.5), int(y + 0.5), int(z + 0.5)])
            if material == _CSF:
                gray, white = _interpolate(gm, x, y, z), _interpolate(wm, x, y, z)
                if max(gray, white) > 255 - gray - white:
                    material = _GM if gray > white else _WM
            counts[material, voxel] += 1


def material_counts(
    shape: tuple[int, ...],
    affine: NDArray[np.float64],
    samples: tuple[int, ...],
    *,
    seed: int,
    lesions: int = 0,
    centre: tuple[float, ...] = HEAD_CENTRE,
) -> NDArray[np.uint16]:
    """How many of a voxel's sample points fall in each material; shape (materials, i, j, k).

    ``samples`` is the number of points along each axis of a voxel. The seed picks the person.
    """
    template = load_template()
    rng = np.random.default_rng([seed, 0])
    to_template = _pose(centre, rng) @ affine
    spacing = np.linalg.norm(affine[:3, :3], axis=0)
    grid = np.ix_(*(np.arange(size) for size in shape))
    centres = np.empty((3, *shape), dtype=np.float32)
    for axis, row in enumerate(to_template[:3]):
        centres[axis] = _WARP_MM * smooth_noise(shape, spacing, 25, rng)
        centres[axis] += (
            row[3] - template.origin[axis] + sum(r * g for r, g in zip(row, grid, strict=False))
        )
    within = (np.indices(samples).reshape(3, -1).T + 0.5) / samples - 0.5
    counts = np.zeros((len(Material), centres[0].size), dtype=np.uint16)
    materials = _with_lesions(template, lesions, rng)
    offsets = within @ to_template[:3, :3].T
    _count_materials(materials, template.gm, template.wm, centres.reshape(3, -1), offsets, counts)
    return counts.reshape(-1, *shape)
