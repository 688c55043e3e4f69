"""What each visit keeps for itself: its field, and the intensities of its tissues.

Both are learnt against the subject template, with the same design for every visit, so whatever is
wrong with that template is wrong in all of them and cancels.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..grids.lattice import Floats
from ..grids.spread import robust_spread
from .parts import PARTS
from .template import FLUID, GRAY, WHITE, Space, SubjectTemplate, View, mean

#: The differences between the visits' fields are smooth over this many mm.
FIELD_MM = 8.0
#: The field is learnt from nodes with at most this share of CSF, by this power of their purity.
_IMPURITY, _PURITY = 0.05, 4
#: The shape of what a moving border does to the image, as a power of its two sides' shares.
_BULGE = 1.3
#: A node that is so many standard deviations from the fit counts half (Cauchy's weights).
_OUTLYING, _ITERATIONS = 2.0, 3
#: Unmixed nodes are picked by this power of their largest share.
_PURE = 30
#: Unmixed CSF counts so many times more. It is scarce, and a ventricle's wall moves by itself.
_ANCHOR = 20


def level_fields(views: Sequence[View], template: SubjectTemplate, space: Space) -> None:
    """Divide each view's images, in place, by what is left of its field against the others'.

    Every kind of place has a level of its own, so that a changed contrast is not taken for field.
    """
    tissue = template.nearby[GRAY] + template.nearby[WHITE]
    used = np.flatnonzero(template.healthy & (tissue > 1 - _IMPURITY))
    whiteness, impurity = template.nearby[WHITE, used] / tissue[used], 1 - tissue[used]
    kinds = (np.rint(20 * whiteness) + 21 * np.rint(30 * impurity)).astype(np.intp)
    nodes, cells = space.nodes, space.cells[used]
    # Mixed nodes count for little, or a border that moves in one part alone would pass for field.
    weights = np.abs(2 * whiteness - 1) ** _PURITY * (1 - impurity / _IMPURITY) ** _PURITY
    counts = sparse.csr_array(
        (weights.astype(float), (cells, kinds)), (nodes.size, kinds.max() + 1)
    )
    in_cell, of_kind = counts.sum(axis=1), counts.sum(axis=0) + 1e-9
    density = nodes.blurred(in_cell.reshape(nodes.shape), FIELD_MM).ravel()
    density += 1e-3 * density.max()

    def field_of(ratio: NDArray) -> NDArray:
        ratio = ratio * weights
        by_cell, by_kind = np.bincount(cells, ratio, nodes.size), np.bincount(kinds, ratio)
        field = np.zeros(nodes.size)
        for _ in range(6):
            levels = (by_kind - field @ counts) / of_kind
            left = by_cell - in_cell * field - counts @ levels
            field += nodes.blurred(left.reshape(nodes.shape), FIELD_MM).ravel() / density
        return field.astype(np.float32).reshape(nodes.shape)

    for images in zip(*(view.images for view in views), strict=True):
        usual = np.maximum(mean([image[used] for image in images]), 0.1)
        for image in images:
            field = field_of((image[used] / usual - 1).clip(-0.5, 0.5))
            image *= np.exp(-space.taken(nodes.resampled(field, space.grid)))


def with_outside(shares: Floats) -> Floats:
    """Shares of GM, WM and CSF, with a fourth row for the rest."""
    return np.vstack([shares, (1 - shares.sum(axis=0)).clip(0)])


@dataclass(frozen=True)
class Calibration:
    """The ``means`` (4, channels) of GM, WM, CSF and what lies around the brain, over all visits,
    and each visit's ``offsets`` from them.

    ``influences`` (parts, visits, 4, channels) is what each part of the head adds to the offsets.
    ``others`` holds them as unmixed nodes alone give them, and as they are if sharpness is ignored.
    """

    means: NDArray[np.float64]
    offsets: NDArray[np.float64]
    influences: NDArray[np.float64]
    others: NDArray[np.float64]

    @classmethod
    def of(
        cls, views: Sequence[View], template: SubjectTemplate, space: Space, trusted: NDArray
    ) -> Self:
        """Across a border, a change of contrast adds a slope to the image, a shift of the border
        makes it bulge, and a change of sharpness bends it into an S. All three are fitted, at the
        ``trusted`` nodes, and only the slope is kept, so true change is not calibrated away.
        """
        used = template.healthy & template.inner & trusted & (template.nearby.sum(axis=0) > 0.05)
        used = np.flatnonzero(used)  # all of them: a sample's luck would move GM by 0.2 %
        # Blurred as much again as the images, the template keeps their edges but not their noise.
        shares = space.local_means(template.fractions[: FLUID + 1], template.covered, space.blur)
        shares = with_outside(shares[:, used])
        borders = [(a - b, (4 * a * b) ** _BULGE) for a, b in combinations(shares, 2)]
        rows = [*shares, *(bulge for _, bulge in borders), *(s * bulge for s, bulge in borders)]
        design = np.array(rows, np.float64)
        images = np.array([view.images[:, used] for view in views], np.float64)
        usual = images.mean(axis=0)
        images -= usual

        nearby = with_outside(template.nearby[:, used])
        weights, anchors = np.ones(len(used)), 1 + _ANCHOR * nearby[FLUID] ** _PURE
        for _ in range(_ITERATIONS):
            solver = _solver(design, weights * anchors)
            found = images @ solver.T
            left = images - found @ design
            scores = left / (robust_spread(left[..., ::8], axis=-1)[..., None] + 1e-3)
            weights = 1 / (1 + np.square(scores / _OUTLYING).mean(axis=(0, 1)))
        parts = space.parts[used]
        influences = [left[..., parts == p] @ solver[:4, parts == p].T for p in range(PARTS)]
        pure = images @ _solver(nearby, weights * nearby.max(axis=0) ** _PURE).T
        unbent = images @ _solver(design[: -len(borders)], weights * anchors)[:4].T
        # A tissue that is nowhere pure keeps the intensity of the visits' own fits.
        own = np.vstack([np.mean([view.means for view in views], axis=0), 0 * usual[:, 0]])
        means = own.T + (usual - own.T @ shares) @ solver[:4].T
        each = (means, found[..., :4], np.array(influences), np.array([pure, unbent]))
        return cls(*(np.swapaxes(values, -1, -2) for values in each))


def _solver(design: NDArray, weights: NDArray) -> NDArray[np.float64]:
    """The matrix (terms, n) of weighted least squares. A term that no node shows stays at 0."""
    weighted = design * weights
    hold = (1e-5 * weights.sum() + 1e-9) * np.eye(len(design))
    return np.linalg.inv(weighted @ design.T + hold) @ weighted
