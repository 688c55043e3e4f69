"""Each visit's lesions: those of all the visits' maps, changed as the subtraction images show.

A lesion's signal, summed over it and its rim, is not altered by blur or by a small shift. So that
sum measures its change far more finely than two outlines do.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ....core.contrasts import shows_lesions
from ....core.tissues import LESION, SMALLEST_ML, Tissue
from ...grids.lattice import Floats
from ..template import WHITE, Space, SubjectTemplate, View
from .subtraction import REGIONAL_MM, Subtraction
from .territories import numbered, territories

#: A lesion that no map has must differ by so many standard deviations, and by this share of a usual
#: lesion's contrast.
_DETECTED, _FAINTEST = 5.0, 0.25
#: A lesion is absent from a visit that has less than this share of another visit's volume of it.
ABSENT = 0.25
#: Relative standard deviations, chosen on the benchmark's first 12 patients: of a measured change,
#: of that of lesions which both visits have, of a visit's volume, and of an unmeasured gain.
_OF_CHANGE, _OF_GROWTH, _OF_VOLUME, _OF_GAIN = 0.08, 0.1, 0.004, 0.07
#: A core has the second of these shares in every smoothed map, or if few nodes do, the first.
_CORE, _CORE_NODES = (0.8, 0.95), 30
#: A lesion is measured by its maps alone if so many ml of it, and a quarter, have changed wholly.
_GROSS_ML = 2.0


@dataclass(frozen=True)
class Lesions:
    """One class of lesion at every visit. Arrays are (visits, n), at the nodes of the space.

    ``maps`` outlines them, and ``numbers`` (n,) holds each node's lesion. The ``fractions`` may
    stray outside 0 to 1, as only their sums mean anything. ``noise`` is what each node adds to the
    variance in ml² of such a sum, and ``gains`` (visits,) holds the variance of the factor by which
    a visit's lesions are brighter. They were not ``compared`` if the visits share no contrast.
    """

    maps: Floats
    numbers: NDArray[np.intp]
    fractions: Floats
    noise: Floats
    gains: NDArray[np.float64]
    compared: bool

    @classmethod
    def of(
        cls,
        views: list[View],
        template: SubjectTemplate,
        space: Space,
        row: int,
        tissue: Tissue,
    ) -> Self:
        """Measure the class in a row of the views' fractions. A user's masks count as they are."""
        maps, contrasts = np.array([view.fractions[row] for view in views]), views[0].contrasts
        outlined = tissue == LESION and any(view.outlined for view in views)
        if outlined or not contrasts:
            fractions = (
                maps if outlined else np.where(template.covered, template.fractions[row], maps)
            )
            gains = np.full(len(maps), _OF_VOLUME**2 if outlined else 1 / 8)
            return cls(maps, territories(maps, space), fractions, 0 * maps, gains, outlined)
        images = Subtraction.of(views, template, space, row)
        if tissue == LESION and shows_lesions(contrasts):
            _add_unmapped(maps, images, views, template, space)
        numbers = territories(maps, space)
        return cls(maps, numbers, *_measure(maps, numbers, images, template.covered, space), True)

    def variance(self, a: int, b: int, sizes: Floats) -> float:
        """Return the variance in ml² of the change of their volume, given each node's ml (n,)."""
        ml = np.array([np.bincount(self.numbers, own * sizes) for own in self.fractions[[a, b]]])
        steps, lasting = ml[1] - ml[0], ml.min(axis=0) > SMALLEST_ML
        missed = np.square([_OF_CHANGE * steps.sum(), _OF_GROWTH * steps[lasting].sum()]).sum()
        gain = self.gains[[a, b]].sum() * (ml.sum() / 2) ** 2
        return float(self.noise[[a, b]].sum() + gain + missed)


def _add_unmapped(
    maps: Floats, images: Subtraction, views: list[View], template: SubjectTemplate, space: Space
) -> None:
    """Add to the maps (visits, n) the small lesions of WM that only the subtraction shows."""
    coarse = space.nodes.with_step(REGIONAL_MM / 2)
    regional = space.grid.blurred(space.dense(images.differences), REGIONAL_MM, coarse)
    focal = images.smoothed - space.taken(coarse.resampled(regional, space.grid))
    mean = space.smooth(images.mean[None])[0]
    white = space.smooth(np.array([view.fractions[WHITE] for view in views])) > 0.5
    free = template.inner & template.healthy
    for pair in pairwise(range(len(maps))):
        noise = np.hypot(*images.noise[list(pair)])
        for dark, bright in (pair, pair[::-1]):
            step = focal[bright] - focal[dark]
            # What is dark at one visit, as a vessel may be, is no lesion at the other.
            height = np.minimum(step, 2 * (focal[bright] + mean))
            score = free * np.minimum(step / noise / _DETECTED, height / _FAINTEST)
            blobs, peaks = numbered(score > 0.5, space), (score > 1) & white[dark]
            at = np.flatnonzero(np.isin(blobs, blobs[peaks]))
            sharp = images.differences[bright, at] - images.differences[dark, at]
            maps[bright, at] = sharp.clip(0, 1)


def _gains(maps: Floats, images: Subtraction, space: Space) -> tuple[NDArray, NDArray]:
    """Return the factor (visits,) by which each visit's lesions are brighter, and its variance.

    It is measured in their cores, which do not brighten as a lesion grows.
    """
    least, mean = space.smooth(np.array([maps.min(axis=0), images.mean]))
    cores = np.flatnonzero((least > _CORE[0]) & (mean > _FAINTEST))
    count = max(np.count_nonzero(least[cores] > _CORE[1]), _CORE_NODES)
    cores = cores[np.argsort(-least[cores])[:count]]
    ratios = images.smoothed[:, cores] / mean[cores]
    shares = space.smooth(maps)[:, cores]
    ratios -= shares / shares.mean(axis=0) - 1
    excess = np.median(ratios, axis=1) if len(cores) else np.zeros(len(maps))
    excess = excess.clip(-0.8) * len(cores) / (len(cores) + 1)
    variances = _OF_GAIN**2 / (len(cores) + 1) + _OF_VOLUME**2 + np.square(0.3 * excess)
    return (1 + excess).astype(np.float32), variances


def _measure(
    maps: Floats,
    numbers: NDArray[np.intp],
    images: Subtraction,
    covered: NDArray[np.bool_],
    space: Space,
) -> tuple[Floats, Floats, NDArray[np.float64]]:
    """Return the ``fractions``, the ``noise`` and the ``gains`` of ``Lesions``."""
    fractions, noise = np.where(covered, maps.mean(axis=0), maps), np.zeros_like(maps)
    gains, variances = _gains(maps, images, space)
    at = np.flatnonzero(numbers * covered)
    if not len(at):
        return fractions, noise, variances
    numbers, own = np.unique(numbers[at], return_inverse=True)[1], maps[:, at]

    def ml(values: NDArray) -> NDArray[np.float64]:
        return np.array([np.bincount(numbers, row) for row in values]) * space.node_ml

    # A ventricle's wall moves too. CSF explains what both the images and its maps show.
    differences = images.differences[:, at]
    differences -= np.median([0 * differences, differences, images.fluid[:, at]], axis=0)
    signal, mapped = (images.mean[at] + differences) / gains[:, None], ml(own).mean(axis=0)
    # Each lesion's contrast is that within its maps, raised for the signal that lies beyond them.
    inside, size = (ml(own * other).sum(axis=0) + space.node_ml for other in (signal, own))
    contrast = np.maximum(inside / size, _FAINTEST)
    contrast *= np.clip(ml(signal).mean(axis=0).sum() / (contrast @ mapped + 1e-9), 1, 1.5)
    changes = (signal - signal.mean(axis=0)) / contrast[numbers]
    # Deep within a change that both show, the maps are right whatever the signal, as in a cavity.
    drawn, shown = (np.ptp(one[:, at], axis=0) for one in (space.smooth(maps), images.smoothed))
    gross = (drawn > _CORE[0]) & (shown > _FAINTEST / 2)
    gross |= (ml(gross[None])[0] > np.maximum(_GROSS_ML, ABSENT * mapped))[numbers]
    np.copyto(changes, own - own.mean(axis=0), where=gross)

    # A map errs in proportion to the lesion, so the visit that has least of it sets the baseline.
    weights = 1 / np.square((mapped + ml(changes)).clip(0) + SMALLEST_ML)
    found = changes + ((weights / weights.sum(axis=0))[:, numbers] * (own - changes)).sum(axis=0)
    least = np.where(ml(own) < SMALLEST_ML, ABSENT * ml(found).max(axis=0), 0)
    fractions[:, at] = found * (ml(found) > least)[:, numbers]
    # So many nodes share their noise, once it is smoothed.
    correlated = np.sqrt(4 * np.pi * (0.5 + space.blur / space.grid.step**2)).prod()
    noise[:, at] = correlated * np.square(space.node_ml * images.noise[:, at] / contrast[numbers])
    return fractions, noise, variances
