"""Each voxel's evidence for each label: the atlas, times the network, times the likelihood."""

import numpy as np
from numpy.typing import NDArray

from ....core.tissues import LESION as LESION_TISSUE
from ...atlas import prior as atlas
from ...atlas.prior import CLASSES, CSF, FREE, GM, RIM, SKULL, WM
from ...grids.lattice import Box
from ...grids.trilinear import sample_plane
from ...kernels.jit import inline, kernel
from ...kernels.lanes import CHUNK, lane, load, note, noted
from ...network.beliefs import REACH, Beliefs
from ...types import FULL
from ..model import ScanModel
from .lesions import lesion_odds
from .mean_field import LESION, OUTSIDE, Plane

#: A voxel whose evidence against its best label is below this keeps that label.
SETTLED = 1e-4
#: The share of the rim's prior that reaches farther out. Cisterns reach well past the atlas's
#: brain; in training, so loose a prior would let the brain creep into the marrow.
TAIL = 0.12
#: This is added to the network's shares, so that it rules nothing out.
DOUBT = 0.01
#: A trained lesion class keeps this much of its share in WM where the network sees no lesion, and
#: its share is divided by this where the network's odds are even.
IN_WHITE = 0.1
#: Over this range of the network's belief that a place is spoilt, its intensities cease to count.
#: That fades over the second range, in mm from the atlas's brain, where marrow passes for blood.
SPOILT, WITHIN_SKULL = (0.3, 0.7), (8.0, 4.0)
#: The weight of a flat density, against which intensities count as unexplained. It fades in over
#: this range, since dura, vessels and fat at the brain's surface are like no class either.
UNKNOWN, BENEATH = 0.01, (-3.0, -8.0)

#: The first of the two quads that are noted of a voxel's densities.
_SEEN = FREE
#: The rows of a chunk's results. The labels' evidence comes last.
_ODDS, _BRAIN, _MISFIT, _TOTAL, _TOP, _LABELS = range(6)
_ZERO, _ONE, _TINY = np.float32(0), np.float32(1), np.float32(1e-30)
#: The network's odds of a lesion stay finite, at 500 to 1.
_NEARLY_ONE = np.float32(1.002)


@inline
def _ramp(value: np.float32, ends: tuple[float, float]) -> np.float32:
    """Rise from 0 at the first end to 1 at the second."""
    share = (value - np.float32(ends[0])) * np.float32(1 / (ends[1] - ends[0]))
    return min(max(share, _ZERO), _ONE)


@inline
def _normal(priors: tuple, seen: tuple, learnt: tuple) -> tuple:
    """Return a voxel's evidence for GM, WM, CSF and the outside, and the prior of the first three.

    The atlas's odds among the brain's tissues enter by their square root, and so do the network's
    (``learnt``) between GM and WM. Both have seen these same intensities, and the neighbours repeat
    a part of what they say. The network leaves the sum of those two as it is: on CSF and the
    outside it adds nothing to the atlas.
    """
    gm, wm, csf = np.sqrt(priors[GM]), np.sqrt(priors[WM]), np.sqrt(priors[CSF])
    brain = priors[GM] + priors[WM] + priors[CSF]
    scale, doubt = brain / (gm + wm + csf + _TINY), np.float32(DOUBT)
    gm, wm, csf = scale * gm * seen[GM], scale * wm * seen[WM], scale * csf * seen[CSF]
    grey, white = gm * np.sqrt(learnt[GM] + doubt), wm * np.sqrt(learnt[WM] + doubt)
    tissue, outside = (gm + wm) / (grey + white + _TINY), _TINY
    for c in range(SKULL, CLASSES):
        outside += priors[c] * seen[c]
    return tissue * grey, tissue * white, csf + priors[RIM] * seen[RIM], outside, brain


@inline
def _normalise(results: NDArray, count: int, out: NDArray, start: int) -> None:
    """Turn a chunk's evidence into its beliefs."""
    for n in range(count):
        results[lane(_TOTAL, n)], results[lane(_TOP, n)] = _TINY, _ZERO
    for c in range(len(out)):
        for n in range(count):
            value = results[lane(_LABELS + c, n)]
            results[lane(_TOTAL, n)] += value
            results[lane(_TOP, n)] = max(results[lane(_TOP, n)], value)
    for n in range(count):
        results[lane(_TOTAL, n)] = _ONE / results[lane(_TOTAL, n)]
        results[lane(_TOP, n)] *= results[lane(_TOTAL, n)]
    for c in range(len(out)):
        for n in range(count):
            share = results[lane(_LABELS + c, n)] * results[lane(_TOTAL, n)]
            settled = results[lane(_TOP, n)] >= np.float32(1 - SETTLED)
            share = np.float32(share > 0.5) if settled else max(share, np.float32(1e-15))
            out[c, np.uint64(start + n)] = share


@kernel
def _weigh(
    prior: tuple,
    places: NDArray,
    learnt: NDArray,
    bins: NDArray,
    table: NDArray,
    guess: np.float32,
    notes: tuple,
    results: NDArray,
    out: NDArray,
    misfit: NDArray,
) -> None:
    """Weigh n voxels, which lie at ``places`` (3, n) of the atlas, into ``out`` (labels, n)."""
    (quads, floats, _), (labels, size) = notes, out.shape
    flat = np.float32(UNKNOWN / len(table))
    for start in range(0, size, CHUNK):
        count = min(CHUNK, size - start)
        atlas.look_up(prior, places, start, count, notes, np.bool_(False))
        for n in range(count):
            b = bins[np.uint64(start + n)]
            for half in range(2):
                note(quads, _SEEN + half, n, load(table, (b, 4 * half)))
            results[lane(_ODDS, n)] = table[b, CLASSES]
            for c in range(LESION, labels):
                results[lane(_LABELS + c, n)] = table[b, np.uint64(CLASSES + 1 + c - LESION)]
        for n in range(count):
            at, away = np.uint64(start + n), floats[lane(atlas.AWAY, n)]
            seen = noted(quads, _SEEN, n) + noted(quads, _SEEN + 1, n)
            gm, wm, csf, lesion = learnt[0, at], learnt[1, at], learnt[2, at], learnt[3, at]
            own = gm, wm, csf, max(_ONE - gm - wm - csf, _ZERO)
            found = _normal(atlas.classes_at(quads, n), seen, own)
            total, brain = found[GM] + found[WM] + found[CSF] + found[OUTSIDE], found[4]
            free = np.float32((seen[GM] > 0) & ((away < REACH) | (seen[SKULL] == 0)))
            spoilt = free * _ramp(learnt[4, at], SPOILT) * _ramp(away, WITHIN_SKULL)
            guessed = guess * spoilt
            trusted = free * (_ONE - guessed) / total
            for c in range(LESION):
                results[lane(_LABELS + c, n)] = trusted * found[c] + guessed * own[c]
            results[lane(_LABELS + OUTSIDE, n)] += _ONE - free
            odds = (_ONE - spoilt) * lesion / (_NEARLY_ONE - lesion)
            weight = np.float32(DOUBT) + np.float32(IN_WHITE) * wm + odds / np.float32(IN_WHITE)
            trained = results[lane(_LABELS + LESION, n)] * brain * weight
            untrained = results[lane(_ODDS, n)] * total * odds
            results[lane(_LABELS + LESION, n)] = trusted * (trained + untrained)
            results[lane(_BRAIN, n)] = trusted * brain
            unknown = free * flat * brain * _ramp(away, BENEATH)
            results[lane(_MISFIT, n)] = max(spoilt, unknown / (unknown + total))
        for n in range(count):
            misfit[np.uint64(start + n)] = np.int32(results[lane(_MISFIT, n)] * np.float32(FULL))
        for c in range(LESION + 1, labels):
            for n in range(count):
                results[lane(_LABELS + c, n)] *= results[lane(_BRAIN, n)]
        _normalise(results, count, out, start)


def _table(model: ScanModel, learnt: bool) -> NDArray[np.float32]:
    """Stack, by bin, the densities of the classes, the factor on the network's odds of a lesion,
    and the densities of a trained lesion class and of any other trained ones.
    """
    extra = dict(model.extra.likelihood)
    odds = lesion_odds(model) * (LESION_TISSUE not in extra)
    lesion = extra.pop(LESION_TISSUE, np.zeros(model.bins.count))
    if not learnt:  # then it is equally likely anywhere
        lesion = lesion / DOUBT
    columns = np.column_stack([odds, lesion, *extra.values()])
    table = np.hstack([model.table, np.pad(columns, ((0, 1), (0, 0)))])
    if not learnt and not model.extra.likelihood:  # else what is bright would become non-brain
        table[:-1, GM] += model.outliers.unexplained
    return table.astype(np.float32)


class Evidence:
    """Weighs the voxels of a box, whose intensities lie in ``bins``, with or without the network.

    ``misfit`` fills, up to ``FULL``, with how far no normal class explains each weighed voxel.
    Once ``guess`` is set, the labels of a spoilt place follow the network and not the intensities.
    """

    def __init__(
        self, bins: NDArray[np.uint16], box: Box, model: ScanModel, learnt: Beliefs | None
    ) -> None:
        self._bins, self._box, self._warp, self._learnt = bins, box, model.to_atlas, learnt
        self._prior, self._table = model.prior.with_tail(TAIL), _table(model, learnt is not None)
        self.labels = LESION + self._table.shape[1] - CLASSES - 1
        self.misfit, self.guess = np.zeros(bins.shape, np.uint8), False

    def weigh(self, i: int, rows: slice) -> Plane:
        """Return the beliefs (labels, rows, k) in a plane of the box, before neighbours count."""
        box, nodes, bins = self._box, self._warp.nodes, self._bins[i, rows]
        part = slice(box[1].start + rows.start, box[1].start + rows.stop), box[2]
        places = sample_plane(self._warp.places, nodes.first, nodes.step, i + box[0].start, part)
        if self._learnt:
            learnt = self._learnt.in_plane(i + box[0].start, part).reshape(-1, bins.size)
        else:
            learnt = np.zeros((5, bins.size), np.float32)  # this favours no label
        out = np.empty((self.labels, *bins.shape), np.float32)
        known = self._prior.arrays, places.reshape(3, -1), learnt, bins.ravel(), self._table
        work = atlas.new_notes(), np.empty((_LABELS + self.labels) * CHUNK, np.float32)
        found = out.reshape(self.labels, -1), self.misfit[i, rows].ravel()
        _weigh(*known, np.float32(self.guess), *work, *found)
        return out
