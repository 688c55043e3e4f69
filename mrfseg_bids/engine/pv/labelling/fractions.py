"""From labels to tissue fractions.

Amid its own kind a voxel is nearly pure, and at a border it mixes with what lies across. So the
shares of the partial-volume classes are learnt anew for each context: the label that a voxel's
neighbours hold most of, besides its own.
"""

import numpy as np
from numpy.typing import NDArray

from ...atlas.prior import CSF, GM, WM
from ...kernels.jit import kernel
from ...kernels.lanes import along, load
from ...kernels.workers import Workers
from ...types import FULL
from ..intensity.mixture import TISSUES
from ..model import ScanModel
from .lesions import FAINT
from .mean_field import LESION, OUTSIDE
from .rim import rim_fluid

#: One for each label across a border, and the last for none.
CONTEXTS = OUTSIDE + 2

_ZERO, _HALF = np.float32(0), np.float32(0.5)


@kernel
def _contexts(start: int, stop: int, best: NDArray, steps: tuple[int, int], out: NDArray) -> None:
    """Note the other label that each voxel borders on most, in a padded and flat ``best``.

    A row and a plane of it are ``steps`` long.
    """
    row, plane = steps
    for n in range((start + 1) * plane, (stop + 1) * plane):
        own, votes = best[np.uint64(n)], np.int32(0)  # three bits for each label
        for step in (-plane, plane, -row, row, -1, 1):
            other = best[np.uint64(n + step)]
            votes = np.int32(votes + ((other != own) << (3 * min(other, OUTSIDE))))
        across, most = CONTEXTS - 1, np.int32(0)
        for label in range(OUTSIDE + 1):
            count = np.int32(votes >> (3 * label) & 7)
            across, most = (label, count) if count > most else (across, most)
        out[np.uint64(n)] = across


@kernel
def _count(
    start: int,
    stop: int,
    maps: NDArray,
    corner: tuple,
    bins: NDArray,
    context: NDArray,
    counts: NDArray,
) -> None:
    """Add up the beliefs by (context, bin, label)."""
    for i in range(start, stop):
        for j in range(bins.shape[1]):
            x, y = i + corner[0], j + corner[1]
            for k in range(bins.shape[2]):
                z = np.uint64(k + corner[2])
                if maps[OUTSIDE, x, y, z] < FULL:
                    across, b = context[i + 1, j + 1, k + 1], bins[i, j, k]
                    for label in range(TISSUES):
                        counts[across, b, label] += maps[label, x, y, z]


@kernel
def _unmix(
    start: int,
    stop: int,
    maps: NDArray,
    corner: tuple,
    bins: NDArray,
    context: NDArray,
    fractions: NDArray,
    rim: NDArray,
) -> None:
    """Replace the beliefs by the expected fractions, rounded so that a voxel's sum is ``FULL``."""
    for i in range(start, stop):
        for j in range(bins.shape[1]):
            x, y = i + corner[0], j + corner[1]
            for k in range(bins.shape[2]):
                z, across = np.uint64(k + corner[2]), context[i + 1, j + 1, k + 1]
                outside, b = np.float32(maps[OUTSIDE, x, y, z]), bins[i, j, k]
                if outside == FULL and across == CONTEXTS - 1:
                    continue
                if maps[LESION, x, y, z] < FAINT * FULL:
                    maps[LESION, x, y, z] = 0
                fluid = outside * rim[b] if across < CONTEXTS - 1 else _ZERO
                parts, rest = (_ZERO, _ZERO, fluid, outside - fluid), 0
                for label in range(TISSUES):
                    parts = along(
                        parts, maps[label, x, y, z], load(fractions, (across, b, label, 0))
                    )
                for c in range(LESION, len(maps)):
                    rest += maps[c, x, y, z]
                scale = np.float32(FULL) / (
                    parts[GM] + parts[WM] + parts[CSF] + parts[OUTSIDE] + np.float32(rest)
                )
                running, given = _ZERO, 0
                for c in range(LESION):
                    running += parts[c]
                    total = int(running * scale + _HALF)
                    maps[c, x, y, z], given = total - given, total
                for c in range(LESION, len(maps) if rest else 0):
                    running += np.float32(maps[c, x, y, z])
                    total = int(running * scale + _HALF)
                    maps[c, x, y, z], given = total - given, total


def write_fractions(
    best: NDArray[np.uint8],
    bins: NDArray[np.uint16],
    model: ScanModel,
    maps: NDArray[np.uint8],
    box: tuple[slice, ...],
    workers: Workers,
) -> None:
    """Turn the beliefs in a box of ``maps`` (labels, i, j, k) into fractions, in place. The void
    goes to the outside's. A voxel in no bin keeps its beliefs.
    """
    tables, rim = model.tables, np.pad(rim_fluid(model), (0, 1))
    padded = np.pad(best, 1, mode="edge")
    context, steps = np.empty_like(padded), padded.strides[1::-1]
    workers.split(_contexts, len(bins), padded.ravel(), steps, context.ravel())
    known = maps, tuple(int(part.start) for part in box), bins, context

    def count(start: int, stop: int) -> NDArray[np.int64]:
        counts = np.zeros((CONTEXTS, len(tables.density) + 1, TISSUES), np.int64)
        _count(start, stop, *known, counts)
        return counts

    counts = np.sum(workers.split(count, len(bins), parts=workers.threads), axis=0)
    counts = (counts[:, :-1].transpose(0, 2, 1) / FULL).astype(np.float32, order="C")
    found = workers.map(lambda n: tables.fractions(counts[n], n), range(CONTEXTS))
    fractions = np.pad(found, ((0, 0), (0, 1), (0, 0), (0, 0)))
    fractions[:, -1] = np.eye(TISSUES, 4)
    workers.split(_unmix, len(bins), *known, fractions, rim)
