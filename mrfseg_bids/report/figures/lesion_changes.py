"""Each new or enlarging lesion before and after: two crops of one place, in one grey scale."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from nibabel.affines import apply_affine, voxel_sizes
from nibabel.orientations import io_orientation
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage

from ...core.comparison import ENLARGING, NEW
from ...core.tissues import LESION, WM
from ...quality.sampling import at, brain_points, voxels_of
from .painter import as_bytes, data_uri
from .slices import Plane, Slicer

#: The statuses that are drawn, and the most lesions that are drawn for one step.
DRAWN, MOST = (NEW, ENLARGING), 24
#: A crop's pixels a side, and its least width in mm.
_PIXELS, _WIDTH_MM = 112, 56.0
#: The ring stays this far outside the lesion, and the crop's edge this far outside the ring, in mm.
_CLEARANCE_MM, _MARGIN_MM = 3.5, 8.0
#: A row of the table is the part of the labels whose centre lies within this many mm of its own.
_SAME_MM = 0.5

Row = Mapping[str, Any]


@dataclass(frozen=True)
class Labelled:
    """A visit's corrected ``image`` and ``labels``, with the maps to RAS mm and on from there."""

    image: NDArray[np.float32]
    labels: NDArray[np.uint8]
    affine: NDArray[np.float64]
    to_common: NDArray[np.float64]

    def levels(self) -> tuple[float, NDArray[np.float32]]:
        """Return the median of its WM, and a sample of its brain in units of that."""
        points = brain_points(self.labels, voxel_sizes(self.affine))
        brain = at(self.image, points) if points.size else self.image.ravel()
        white = brain[at(self.labels, points) == WM.label] if points.size else brain
        level = float(np.median(white if white.size else brain)) or 1.0
        return level, brain / level


def draw_lesion_changes(before: Labelled, after: Labelled, rows: Sequence[Row]) -> list[dict]:
    """Draw rows of the later visit's table on its own slices, with the earlier visit aligned."""
    plane = Slicer(after.labels, after.affine).finest()
    to_before = np.linalg.inv(before.to_common @ before.affine) @ after.to_common @ after.affine
    (then, _), (now, brain) = before.levels(), after.levels()
    dark, bright = np.percentile(brain, [2, 99])
    drawn = []
    for row, voxels in zip(rows, _voxels(after, rows), strict=True):
        points, ring = _crop(voxels, after.affine, plane)
        earlier = _cut(before.image, apply_affine(to_before, points))
        crops = earlier / then, _cut(after.image, points) / now
        # The lesion never burns out, but fluid that is far brighter may.
        lesion = np.percentile(at(after.image, voxels), 95) / now
        high = 1.08 * max(lesion, min(bright, 1.3 * max(lesion, 1.3)))
        pictures = [data_uri(Image.fromarray(as_bytes(one, 0.6 * dark, high))) for one in crops]
        frame = {"Name": plane.name, "Sides": plane.sides, "Size": [1, 1], "Pixels": [_PIXELS] * 2}
        drawn.append(frame | {"Row": dict(row), "Pictures": pictures, "Ring": ring})
    return drawn


def _voxels(visit: Labelled, rows: Sequence[Row]) -> list[NDArray[np.intp]]:
    """Find each row's voxels (3, n). If a user has edited it away, it has that of its centre."""
    voxels = voxels_of(visit.labels, LESION.label)
    numbers = at(ndimage.label(visit.labels == LESION.label, np.ones((3, 3, 3)))[0], voxels) - 1
    centres = np.array([np.bincount(numbers, axis) for axis in voxels]) / np.bincount(numbers)
    centres, found = apply_affine(visit.affine, centres.T), []
    for row in rows:
        distances = np.linalg.norm(centres - row["Centre"], axis=1)
        if distances.min(initial=np.inf) < _SAME_MM:
            found.append(voxels[:, numbers == distances.argmin()])
        else:
            centre = apply_affine(np.linalg.inv(visit.affine), row["Centre"])
            found.append(np.rint(centre).astype(np.intp)[:, None])
    return found


def _crop(
    voxels: NDArray[np.intp], affine: NDArray[np.float64], plane: Plane
) -> tuple[NDArray[np.float64], list[float]]:
    """Return the voxel (rows, columns, 3) of each pixel around a lesion, and its ring's radii.

    The slice is the lesion's own that lies nearest to its centre. The radii are in pixels.
    """
    orientation = io_orientation(affine)
    order = np.argsort(orientation[:, 0])
    through, axes = order[plane.through], order[[plane.across, plane.up]]
    index = voxels[through, np.abs(voxels[through] - voxels[through].mean()).argmin()]
    inside, spacing = voxels[axes][:, voxels[through] == index], voxel_sizes(affine)[axes]
    middle = (inside.min(axis=1) + inside.max(axis=1)) / 2
    radii = (np.ptp(inside, axis=1) + 1) / 2 * spacing
    reach = np.hypot(*((inside.T - middle) * spacing / radii).T).max()
    radii = radii * max(reach, 1) + _CLEARANCE_MM
    pixel = max(_WIDTH_MM, 2 * (radii.max() + _MARGIN_MM)) / _PIXELS
    right, up = orientation[axes, 1] * pixel / spacing
    down, across = np.indices((_PIXELS, _PIXELS)) - (_PIXELS - 1) / 2
    points = np.full((_PIXELS, _PIXELS, 3), float(index))
    points[..., axes] = middle + np.stack([across * right, -down * up], axis=-1)
    return points, (radii / pixel).round(1).tolist()


def _cut(image: NDArray[np.float32], points: NDArray[np.float64]) -> NDArray[np.float32]:
    return ndimage.map_coordinates(image, np.moveaxis(points, -1, 0), order=1, mode="grid-constant")
