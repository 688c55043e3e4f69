"""Where the brain is white but for its lesions, and where it holds a mass.

On PD/T2 a lesion looks like a mixture of CSF with GM or WM, so intensity alone cannot find it. But
such mixtures lie next to CSF, cortex lies where the atlas and the voxels around say so, and neither
is ever a thick mass. Smooth maps hold this context, and enter each voxel's prior.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...grids.lattice import Box, Lattice
from ...grids.separable import blur
from ...kernels.jit import kernel
from ...kernels.lanes import along, load, store
from ...kernels.workers import Workers
from ...types import Volume
from ..model import ScanModel
from .likelihood import LesionLikelihood

#: The components of ``Context.field``: the probability that a place belongs to the WM, the share of
#: pure CSF nearby, the probability that it lies in a mass, and the prior of a lesion.
WHITE, NEAR_CSF, MASS, LIKELY = range(4)

#: The distance between the maps' nodes, and the widths of the two neighbourhoods, in mm.
SPACING, NEAR, FAR = 2.0, 2.0, 4.0
#: The log odds of WM add up those of the atlas, the share of WM in the tissue around less a half,
#: and the share nearby of what is bright, with these weights.
ATLAS, SURROUND, BRIGHT = 1.5, 8.0, 4.0
#: They start from this.
START = -3.5
#: Lesions gather, and a thin bright line along CSF is none. The log of their prior rises with the
#: bright share nearby, up to a half, and falls with that of pure CSF.
GATHER, LINING = 4.0, 10.0
#: A mass begins where this share of the wider neighbourhood is atypical. Within a mass of the
#: training it goes on as far as the second share is.
MASS_FROM, MASS_ON = 0.65, 0.3


@dataclass(frozen=True)
class Context:
    """A ``field`` on a fine mesh over the brain's box."""

    mesh: Lattice
    field: NDArray[np.float32]

    @classmethod
    def none(cls) -> "Context":
        return cls(Lattice(np.zeros(3), np.ones(3), (2, 2, 2)), np.zeros((4, 2, 2, 2), np.float32))


@kernel
def _add_up(
    start: int, stop: int, bins: NDArray, edges: NDArray, cells: tuple, kinds: NDArray, out: NDArray
) -> None:
    """Add each voxel's quad to its cell's, for some planes of cells, which begin at ``edges``."""
    for plane in range(start, stop):
        for i in range(edges[plane], edges[plane + 1]):
            for j in range(bins.shape[1]):
                row = cells[1][j]
                for k in range(bins.shape[2]):
                    at = plane, row, cells[2][k], 0
                    store(out, at, along(load(out, at), 1, load(kinds, (bins[i, j, k], 0))))


def _cell_means(
    bins: NDArray[np.uint16], box: Box, mesh: Lattice, kinds: NDArray, workers: Workers
) -> NDArray[np.float32]:
    """The means (4, *mesh.shape) of ``kinds[bins]`` over the voxels of each cell."""
    cells = tuple(own.argmax(axis=0).astype(np.uint32) for own in Lattice.over(box).mean(mesh))
    a, b, c = np.ix_(*(np.bincount(own).astype(np.float32) for own in cells))
    edges, sums = np.cumsum([0, *a.ravel()], dtype=int), np.zeros((*mesh.shape, 4), np.float32)
    workers.split(_add_up, len(sums), bins, edges, cells, kinds, sums)
    return np.divide(np.moveaxis(sums, -1, 0), a * b * c, order="C")


def lesion_context(
    bins: NDArray[np.uint16],
    box: Box,
    volume: Volume,
    likelihood: LesionLikelihood,
    model: ScanModel,
    workers: Workers,
) -> Context:
    """The context of the voxels in a box, whose intensities lie in ``bins``."""
    step = np.maximum(1, np.rint(SPACING / volume.spacing))
    mm = step * volume.spacing
    mesh = volume.cells(box, mm)
    if min(mesh.shape) < 2:
        return Context.none()
    bright, fluid, white, atypical = _cell_means(bins, box, mesh, likelihood.kinds, workers)
    places = model.to_atlas.on(mesh).reshape(3, -1)
    atlas, depth = np.reshape(
        workers.map(lambda read: read(places), (model.prior.white_odds, model.prior.depth)),
        (2, *mesh.shape),
    )
    inside = np.clip(depth / 6, 0, 1)  # the rim's mixtures with bone and marrow are no lesions
    bright *= inside
    near, csf, other, white, atypical = workers.together(
        lambda: blur(bright, NEAR / mm),
        lambda: blur(fluid, NEAR / mm),
        lambda: blur(bright + fluid, FAR / mm),
        lambda: blur(white, FAR / mm),
        lambda: blur(atypical * inside, FAR / mm),
    )
    around = white / (1.05 - other) - 0.5
    against = np.exp(-(START + ATLAS * atlas + SURROUND * around + BRIGHT * near))
    field = np.empty((4, *mesh.shape), np.float32)
    field[WHITE], field[NEAR_CSF] = 1 / (1 + against), csf
    field[LIKELY] = field[WHITE] * np.exp(GATHER * (np.minimum(near, 0.5) - 0.25) - LINING * csf)
    field[MASS] = inside * np.exp(50 * np.clip(atypical - MASS_FROM, -0.5, 0))
    if (seeds := atypical > MASS_FROM).any():
        in_mass = model.to_atlas.nodes.resampled(model.masses, mesh) > 0.5
        mass = ndimage.binary_propagation(seeds, mask=in_mass & (atypical > MASS_ON))
        field[MASS] = np.maximum(field[MASS], blur(mass * inside, NEAR / mm) ** 3)
    return Context(mesh, field)
