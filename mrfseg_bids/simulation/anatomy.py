"""One person's head: the template in a random pose, size and shape, sampled on a grid."""

import numpy as np
from nibabel.affines import from_matvec
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from ..engine.grids.lattice import transform
from ..engine.grids.trilinear import interpolate, locate, sample
from ..engine.kernels.jit import inline, kernel
from .atrophy import atrophy_margins, ventricle_displacement
from .disease import Condition, paint_condition
from .fields import smooth_noise
from .folds import fold_displacement, load_folded_template
from .phantom import centred_affine
from .regions import FOLLOWED, load_zones
from .template import STEP_MM, Material, load_template

#: The ICBM152 is about a tenth larger than a typical head in each direction.
_TEMPLATE_SIZE = 1.1
#: Standard deviations from one person to the next.
_SIZE, _ASPECT, _TILT_DEGREES, _SHIFT_MM, _WARP_MM = 0.02, 0.015, 3.0, 1.5, 1.5
#: The points of the template at the centre of a whole-head scan, and of a slab at the ventricles.
HEAD_CENTRE = (0.0, -12.0, -2.0)
SLAB_CENTRE = (0.0, -18.0, 18.0)
#: The grid on which a moved head's warp is tabulated.
_WARP_NODES, _WARP_STEP_MM = 101, 4.0

_GM, _WM, _CSF, _AIR = map(int, (Material.GM, Material.WM, Material.CSF, Material.AIR))


def _pose(centre: tuple[float, ...], rng: np.random.Generator) -> NDArray[np.float64]:
    """Draw an affine (4, 4) from the scanner's millimetres to the template's."""
    draws = np.clip(rng.standard_normal((4, 3)), -2, 2)
    size = _TEMPLATE_SIZE * (1 + _SIZE * draws[0, 0] + _ASPECT * draws[1])
    rotation = Rotation.from_rotvec(_TILT_DEGREES * draws[2], degrees=True)
    return from_matvec(size[:, None] * rotation.as_matrix(), centre + _SHIFT_MM * draws[3])


def random_motion(
    mm: float, degrees: float, seed: int | tuple[int, ...] = 0
) -> NDArray[np.float64]:
    """Draw a rigid map (4, 4) in RAS mm: a turn about the origin and a shift, in any direction."""
    directions = np.random.default_rng(seed).standard_normal((2, 3))
    axis, shift = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    return from_matvec(Rotation.from_rotvec(degrees * axis, degrees=True).as_matrix(), mm * shift)


@inline
def _nearest(materials: NDArray[np.uint8], x: float, y: float, z: float) -> int:
    (i, u), (j, v) = locate(x, materials.shape[0]), locate(y, materials.shape[1])
    k, w = locate(z, materials.shape[2])
    return int(materials[i + (u >= 0.5), j + (v >= 0.5), k + (w >= 0.5)])


@kernel
def _count_materials(
    materials: NDArray[np.uint8],
    gm: NDArray[np.uint8],
    wm: NDArray[np.uint8],
    margins: tuple[float, float],
    pull: NDArray[np.float32],
    centres: NDArray[np.float32],
    offsets: NDArray[np.float64],
    zones: NDArray[np.uint8],
    counts: NDArray[np.uint16],
    by_region: NDArray[np.int64],
) -> None:
    """Count, for each voxel, the materials at its centre plus each offset.

    Those of GM and CSF are also counted by the code of their zone.
    """
    for voxel in range(centres.shape[1]):
        for point in range(offsets.shape[0]):
            x = centres[0, voxel] + offsets[point, 0]
            y = centres[1, voxel] + offsets[point, 1]
            z = centres[2, voxel] + offsets[point, 2]
            material = _nearest(materials, x, y, z)
            if pull.size and material != _AIR:
                a, b, c = x / STEP_MM, y / STEP_MM, z / STEP_MM
                x += interpolate(pull[0], a, b, c)
                y += interpolate(pull[1], a, b, c)
                z += interpolate(pull[2], a, b, c)
                material = _nearest(materials, x, y, z)
            if material == _CSF:
                gray, white = interpolate(gm, x, y, z), interpolate(wm, x, y, z)
                if max(gray, white) > 255 - gray - white + margins[0]:
                    material = _GM if gray + margins[1] > white else _WM
            counts[material, voxel] += 1
            if material in (_GM, _CSF):
                by_region[_nearest(zones[int(material == _CSF)], x, y, z)] += 1


def head_fixed_field(
    shape: tuple[int, ...],
    affine: NDArray[np.float64],
    motion: NDArray[np.float64] | None,
    spread: float,
    scale: float,
    rng: np.random.Generator,
) -> NDArray[np.float32]:
    """Draw a field (i, j, k) of SD ``spread``, smooth over ``scale`` mm, fixed to the head."""
    if motion is None:
        return spread * smooth_noise(shape, np.linalg.norm(affine[:3, :3], axis=0), scale, rng)
    nodes, step = (_WARP_NODES,) * 3, np.full(3, _WARP_STEP_MM)
    to_nodes = np.linalg.inv(motion @ centred_affine(nodes, step)) @ affine
    places = transform(to_nodes, np.indices(shape, np.float32).reshape(3, -1))
    return sample(spread * smooth_noise(nodes, step, scale, rng)[None], places).reshape(shape)


def material_counts(
    shape: tuple[int, ...],
    affine: NDArray[np.float64],
    samples: tuple[int, ...],
    *,
    seed: int,
    condition: Condition,
    motion: NDArray[np.float64] | None = None,
    centre: tuple[float, ...] = HEAD_CENTRE,
    gap: float = 0,
) -> tuple[NDArray[np.uint16], dict[str, float]]:
    """Count the sample points of each voxel that fall in each material: (materials, i, j, k).

    The true ml of some regions are returned too.
    ``affine`` maps the voxels to RAS mm, in which ``motion`` moves the head. ``samples`` is the
    number of points along each axis of a voxel, and ``gap`` the share of the third axis that lies
    between slices, unsampled. The seed picks the person, whose ``centre`` lies near the origin.
    """
    template = load_folded_template() if condition.sulci else load_template()
    rng = np.random.default_rng([seed, 0])
    pose = _pose(centre, rng)
    to_template = pose @ (affine if motion is None else np.linalg.inv(motion) @ affine)
    grid = np.ix_(*(np.arange(size) for size in shape))
    centres = np.empty((3, *shape), dtype=np.float32)
    for axis, row in enumerate(to_template[:3]):
        centres[axis] = head_fixed_field(shape, affine, motion, _WARP_MM, 25, rng)
        centres[axis] += row[3] - template.origin[axis] + sum(row[a] * grid[a] for a in range(3))
    within = (np.indices(samples).reshape(3, -1).T + 0.5) / samples - 0.5
    within[:, 2] *= 1 - gap
    pull = ventricle_displacement(condition.ventricles)  # empty if nothing is displaced
    if condition.sulci:
        folds = fold_displacement(np.random.default_rng([seed, 2]))
        pull = folds + pull if pull.size else folds
    counts = np.zeros((len(Material), centres[0].size), dtype=np.uint16)
    by_region = np.zeros(256, np.int64)
    _count_materials(
        paint_condition(template, condition, 1000 * np.linalg.det(pose), rng),
        template.gm,
        template.wm,
        atrophy_margins(condition.atrophy, condition.sulci),
        pull,
        centres.reshape(3, -1),
        within @ to_template[:3, :3].T,
        load_zones(),
        counts,
        by_region,
    )
    sample_ml = abs(np.linalg.det(affine)) / len(within) / 1000
    regions = {r.name: float(sample_ml * by_region[r.code]) for r in FOLLOWED}
    return counts.reshape(-1, *shape), regions
