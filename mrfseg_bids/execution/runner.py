"""Share out CPUs and memory, run the jobs' workflows, and hand back each outcome as it comes."""

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Node, Workflow

from ..derivatives.provenance import read_provenance
from ..errors import MrfsegError
from ..pipeline.job import Failure, Result, Series
from ..pipeline.visits import Outcomes, is_finished
from .local import LocalPlugin
from .memory import series_memory_gb
from .nodes import series_node, subject_workflow
from .plugins import Plugin
from .resources import share_cpus

log = logging.getLogger(__name__)

Listener = Callable[[str, Result | Failure], None]

#: So many times a scan's estimated memory is more than it will take.
_AMPLE = 4


@dataclass(frozen=True, kw_only=True)
class Machine:
    """What the jobs may use. ``threads`` is for each scan; None lets the runner choose."""

    cpus: int
    memory_gb: float
    threads: int | None = None
    plugin: Plugin | None = None

    def share(self, needs_gb: Sequence[float]) -> tuple[int, int]:
        """The number of scans at once, and of threads for each."""
        if self.plugin and self.plugin.is_batch:
            return len(needs_gb), self.threads or 1
        limits = self.plugin.args if self.plugin else {}
        memory, largest = self._memory_gb, max(needs_gb)
        if largest > memory:
            log.warning("A scan may need %.1f GB, and only %.1f are given.", largest, memory)
        serial = self.plugin and self.plugin.name == "Linear"
        slots = min(len(needs_gb), memory / largest, limits.get("max_jobs", 1 if serial else inf))
        cpus = min(self.cpus, limits.get("n_procs", inf))
        return share_cpus(int(cpus), int(slots), self.threads)

    @property
    def _memory_gb(self) -> float:
        return min(self.memory_gb, self.plugin.args.get("memory_gb", inf) if self.plugin else inf)

    def check(self, work: Sequence[Series]) -> None:
        """Raise ``UsageError`` if Slurm would refuse even the smallest of the jobs."""
        if work and self.plugin and self.plugin.name == "SLURM":
            from .schedulers import Slurm

            Slurm(self.plugin).check(self.threads or 1, min(map(series_memory_gb, work)))

    def engine(self, processes: int, needs_gb: Sequence[float], report: Callable[..., None]) -> Any:
        """The plugin object that runs the workflow."""
        if self.plugin is None or self.plugin.is_local:
            # A scan that is killed must take neither other scans with it nor the record of its
            # failure. Only a lone one with memory to spare runs in this process.
            is_safe = len(needs_gb) == 1 and needs_gb[0] * _AMPLE < self._memory_gb
            return LocalPlugin(0 if is_safe else processes, report)
        if self.plugin.is_batch:
            from .batch import BatchPlugin

            return BatchPlugin(self.plugin, report)
        return self.plugin.kind(plugin_args=self.plugin.args | {"status_callback": report})


def _workflow(nodes: Sequence[Node], work_dir: Path) -> Workflow:
    subjects = defaultdict(list)
    for node in nodes:
        subjects[node.inputs.series.subject].append(node)
    workflow = Workflow(name="mrfseg_wf", base_dir=str(work_dir))
    workflow.add_nodes([subject_workflow(*item) for item in subjects.items()])
    workflow.config["execution"] = {
        "crashdump_dir": str(work_dir),
        "crashfile_format": "txt",
        "create_report": False,
        "remove_unnecessary_outputs": False,
        "stop_on_first_crash": False,
        "poll_sleep_duration": 0.1,
    }
    return workflow


def _outcomes(node: Node) -> Outcomes | None:
    """None for a job on a cluster that saved nothing but its error."""
    try:
        return node.result.outputs.outcomes or None
    except Exception:
        log.debug("The result of %s cannot be read.", node.name, exc_info=True)
        return None


def _salvage(series: Series, reason: str) -> Outcomes:
    """What became of a job that sent no word. It may have ended just after its last file."""
    with suppress(MrfsegError):
        if is_finished(series):
            return {
                job.target.stem: Result.of(job, read_provenance(job.target.sidecar), skipped=False)
                for job in series.jobs
            }
    return {
        job.target.stem: Failure(f"The job for {job.scan} left no result: {reason}.")
        for job in series.jobs
    }


def run_jobs(work: Sequence[Series], machine: Machine, work_dir: Path, listener: Listener) -> None:
    """Run all jobs, whatever becomes of some. ``listener`` hears once of each scan, by its stem."""
    needs = [series_memory_gb(series) for series in work]
    processes, threads = machine.share(needs)
    log.debug("Scans at once: %d. Threads for each: %d.", processes, threads)
    work = [series.with_threads(threads) for series in work]
    nodes = [series_node(*pair, keep_going=True) for pair in zip(work, needs, strict=True)]
    pending = {node.name: series for node, series in zip(nodes, work, strict=True)}

    def tell(outcomes: Outcomes) -> None:
        for item in outcomes.items():
            listener(*item)

    def report(node: Node, status: str, reason: str = "") -> None:
        if status == "start":
            log.debug("%s: started", node.name)
        elif series := pending.pop(node.name, None):
            outcomes = _outcomes(node) if status == "end" else None
            reason = reason or "it was killed, or ran out of memory, time or disk"
            tell(outcomes or _salvage(series, reason))

    reason = "the plugin did not run it"
    try:
        _workflow(nodes, work_dir).run(machine.engine(processes, needs, report))
    except Exception as error:
        log.debug("The workflow's traceback:", exc_info=True)
        reason = f"Nipype stopped with '{' '.join(str(error).split())}'"
        if machine.plugin:
            reason += f"; check that {machine.plugin.name} is there and takes the plugin_args"
    for series in pending.values():
        tell(_salvage(series, reason))
