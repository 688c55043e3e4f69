"""The path of a series: each visit is fitted alone, then all together, and written as one."""

import pickle
import tempfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from ..core.comparison import Comparison
from ..derivatives.leftovers import sweep_scan
from ..derivatives.provenance import Provenance, Recipe, Visit
from ..engine.kernels.blas import one_thread
from ..engine.kernels.workers import Workers
from ..engine.longitudinal.types import AT_ONCE, Loader
from ..engine.types import Segmentation, Volume
from ..errors import writing
from ..files.atomic import Staging
from ..files.locks import locked
from ..images.itk import Reading
from ..quality.protocol import Protocol, find_changes, read_protocol
from ..stages.context import Before, Context
from .corrections import Corrections
from .job import Job, Series
from .plan import check_partners
from .reruns import check_target, digest, earlier_result, is_up_to_date, recipe
from .result import Failure, Result
from .steps import load_and_fit, needs_tidying, own_fit, process, publish, skip, write_draft

#: What became of each scan, by its stem.
Outcomes = dict[str, Result | Failure]


def _spill_to_disk(fitted: Context, folder: Path, stack: ExitStack) -> Callable[[], Context]:
    """Move a scan and its fit to a nameless file, and return what reads them back.

    The file lies with the outputs, as a cluster's temporary folder is often memory itself.
    """
    with writing(folder), ExitStack() as files:
        file = files.enter_context(tempfile.TemporaryFile(dir=folder, prefix="."))
        pickle.dump(fitted, file, protocol=5)
        file.flush()
        stack.push(files.pop_all())

    def load() -> Context:
        file.seek(0)
        return pickle.load(file)

    return load


def _jointly(jobs: Mapping[str, Job], own: dict[str, Recipe]) -> dict[str, Recipe]:
    """Add to each visit's recipe the visits that it is fitted with. A lone visit has none."""
    visits = [Visit(s, digest(own[s]), *(jobs[s].time or ())) for s in own if len(own) > 1]
    return {stem: replace(planned, visits=visits) for stem, planned in own.items()}


def recipes(series: Series) -> dict[str, Recipe]:
    """Return the recipe of each scan of a series, by its stem."""
    jobs = {job.target.stem: job for job in series.jobs}
    return _jointly(jobs, {stem: recipe(job) for stem, job in jobs.items()})


def is_current(series: Series) -> bool:
    """Tell whether every scan of a series has a result that is up to date."""
    earlier = [(job, record) for job in series.jobs if (record := earlier_result(job))]
    if len(earlier) < len(series.jobs):
        return False
    planned = recipes(series)
    return all(is_up_to_date(job, record, planned[job.target.stem]) for job, record in earlier)


def is_finished(series: Series) -> bool:
    """Tell whether ``process_series`` would write nothing. Nor does this."""
    return not any(map(needs_tidying, series.jobs)) and is_current(series)


class _Run:
    """A series at work, under the locks of all its visits. A visit that fails drops out."""

    def __init__(self, series: Series, stack: ExitStack, failures: Outcomes) -> None:
        self._stack, self._failures, self._threads = stack, failures, series.threads
        self._jobs = {job.target.stem: job for job in series.jobs}
        self._own: dict[str, Recipe] = {}
        self._earlier: dict[str, Provenance | None] = {}
        self._fits: dict[str, Callable[[], Context]] = {}
        self._protocols: dict[str, Protocol] = {}
        self._readings: dict[str, Reading | None] = {}
        self._corrections: dict[str, Corrections] = {}

    def results(self) -> list[tuple[str, Result]]:
        for stem in sorted(self._jobs):  # one order for all, so that two runs cannot deadlock
            self._stack.enter_context(locked(self._jobs[stem].target.sidecar))
        for stem in self._jobs:
            self._attempt(self._plan, stem)
        # New visits come first: if they fail again, the others' results may still be up to date.
        unchanged = list(filter(self._is_unchanged, self._own))
        for stems in ([stem for stem in self._own if stem not in unchanged], unchanged):
            self._check_partners()
            if stems and not self._up_to_date():
                self._fit_side_by_side(stems)
        self._check_partners()
        if current := self._up_to_date():
            return [(stem, skip(self._jobs[stem], one)) for stem, one in current.items()]
        return self._write()

    def _check_partners(self) -> None:
        check_partners([self._jobs[stem] for stem in self._own], self._failures)

    def _attempt(self, step: Callable[[str], None], stem: str) -> None:
        try:
            step(stem)
        except Exception as error:
            self._failures[stem] = Failure.of(error)
            self._own.pop(stem, None)

    def _plan(self, stem: str) -> None:
        job = self._jobs[stem]
        check_target(job)
        sweep_scan(job.target)
        self._earlier[stem] = earlier_result(job)
        self._own[stem] = recipe(job)

    def _fit_side_by_side(self, stems: list[str]) -> None:
        """Fit visits two at a time, which keeps two cores busier than one fit does."""
        count = min(self._threads, len(stems), AT_ONCE)
        # Otherwise the first fit to end would lift its limit on BLAS for the other.
        with one_thread(), Workers(count) as workers:
            workers.map(partial(self._attempt, partial(self._fit, self._threads // count)), stems)

    def _fit(self, threads: int, stem: str) -> None:
        job = self._jobs[stem].with_threads(threads)
        self._corrections[stem] = Corrections(job)
        self._hold(stem, own_fit(job, self._earlier[stem], self._corrections[stem]))

    def _hold(self, stem: str, fitted: Context) -> None:
        """Keep a visit's fit. Beyond the few that are in memory together anyway, on the disk."""
        self._protocols[stem] = read_protocol(fitted.scan)
        self._readings[stem] = fitted.scan.reading
        if len(self._jobs) > AT_ONCE:
            self._fits[stem] = _spill_to_disk(fitted, self._jobs[stem].target.folder, self._stack)
        else:
            self._fits[stem] = lambda: fitted

    def _arrays(self, stem: str) -> tuple[Volume, Segmentation]:
        fitted = self._fits[stem]()
        return fitted.scan.volume, fitted.fit

    def _is_unchanged(self, stem: str) -> bool:
        earlier = self._earlier[stem]
        return earlier is not None and digest(earlier) == digest(self._own[stem])

    def _up_to_date(self) -> dict[str, Provenance]:
        """Return the remaining visits' earlier results, if all are up to date together."""
        current = {}
        for stem, planned in _jointly(self._jobs, self._own).items():
            earlier = self._earlier[stem]
            if not earlier or not is_up_to_date(self._jobs[stem], earlier, planned):
                return {}
            current[stem] = earlier
        return current

    def _take_masks(self, loaders: Mapping[str, Loader]) -> None:
        """Fit again each visit whose corrections have a brain mask that is not the joint fit's."""
        from ..engine.longitudinal.joint import fit_visits

        if not any(self._corrections[stem].has_new_mask for stem in loaders):
            return
        for visit in fit_visits(loaders, threads=self._threads):
            context = self._fits[visit.name]().with_fit(visit.segmentation)
            self._corrections[visit.name].compare(context)
        for stem in (stem for stem in loaders if self._corrections[stem].has_new_mask):
            mask = self._corrections[stem].take_mask()
            self._hold(stem, load_and_fit(self._jobs[stem], self._earlier[stem], mask))

    def _before(self, stem: str, comparisons: Mapping[str, Comparison | None]) -> Before | None:
        """Return the visit that a visit is compared with, given the comparisons up to its own."""
        if not (own := comparisons[stem]) or not (name := own.before(stem)):
            return None
        earlier, reading = comparisons[name], self._readings[name]
        assert earlier and reading
        return Before(name, np.linalg.inv(earlier.to_common) @ np.array(own.to_common), reading)

    def _years(self, *stems: str) -> float | None:
        """Return the most years that can lie between two visits, if both are dated."""
        before, after = (self._jobs[stem].time for stem in stems)
        if not (before and after):
            return None
        interval = after.since(before)
        return abs(interval.years) + interval.rounding

    def _write(self) -> list[tuple[str, Result]]:
        from ..engine.longitudinal.joint import fit_visits

        planned, drafts = _jointly(self._jobs, self._own), {}
        loaders = {stem: partial(self._arrays, stem) for stem in planned}
        changes = find_changes({stem: self._protocols[stem] for stem in planned})
        self._take_masks(loaders)
        correct = {stem: one.apply for stem, one in self._corrections.items() if one}
        comparisons: dict[str, Comparison | None] = {}
        with Staging() as staging:
            visits = fit_visits(loaders, correct, years=self._years, threads=self._threads)
            for visit in visits if loaders else ():
                stem = visit.name
                visit.segmentation.findings += changes[stem]
                comparisons[stem] = visit.comparison
                before = self._before(stem, comparisons)
                context = self._fits[stem]().with_fit(visit.segmentation, before)
                job = self._jobs[stem]
                drafts[stem] = write_draft(staging, job, planned[stem], context, visit.comparison)
                del context  # or it would stay in memory beside the next visits
            return list(zip(drafts, publish(staging, list(drafts.values())), strict=True))


def process_series(series: Series) -> Outcomes:
    """Segment a series unless it is up to date. A visit that fails leaves the others done."""
    failures: Outcomes = {}
    try:
        if len(series.jobs) == 1:
            return {series.name: process(*series.jobs)}
        with ExitStack() as stack:
            return dict(_Run(series, stack, failures).results()) | failures
    except Exception as error:
        return {job.target.stem: Failure.of(error) for job in series.jobs} | failures
