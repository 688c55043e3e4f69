"""What the network believes of each place in a scan."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..atlas.prior import Prior
from ..gain import SmoothGain
from ..grids.lattice import Affine, Box, Floats
from ..grids.trilinear import sample
from ..kernels.jit import kernel
from ..kernels.workers import Workers
from ..types import FULL, Volume
from . import inputs
from .forward import forward
from .inputs import GRID, STRUCTURES, Levels, cells_of, landmarks
from .layers import Cells
from .reading import images_on_grid
from .shipped import load_weights, weights_for

#: The maps of ``Beliefs``. The first three are the shares of GM, WM and CSF, lesions apart; what
#: they leave lies outside the brain. The others are probabilities.
GM, WM, CSF, LESION, SPOILT = range(5)
#: The outputs that add up to each map.
_SOURCES = (
    (inputs.CORTEX, inputs.HIPPOCAMPUS, inputs.AMYGDALA, inputs.NUCLEI),
    (inputs.WHITE,),
    (inputs.FLUID, inputs.VENTRICLE),
    (inputs.LESION,),
    (inputs.SPOILT,),
)
_SUMS = FULL * np.array([[n in own for n in range(inputs.OUTPUTS)] for own in _SOURCES], "f4")
#: The network looks at what lies up to so many mm from the atlas's brain. Nothing farther is brain.
REACH = 13.0


@dataclass(frozen=True)
class Beliefs:
    """``maps`` (5, i, j, k), from 0 to ``FULL``, lie on the network's grid. ``to_grid`` takes the
    scan's voxels to that grid's.
    """

    maps: NDArray[np.uint8]
    to_grid: Affine

    def in_plane(self, i: int, part: Box) -> Floats:
        """Return the maps (5, j, k), from 0 to 1, over a part of the scan's plane ``i``."""
        matrix = self.to_grid[:3].astype(np.float32)
        j, k = (np.arange(side.start, side.stop, dtype=np.float32) for side in part)
        starts = matrix[:, 1:2] * j + (matrix[:, :1] * i + matrix[:, 3:])
        voxels = starts[..., None] + (matrix[:, 2:3] * k)[:, None]
        values = sample(self.maps, voxels.reshape(3, -1)).reshape(-1, len(j), len(k))
        return np.multiply(values, np.float32(1 / FULL), out=values)


@kernel
def _scatter(first: NDArray, values: NDArray, maps: NDArray) -> None:
    """Round the values (m, n, 8) of some cells into the maps, given their first voxels (3, n)."""
    for m in range(len(maps)):
        for n in range(first.shape[1]):
            i, j, k = first[0, n], first[1, n], first[2, n]
            for v in range(8):
                at = np.uint32(i + (v >> 2)), np.uint32(j + (v >> 1 & 1)), np.uint32(k + (v & 1))
                maps[m, at[0], at[1], at[2]] = np.int32(values[m, n, v] + np.float32(0.5))


def believe(
    volume: Volume,
    gain: SmoothGain,
    levels: Levels,
    to_atlas: Affine,
    prior: Prior,
    workers: Workers,
) -> Beliefs:
    """Run the network on a scan whose field and tissues are known.

    ``to_atlas`` takes the scan's voxels to the atlas's mm.
    """
    cells = cells_of(GRID)
    used = prior.depth(cells.points()).reshape(cells.shape) > -REACH
    images = images_on_grid(volume, gain, levels, to_atlas, used, workers)
    maps = np.zeros((len(_SUMS), *GRID.shape), np.uint8)

    def keep(first: NDArray[np.intp], outputs: Floats) -> None:
        odds = outputs.reshape(len(outputs), -1)
        odds[:STRUCTURES] -= odds[:STRUCTURES].max(axis=0)
        np.exp(odds.clip(-20, 20, out=odds), out=odds)
        odds[:STRUCTURES] /= odds[:STRUCTURES].sum(axis=0)
        odds[STRUCTURES:] /= 1 + odds[STRUCTURES:]
        _scatter(first, (_SUMS @ odds).reshape(len(maps), -1, 8), maps)

    atlas = np.pad(landmarks(prior, cells), [(1, 1)] * 3 + [(0, 0)])
    weights = load_weights(weights_for(levels.contrasts))
    forward(weights, images, levels, atlas, Cells.of(used), keep, workers)
    return Beliefs(maps, np.linalg.inv(GRID.affine) @ to_atlas)
