"""What old archives do to a head. Arrays are in RAS order, and slices are axial."""

import numpy as np
from nibabel.affines import from_matvec, voxel_sizes
from scipy import ndimage


def with_text(image, value, axis=2, changing=False, lines=(2, 11)):
    """Put two short lines of strokes in two corners of each slice across an axis."""
    marked = image.astype(np.float32)
    for number, plane in enumerate(np.moveaxis(marked, axis, 0)):
        rng = np.random.default_rng(number * changing)
        for corner in (plane, plane[::-1, ::-1]):
            for x in range(2, 22, 5):
                for y in lines:
                    corner[x + rng.integers(3), y : y + 6] = value
                    corner[x : x + 4, y + rng.integers(6)] = value
    return marked


def as_phase(image, affine, turns=2.0):
    """Return the angle of a noisy complex image, whose phase bends by so many turns."""
    x, y, z = np.indices(image.shape) * voxel_sizes(affine)[:, None, None, None] / 200
    level = np.median(image[image > image.mean()])
    noise = np.random.default_rng(0).normal(0, level / 25, (*image.shape, 2)) @ (1, 1j)
    angle = 2 * np.pi * turns * (x * y + (z - 0.5) ** 2) + 0.2 * image / level
    return np.angle(image * (image > level / 5) * np.exp(1j * angle) + noise)


def with_spacings_exchanged(image, affine, coarse, other, ratio=1.3):
    """Make the voxels longer along the axis ``coarse``, and say so of the ``other`` axis."""
    zoom, stated = np.ones(3), np.ones(4)
    zoom[coarse], stated[other] = 1 / ratio, ratio
    return ndimage.zoom(image, zoom, order=1), affine @ np.diag(stated)


def on_shoulders(image, affine, mm=140):
    """Fold the lowest slices to and fro into a neck, on a wide trunk with a rim of fat."""
    size = voxel_sizes(affine)
    wide, down = round(70 / size[0]), round(mm / size[2])
    slices = np.pad(np.arange(round(18 / size[2])), (down, 0), "reflect")[:down]
    body = np.pad(np.dstack([image[..., slices], image]), ((wide,), (0,), (0,)))
    x, y = (np.linspace(-1, 1, count) for count in body.shape[:2])
    z = np.arange(body.shape[2]) / (0.7 * down)
    radius = np.sqrt(x[:, None, None] ** 2 + (y[:, None] / 0.8) ** 2 + z**2)
    level = np.median(image[image > image.mean()]) * np.where(radius > 0.85, 1.5, 0.8)
    trunk = level * np.random.default_rng(0).normal(1, 0.05, body.shape)
    return np.where(radius < 1, trunk, body), affine @ from_matvec(np.eye(3), [-wide, 0, -down])


def coronal_slab(image, affine, mm=60):
    rows = round(mm / voxel_sizes(affine)[1])
    first = (image.shape[1] - rows) // 2
    return image[:, first : first + rows], affine @ from_matvec(np.eye(3), [0, first, 0])
