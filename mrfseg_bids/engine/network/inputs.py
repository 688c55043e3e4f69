"""What the network sees and what it tells. Its training builds on the same definitions."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...core.contrasts import CONTRASTS
from ..atlas.prior import CSF, GM, SPACING, WM, Prior
from ..grids.lattice import Floats, Lattice
from ..grids.trilinear import sample

#: The network's voxels, in the atlas's mm. They are about 1.15 mm of an adult's head.
GRID = Lattice(np.array([-79.375, -116.0, -78.0]), np.full(3, 1.25), (128, 160, 136))

#: The network's outputs. The first are the logits of what a voxel holds, lesions apart. Then come
#: the log odds that a lesion has taken its place, and that an artefact or a collection spoils it.
OUTSIDE, FLUID, VENTRICLE, CORTEX, HIPPOCAMPUS, AMYGDALA, NUCLEI, WHITE, LESION, SPOILT = range(10)
STRUCTURES, OUTPUTS = LESION, SPOILT + 1

#: It gets an image for each contrast, zero if the scan lacks it, and one of what was measured.
IMAGES = len(CONTRASTS) + 1
#: The numbers in ``Levels.summary``, and the maps of ``landmarks``.
SUMMARY, LANDMARKS = 4 * len(CONTRASTS), 6
#: The range of an image, in ``Levels.units``.
_DARKEST, _BRIGHTEST = -5, 6


@dataclass(frozen=True)
class Levels:
    """What the fit has learnt of a scan: the ``means`` (3, channels) of GM, WM and CSF."""

    contrasts: tuple[str, ...]
    means: NDArray[np.float64]

    @property
    def slots(self) -> list[int]:
        """Which of the network's images each channel is."""
        return [list(CONTRASTS).index(name) for name in self.contrasts]

    @property
    def units(self) -> NDArray[np.float64]:
        """Each channel's unit of contrast, which is not 0 even where two tissues look alike."""
        gm, wm, csf = self.means[[GM, WM, CSF]]
        return np.linalg.norm([gm - wm, 0.25 * (csf - wm), 0.08 * wm], axis=0)

    def scaled(self, values: NDArray, channel: int) -> Floats:
        """Return a channel's bias-corrected intensities as their distance from WM, in its unit."""
        white, unit = np.float32(self.means[WM, channel]), np.float32(self.units[channel])
        return ((values - white) / unit).clip(_DARKEST, _BRIGHTEST)

    def summary(self) -> Floats:
        """Return, for each contrast in turn, a 1 and the levels of GM, CSF and zero; or four 0s."""
        gm, wm, csf = self.means[[GM, WM, CSF]] / self.units
        rows = np.zeros((len(CONTRASTS), 4), np.float32)
        rows[self.slots] = np.transpose([np.ones(len(wm)), gm - wm, (csf - wm) / 3, -wm / 6])
        return rows.ravel()


def cells_of(grid: Lattice) -> Lattice:
    """Return the centres of a grid's cells of 2 x 2 x 2 voxels, on which the network works."""
    return Lattice(grid.first + grid.step / 2, 2 * grid.step, tuple(n // 2 for n in grid.shape))


def landmarks(prior: Prior, cells: Lattice) -> Floats:
    """Return what the atlas says (i, j, k, LANDMARKS) at some cells, each of about unit size.

    These are its GM, its WM, the depth in its brain, and the three coordinates, without the side.
    """
    points = cells.points()
    gm, wm, away = sample(prior.maps.T[:3], points[::-1], prior.origin[::-1], SPACING)
    x, y, z = points
    maps = 2 * gm - 1, 2 * wm - 1, np.tanh(away / 15), abs(x) / 25 - 1.4, (y + 18) / 45, z / 40
    return np.stack(maps, axis=-1).reshape(*cells.shape, LANDMARKS)
