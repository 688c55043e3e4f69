"""Each visit's result: its maps on its own grid, and the figures that can be compared."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.comparison import NEW, Comparison, NewLesion
from ...core.findings import NOTE, Finding
from ...core.region_table import edited_ml
from ...core.tissues import GM, LESION, WM, Tissue
from ..grids.lattice import Floats, transform
from ..transforms.least_squares import rigid_fit
from ..types import Segmentation, Volume
from .alignment import to_common
from .coarse import classes_of
from .lesions.histories import Tracker
from .maps import adjusted
from .study import Study
from .template import LESIONS, View
from .types import Corrector, Interval, Visit
from .voxels import Voxels

#: A note says so when less than this share of a visit's brain is compared.
_MOST_OF_THE_BRAIN = 0.9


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


class Results:
    """The results of a study's visits, with any edits of the user's."""

    def __init__(self, study: Study, years: Interval) -> None:
        self._study, self._years = study, years
        self._edits: dict[int, Edit] = {}

    def correct(self, name: str, volume: Volume, own: Segmentation, corrector: Corrector) -> None:
        """Note a user's edits of a visit's result. Do so before any visit's result is asked for."""
        study = self._study
        n = study.names.index(name)
        fit = self._adjusted(n, own, Voxels.of(volume, own, study.warps[n]))
        place = study.coarse_visits[n], study.warps[n], study.space, study.coarse_visits
        fits = fit, corrector(volume, fit)
        then, now = (View.of(volume, one, *place) for one in fits)
        regions = [one.regions.volumes_ml if one.regions else {} for one in fits]
        volumes = {r.name: (ml or 0.0, regions[1][r] or 0.0) for r, ml in regions[0].items()}
        self._edits[n] = Edit(corrector, now.fractions - then.fractions, volumes)

    def fit(self, name: str, volume: Volume, own: Segmentation) -> tuple[Segmentation, Voxels]:
        """Return a visit's last fit and its voxels' places, given its images and ordinary fit."""
        n = self._study.names.index(name)
        voxels = Voxels.of(volume, own, self._study.warps[n])
        fit = self._adjusted(n, own, voxels)
        if n in self._edits:
            fit = self._edits[n].corrector(volume, fit)
        return fit, voxels

    def visit(self, name: str, volume: Volume, fit: Segmentation, voxels: Voxels) -> Visit:
        """Add the figures of change to what ``fit`` returned. Visits must come in their order."""
        n = self._study.names.index(name)
        if LESION in self._study.classes:
            fit.history = self._tracker.follow(n, volume, fit.labels, voxels)
        comparison = self._comparison(n, fit, volume.voxel_ml)
        fit.findings = [*fit.findings, *self._findings(n, comparison)]
        return Visit(name, fit, comparison)

    @cached_property
    def _tracker(self) -> Tracker:
        study, row = self._study, self._study.classes.index(LESION)
        measured = study.lesions[row - LESIONS.start]
        maps, ml = measured.maps.copy(), np.empty_like(measured.maps)
        for n, (view, scale) in enumerate(zip(study.views, study.geometry.scales, strict=True)):
            ml[n] = self._corrected(n)[row] * view.ml / scale
        for n, edit in self._edits.items():
            maps[n] = np.maximum(maps[n], edit.fractions[row])
        return Tracker(measured, maps, ml, study.template.covered, study.space)

    def _corrected(self, n: int) -> Floats:
        """Return a visit's fractions (classes, nodes), with any edits of the user's."""
        fractions = self._study.fractions[n]
        return fractions + self._edits[n].fractions if n in self._edits else fractions

    def _volumes(self, n: int) -> dict[Tissue, float]:
        sums = (self._corrected(n) * self._study.sizes(n)).sum(axis=1, dtype=float).clip(0)
        return dict(zip(self._study.classes, sums.tolist(), strict=True))

    def _adjusted(self, n: int, own: Segmentation, voxels: Voxels) -> Segmentation:
        study = self._study
        view, fractions = study.views[n], study.fractions[n]
        fit = adjusted(own, voxels, view, fractions, study.lesions, study.template, study.space)
        if study.regions is not None:
            ml = dict(zip(classes_of(fit), fractions * view.ml, strict=False))
            fit.regions = study.regions.of_visit(fit, voxels, ml)
        return fit

    def _findings(self, n: int, comparison: Comparison) -> Iterator[Finding]:
        if comparison.covered < _MOST_OF_THE_BRAIN:
            message = (
                f"Change is measured in the {comparison.covered:.0%} of this scan's brain that "
                "every visit covers. The volumes of the whole scans cannot be compared."
            )
            yield Finding("visits_coverage", NOTE, message)
        if n:
            before, name = self._study.names[n - 1 : n + 1]
            errors, years = comparison.errors[before], self._years(before, name)
            then = _by_abbreviation(self._volumes(n - 1))
            yield from self._study.findings(n, then, comparison.volumes, errors, years)

    def _comparison(self, n: int, fit: Segmentation, voxel_ml: float) -> Comparison:
        study, whole = self._study, fit.volumes_ml(voxel_ml)
        volumes, scale = self._volumes(n), float(study.geometry.scales[n])
        ml, brain = dict(zip(volumes, study.ml(n), strict=True)), study.coarse_visits[n].brain
        regions = study.regions.in_common(ml) if study.regions else {}
        rigid = rigid_fit(brain, to_common(study.warps[n], brain))
        new = (one for one in (fit.history.lesions if fit.history else ()) if one.status == NEW)
        return Comparison(
            visits=list(study.names),
            to_common=rigid.tolist(),
            covered=min(1.0, scale * (volumes[GM] + volumes[WM]) / (whole[GM] + whole[WM])),
            volumes=_by_abbreviation(volumes),
            regions=self._edits[n].of_regions(regions, scale) if n in self._edits else regions,
            new_lesions=[
                NewLesion(transform(rigid, np.c_[one.centre])[:, 0].tolist(), one.volume)
                for one in new
            ],
            scale=scale,
            skull=study.geometry.on_skull,
            errors={study.names[m]: study.errors(m, n) for m in range(n)},
        )


def _by_abbreviation(volumes: Mapping[Tissue, float]) -> dict[str, float]:
    return {tissue.abbreviation: ml for tissue, ml in volumes.items()}
