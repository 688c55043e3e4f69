"""Visits of one head, measured against their subject template."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...core.comparison import Comparison, Errors, NewLesion
from ...core.findings import NOTE, Finding
from ...core.region_table import edited_ml
from ...core.tissues import GM, WM, Tissue
from ..grids.lattice import Floats
from ..grids.parts import parts
from ..kernels.workers import Workers
from ..transforms.least_squares import rigid_fit
from ..transforms.warp import Warp
from ..types import Segmentation, Volume
from . import findings
from .alignment import to_common
from .calibration import Calibration, level_fields
from .change import Change, fractions_of
from .coarse import CoarseVisit, classes_of
from .confounds import Confounds
from .redrawing import Voxels, redraw
from .regions import SharedRegions
from .skull import Geometry
from .template import FLUID, LESIONS, Space, SubjectTemplate, View
from .types import Corrector, Loader, Visit
from .uncertainty import Uncertainty, second_opinions

#: A note says so when less than this share of a visit's brain is compared.
_MOST_OF_THE_BRAIN = 0.9
#: A lesion is new if it has this many ml and voxels, and the visit before had less than this share.
_NEW_LESION_ML, _NEW_LESION_VOXELS, _NEW_LESION_BEFORE = 0.03, 5, 0.25


@dataclass(frozen=True)
class Edit:
    """What a user's edits add to a visit's ``fractions``, and each region's ml before and after."""

    corrector: Corrector
    fractions: Floats
    regions: dict[str, tuple[float, float]]

    def of_regions(
        self, compared: Mapping[str, float | None], scale: float
    ) -> dict[str, float | None]:
        """Return the regions' compared volumes with the edits, given the scanner's scale."""
        return {
            name: ml if ml is None else edited_ml(ml, *(own / scale for own in self.regions[name]))
            for name, ml in compared.items()
        }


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
        self._edits: dict[int, Edit] = {}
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
            views, change, calibration.offsets, confounds.trusted, template, space, scales
        )
        self.uncertainty = Uncertainty.of(
            map(self._ml, range(len(views))),
            second_opinions(views, change, calibration, confounds, template, space),
            self.geometry,
            space,
        )

    def _sizes(self, n: int) -> Floats:
        """The ml of a visit that each node compares, free of the scanner's scale."""
        return self.views[n].ml * self.template.covered / np.float32(self.geometry.scales[n])

    def _ml(self, n: int) -> Floats:
        """A visit's volumes (classes, nodes) that are compared, before any edit."""
        return self.fractions[n] * self._sizes(n)

    def _corrected(self, n: int) -> Floats:
        """A visit's fractions, with any edits of the user's."""
        return (
            self.fractions[n] + self._edits[n].fractions if n in self._edits else self.fractions[n]
        )

    def _volumes(self, n: int) -> dict[Tissue, float]:
        sums = (self._corrected(n) * self._sizes(n)).sum(axis=1, dtype=float).clip(0).tolist()
        return dict(zip(self.coarse_visits[n].classes, sums, strict=False))

    def _redrawn(self, n: int, volume: Volume, own: Segmentation) -> Segmentation:
        voxels = Voxels.of(volume, own, self.warps[n])
        fit = redraw(own, voxels, self.views[n], self.fractions[n], self.template, self.space)
        if self.regions is not None:
            ml = dict(zip(classes_of(fit), self.fractions[n] * self.views[n].ml, strict=False))
            fit.regions = self.regions.of_visit(fit, voxels, ml)
        return fit

    def correct(self, name: str, volume: Volume, own: Segmentation, corrector: Corrector) -> None:
        """Note a user's edits of a visit's result. Do so before any visit's result is asked for."""
        n = self.names.index(name)
        fit = self._redrawn(n, volume, own)
        fits, place = (fit, corrector(volume, fit)), (self.warps[n], self.space, self.coarse_visits)
        then, now = (View.of(volume, one, self.coarse_visits[n], *place) for one in fits)
        regions = [one.regions.volumes_ml if one.regions else {} for one in fits]
        volumes = {r.name: (ml or 0.0, regions[1][r] or 0.0) for r, ml in regions[0].items()}
        self._edits[n] = Edit(corrector, now.fractions - then.fractions, volumes)

    def visit(self, name: str, volume: Volume, own: Segmentation) -> Visit:
        """A visit's result, given its images and its ordinary fit once more."""
        n = self.names.index(name)
        fit = self._redrawn(n, volume, own)
        if n in self._edits:
            fit = self._edits[n].corrector(volume, fit)
        comparison = self._comparison(n, fit.volumes_ml(volume.voxel_ml))
        fit.findings = [*fit.findings, *self._findings(n, comparison)]
        return Visit(name, fit, comparison)

    def _findings(self, n: int, comparison: Comparison) -> Iterator[Finding]:
        if comparison.covered < _MOST_OF_THE_BRAIN:
            message = (
                f"Change is measured in the {comparison.covered:.0%} of this scan's brain that "
                "every visit covers. The volumes of the whole scans cannot be compared."
            )
            yield Finding("visits_coverage", NOTE, message)
        if n:
            names, pair, before = self.names, [n - 1, n], self.names[n - 1]
            causes = [
                *findings.of_confounds(self.confounds, self.views[n].contrasts, names, pair),
                *findings.of_masks(self.views, names, pair),
                *findings.of_geometry(self.geometry, names, pair),
            ]
            yield from causes or findings.of_change(
                before,
                _by_abbreviation(self._volumes(n - 1)),
                comparison.volumes,
                comparison.errors[before],
            )

    def _comparison(self, n: int, whole: dict[Tissue, float]) -> Comparison:
        """``whole`` is each tissue's volume in all the scan."""
        volumes, scale = self._volumes(n), float(self.geometry.scales[n])
        ml, brain = dict(zip(volumes, self._ml(n), strict=True)), self.coarse_visits[n].brain
        regions = self.regions.in_common(ml) if self.regions else {}
        return Comparison(
            visits=list(self.names),
            to_common=rigid_fit(brain, to_common(self.warps[n], brain)).tolist(),
            covered=min(1.0, scale * (volumes[GM] + volumes[WM]) / (whole[GM] + whole[WM])),
            volumes=_by_abbreviation(volumes),
            regions=self._edits[n].of_regions(regions, scale) if n in self._edits else regions,
            new_lesions=self._new_lesions(n) if n else [],
            scale=scale,
            skull=self.geometry.on_skull,
            errors={self.names[m]: self._errors(m, n, list(volumes)) for m in range(n)},
        )

    def _errors(self, a: int, b: int, classes: list[Tissue]) -> Errors:
        error, regions = partial(self.uncertainty.of_classes, a, b), {}
        if self.regions:
            ml, codes = (self._ml(a), self._ml(b)), self.regions.at_nodes(classes)
            regions = self.regions.by_code(self.uncertainty.of_regions(a, b, ml, codes))
        return Errors(
            {tissue.abbreviation: error([row]) for row, tissue in enumerate(classes)},
            error([row for row in range(len(classes)) if row != FLUID]),
            regions,
        )

    def _new_lesions(self, n: int) -> list[NewLesion]:
        covered = self.template.covered
        then, now = (self._corrected(m)[LESIONS].sum(axis=0) * covered for m in (n - 1, n))
        voxel_ml = max(one.voxel_mm for one in self.coarse_visits[n - 1 : n + 1]) ** 3 / 1000
        least = max(_NEW_LESION_ML, _NEW_LESION_VOXELS * voxel_ml)
        return new_lesions(self.space, then, now, least)


def _by_abbreviation(volumes: Mapping[Tissue, float]) -> dict[str, float]:
    return {tissue.abbreviation: ml for tissue, ml in volumes.items()}


def new_lesions(space: Space, then: Floats, now: Floats, least_ml: float) -> list[NewLesion]:
    """Find the new lesions, the largest first, from two visits' lesion fractions (nodes,).

    A lesion is connected by 26 neighbours, as in the table of a scan's lesions.
    """
    if not (now > 0.5).any():
        return []
    inside = now > 0.25
    nodes, lesions = parts(space.dense(inside))
    had, has = (np.bincount(lesions, shares[inside]) * space.node_ml for shares in (then, now))
    new = np.flatnonzero((has >= least_ml) & (had < _NEW_LESION_BEFORE * has))
    found = []
    for lesion in np.intersect1d(new, lesions[now[inside] > 0.5]):
        centre = space.grid.first + space.grid.step * nodes[:, lesions == lesion].mean(axis=1)
        found.append(NewLesion(centre.tolist(), float(has[lesion])))
    return sorted(found, key=lambda lesion: -lesion.volume)
