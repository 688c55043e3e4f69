"""Visits of one head, measured against their subject template."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from ...core.comparison import Errors
from ...core.findings import Finding
from ..grids.lattice import Floats
from ..kernels.workers import Workers
from ..transforms.warp import Warp
from . import findings
from .calibration import Calibration, level_fields
from .change import Change, fractions_of
from .coarse import CoarseVisit
from .confounds import Confounds
from .lesions import LesionChange
from .regions import SharedRegions
from .skull import Geometry
from .template import FLUID, Space, SubjectTemplate, View
from .types import Loader
from .uncertainty import Uncertainty, second_opinions


class Study:
    """Visits of one head in their common space."""

    def __init__(
        self,
        visits: Mapping[str, Loader],
        coarse_visits: Mapping[str, CoarseVisit],
        warps: list[Warp],
        loaders: Workers,
    ) -> None:
        self.names, self.coarse_visits, self.warps = (
            tuple(coarse_visits),
            list(coarse_visits.values()),
            warps,
        )
        self.space = Space.around(self.coarse_visits, warps)
        self.views = loaders.map(
            lambda n: View.of(
                *visits[self.names[n]](),
                self.coarse_visits[n],
                warps[n],
                self.space,
                self.coarse_visits,
            ),
            range(len(warps)),
        )
        self.template = SubjectTemplate.of(self.views, self.space)
        steps: list[Callable[[], Any]] = [
            partial(level_fields, self.views, self.template, self.space),
            partial(Geometry.of, self.coarse_visits, warps),
            partial(SharedRegions.of, self.views, self.space),
        ]
        _, self.geometry, self.regions = loaders.map(lambda step: step(), steps)
        self.classes = self.coarse_visits[0].classes[: len(self.template.fractions)]
        self.lesions = LesionChange.of(self.views, self.template, self.space, self.classes)
        self.template = SubjectTemplate.of(
            self.views, self.space, [k.maps for k in self.lesions.kinds]
        )
        self._measure()

    def _measure(self) -> None:
        """Find each visit's fractions, and their errors."""
        views, template, space = self.views, self.template, self.space
        noise = np.mean([view.noise for view in views], axis=0)
        calibration = Calibration.of(views, template, space, template.covered)
        change = Change.of(views, template, calibration.means, np.linalg.pinv(noise))
        pairs = zip(views, calibration.offsets, strict=True)
        alike = [change.usual + change.excess(view, offsets) for view, offsets in pairs]
        self.confounds = confounds = Confounds.of(alike, views[0].contrasts, template, space)
        del alike
        if not (confounds.channels.all() and confounds.trusted.all()):
            precision = np.linalg.pinv(noise * np.outer(confounds.channels, confounds.channels))
            calibration = Calibration.of(views, template, space, confounds.trusted)
            change = Change.of(views, template, calibration.means, precision)
        scales = self.geometry.scales
        self.fractions = fractions_of(
            views,
            change,
            self.lesions.fractions,
            calibration.offsets,
            confounds.trusted,
            template,
            scales,
        )
        self.uncertainty = Uncertainty.of(
            map(self.ml, range(len(views))),
            second_opinions(views, change, calibration, confounds, template, space),
            self.geometry,
            space,
        )

    def sizes(self, n: int) -> Floats:
        """Return the ml of a visit that each node compares, free of the scanner's scale."""
        return self.views[n].ml * self.template.covered / np.float32(self.geometry.scales[n])

    def ml(self, n: int) -> Floats:
        """Return a visit's volumes (classes, nodes) that are compared."""
        return self.fractions[n] * self.sizes(n)

    def findings(
        self, n: int, then: dict[str, float], now: dict[str, float], errors: Errors
    ) -> Iterator[Finding]:
        """Warn of the step to a visit, given the ml of each class before and after it."""
        names, pair = self.names, [n - 1, n]
        causes = [
            *findings.of_confounds(self.confounds, self.views[n].contrasts, names, pair),
            *findings.of_masks(self.views, names, pair),
            *findings.of_geometry(self.geometry, names, pair),
        ]
        yield from causes or findings.of_change(names[n - 1], then, now, errors)

    def errors(self, a: int, b: int) -> Errors:
        """Return the errors of the changes from one visit to another."""
        classes = self.classes
        error, regions = partial(self.uncertainty.of_classes, a, b), {}
        if self.regions:
            ml, codes = (self.ml(a), self.ml(b)), self.regions.at_nodes(classes)
            regions = self.regions.by_code(self.uncertainty.of_regions(a, b, ml, codes))
        return Errors(
            {tissue.abbreviation: error([row]) for row, tissue in enumerate(classes)},
            error([row for row in range(len(classes)) if row != FLUID]),
            regions,
        )
