"""Each voxel's evidence for each label: its prior, in context, times its likelihood."""

import numpy as np
from numpy.typing import NDArray

from ..jit import inline, kernel
from ..tissues import LESION as LESION_TISSUE
from ..workers import Workers
from .context import LIKELY, MASS, SURE, WHITE, Context
from .lesions import DRY, EXCESS, FLUID, LUMP, MOSTLY_CSF, MOSTLY_WM, PLAQUE, PURE, Looks
from .neighbourhood import LESION, OUTSIDE, Beliefs
from .prior import CLASSES, CSF, GM, RIM, SKULL, WM, classes_near
from .training import Training

#: A voxel whose evidence against its best label is below this keeps that label.
SETTLED = 1e-4
#: The prior's edges for labelling. Cisterns reach well past the atlas's brain; in training, so
#: loose a prior would let the brain creep into the marrow.
SOFTNESS, TAIL = 1.25, 0.12
#: Nothing is brain that lies this many mm from the atlas's.
REACH = 13.0
#: Within the WM: the prior of pure CSF, and beside it that of each half of its wall.
CAVITY, WALL = 0.1, 0.5
#: A lesion's edge lies at half its height. A voxel is WM up to this share of the height of its
#: brightest neighbour, and lesion from a fifth more.
EDGE = 0.35
#: The odds of a lesion in the midst of a mass.
IN_MASS = 30.0
#: A trained lesion class keeps this share of its prior outside the WM.
ANYWHERE = 0.01

_ONE, _TINY = np.float32(1), np.float32(1e-30)


@inline
def _most(bins: NDArray, looks: NDArray, i: int, j: int, k: int) -> tuple[np.float32, np.float32]:
    """The largest ``FLUID`` and the largest ``EXCESS`` of a voxel and its six neighbours."""
    planes, rows, columns = bins.shape
    fluid, excess = looks[bins[i, j, k], FLUID], looks[bins[i, j, k], EXCESS]
    for b in (
        bins[max(i - 1, 0), j, k],
        bins[min(i + 1, planes - 1), j, k],
        bins[i, max(j - 1, 0), k],
        bins[i, min(j + 1, rows - 1), k],
        bins[i, j, max(k - 1, 0)],
        bins[i, j, min(k + 1, columns - 1)],
    ):
        fluid, excess = max(fluid, looks[b, FLUID]), max(excess, looks[b, EXCESS])
    return fluid, excess


@kernel
def _weigh(
    i: int,
    atlas: tuple[NDArray, NDArray, NDArray],
    places: NDArray,
    context: NDArray,
    bins: NDArray,
    table: NDArray,
    looks: NDArray,
    out: NDArray,
    best: NDArray,
    slots: NDArray,
) -> int:
    """Weigh plane ``i``, whose voxels lie at ``places`` of the atlas. Returns the rows of ``out``
    that it filled: one for each voxel in doubt, which gets that row's number in ``slots``.

    The non-brain classes make one label. The atlas's odds between the brain's tissues enter by
    their square root: it was warped to fit these same intensities, and the neighbours repeat part
    of what it says.
    """
    (maps, layers, origin), labels, filled = atlas, out.shape[1], 0
    for j in range(bins.shape[1]):
        for k in range(bins.shape[2]):
            b = bins[i, j, k]
            near, priors = classes_near(maps, layers, origin, places, j * bins.shape[2] + k, REACH)
            if not near and table[b, SKULL] > 0:
                best[i, j, k], slots[i, j, k] = OUTSIDE, -1
                continue
            gm, wm, csf = np.sqrt(priors[GM]), np.sqrt(priors[WM]), np.sqrt(priors[CSF])
            brain = priors[GM] + priors[WM] + priors[CSF]
            scale = brain / (gm + wm + csf + _TINY)
            white, sure = context[j, k, WHITE], context[j, k, SURE]
            wall, plaque, own = _TINY, context[j, k, LIKELY] * looks[b, PLAQUE], _ONE
            if white > 0.01:
                wet, peak = _most(bins, looks, i, j, k)
                wall = np.float32(WALL) * sure * max(wet, priors[CSF])
                plaque *= (_ONE - priors[CSF]) ** 6  # nor is the lining of the atlas's ventricles
                own = (looks[b, EXCESS] / (peak + _TINY) - np.float32(EDGE)) * np.float32(5)
                own = min(max(own, np.float32(0)), _ONE)

            outside = _TINY
            for c in range(SKULL, CLASSES):
                outside += priors[c] * table[b, c]
            fluid = (_ONE - sure) * scale * csf * table[b, CSF] + priors[RIM] * table[b, RIM]
            fluid += np.float32(CAVITY) * sure * looks[b, PURE] + wall * looks[b, MOSTLY_CSF]
            plain = scale * wm * (table[b, WM] + white * (looks[b, DRY] - table[b, WM]))
            out[filled, GM] = (_ONE - sure) * scale * gm * table[b, GM]
            out[filled, WM] = plain + wall * looks[b, MOSTLY_WM] + (_ONE - own) * plaque
            out[filled, CSF], out[filled, OUTSIDE] = fluid, outside
            for c in range(LESION, labels):
                out[filled, c] = brain * table[b, CLASSES + c - LESION]
            lump = np.float32(IN_MASS) * context[j, k, MASS] * looks[b, LUMP]
            out[filled, LESION] += own * plaque + lump

            total, top = _TINY, 0
            for c in range(labels):
                total += out[filled, c]
                top = c if out[filled, c] > out[filled, top] else top
            best[i, j, k], slots[i, j, k] = top, -1
            if out[filled, top] < (1 - SETTLED) * total:
                for c in range(labels):
                    out[filled, c] = max(out[filled, c] / total, np.float32(1e-15))
                slots[i, j, k] = filled
                filled += 1
    return filled


def _table(training: Training, in_context: bool) -> NDArray[np.float32]:
    """The classes' densities, then the lesion's without context and those of the extra classes."""
    extra = dict(training.extra.likelihood)
    lesion = extra.pop(LESION_TISSUE, np.zeros(training.bins.count))
    columns = np.column_stack([lesion * (ANYWHERE if in_context else 1), *extra.values()])
    table = np.hstack([training.table, np.pad(columns, ((0, 1), (0, 0)))])
    if not extra and (in_context or not lesion.any()):  # the user's own classes come first
        table[:-1, GM] += training.abnormal.unexplained
    return table.astype(np.float32)


def weigh(
    bins: NDArray[np.uint16],
    box: tuple[slice, ...],
    training: Training,
    looks: Looks,
    context: Context | None,
    workers: Workers,
) -> Beliefs:
    """The beliefs of the voxels in a box, before they have heard their neighbours."""
    prior, table = training.prior.with_edges(SOFTNESS, TAIL), _table(training, context is not None)
    atlas, around = (prior.maps, prior.layers, prior.origin), context or Context.none()
    labels = LESION + table.shape[1] - CLASSES
    best, slots = np.empty(bins.shape, np.uint8), np.empty(bins.shape, np.int32)

    def plane(i: int) -> NDArray[np.float32]:
        places = training.mesh.plane(training.warp.field, box, i + box[0].start).reshape(-1, 3)
        field = around.mesh.plane(around.field, box, i + box[0].start)
        out = np.empty((len(places), labels), np.float32)
        filled = _weigh(i, atlas, places, field, bins, table, looks.densities, out, best, slots)
        return out[:filled].copy()

    return Beliefs.gather(workers.map(plane, range(len(bins))), best, slots, workers)
