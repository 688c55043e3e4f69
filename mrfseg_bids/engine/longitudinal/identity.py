"""Which visits show the same head, and enough of it to be compared."""

from collections.abc import Sequence
from itertools import combinations, compress

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from ...core.findings import WARNING, Finding
from ..grids.lattice import transform
from ..transforms.least_squares import rigid_fit
from ..transforms.warp import Warp
from .coarse import CoarseVisit

#: The least brain that the visits must share, in ml.
LEAST_OVERLAP_ML = 100
#: One head needs a median bend of under 0.4 mm to fit itself, and its folds correlate by over 0.9.
#: Two heads need 2.4 to 5 mm, and real ones correlate by under 0.7.
MOST_BEND_MM, LEAST_CORRELATION = 1.5, 0.75
#: The distance between the compared points, and the size under which a detail is a fold, in mm.
_STEP_MM, _FOLD_MM = 4.0, 5.0


def _same_head(places: NDArray, folds: NDArray) -> bool:
    """Compare two visits' places (2, 3, n) and folds (2, n) at the same common points."""
    bend = np.linalg.norm(transform(rigid_fit(*places), places[0]) - places[1], axis=0)
    return bool(np.median(bend) < MOST_BEND_MM and np.corrcoef(folds)[0, 1] > LEAST_CORRELATION)


def left_out(
    names: Sequence[str], coarse_visits: Sequence[CoarseVisit], warps: Sequence[Warp]
) -> dict[str, Finding]:
    """Return the visits that cannot join the others, each with the reason.

    Those that can are the largest group of one head. If two groups are as large, none is trusted.
    """
    grid = warps[0].nodes.with_step(_STEP_MM)
    least = LEAST_OVERLAP_ML * 1000 / _STEP_MM**3
    places = np.array([warp.on(grid).reshape(3, -1) for warp in warps])
    seen = [coarse.at(points) for coarse, points in zip(coarse_visits, places, strict=True)]
    brain = np.array([(tissue > 0.5) & (weight > 0.5) for (tissue, *_), weight in seen])
    white = np.reshape([white for (_, white, _), _ in seen], (-1, *grid.shape))
    folds = (white - grid.blurred(white, _FOLD_MM)).reshape(len(names), -1)

    same, different = np.zeros((2, len(names), len(names)), bool)
    for a, b in combinations(range(len(names)), 2):
        if np.count_nonzero(both := brain[a] & brain[b]) >= least:
            verdict = _same_head(places[[a, b]][..., both], folds[[a, b]][:, both])
            (same if verdict else different)[[a, b], [b, a]] = True
    _, groups = connected_components(same)
    sizes = np.bincount(groups)
    kept = (groups == sizes.argmax()) & (np.count_nonzero(sizes == sizes.max()) == 1)
    while kept.any() and np.count_nonzero(brain[kept].all(axis=0)) < least:
        kept[np.argmin(np.where(kept, brain.sum(axis=1), np.inf))] = False
    kept &= np.count_nonzero(kept) > 1
    strangers = different & (groups[:, None] != groups)
    return {
        name: _reason(name, list(compress(names, others)))
        for name, others, stays in zip(names, strangers, kept, strict=True)
        if not stays
    }


def _reason(name: str, strangers: list[str]) -> Finding:
    outcome = "It was segmented on its own, and no change is reported for it."
    if not strangers:
        message = f"{name} shows too little of the brain that the other visits show. {outcome}"
        return Finding("visits_apart", WARNING, message)
    message = (
        f"The brain of {name} does not match that of {', '.join(strangers)}: it may be another "
        f"person's, be mirrored, or be badly segmented. {outcome}"
    )
    return Finding("other_person", WARNING, message)
