"""A visit at coarse resolution: all that is needed to align it and to tell whose head it is."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...core.tissues import BRAIN, CSF, GM, WM, Tissue, is_intracranial
from ..grids.lattice import Affine, Box, Floats, Lattice, transform, within
from ..grids.separable import apply_separable
from ..grids.trilinear import sample
from ..transforms.least_squares import rigid_fit
from ..types import FULL, Segmentation, Volume

#: The standard deviation of a coarse visit's blur, and the distance between its voxels, in mm.
BLUR_MM, STEP_MM = 1.8, 2.0
#: The room around the brain, and around it and the skull, in mm.
MARGIN_MM, _SKULL_MM = 6, 15


def classes_of(fit: Segmentation) -> tuple[Tissue, ...]:
    """Return GM, WM, CSF, and then any kinds of lesion."""
    return (*BRAIN, *(t for t in fit.maps if is_intracranial(t) and t not in BRAIN))


def summed(fit: Segmentation, tissues: Sequence[Tissue], box: Box) -> NDArray[np.uint8]:
    return functools.reduce(np.add, (fit.maps[tissue][box] for tissue in tissues))


@dataclass(frozen=True)
class CoarseVisit:
    """``maps`` holds the blurred shares of brain tissue, of WM with its lesions, of all within the
    skull, and of what was measured. ``images`` are blurred alike, and WM is about 1 in them.
    ``brain`` has points (3, n) of the brain in mm, and ``upright`` maps such points rigidly onto
    the atlas. ``voxel_mm`` is the side of a cube as large as the visit's voxels, and ``blur`` the
    variance in mm² that they and their interpolation add along each upright axis.
    """

    maps: Floats
    images: Floats
    affine: Affine
    brain: Floats
    upright: Affine
    voxel_mm: float
    blur: NDArray[np.float64]
    contrasts: tuple[str, ...]
    classes: tuple[Tissue, ...]

    @classmethod
    def of(cls, volume: Volume, fit: Segmentation) -> Self:
        if fit.to_atlas is None:
            raise ValueError("Visits are fitted together only by a method that places the atlas.")
        box = fit.brain_box(_SKULL_MM / volume.spacing)
        white = summed(fit, [t for t in classes_of(fit) if t not in (GM, CSF)], box)
        cells = volume.cells(box, STEP_MM)
        widths = np.sqrt(np.maximum(np.square(BLUR_MM / volume.spacing) - 1 / 4, 0.1))
        bells = Lattice.over(box).blurring(cells, widths)  # thick slices are blurred already
        tissue = white + fit.maps[GM][box]
        layers = (
            tissue,
            white,
            tissue + fit.maps[CSF][box],
            volume.measured(box) * np.uint8(FULL),
        )
        maps = np.array([apply_separable(layer, bells) for layer in layers]) / np.float32(FULL)
        maps[:-1] /= maps[-1] + 1e-3
        levels = zip(volume.channels, fit.statistics[WM].mean.tolist(), strict=True)
        images = np.array(
            [apply_separable(channel[box], bells) / level for channel, level in levels]
        )

        affine = volume.affine @ cells.affine
        brain = transform(affine, np.argwhere(maps[0] > 0.5).T)
        in_atlas = fit.to_atlas.at(transform(np.linalg.inv(volume.affine), brain))
        upright, voxel_mm = rigid_fit(brain, in_atlas), 10 * volume.voxel_ml ** (1 / 3)
        blur = np.square((upright @ volume.affine)[:3, :3]).sum(axis=1) / 4
        return cls(
            maps, images, affine, brain, upright, voxel_mm, blur, volume.contrasts, classes_of(fit)
        )

    def at(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the three shares (3, n) at n points in the visit's mm, and how well it saw."""
        voxels = transform(np.linalg.inv(self.affine), points.reshape(3, -1))
        values = sample(self.maps, voxels)
        return values[:-1], (10 * values[-1] - 9).clip(0) * within(voxels, self.maps.shape[1:])


def shared_contrasts(visits: Sequence[CoarseVisit]) -> tuple[str, ...]:
    return tuple(sorted(set.intersection(*(set(visit.contrasts) for visit in visits))))
