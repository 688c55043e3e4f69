"""Share out CPUs and memory, run the jobs' workflows, and hand back each outcome as it comes."""

import logging
import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Node, Workflow

from ..pipeline.job import Failure, Job, Result
from .local import LocalPlugin
from .memory import memory_gb
from .nodes import scan_node, subject_workflow
from .plugins import Plugin
from .resources import share_cpus

log = logging.getLogger(__name__)

Listener = Callable[[str, Result | Failure], None]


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
        largest = max(needs_gb)
        if largest > self.memory_gb:
            log.warning(
                "A scan may need %.1f GB, and only %.1f are given.", largest, self.memory_gb
            )
        slots = min(len(needs_gb), int(self.memory_gb / largest))
        return share_cpus(self.cpus, slots, self.threads)

    def engine(self, processes: int, callback: Callable[[Node, str], None]) -> Any:
        """The plugin object that runs the workflow."""
        if self.plugin is None:
            return LocalPlugin({"processes": processes, "status_callback": callback})
        # Nipype names cluster jobs after LOGNAME, which an unknown user in a container lacks.
        os.environ.setdefault("LOGNAME", os.environ.get("USER", "mrfseg"))
        limits = {"n_procs": self.cpus, "memory_gb": self.memory_gb, "raise_insufficient": False}
        return self.plugin.kind(
            plugin_args=limits | self.plugin.args | {"status_callback": callback}
        )


def _workflow(nodes: Sequence[Node], work_dir: Path, plugin: Plugin | None) -> Workflow:
    subjects = defaultdict(list)
    for node in nodes:
        subjects[node.inputs.job.target.subject].append(node)
        if plugin:
            node.plugin_args = plugin.node_args(node.n_procs, node.mem_gb)
    workflow = Workflow(name="mrfseg_wf", base_dir=str(work_dir))
    workflow.add_nodes([subject_workflow(*item) for item in subjects.items()])
    workflow.config["execution"] = {
        "crashdump_dir": str(work_dir),
        "crashfile_format": "txt",
        "create_report": False,
        "remove_unnecessary_outputs": False,
        "stop_on_first_crash": False,
        "poll_sleep_duration": 2 if plugin and plugin.is_batch else 0.1,
    }
    return workflow


def run_jobs(jobs: Sequence[Job], machine: Machine, work_dir: Path, listener: Listener) -> None:
    """Run all jobs, whatever becomes of some. ``listener`` hears once of each, by its stem."""
    needs = [memory_gb(job.scan) for job in jobs]
    processes, threads = machine.share(needs)
    log.debug("Scans at once: %d. Threads for each: %d.", processes, threads)
    jobs = [replace(job, settings=replace(job.settings, threads=threads)) for job in jobs]
    nodes = [scan_node(*pair, keep_going=True) for pair in zip(jobs, needs, strict=True)]
    pending = {node.name: job for node, job in zip(nodes, jobs, strict=True)}

    def lost(job: Job, reason: str) -> Failure:
        return Failure(f"The job for {job.scan} left no result: {reason}.")

    def callback(node: Node, status: str) -> None:
        if status == "start":
            log.debug("%s: started", node.name)
        elif job := pending.pop(node.name, None):
            # A cluster's plugin says "end" also for a job that saved nothing but its error.
            outcome = status == "end" and getattr(node.result.outputs, "outcome", None)
            listener(
                job.target.stem,
                outcome or lost(job, "it was killed, or ran out of memory, time or disk"),
            )

    reason = "the plugin did not run it"
    try:
        _workflow(nodes, work_dir, machine.plugin).run(machine.engine(processes, callback))
    except Exception as error:  # Nipype raises at the end if a node was lost, or a job refused
        log.debug("The workflow's traceback:", exc_info=True)
        reason = f"Nipype stopped with '{' '.join(str(error).split())}'"
        if machine.plugin:
            reason += f"; check that {machine.plugin.name} is there and takes the plugin_args"
    for job in pending.values():
        listener(job.target.stem, lost(job, reason))
