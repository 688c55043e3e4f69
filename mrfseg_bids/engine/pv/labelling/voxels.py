"""Apply what was learnt to every voxel: the gain, the labels and the tissue fractions."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ....core import tissues
from ....core.contrasts import BRIGHTER
from ...atlas.prior import WM
from ...gain import SmoothGain
from ...grids.lattice import Box, bounding_box, corners
from ...grids.parts import islands
from ...kernels.jit import kernel
from ...kernels.workers import Workers
from ...types import FULL, Volume
from ..head import Head
from ..lesions.candidates import LEAST, LEAST_ON_FLAIR, find_candidates
from ..lesions.context import lesion_context
from ..lesions.growth import SEED, grow
from ..lesions.likelihood import lesion_likelihood
from ..model import ScanModel
from .evidence import initial_beliefs
from .fractions import write_fractions
from .mean_field import LESION, OUTSIDE, Plane, relax

#: A piece of "brain" that is smaller than this, in ml, and touches no other is not brain.
ISLAND_ML = 0.5


@dataclass(frozen=True)
class Labelling:
    """Within ``box``, ``best`` holds the column of each voxel's label. ``maps`` (columns, i, j, k)
    and ``gain`` cover the volume. ``changes`` is the share of labels changed by each sweep, and
    ``lesions`` counts the lesions' voxels by bin.
    """

    box: Box
    best: NDArray[np.uint8]
    maps: NDArray[np.uint8]
    gain: SmoothGain
    changes: list[float]
    lesions: NDArray[np.int64]


def _box_to_label(volume: Volume, model: ScanModel) -> Box:
    """Return the part of the volume that can hold brain."""
    if volume.mask is not None:
        return bounding_box(volume.mask)
    mesh = model.to_atlas.nodes
    near = mesh.points()[:, model.prior.depth(model.to_atlas.places.reshape(3, -1)) > -6]
    low, high = near.min(axis=1) - mesh.step + 0.01, near.max(axis=1) + mesh.step + 1.01
    return tuple(
        slice(max(0, int(a)), min(size, int(b)))
        for a, b, size in zip(low, high, volume.shape, strict=True)
    )


def _bin_voxels(
    volume: Volume, head: Head, gain: SmoothGain, box: Box, model: ScanModel, workers: Workers
) -> NDArray[np.uint16]:
    """Return the bin of each voxel in the box."""
    bins = np.empty([part.stop - part.start for part in box], np.uint16)
    typical = head.typical.astype(np.float32)[:, None, None]

    def plane(i: int) -> None:
        where = (i + box[0].start, *box[1:])
        values = (volume.channels[:, *where] / (gain[:, *where] * typical)).reshape(len(gain), -1)
        allowed = (values != 0).any(axis=0) if volume.mask is None else volume.mask[where].ravel()
        bins[i] = model.bins.index(values.T, allowed).reshape(bins.shape[1:])

    workers.map(plane, range(len(bins)))
    return bins


@kernel
def _keep(
    beliefs: NDArray, corner: tuple[int, int, int], most: NDArray, maps: NDArray, best: NDArray
) -> None:
    """Round a plane's beliefs into the maps, from ``corner`` on, and note each voxel's label."""
    labels, rows, columns = beliefs.shape
    for c in range(labels):
        for j in range(rows):
            for k in range(columns):
                share = np.int32(beliefs[c, j, k] * np.float32(FULL) + np.float32(0.5))
                maps[c, corner[0], corner[1] + j, np.uint64(corner[2] + k)] = share
    for c in range(labels):
        for j in range(rows):
            for k in range(columns):
                belief, top, label = beliefs[c, j, k], most[j, k], best[j, k]
                most[j, k], best[j, k] = max(belief, top), np.uint8(c) if belief > top else label


def _make_white(voxels: NDArray[np.intp], maps: NDArray, best: NDArray, box: Box) -> None:
    """Give the belief in a lesion at some voxels (3, n) to WM."""
    maps[WM, *voxels] += np.minimum(maps[LESION, *voxels], FULL - maps[WM, *voxels])
    maps[LESION, *voxels] = 0
    best[*voxels - corners(box)[0, :, None]] = maps[:, *voxels].argmax(axis=0)


def _grow(
    seeds: NDArray, maps: NDArray, best: NDArray, bins: NDArray, volume: Volume, model: ScanModel
) -> None:
    """Give what lesions grow into to them. All arrays cover the box."""
    if (seeds := seeds[:, best[*seeds] == LESION]).size:
        voxels = grow(seeds, best == LESION, best != OUTSIDE, bins, volume.spacing, model)
        maps[:, *voxels] = 0
        maps[LESION, *voxels], best[*voxels] = FULL, LESION


def label(
    volume: Volume, head: Head, model: ScanModel, workers: Workers, *, lesions: bool
) -> Labelling:
    """Weigh the evidence at each voxel, let the neighbours settle the labels, and unmix them.

    Without ``lesions`` the context is not consulted, and only a trained class fills their column.
    The weights of candidates know nothing of a trained class, so with one all are kept.
    """
    box = _box_to_label(volume, model)
    gain = SmoothGain(model.log_gain, model.to_atlas.nodes, volume.shape)
    bins = _bin_voxels(volume, head, gain, box, model, workers)
    likelihood = lesion_likelihood(model)
    context = lesion_context(bins, box, volume, likelihood, model, workers) if lesions else None
    labels, weigh = initial_beliefs(bins, box, model, likelihood, context)
    maps, best = np.zeros((labels, *volume.shape), np.uint8), np.zeros(bins.shape, np.uint8)

    def keep(i: int, rows: slice, beliefs: Plane) -> None:
        corner = box[0].start + i, box[1].start + rows.start, box[2].start
        _keep(beliefs, corner, np.zeros_like(beliefs[0]), maps, best[i, rows])

    changes = relax(weigh, keep, (labels, *bins.shape), volume.spacing, workers)
    del context, weigh
    own = BRIGHTER in model.lesion_signs and volume.lesions is None
    if lesions and own and tissues.LESION not in model.extra.points:
        candidates = find_candidates(maps[LESION], bins, box, volume.voxel_ml, model, likelihood)
        chance, least = candidates.probabilities(), LEAST_ON_FLAIR if model.has_flair else LEAST
        _make_white(candidates.voxels[:, chance < least], maps, best, box)
        seeds = candidates.voxels[:, chance > SEED]
        _grow(seeds - corners(box)[0, :, None], maps[:, *box], best, bins, volume, model)
    if volume.mask is None:
        stray = islands(best != OUTSIDE, ISLAND_ML / volume.voxel_ml)
        best[stray] = OUTSIDE
        for column, beliefs in enumerate(maps):
            beliefs[box][stray] = FULL * (column == OUTSIDE)
    write_fractions(best, bins, model, maps, box, workers)
    brain = max(1, int(np.count_nonzero(best != OUTSIDE)))
    counts = np.bincount(bins[best == LESION], minlength=model.bins.count + 1)[:-1]
    return Labelling(box, best, maps, gain, [count / brain for count in changes], counts)
