"""Show a fitted scan to the network."""

import numpy as np
from numpy.typing import NDArray

from ..gain import SmoothGain
from ..grids.lattice import Affine, Floats, transform
from ..grids.trilinear import sample
from ..kernels.workers import Workers
from ..types import Volume
from .inputs import GRID, Levels

#: The field is read at one of so many voxels a side, and is linear between them.
_SPARSE = 8


def images_on_grid(
    volume: Volume,
    gain: SmoothGain,
    levels: Levels,
    to_atlas: Affine,
    used: NDArray[np.bool_],
    workers: Workers,
) -> Floats:
    """Return the images that ``forward`` takes, around the ``used`` cells (i, j, k).

    ``to_atlas`` takes the scan's voxels to the atlas's mm. A voxel that is zero in every channel
    was not measured: it is padding, or was stripped away.
    """
    to_scan, sparse = np.linalg.inv(to_atlas), GRID.with_step(_SPARSE * GRID.step)
    gains = gain.at(transform(to_scan, sparse.points())).reshape(-1, *sparse.shape)
    across, along, up = sparse.linear(GRID)
    signal = np.logical_or.reduce(volume.channels != 0).view(np.uint8)[None]
    out = np.zeros((*np.add(GRID.shape, 2), len(gains) + 1), np.float32)
    matrix, size = (to_scan @ GRID.affine)[:3].astype("f4"), np.array(volume.shape, "f4")[:, None]

    def plane(j: int) -> None:  # a coronal one, as few scans store that axis first or last
        rows, columns = (np.flatnonzero(used[:, j // 2].any(axis=axis)) for axis in (1, 0))
        if not len(rows):
            return
        i, k = (np.arange(2 * own[0], 2 * own[-1] + 2) for own in (rows, columns))
        starts = matrix[:, :1] * i.astype("f4") + (matrix[:, 1:2] * j + matrix[:, 3:])
        voxels = (starts[..., None] + (matrix[:, 2:3] * k.astype("f4"))[:, None]).reshape(3, -1)
        beyond = np.minimum(voxels + 1, size - voxels).clip(0, 1)
        share = sample(signal, voxels)[0]
        measured = share * beyond[0] * beyond[1] * beyond[2]
        field = (across[i] @ np.tensordot(gains, along[j], (2, 0)) @ up[k].T).reshape(
            len(gains), -1
        )
        values = sample(volume.channels, voxels) / (field * np.maximum(share, np.float32(1e-6)))
        part = out[i[0] + 1 : i[-1] + 2, j + 1, k[0] + 1 : k[-1] + 2]
        for n, own in enumerate(values):
            part[..., n] = (levels.scaled(own, n) * measured).reshape(part.shape[:2])
        part[..., -1] = measured.reshape(part.shape[:2])

    workers.map(plane, range(GRID.shape[1]))
    return out
