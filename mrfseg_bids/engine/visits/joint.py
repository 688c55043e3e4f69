"""The joint fit from end to end."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from threadpoolctl import threadpool_limits

from ..findings import Finding
from ..workers import Workers
from .alignment import align
from .identity import left_out
from .sketch import Sketch
from .study import Study
from .types import Loader, Visit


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
                    study = Study(visits, sketches, warps, workers)
    for name, load in visits.items():
        if study is None or name in reasons:
            fit, why = load()[1], reasons.get(name)
            yield Visit(name, replace(fit, findings=[*fit.findings, why]) if why else fit)
        else:
            with threadpool_limits(1):
                visit = study.visit(name, *load())
            yield visit
