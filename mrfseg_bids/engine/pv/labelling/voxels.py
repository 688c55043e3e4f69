"""Apply what was learnt to every voxel: the gain, the labels and the tissue fractions."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ....core import tissues
from ...gain import SmoothGain
from ...grids.lattice import Affine, Box, bounding_box
from ...grids.parts import islands
from ...kernels.jit import kernel
from ...kernels.workers import Workers
from ...network.beliefs import believe
from ...network.inputs import Levels
from ...types import FULL, Misfit, Volume
from ..head import Head
from ..model import ScanModel
from .evidence import Evidence
from .fractions import write_fractions
from .lesions import outline_lesions
from .mean_field import LESION, OUTSIDE, Plane, relax
from .misfit import worst_place

#: A piece of "brain" that is smaller than this, in ml, and touches no other is not brain.
ISLAND_ML = 0.5
#: Bone may reach this far beneath the surface of the warped atlas.
BONE_MM = 2.0


@dataclass(frozen=True)
class Labelling:
    """Within ``box``, ``best`` holds the column of each voxel's label. ``maps`` (columns, i, j, k)
    and ``gain`` cover the volume. ``changes`` is the share of labels changed by each sweep, and
    ``lesions`` counts the lesions' voxels by bin. ``misfit`` is None without the network.
    """

    box: Box
    best: NDArray[np.uint8]
    maps: NDArray[np.uint8]
    gain: SmoothGain
    changes: list[float]
    lesions: NDArray[np.int64]
    misfit: Misfit | None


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


def _allow_ventricles(allowed: NDArray[np.bool_], first: tuple[int, ...], model: ScanModel) -> None:
    """Mark in a plane, which begins at the voxel ``first``, the zeros that the brain encloses.

    A FLAIR's CSF can be exactly zero, and so can its bone.
    """
    holes = np.array(np.nonzero((ndimage.binary_fill_holes(allowed) & ~allowed)[None]))
    allowed[*holes[1:]] = model.prior.depth(model.to_atlas.at(holes + np.c_[[*first]])) > BONE_MM


def _bin_voxels(
    volume: Volume, head: Head, gain: SmoothGain, box: Box, model: ScanModel, workers: Workers
) -> NDArray[np.uint16]:
    """Return the bin of each voxel in the box."""
    bins = np.empty([part.stop - part.start for part in box], np.uint16)
    typical = head.typical.astype(np.float32)[:, None, None]

    def plane(i: int) -> None:
        where = (i + box[0].start, *box[1:])
        values = (volume.channels[:, *where] / (gain[:, *where] * typical)).reshape(len(gain), -1)
        allowed = volume.measured(where)
        if volume.mask is None and volume.contrasts == ("FLAIR",):
            _allow_ventricles(allowed, (i + box[0].start, box[1].start, box[2].start), model)
        bins[i] = model.bins.index(values.T, allowed.ravel()).reshape(bins.shape[1:])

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


def label(
    volume: Volume, head: Head, model: ScanModel, matrix: Affine | None, workers: Workers
) -> Labelling:
    """Weigh the evidence at each voxel, let the neighbours settle the labels, and unmix them.

    ``matrix`` is the atlas's affine placement, in which the network sees the scan. Without it the
    network is not run, and only a trained class fills the column of the lesions.
    """
    box, learnt = _box_to_label(volume, model), None
    gain = SmoothGain(model.log_gain, model.to_atlas.nodes, volume.shape)
    if matrix is not None:
        levels = Levels(volume.contrasts, model.mixture.means[:OUTSIDE] * head.typical)
        learnt = believe(volume, gain, levels, matrix, model.prior, workers)
    bins = _bin_voxels(volume, head, gain, box, model, workers)
    evidence = Evidence(bins, box, model, learnt)
    maps, best = np.zeros((evidence.labels, *volume.shape), np.uint8), np.zeros(bins.shape, "u1")

    def keep(i: int, rows: slice, beliefs: Plane) -> None:
        corner = box[0].start + i, box[1].start + rows.start, box[2].start
        _keep(beliefs, corner, np.zeros_like(beliefs[0]), maps, best[i, rows])

    settle = partial(relax, evidence.weigh, keep, (len(maps), *bins.shape), volume.spacing, workers)
    changes = settle()
    misfit = worst_place(evidence.misfit, best, box, volume) if learnt else None
    if misfit and misfit.is_large:  # it gets a warning, so no label is ever guessed in silence
        evidence.guess = True
        changes = settle()
        bins[(evidence.misfit > FULL // 2) & (best < LESION)] = model.bins.count
    if learnt and volume.lesions is None and tissues.LESION not in model.extra.points:
        outline_lesions(maps[:, *box], best, bins, model)
    del evidence, learnt
    if volume.mask is None:
        stray = islands(best != OUTSIDE, ISLAND_ML / volume.voxel_ml)
        best[stray] = OUTSIDE
        for column, beliefs in enumerate(maps):
            beliefs[box][stray] = FULL * (column == OUTSIDE)
    write_fractions(best, bins, model, maps, box, workers)
    brain = max(1, int(np.count_nonzero(best != OUTSIDE)))
    counts = np.bincount(bins[best == LESION], minlength=model.bins.count + 1)[:-1]
    return Labelling(box, best, maps, gain, [count / brain for count in changes], counts, misfit)
