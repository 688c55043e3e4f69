"""Apply what was learnt to every voxel: the gain, the labels and the tissue fractions."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..types import Volume
from ..workers import Workers
from .context import survey
from .evidence import weigh
from .fractions import write_fractions
from .head import Head
from .lesions import learn_looks
from .neighbourhood import LESION, OUTSIDE, relax
from .training import Training

#: A piece of "brain" that is smaller than this, in ml, and touches no other is not brain.
ISLAND_ML = 0.5

Box = tuple[slice, ...]


@dataclass(frozen=True)
class Labelling:
    """Within ``box``, ``best`` holds the column of each voxel's label. ``maps`` (columns, i, j, k)
    and ``gain`` cover the volume. ``changes`` is the share of labels changed by each sweep, and
    ``lesions`` counts the lesions' voxels by bin.
    """

    box: Box
    best: NDArray[np.uint8]
    maps: NDArray[np.uint8]
    gain: NDArray[np.float32]
    changes: list[float]
    lesions: NDArray[np.int64]


def _brain_box(volume: Volume, training: Training) -> Box:
    """The part of the volume that can hold brain."""
    if volume.mask is not None:
        return ndimage.find_objects(volume.mask.view(np.uint8))[0]
    mesh = training.mesh
    near = mesh.nodes()[training.prior.depth(training.warp.field.reshape(-1, 3)) > -6]
    low, high = near.min(axis=0) - mesh.step, near.max(axis=0) + mesh.step + 1
    return tuple(
        slice(max(0, int(a)), min(size, int(b)))
        for a, b, size in zip(low, high, volume.shape, strict=True)
    )


def _gain(volume: Volume, training: Training, workers: Workers) -> NDArray[np.float32]:
    gain, whole = np.empty_like(volume.channels), tuple(slice(0, size) for size in volume.shape)
    fields = [training.bias.field[..., [c]].copy() for c in range(len(gain))]

    def fill(start: int, stop: int) -> None:
        for i in range(start, stop):
            for own, field in zip(gain, fields, strict=True):
                np.exp(training.mesh.plane(field, whole, i)[..., 0], out=own[i])

    workers.split(fill, volume.shape[0])
    return gain


def _locate(
    volume: Volume, head: Head, gain: NDArray, box: Box, training: Training, workers: Workers
) -> NDArray[np.uint16]:
    """The bin of each voxel in the box."""
    bins = np.empty([part.stop - part.start for part in box], np.uint16)
    typical = head.typical.astype(np.float32)[:, None, None]

    def plane(i: int) -> None:
        where = (i + box[0].start, *box[1:])
        values = (volume.channels[:, *where] / (gain[:, *where] * typical)).reshape(len(gain), -1)
        allowed = values.any(axis=0) if volume.mask is None else volume.mask[where].ravel()
        bins[i] = training.bins.index(values.T, allowed).reshape(bins.shape[1:])

    workers.map(plane, range(len(bins)))
    return bins


def _islands(best: NDArray[np.uint8], voxel_ml: float) -> NDArray[np.intp]:
    """The flat indices of the voxels in small pieces of brain."""
    parts = ndimage.label(best != OUTSIDE)[0].ravel()
    middle = parts[::97]
    largest = np.bincount(middle, middle > 0).argmax()
    rest = np.flatnonzero((parts != largest) & (parts > 0))
    return rest[np.bincount(parts[rest])[parts[rest]] < ISLAND_ML / voxel_ml]


def label(
    volume: Volume, head: Head, training: Training, workers: Workers, *, lesions: bool
) -> Labelling:
    """Weigh the evidence at each voxel, let the neighbours settle the labels, and unmix them.

    Without ``lesions`` the context is not consulted, and only a trained class fills their column.
    """
    box, gain = _brain_box(volume, training), _gain(volume, training, workers)
    bins, looks = _locate(volume, head, gain, box, training, workers), learn_looks(training)
    context = survey(bins, box, volume.spacing, looks, training, workers) if lesions else None
    beliefs = weigh(bins, box, training, looks, context, workers)
    del context  # the peak of memory is next
    changes, best = relax(beliefs, volume.spacing, workers), beliefs.best
    if volume.mask is None:
        beliefs.settle(_islands(best, volume.voxel_ml), OUTSIDE)
    maps = np.zeros((beliefs.rows.shape[1], *volume.shape), np.uint8)
    write_fractions(beliefs, bins, training, maps, box, workers)
    brain = max(1, int(np.count_nonzero(best != OUTSIDE)))
    counts = np.bincount(bins[best == LESION], minlength=training.bins.count + 1)[:-1]
    return Labelling(box, best, maps, gain, [count / brain for count in changes], counts)
