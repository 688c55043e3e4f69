"""The joint fit from end to end."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy import ndimage
from threadpoolctl import threadpool_limits

from ..findings import NOTE, Finding
from ..types import Segmentation
from ..workers import Workers
from .alignment import Warp, align
from .anatomy import FLUID, LESIONS, Anatomy, Space, View
from .calibration import level_fields, pure_intensities
from .change import fractions_of
from .identity import left_out
from .lattice import Floats, apply
from .redrawing import redraw
from .sketch import Sketch, classes_of
from .types import Comparison, Loader, NewLesion, Visit

#: A note says so when less than this share of a visit's brain is compared.
_MOST_OF_THE_BRAIN = 0.9
#: A lesion is new if it has this many ml, and the visit before had less than this share of them.
_NEW_LESION_ML, _NEW_LESION_BEFORE = 0.03, 0.25


def fit_visits(visits: Mapping[str, Loader], *, threads: int = 1) -> Iterator[Visit]:
    """Refine the fits of one person's visits, given in the order of time, and yield each.

    The order decides only which lesions are new. The result does not depend on ``threads``.
    """
    reasons: dict[str, Finding] = {}
    study = None
    if len(visits) > 1:
        with threadpool_limits(1), Workers(threads) as workers:
            sketches = {name: Sketch.of(*load()) for name, load in visits.items()}
            while sketches and study is None:
                warps = align(list(sketches.values()), workers)
                if strays := left_out(list(sketches), list(sketches.values()), warps):
                    reasons |= strays
                    sketches = {n: sketch for n, sketch in sketches.items() if n not in strays}
                else:
                    study = _Study(visits, sketches, warps, workers)
    for name, load in visits.items():
        if study is None or name in reasons:
            yield Visit(name, _noting(load()[1], reasons.get(name)))
        else:
            yield study.visit(name, load)


def _noting(fit: Segmentation, finding: Finding | None) -> Segmentation:
    return replace(fit, findings=[*fit.findings, finding]) if finding else fit


class _Study:
    """Visits of one head in their common space."""

    def __init__(
        self,
        visits: Mapping[str, Loader],
        sketches: Mapping[str, Sketch],
        warps: list[Warp],
        workers: Workers,
    ) -> None:
        self.names, self.sketches, self.warps = tuple(sketches), list(sketches.values()), warps
        self.space = Space.around(self.sketches, warps)
        shared = sorted(set.intersection(*(set(sketch.contrasts) for sketch in self.sketches)))
        self.views = [
            View.of(*visits[name](), sketches[name], warp, self.space, shared)
            for name, warp in zip(self.names, warps, strict=True)
        ]
        self.anatomy = Anatomy.of(self.views, self.space)
        level_fields(self.views, self.anatomy, self.space, warps[0].nodes)
        pure = pure_intensities(self.views, self.anatomy)
        self.fractions = fractions_of(self.views, pure, self.anatomy, self.space, workers)

    def visit(self, name: str, load: Loader) -> Visit:
        n = self.names.index(name)
        view, warp, fractions = self.views[n], self.warps[n], self.fractions[n]
        volume, own = load()
        with threadpool_limits(1):
            fit = redraw(volume, own, warp, view, fractions, self.anatomy, self.space)
            to_common = warp.rigid(self.sketches[n].brain)
        ml = (fractions * (view.ml * self.anatomy.covered)).sum(axis=1, dtype=np.float64).clip(0)
        volumes, whole = (
            dict(zip(classes_of(fit), ml.tolist(), strict=True)),
            fit.volumes_ml(volume.voxel_ml),
        )
        covered = min(1.0, sum(ml[:FLUID]) / sum(whole[t] for t in classes_of(fit)[:FLUID]))
        new = _new_lesions(self.fractions[n - 1], fractions, self.anatomy, self.space) if n else ()
        comparison = Comparison(self.names, to_common, float(covered), volumes, {}, new)
        return Visit(name, _noting(fit, _partly_covered(covered)), comparison)


def _partly_covered(share: float) -> Finding | None:
    message = (
        f"Change is measured in the {share:.0%} of this scan's brain that every visit covers. "
        "The volumes of the whole scans cannot be compared."
    )
    return Finding("visits_coverage", NOTE, message) if share < _MOST_OF_THE_BRAIN else None


def _new_lesions(
    before: Floats, after: Floats, anatomy: Anatomy, space: Space
) -> tuple[NewLesion, ...]:
    """The largest first."""
    then, now = (shares[LESIONS].sum(axis=0) * anatomy.covered for shares in (before, after))
    if not (now > 0.5).any():
        return ()
    parts = space.taken(ndimage.label(space.dense(now > 0.25))[0])
    had, has = (np.bincount(parts, shares) * space.node_ml for shares in (then, now))
    new = (has >= _NEW_LESION_ML) & (had < _NEW_LESION_BEFORE * has)
    found = []
    for part in np.intersect1d(np.flatnonzero(new), parts[now > 0.5]):
        nodes = np.unravel_index(space.index[parts == part], space.lattice.shape)
        x, y, z = apply(space.lattice.affine, np.array(nodes)).mean(axis=1).tolist()
        found.append(NewLesion((x, y, z), float(has[part])))
    return tuple(sorted(found, key=lambda lesion: -lesion.volume_ml))
