"""The joint fit from end to end."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

from ...core.findings import Finding
from ..kernels.blas import one_thread
from ..kernels.workers import Workers
from .alignment import align
from .coarse import CoarseVisit
from .identity import left_out
from .results import Results
from .study import Study
from .types import AT_ONCE, Corrector, Interval, Loader, Visit


def fit_visits(
    visits: Mapping[str, Loader],
    correct: Mapping[str, Corrector] = {},
    *,
    years: Interval = lambda *names: None,
    threads: int = 1,
) -> Iterator[Visit]:
    """Refine the fits of one person's visits, given in the order of time, and yield each.

    The order decides only the lesions' histories. Some visits may have a function to ``correct``
    their refined fit, which their comparisons follow. The result does not depend on ``threads``.
    """
    with Workers(threads) as workers, Workers(min(threads, AT_ONCE)) as loaders:
        with one_thread():
            study, reasons = _study(visits, workers, loaders) if len(visits) > 1 else (None, {})
            results = study and Results(study, years)
            for name, corrector in correct.items():
                if results and name not in reasons:
                    results.correct(name, *visits[name](), corrector)

        def fitted(name: str) -> Callable[[], Visit]:
            """Do the work on a visit that is independent of the others, and return the rest."""
            volume, fit = visits[name]()
            if results and name not in reasons:
                return partial(results.visit, name, volume, *results.fit(name, volume, fit))
            fit = correct[name](volume, fit) if name in correct else fit
            if name in reasons:
                fit = replace(fit, findings=[*fit.findings, reasons[name]])
            return partial(Visit, name, fit)

        for start in range(0, len(visits), loaders.threads):
            with one_thread():
                names = list(visits)[start : start + loaders.threads]
                batch = [finish() for finish in loaders.map(fitted, names)]
            while batch:
                yield batch.pop(0)


def _study(
    visits: Mapping[str, Loader], workers: Workers, loaders: Workers
) -> tuple[Study | None, dict[str, Finding]]:
    """The study of the visits that belong together, and why the others do not.

    The alignment starts afresh without those, so that they leave no trace.
    """
    drawn = loaders.map(lambda load: CoarseVisit.of(*load()), visits.values())
    coarse_visits = dict(zip(visits, drawn, strict=True))
    reasons: dict[str, Finding] = {}
    while coarse_visits:
        warps = align(list(coarse_visits.values()), workers)
        strays = left_out(list(coarse_visits), list(coarse_visits.values()), warps)
        if not strays:
            return Study(visits, coarse_visits, warps, loaders), reasons
        reasons |= strays
        coarse_visits = {
            name: coarse for name, coarse in coarse_visits.items() if name not in strays
        }
    return None, reasons
