"""Each voxel's evidence for each label: its prior, in context, times its likelihood."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ....core.tissues import LESION as LESION_TISSUE
from ...atlas import prior as atlas
from ...atlas.prior import CLASSES, CSF, FREE, GM, RIM, SKULL, WM
from ...grids.trilinear import sample_plane
from ...kernels.jit import inline, kernel
from ...kernels.lanes import CHUNK, Quad, lane, larger, load, note, noted
from ..lesions import likelihood as column
from ..lesions.context import LIKELY, MASS, NEAR_CSF, WHITE, Context
from ..lesions.likelihood import LesionLikelihood
from ..model import ScanModel
from .mean_field import LESION, OUTSIDE, Plane

#: A voxel whose evidence against its best label is below this keeps that label.
SETTLED = 1e-4
#: The share of the rim's prior that reaches farther out. Cisterns reach well past the atlas's
#: brain; in training, so loose a prior would let the brain creep into the marrow.
TAIL = 0.12
#: Nothing is brain that lies this many mm from the atlas's.
REACH = 13.0
#: GM and sulci are ruled out as far as the context's odds of WM exceed these.
STRICTER = 33.0
#: There: the prior of CSF amid its like, and beside it that of each half of its wall.
CAVITY, WALL = 0.1, 0.5
#: A lesion's edge lies at half its height. A voxel is WM up to this share of the height of its
#: brightest neighbour, and lesion from a fifth more.
EDGE = 0.35
#: The odds of a lesion in the midst of a mass.
MASS_ODDS = 30.0
#: A trained lesion class keeps this share of its prior outside the WM.
ANYWHERE = 0.01
#: Walls and lesions' edges are not looked for where the context has less WM than this.
_SOME_WHITE = np.float32(0.01)

#: The quads noted for a voxel: two of its classes' densities, two of its likelihood, and the second
#: of these again as the largest among the voxel and its six neighbours.
_SEEN, _LESION, _MOST = FREE, FREE + 2, FREE + 4
#: The rows of a chunk's results. The labels' evidence comes last.
_BRAIN, _TOTAL, _TOP, _LABELS = range(4)
_ZERO, _ONE, _TINY = np.float32(0), np.float32(1), np.float32(1e-30)


@inline
def _either(first: bool, one: np.float32, other: np.float32) -> np.float32:
    """Pick one of two finite values without a branch, which only AVX-512 would vectorise."""
    return np.float32(first) * one + np.float32(not first) * other


@inline
def _most(bins: NDArray, likelihood: NDArray, i: int, j: int, k: int, most: Quad) -> Quad:
    """Raise the second quad of a voxel's likelihood to those of its six neighbours."""
    planes, rows, columns = bins.shape
    for b in (
        bins[max(i - 1, 0), j, k],
        bins[min(i + 1, planes - 1), j, k],
        bins[i, max(j - 1, 0), k],
        bins[i, min(j + 1, rows - 1), k],
        bins[i, j, max(k - 1, 0)],
        bins[i, j, min(k + 1, columns - 1)],
    ):
        most = larger(most, load(likelihood, (b, 4)))
    return most


@inline
def _evidence(priors: tuple, seen: tuple, lesion: tuple, most: tuple, context: Quad) -> tuple:
    """Return a voxel's evidence for GM, WM, CSF, the outside and a lesion.

    The non-brain classes make one label. The atlas's odds between the brain's tissues enter by
    their square root: it was warped to fit these same intensities, and the neighbours repeat part
    of what it says.
    """
    gm, wm, csf = np.sqrt(priors[GM]), np.sqrt(priors[WM]), np.sqrt(priors[CSF])
    scale = (priors[GM] + priors[WM] + priors[CSF]) / (gm + wm + csf + _TINY)
    white = context[WHITE]
    sure = white / (white + np.float32(STRICTER) * (_ONE - white))
    wall = np.float32(WALL) * sure * max(most[column.FLUID], priors[CSF])
    apart = (_ONE - priors[CSF]) * (_ONE - priors[CSF])  # the lining of ventricles is no lesion
    own = (lesion[column.EXCESS] / (most[column.EXCESS] + _TINY) - np.float32(EDGE)) * np.float32(5)
    some = white > _SOME_WHITE
    wall, own = _either(some, wall, _TINY), _either(some, min(max(own, _ZERO), _ONE), _ONE)
    plaque = context[LIKELY] * lesion[column.PLAQUE] * _either(some, apart * apart * apart, _ONE)

    outside = _TINY
    for c in range(SKULL, CLASSES):
        outside += priors[c] * seen[c]
    fluid = (_ONE - sure) * scale * csf * seen[CSF] + priors[RIM] * seen[RIM]
    fluid += (
        np.float32(CAVITY) * sure * context[NEAR_CSF] * lesion[column.PURE]
        + wall * lesion[column.MOSTLY_CSF]
    )
    normal = scale * wm * (seen[WM] + white * (lesion[column.NO_CSF] - seen[WM]))
    return (
        (_ONE - sure) * scale * gm * seen[GM],
        normal + wall * lesion[column.MOSTLY_WM] + (_ONE - own) * plaque,
        fluid,
        outside,
        own * plaque + np.float32(MASS_ODDS) * context[MASS] * lesion[column.IN_MASS],
    )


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
    i: int,
    j: int,
    prior: tuple,
    places: NDArray,
    context: NDArray,
    bins: NDArray,
    table: NDArray,
    likelihood: NDArray,
    notes: tuple,
    results: NDArray,
    out: NDArray,
) -> None:
    """Weigh plane ``i`` from row ``j`` on, whose voxels lie at ``places`` of the atlas. These,
    the ``context`` and ``out`` have flat rows.
    """
    (quads, floats, _), (labels, size), k = notes, out.shape, 0
    for start in range(0, size, CHUNK):
        count = min(CHUNK, size - start)
        atlas.look_up(prior, places, start, count, notes, np.bool_(False))
        for n in range(count):
            b = bins[i, np.uint64(j), np.uint64(k)]
            for half in range(2):
                note(quads, _SEEN + half, n, load(table, (b, 4 * half)))
                note(quads, _LESION + half, n, load(likelihood, (b, 4 * half)))
            if context[WHITE, np.uint64(start + n)] > _SOME_WHITE:
                note(quads, _MOST, n, _most(bins, likelihood, i, j, k, load(likelihood, (b, 4))))
            for c in range(LESION, labels):
                results[lane(_LABELS + c, n)] = table[b, np.uint64(CLASSES + c - LESION)]
            j, k = (j, k + 1) if k + 1 < bins.shape[2] else (j + 1, 0)
        for n in range(count):
            priors, first = atlas.classes_at(quads, n), noted(quads, _LESION, n)
            seen = noted(quads, _SEEN, n) + noted(quads, _SEEN + 1, n)
            own, most = first + noted(quads, _LESION + 1, n), first + noted(quads, _MOST, n)
            at = np.uint64(start + n)
            around = context[0, at], context[1, at], context[2, at], context[3, at]
            found = _evidence(priors, seen, own, most, around)
            far = (floats[lane(atlas.AWAY, n)] >= REACH) & (seen[SKULL] > 0)
            brain = priors[GM] + priors[WM] + priors[CSF]
            results[lane(_BRAIN, n)] = _either(far, _ZERO, brain)
            for c in range(LESION):
                results[lane(_LABELS + c, n)] = _either(far, np.float32(c == OUTSIDE), found[c])
            lesion = brain * results[lane(_LABELS + LESION, n)] + found[LESION]
            results[lane(_LABELS + LESION, n)] = _either(far, _ZERO, lesion)
        for c in range(LESION + 1, labels):
            for n in range(count):
                results[lane(_LABELS + c, n)] *= results[lane(_BRAIN, n)]
        _normalise(results, count, out, start)


def _table(model: ScanModel, in_context: bool) -> NDArray[np.float32]:
    """Stack the densities of the classes, of a lesion without context, and of extra classes."""
    extra = dict(model.extra.likelihood)
    lesion = extra.pop(LESION_TISSUE, np.zeros(model.bins.count))
    columns = np.column_stack([lesion * (ANYWHERE if in_context else 1), *extra.values()])
    table = np.hstack([model.table, np.pad(columns, ((0, 1), (0, 0)))])
    if not extra and (in_context or not lesion.any()):  # the user's own classes come first
        table[:-1, GM] += model.outliers.unexplained
    return table.astype(np.float32)


def initial_beliefs(
    bins: NDArray[np.uint16],
    box: tuple[slice, ...],
    model: ScanModel,
    likelihood: LesionLikelihood,
    context: Context | None,
) -> tuple[int, Callable[[int, slice], Plane]]:
    """Return the number of labels, and the function ``weigh`` that ``relax`` takes.

    It gives the beliefs (labels, rows, k) in a plane of the box, before neighbours count.
    """
    prior, table = model.prior.with_tail(TAIL), _table(model, context is not None)
    around, labels = context or Context.none(), LESION + table.shape[1] - CLASSES
    warp = model.to_atlas

    def weigh(i: int, rows: slice) -> Plane:
        part = slice(box[1].start + rows.start, box[1].start + rows.stop), box[2]
        places, field = (
            sample_plane(values, on.first, on.step, i + box[0].start, part).reshape(len(values), -1)
            for on, values in ((warp.nodes, warp.places), (around.mesh, around.field))
        )
        out = np.empty((labels, *bins[i, rows].shape), np.float32)
        work = atlas.new_notes(), np.empty((_LABELS + labels) * CHUNK, np.float32)
        known = prior.arrays, places, field, bins, table, likelihood.densities
        _weigh(i, rows.start, *known, *work, out.reshape(labels, -1))
        return out

    return labels, weigh
