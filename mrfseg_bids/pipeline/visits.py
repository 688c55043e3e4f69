"""The path of a series: each visit is fitted alone, then all together, and written as one."""

import pickle
import tempfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import IO

from msgspec.structs import replace

from ..derivatives.provenance import Provenance, Recipe, Visit
from ..engine.types import Segmentation, Volume
from ..errors import writing
from ..files.atomic import Staging
from ..files.locks import locked
from ..images import Loaded
from ..quality.protocol import Protocol, find_changes
from .job import Failure, Job, Result, Series
from .reruns import check_target, digest, earlier_result, recipe, stands
from .steps import compiling_ahead, has_loose_ends, keep, load_and_fit, process, publish, stage

#: What became of each scan, by its stem.
Outcomes = dict[str, Result | Failure]


class _Shelved:
    """A scan and its fit in a nameless file, so that memory does not grow with the visits.

    The file lies with the outputs, as a cluster's temporary folder is often memory itself.
    """

    def __init__(self, file: IO[bytes], fitted: tuple[Loaded, Segmentation]) -> None:
        self._file = file
        pickle.dump(fitted, file, protocol=5)
        file.flush()

    def load(self) -> tuple[Loaded, Segmentation]:
        self._file.seek(0)
        return pickle.load(self._file)

    def arrays(self) -> tuple[Volume, Segmentation]:
        scan, fit = self.load()
        return scan.volume, fit


def _jointly(jobs: Mapping[str, Job], own: dict[str, Recipe]) -> dict[str, Recipe]:
    """Each visit's recipe as one of these. A lone visit's is the ordinary one."""
    visits = [Visit(stem, digest(own[stem]), jobs[stem].years) for stem in own if len(own) > 1]
    return {stem: replace(planned, visits=visits) for stem, planned in own.items()}


def is_finished(series: Series) -> bool:
    """Whether ``process_series`` would do nothing at all. This writes nothing."""
    earlier = [(job, record) for job in series.jobs if (record := earlier_result(job))]
    if len(earlier) < len(series.jobs) or any(map(has_loose_ends, series.jobs)):
        return False
    jobs = {job.target.stem: job for job in series.jobs}
    planned = _jointly(jobs, {stem: recipe(job) for stem, job in jobs.items()})
    return all(stands(job, record, planned[job.target.stem]) for job, record in earlier)


class _Run:
    """A series at work, under the locks of all its visits. A visit that fails drops out."""

    def __init__(self, series: Series, stack: ExitStack, failures: Outcomes) -> None:
        self._stack, self._failures, self._threads = stack, failures, series.threads
        self._jobs = {job.target.stem: job for job in series.jobs}
        self._own: dict[str, Recipe] = {}
        self._earlier: dict[str, Provenance | None] = {}
        self._fits: dict[str, _Shelved] = {}
        self._protocols: dict[str, Protocol] = {}

    def results(self) -> list[tuple[str, Result]]:
        for stem in sorted(self._jobs):  # one order for all, so that two runs cannot deadlock
            self._stack.enter_context(locked(self._jobs[stem].target.sidecar))
        for stem in self._jobs:
            self._attempt(self._plan, stem)
        # New visits come first: if they fail again, the others' results may still stand.
        for stem in sorted(self._own, key=self._is_unchanged):
            if not self._standing():
                self._attempt(self._fit, stem)
        if standing := self._standing():
            return [(stem, keep(self._jobs[stem], one)) for stem, one in standing.items()]
        return self._write()

    def _attempt(self, step: Callable[[str], None], stem: str) -> None:
        try:
            step(stem)
        except Exception as error:
            self._failures[stem] = Failure.of(error)
            self._own.pop(stem, None)

    def _plan(self, stem: str) -> None:
        job = self._jobs[stem]
        check_target(job)
        self._earlier[stem] = earlier_result(job)
        self._own[stem] = recipe(job)

    def _fit(self, stem: str) -> None:
        job = self._jobs[stem]
        fitted = load_and_fit(job, self._earlier[stem])
        self._protocols[stem] = Protocol.of(fitted[0])
        with writing(job.target.folder), ExitStack() as files:
            file = files.enter_context(tempfile.TemporaryFile(dir=job.target.folder, prefix="."))
            self._fits[stem] = _Shelved(file, fitted)
            self._stack.push(files.pop_all())

    def _is_unchanged(self, stem: str) -> bool:
        earlier = self._earlier[stem]
        return earlier is not None and digest(earlier) == digest(self._own[stem])

    def _standing(self) -> dict[str, Provenance]:
        """The earlier results of the visits that are left, if they all stand together."""
        standing = {}
        for stem, planned in _jointly(self._jobs, self._own).items():
            earlier = self._earlier[stem]
            if not earlier or not stands(self._jobs[stem], earlier, planned):
                return {}
            standing[stem] = earlier
        return standing

    def _write(self) -> list[tuple[str, Result]]:
        from ..engine.visits.joint import fit_visits

        planned, staged = _jointly(self._jobs, self._own), {}
        loaders = {stem: self._fits[stem].arrays for stem in planned}
        changes = find_changes({stem: self._protocols[stem] for stem in planned})
        with Staging() as staging:
            for visit in fit_visits(loaders, threads=self._threads) if loaders else ():
                stem = visit.name
                visit.segmentation.findings += changes[stem]
                staged[stem] = stage(
                    staging,
                    self._jobs[stem],
                    planned[stem],
                    self._fits[stem].load()[0],
                    visit.segmentation,
                    visit.comparison,
                )
            return list(zip(staged, publish(staging, list(staged.values())), strict=True))


def process_series(series: Series) -> Outcomes:
    """Segment a series unless its results stand. A visit that fails leaves the others done."""
    failures: Outcomes = {}
    try:
        if len(series.jobs) == 1:
            return {series.name: process(*series.jobs)}
        with compiling_ahead(series.jobs), ExitStack() as stack:
            return dict(_Run(series, stack, failures).results()) | failures
    except Exception as error:
        return {job.target.stem: Failure.of(error) for job in series.jobs} | failures
