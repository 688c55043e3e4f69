"""What each visit keeps for itself: its field, its tissues' intensities and its sharpness.

All are learnt against the subject template, with the same design for every visit, so whatever is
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
from .sharpness import Sharpness
from .template import FLUID, GRAY, WHITE, Space, SubjectTemplate, View, mean

#: The differences between the visits' fields are smooth over this many mm.
FIELD_MM = 8.0
#: The field is learnt from nodes with at most this share of CSF.
_IMPURITY = 0.05
#: A border that moves changes the image by this power of the product of its two sides' shares.
_SHIFT_POWER = 1.3
#: A node that is so many standard deviations from the fit counts half (Cauchy's weights).
_OUTLYING = 2.0
#: Pure GM and CSF count so many times more, since they are scarce and no shift can change them.
_PURE_WEIGHT = 20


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
    weights = ((2 * whiteness - 1) * (1 - impurity / _IMPURITY)) ** 4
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
        average = np.maximum(mean([image[used] for image in images]), 0.1)
        for image in images:
            field = field_of((image[used] / average - 1).clip(-0.5, 0.5))
            image *= np.exp(-space.taken(nodes.resampled(field, space.grid)))


def with_outside(shares: Floats) -> Floats:
    """Return shares of GM, WM and CSF, with a fourth row for the rest."""
    return np.vstack([shares, (1 - shares.sum(axis=0)).clip(0)])


@dataclass(frozen=True)
class Calibration:
    """How each visit's images differ from their ``average`` (channels, n) if the head does not.

    ``means`` (4, channels) are the intensities of GM, WM, CSF and the outside over all visits, and
    ``offsets`` (visits, 4, channels) each visit's from them.
    """

    average: Floats
    sharpness: Sharpness
    means: NDArray[np.float64]
    offsets: NDArray[np.float64]

    @classmethod
    def of(
        cls, views: Sequence[View], template: SubjectTemplate, space: Space, usable: NDArray
    ) -> Self:
        """Regress the visits' differences on the tissues' shares, robustly, at usable nodes.

        Each kind of border has an even and an odd term as well, which take up its shift. They are
        not removed from the images, so true change is not calibrated away.
        """
        used = template.healthy & template.inner & usable & (template.nearby.sum(axis=0) > 0.05)
        used = np.flatnonzero(used)  # all of them: a sample's luck would move GM by 0.2 %
        average = mean([view.images for view in views])
        sharpness = Sharpness.of(views, average, used, template, space)
        # Blurred as much again as the images, the template keeps their edges but not their noise.
        shares = space.local_means(template.fractions[: FLUID + 1], template.covered, space.blur)
        shares = with_outside(shares[:, used])
        borders = [(a - b, (4 * a * b) ** _SHIFT_POWER) for a, b in combinations(shares, 2)]
        rows = [*shares, *(even for _, even in borders), *(side * even for side, even in borders)]
        design = np.array(rows, np.float64)
        differences = (view.images - average - sharpness.added(n) for n, view in enumerate(views))
        images = np.array([own[:, used] for own in differences], np.float64)

        weights = prior = 1 + _PURE_WEIGHT * (template.nearby[[GRAY, FLUID]][:, used] ** 30).sum(0)
        for _ in range(2):
            residuals = images - _regress(images, design, weights) @ design
            residuals /= robust_spread(residuals[..., ::8], axis=-1)[..., None] + 1e-3
            weights = prior / (1 + np.square(residuals / _OUTLYING).mean(axis=(0, 1)))
        # A tissue that is nowhere pure keeps the intensity of the visits' own fits.
        own = np.vstack([np.mean([view.means for view in views], axis=0), np.zeros(len(average))])
        images = np.vstack([images, [average[:, used] - own.T @ shares]])
        found = _regress(images, design, weights)[..., :4].mT
        return cls(average, sharpness, own + found[-1], found[:-1])


def _regress(images: NDArray, design: NDArray, weights: NDArray) -> NDArray[np.float64]:
    """Return the coefficients of weighted least squares. A term that no node shows stays at 0."""
    weighted = design * weights
    normal = weighted @ design.T + (1e-5 * weights.sum() + 1e-9) * np.eye(len(design))
    return images @ weighted.T @ np.linalg.inv(normal)
