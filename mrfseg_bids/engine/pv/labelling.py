"""Apply what was learnt to every voxel: the gain, the labels and the tissue fractions."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..jit import kernel
from ..types import Volume
from ..workers import Workers
from .fractions import write_fractions
from .head import Head
from .mixture import TISSUES
from .neighbourhood import OUTSIDE, relax
from .prior import CLASSES, CSF, RIM, SKULL
from .training import Training

#: A voxel whose evidence against its best label is below this keeps that label.
SETTLED = 1e-4
#: A piece of "brain" that is smaller than this, in ml, and touches no other is not brain.
ISLAND_ML = 0.5
#: The prior's edges for labelling. Cisterns reach well past the atlas's brain; in training, so
#: loose a prior would let the brain creep into the marrow.
SOFTNESS, TAIL = 1.25, 0.12

Box = tuple[slice, ...]


@dataclass(frozen=True)
class Labelling:
    """Within ``box``, ``best`` holds the column of each voxel's label. ``maps`` (columns, i, j, k)
    and ``gain`` cover the volume. ``changes`` is the share of labels changed by each sweep.
    """

    box: Box
    best: NDArray[np.uint8]
    maps: NDArray[np.uint8]
    gain: NDArray[np.float32]
    changes: list[float]


@kernel
def _weigh(
    priors: NDArray, bins: NDArray, table: NDArray, out: NDArray, best: NDArray, free: NDArray
) -> None:
    """Prior times likelihood for each label, normalised. The non-brain classes make one label.

    The atlas's odds between the brain's tissues enter by their square root: it was warped to fit
    these same intensities, and the neighbours repeat part of what it says.
    """
    labels = out.shape[1]
    for n in range(len(bins)):
        b = bins[n]
        brain, roots = np.float32(0), np.float32(1e-30)
        for c in range(TISSUES):
            out[n, c] = np.sqrt(priors[n, c])
            brain += priors[n, c]
            roots += out[n, c]
        for c in range(TISSUES):
            out[n, c] *= brain / roots * table[b, c]
        out[n, CSF] += priors[n, RIM] * table[b, RIM]
        outside = np.float32(1e-30)
        for c in range(SKULL, CLASSES):
            outside += priors[n, c] * table[b, c]
        out[n, OUTSIDE] = outside
        for c in range(OUTSIDE + 1, labels):
            out[n, c] = brain * table[b, CLASSES + c - OUTSIDE - 1]
        total, top = np.float32(0), 0
        for c in range(labels):
            total += out[n, c]
            top = c if out[n, c] > out[n, top] else top
        for c in range(labels):
            out[n, c] /= total
        best[n], free[n] = top, out[n, top] < 1 - SETTLED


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


def _drop_islands(best: NDArray[np.uint8], belief: NDArray[np.float32], voxel_ml: float) -> None:
    parts, _ = ndimage.label(best != OUTSIDE)
    islands = _members_of_small(parts.ravel(), ISLAND_ML / voxel_ml)
    best.reshape(-1)[islands] = OUTSIDE
    belief.reshape(best.size, -1)[islands] = np.arange(belief.shape[-1]) == OUTSIDE


@kernel
def _members_of_small(parts: NDArray, least: float) -> NDArray:
    sizes = np.zeros(parts.max() + 1, np.int64)
    for part in parts:
        if part:
            sizes[part] += 1
    return np.array([n for n in range(len(parts)) if parts[n] and sizes[parts[n]] < least])


def label(volume: Volume, head: Head, training: Training, workers: Workers) -> Labelling:
    """Weigh the evidence at each voxel, let the neighbours settle the labels, and unmix them."""
    extra = training.extra.likelihood
    prior = training.prior.with_edges(SOFTNESS, TAIL)
    table = np.hstack([training.table, np.pad(extra, ((0, 1), (0, 0)))]).astype(np.float32)
    box, gain = _brain_box(volume, training), _gain(volume, training, workers)
    shape, columns = tuple(s.stop - s.start for s in box), OUTSIDE + 1 + extra.shape[1]
    bins, best, free = (np.empty(shape, kind) for kind in (np.int32, np.uint8, bool))
    evidence, belief = (np.empty((*shape, columns), np.float32) for _ in range(2))
    typical = head.typical.astype(np.float32)[:, None, None]

    def weigh(plane: int) -> None:
        i = plane + box[0].start
        where = (i, *box[1:])
        values = (volume.channels[:, *where] / (gain[:, *where] * typical)).reshape(len(gain), -1)
        measured = np.abs(values).max(axis=0) > 0
        allowed = measured if volume.mask is None else volume.mask[where].ravel()
        index = training.bins.index(values.T, allowed)
        priors = prior.at(training.mesh.plane(training.warp.field, box, i).reshape(-1, 3))
        out = evidence[plane].reshape(-1, columns), best[plane].ravel(), free[plane].ravel()
        _weigh(priors, index, table, *out)
        bins[plane], belief[plane] = index.reshape(shape[1:]), evidence[plane]

    workers.map(weigh, range(shape[0]))
    changes = relax(evidence, belief, best, free, volume.spacing, workers)
    if volume.mask is None:
        _drop_islands(best, belief, volume.voxel_ml)
    maps = np.zeros((columns, *volume.shape), np.uint8)
    write_fractions(best, belief, bins, training.tables, maps[:, *box], workers)
    brain = max(1, int(np.count_nonzero(best != OUTSIDE)))
    return Labelling(box, best, maps, gain, [count / brain for count in changes])
