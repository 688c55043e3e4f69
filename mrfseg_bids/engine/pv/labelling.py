"""Apply what was learnt to every voxel: labels, tissue fractions and the gain."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..jit import kernel
from ..types import FULL, Volume
from ..workers import Workers
from .head import Head
from .mixture import DARK, TISSUES
from .neighbourhood import OUTSIDE, relax
from .prior import CLASSES, Prior, probabilities
from .training import Training

#: The prior probability of each trained extra class, within the brain.
EXTRA_PRIOR = 0.01
#: Where the prior of the brain is below this, a voxel is not even considered.
NEGLIGIBLE = 1e-5
#: A voxel whose evidence against its best label is below this keeps that label.
SETTLED = 1e-4
SOFT = 1.0
GAMMA = 1.0


@dataclass(frozen=True)
class Labelling:
    """``labels`` holds 1 + the column of each voxel's class, or 0 for the background, and ``maps``
    (columns, i, j, k) the fractions. ``changes`` is the share of labels changed by each sweep.
    """

    labels: NDArray[np.uint8]
    maps: NDArray[np.uint8]
    gain: NDArray[np.float32]
    changes: list[float]


@kernel
def _weigh(priors: NDArray, bins: NDArray, table: NDArray, out: NDArray, free: NDArray) -> None:
    """Prior times likelihood for each label, normalised; the non-brain classes make one label."""
    for n in range(len(bins)):
        b = bins[n]
        brain = priors[n, 0] + priors[n, 1] + priors[n, 2]
        for c in range(TISSUES):
            out[n, c] = priors[n, c] * table[b, c]
        outside = 1e-30
        for c in range(TISSUES, CLASSES):
            outside += priors[n, c] * table[b, c]
        out[n, OUTSIDE] = outside
        for c in range(CLASSES, table.shape[1]):
            out[n, OUTSIDE + 1 + c - CLASSES] = brain * EXTRA_PRIOR * table[b, c]
        total = best = 0.0
        for c in range(out.shape[1]):
            total += out[n, c]
            best = max(best, out[n, c])
        for c in range(out.shape[1]):
            out[n, c] /= total
        free[n] = best < (1 - SETTLED) * total


@kernel
def _unmix(belief: NDArray, bins: NDArray, fractions: NDArray, labels: NDArray, maps: NDArray) -> None:
    """Write one plane's labels and expected fractions. Rounding keeps each voxel's sum."""
    columns = belief.shape[2]
    share = np.empty(columns, np.float32)
    for j in range(belief.shape[0]):
        for k in range(belief.shape[1]):
            best = 0
            for c in range(columns):
                share[c] = belief[j, k, c] if c >= OUTSIDE else 0
                best = c if belief[j, k, c] > belief[j, k, best] else best
            if belief[j, k, OUTSIDE] < 1 - SETTLED:
                for label in range(TISSUES):
                    for tissue in range(DARK + 1):
                        share[tissue] += belief[j, k, label] * fractions[bins[j, k], label, tissue]
            else:
                share[OUTSIDE] = 1
            labels[j, k] = best + 1
            running, given = 0.0, 0
            for c in range(columns):
                running += share[c]
                maps[c, j, k] = min(int(running * FULL + 0.5), FULL) - given
                given += maps[c, j, k]


@kernel
def _part_air(
    channels: NDArray,
    i: int,
    threshold: NDArray,
    zone: NDArray,
    cells: tuple[NDArray, NDArray],
    labels: NDArray,
    outside: NDArray,
) -> None:
    """Split a plane's voxels outside the brain into non-brain and background.

    ``zone`` is 2 deep in the head, 1 near its surface, where only bright voxels with bright
    neighbours count, and 0 in the air.
    """
    rows, columns = labels.shape
    for j in range(rows):
        for k in range(columns):
            if labels[j, k] not in (0, OUTSIDE + 1):
                continue
            where = zone[cells[0][j], cells[1][k]]
            head = where == 2
            if where == 1:
                for c in range(len(channels)):
                    around = channels[c, i, max(j - 1, 0), k] + channels[c, i, j, max(k - 1, 0)]
                    around += channels[c, i, min(j + 1, rows - 1), k]
                    around += channels[c, i, j, min(k + 1, columns - 1)]
                    head |= min(channels[c, i, j, k], around / 4) > threshold[c]
            if not head:
                labels[j, k] = outside[j, k] = 0
            elif labels[j, k] == 0:
                labels[j, k], outside[j, k] = OUTSIDE + 1, FULL


def _brain_box(volume: Volume, training: Training, prior: Prior, workers: Workers) -> tuple[slice, ...]:
    """The part of the volume that can hold brain."""
    if volume.mask is not None:
        return ndimage.find_objects(volume.mask.view(np.uint8))[0]
    mesh = training.mesh
    brain = prior.at(training.warp.field.reshape(-1, 3), workers)[:, :TISSUES].sum(axis=1)
    near = mesh.nodes()[brain > 0.01]
    low, high = near.min(axis=0) - mesh.step, near.max(axis=0) + mesh.step + 1
    return tuple(
        slice(max(0, int(a)), min(size, int(b)))
        for a, b, size in zip(low, high, volume.shape, strict=True)
    )


def label(
    volume: Volume,
    head: Head,
    training: Training,
    prior: Prior,
    extra: NDArray[np.float64],
    workers: Workers,
) -> Labelling:
    """Label a volume. ``extra`` (bins, classes) holds the densities of trained extra classes."""
    prior = prior.with_edges(SOFT)
    mesh, bins = training.mesh, training.bins
    tables = training.mixture.tabulate(bins)
    table = np.hstack([training.table(tables), np.pad(extra, ((0, 1), (0, 0)))])
    fractions = np.pad(tables.fractions(), ((0, 1), (0, 0), (0, 0)))
    whole = tuple(slice(0, size) for size in volume.shape)
    box = _brain_box(volume, training, prior, workers)
    shape, columns = tuple(s.stop - s.start for s in box), OUTSIDE + 1 + extra.shape[1]

    gain = np.empty_like(volume.channels)
    index, free = np.empty(shape, np.int32), np.empty(shape, bool)
    evidence, belief = np.empty((2, *shape, columns), np.float32)
    typical = head.typical.astype(np.float32)[:, None, None]

    def weigh_plane(i: int) -> None:
        for c in range(len(gain)):
            np.exp(mesh.plane(log_gains[c], whole, i)[..., 0], out=gain[c, i])
        at = i - box[0].start
        if not 0 <= at < shape[0]:
            return
        part = (slice(None), i, *box[1:])
        values = (volume.channels[part] / (gain[part] * typical)).reshape(len(gain), -1)
        found = bins.index(values.T, None if volume.mask is None else volume.mask[part[1:]].ravel())
        places = mesh.plane(training.warp.field, box, i).reshape(-1, 3)
        priors = np.empty((len(places), CLASSES), np.float32)
        probabilities(0, len(places), *prior.arrays, places, priors)
        if GAMMA != 1:
            q = priors[:, :3] ** GAMMA
            priors[:, :3] = q * ((priors[:, :3] @ np.ones(3, "f4")) / (q @ np.ones(3, "f4") + 1e-30))[:, None]
        _weigh(priors, found, table, evidence[at].reshape(-1, columns), free[at].reshape(-1))
        index[at], belief[at] = found.reshape(shape[1:]), evidence[at]

    log_gains = [training.bias.field[..., [c]].copy() for c in range(len(gain))]
    workers.map(weigh_plane, range(volume.shape[0]))
    changes = relax(evidence, belief, free, volume.spacing, workers)

    labels = np.zeros(volume.shape, np.uint8)
    maps = np.zeros((columns, *volume.shape), np.uint8)
    zone = ndimage.maximum_filter(head.outline, 3).astype(np.uint8)
    if training.has_scalp:
        zone += ndimage.minimum_filter(head.outline, 3)
    cells = [
        np.minimum((np.arange(size) + step // 2) // step, limit - 1)
        for size, step, limit in zip(volume.shape, head.step, zone.shape, strict=True)
    ]

    def finish_plane(i: int) -> None:
        at = i - box[0].start
        if 0 <= at < shape[0]:
            _unmix(belief[at], index[at], fractions, labels[i, *box[1:]], maps[:, i, *box[1:]])
        plane = zone[cells[0][i]], (cells[1], cells[2]), labels[i], maps[OUTSIDE, i]
        _part_air(volume.channels, i, head.threshold, *plane)

    workers.map(finish_plane, range(volume.shape[0]))
    return Labelling(labels, maps, gain, [count / max(1, int(free.sum())) for count in changes])
