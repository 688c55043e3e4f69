"""Visits of one head, measured against their subject template."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.comparison import Errors
from ...core.findings import Finding
from ..grids.lattice import Floats
from ..kernels.workers import Workers
from ..transforms.warp import Warp
from . import findings
from .calibration import Calibration, level_fields
from .change import Unmixing, fractions_of, hold_skull, unmixed
from .coarse import CoarseVisit
from .confounds import Confounds
from .lesions.change import Lesions
from .measures import Nodes
from .regions import SharedRegions
from .skull import Geometry
from .template import LESIONS, Space, SubjectTemplate, View
from .types import Loader
from .uncertainty import HALF_INTERVAL, Uncertainty

#: Each of these holds some of GM, WM and CSF.
_TISSUES = {"brain": [True, True, False], "GM": [True, False, False], "WM": [False, True, False]}


class Study:
    """Visits of one head in their common space."""

    def __init__(
        self,
        visits: Mapping[str, Loader],
        coarse_visits: Mapping[str, CoarseVisit],
        warps: list[Warp],
        loaders: Workers,
    ) -> None:
        self.names, self.warps = tuple(coarse_visits), warps
        self.coarse_visits = coarse = list(coarse_visits.values())
        self.space = space = Space.around(coarse, warps)
        self.views = loaders.map(
            lambda n: View.of(*visits[self.names[n]](), coarse[n], warps[n], space, coarse),
            range(len(warps)),
        )
        self.template = SubjectTemplate.of(self.views, self.space)
        steps: list[Callable[[], Any]] = [
            partial(level_fields, self.views, self.template, self.space),
            partial(Geometry.of, coarse, warps),
            partial(SharedRegions.of, self.views, self.space),
        ]
        _, self.geometry, self.regions = loaders.map(lambda step: step(), steps)
        self.classes = coarse[0].classes[: len(self.template.fractions)]
        kinds = list(enumerate(self.classes))[LESIONS]
        self.lesions = [Lesions.of(self.views, self.template, self.space, *kind) for kind in kinds]
        self.template = SubjectTemplate.of(self.views, self.space, [k.maps for k in self.lesions])
        self._measure()

    def _unmix(self, usable: NDArray, channels: NDArray) -> tuple[Unmixing, list[Floats]]:
        """Return the unmixing of some nodes and channels, and each visit's difference image."""
        noise = np.mean([view.noise for view in self.views], axis=0) * np.outer(channels, channels)
        calibration = Calibration.of(self.views, self.template, self.space, usable)
        unmixing = Unmixing.of(calibration, self.template, np.linalg.pinv(noise))
        return unmixing, [unmixing.difference(view, n) for n, view in enumerate(self.views)]

    def _measure(self) -> None:
        """Find each visit's fractions, and what their errors depend on."""
        views, template, space = self.views, self.template, self.space
        unmixing, differences = self._unmix(template.covered, np.ones(len(views[0].images)))
        # Enhancement passes for sharpness, so confounds are sought at each visit's own.
        average, blur = unmixing.calibration.average, unmixing.calibration.sharpness.added
        alike = [average + own + blur(n) for n, own in enumerate(differences)]
        self.confounds = found = Confounds.of(alike, views[0].contrasts, template, space)
        del alike
        if not (found.channels.all() and found.usable.all()):
            unmixing, differences = self._unmix(found.usable, found.channels)
        changes = (unmixed(unmixing.gains, own) * found.usable for own in differences)
        self.fractions = fractions_of(views, changes, [k.fractions for k in self.lesions], template)
        hold_skull(self.fractions, views, template, space, self.geometry.scales)

        ml = [self.ml(n) for n in range(len(views))]
        nodes = Nodes(ml, differences, unmixing, found.usable, template, space.node_ml)
        self.measures = {name: nodes.measure(np.c_[rows]) for name, rows in _TISSUES.items()}
        for name, members, is_nucleus in self.regions.members() if self.regions else ():
            self.measures[name] = nodes.measure(members, is_nucleus)
        self.uncertainty = Uncertainty.of(
            nodes, space.cells, self.geometry, self.measures["brain"], views
        )

    def sizes(self, n: int) -> Floats:
        """Return the ml of a visit that each node compares, free of the scanner's scale."""
        return self.views[n].ml * self.template.covered / np.float32(self.geometry.scales[n])

    def ml(self, n: int) -> Floats:
        """Return a visit's volumes (classes, nodes) that are compared."""
        return self.fractions[n] * self.sizes(n)

    def findings(
        self,
        n: int,
        then: dict[str, float],
        now: dict[str, float],
        errors: Errors,
        years: float | None,
    ) -> Iterator[Finding]:
        """Warn of the step to a visit, given the ml of each class before and after it."""
        names, pair = self.names, [n - 1, n]
        causes = [
            *findings.of_confounds(self.confounds, self.views[n].contrasts, names, pair),
            *findings.of_masks(self.views, names, pair),
            *findings.of_geometry(self.geometry, names, pair),
        ]
        yield from causes or findings.of_change(names[n - 1], then, now, errors, years)

    def errors(self, a: int, b: int) -> Errors:
        """Return the errors of the changes from one visit to another.

        Lesions replace WM, which therefore shares their error, and CSF gains what the brain loses.
        """
        variances = {n: self.uncertainty.variance(a, b, one) for n, one in self.measures.items()}
        lesions = np.array([kind.variance(a, b, self.sizes(b)) for kind in self.lesions])
        white = self.measures["WM"]
        for name in variances.keys() - {"brain"}:
            share = self.measures[name].lesions / white.lesions if white.lesions else 0
            variances[name] += lesions.sum() * np.clip(share, 0, 1)
        variances["CSF"] = variances["brain"]
        ml = self.template.fractions[LESIONS] @ self.template.covered * self.space.node_ml
        kinds = (tissue.abbreviation for tissue in self.classes[LESIONS])
        variances.update(zip(kinds, lesions + self.geometry.variances[a, b] * ml**2, strict=True))
        errors = {name: HALF_INTERVAL * float(np.sqrt(own)) for name, own in variances.items()}
        volumes = {tissue.abbreviation: errors[tissue.abbreviation] for tissue in self.classes}
        return Errors(volumes, errors["brain"], self.regions.table(errors) if self.regions else {})
