"""A Nipype plugin that sends independent nodes to a scheduler, and sees each to its end.

Nipype's own loop gives up on all jobs at one refusal, takes a job for lost if one query fails or
its result is 5 s late, and leaves its jobs queued when it is stopped.
"""

import logging
import math
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Node
from nipype.pipeline.plugins.base import PluginBase

from .plugins import Plugin
from .schedulers import CUT_SHORT, SchedulerError, Slurm, ThroughNipype

log = logging.getLogger(__name__)

POLL_SECONDS = 2.0
#: After so long without news, the command says what it waits for.
QUIET_SECONDS = 120.0
#: NFS may hide a new file from other hosts for 60 s.
_DEFAULTS = {"job_finished_timeout": 90, "max_jobs": math.inf, "max_tries": 5, "retry_timeout": 2}
_LONGEST_PAUSE = 60


@contextmanager
def _deferring_signals() -> Iterator[list[int]]:
    """Note the signals that would end the process, and pass the first on after the block."""
    received: list[int] = []
    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                previous[number] = signal.signal(number, lambda which, _: received.append(which))
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])


def _has_result(node: Node) -> bool:
    return Path(node.output_dir(), f"result_{node.name}.pklz").exists()


class BatchPlugin(PluginBase):
    """Runs nodes as jobs, and calls ``report`` with each one's status, and why if it is lost."""

    def __init__(self, plugin: Plugin, report: Callable[..., None]) -> None:
        super().__init__(_DEFAULTS | plugin.args)
        self._name, self._report = plugin.name, report
        self._scheduler = Slurm(plugin) if plugin.name == "SLURM" else ThroughNipype(plugin)
        self._waiting: deque[Node] = deque()
        self._jobs: dict[Any, Node] = {}
        self._ended_at: dict[Any, float] = {}
        self._refusals = 0
        self._paused_until = 0.0
        self._last_news = time.monotonic()
        self._warn_once = cache(log.warning)

    def run(self, graph: Any, config: Any, updatehash: bool = False) -> None:
        """Submit all nodes of a graph and wait for them. A signal cancels the jobs that remain."""
        self._waiting.extend(sorted(graph.nodes, key=lambda node: node.name))
        with _deferring_signals() as stopped:
            try:
                while (self._waiting or self._jobs) and not stopped:
                    next_turn = time.monotonic() + POLL_SECONDS
                    while self._may_submit() and not stopped:
                        self._submit(self._waiting.popleft())
                    while time.monotonic() < next_turn and not stopped:
                        time.sleep(min(POLL_SECONDS, 0.1))
                    if not stopped:
                        self._collect()
                        self._log_if_quiet()
            finally:
                self._cancel()

    def _may_submit(self) -> bool:
        has_room = len(self._jobs) - len(self._ended_at) < self.plugin_args["max_jobs"]
        return bool(self._waiting) and has_room and time.monotonic() >= self._paused_until

    def _submit(self, node: Node) -> None:
        try:
            self._jobs[self._scheduler.submit(node)] = node
        except SchedulerError as error:
            self._retry_or_fail(node, error)
        else:
            self._refusals = 0
            self._report(node, "start")

    def _retry_or_fail(self, node: Node, error: SchedulerError) -> None:
        """Requeue a refused node, or give up. A refusal counts only if no job of ours is queued."""
        self._refusals += not self._jobs  # else our own jobs may be the cause
        if self._refusals > self.plugin_args["max_tries"]:
            self._report(node, "exception", f"{self._name} refused it: {error}")
            return
        self._warn_once(f"{self._name} refused a job, which will be tried again: {error}.")
        self._waiting.append(node)  # last, in case the cause lies in this job
        doublings = self._refusals - 1 if self._refusals else 3
        pause = self.plugin_args["retry_timeout"] * 2**doublings
        self._paused_until = time.monotonic() + min(pause, _LONGEST_PAUSE)

    def _collect(self) -> None:
        for job in [job for job, node in self._jobs.items() if _has_result(node)]:
            self._conclude(job, "end")
        try:
            over = self._scheduler.ended(list(self._jobs))
        except SchedulerError as error:
            self._warn_once(f"{self._name} did not answer, and will be asked again: {error}.")
            return
        now = time.monotonic()
        # A job that is queued again, as after preemption, drops out here.
        self._ended_at = {job: self._ended_at.get(job, now) for job in over}
        for job, state in over.items():
            overdue = now - self._ended_at[job] >= self.plugin_args["job_finished_timeout"]
            if (overdue or state in CUT_SHORT) and not _has_result(self._jobs[job]):
                ending = f"ended as {state}" if state else "was killed, or could not start"
                logs = Path(self._jobs[job].output_dir()).parents[1] / "batch"
                self._conclude(job, "exception", f"it {ending}; its log is in {logs}")

    def _conclude(self, job: Any, *outcome: str) -> None:
        self._ended_at.pop(job, None)
        self._paused_until = 0  # there is room in the queue
        self._last_news = time.monotonic()
        self._report(self._jobs.pop(job), *outcome)

    def _log_if_quiet(self) -> None:
        counts = len(self._jobs), len(self._waiting)
        if any(counts) and time.monotonic() - self._last_news > QUIET_SECONDS:
            self._last_news = time.monotonic()
            log.info("Waiting for %s: %d job(s) submitted, %d to submit.", self._name, *counts)

    def _cancel(self) -> None:
        if jobs := [job for job in self._jobs if job not in self._ended_at]:
            try:
                self._scheduler.cancel(jobs)
                log.info("Cancelled %d job(s).", len(jobs))
            except SchedulerError as error:
                log.warning("%d job(s) may still be queued: %s.", len(jobs), error)
