"""Run the jobs' workflows, and hand back each outcome as it comes."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Node, Workflow

from ..derivatives.provenance import read_provenance
from ..errors import MrfsegError
from ..inputs.names import group_by
from ..pipeline.job import Series
from ..pipeline.result import Failure, Result
from ..pipeline.visits import Outcomes, is_finished
from .batch import BatchPlugin
from .local import LocalPlugin
from .machine import Machine
from .nodes import series_node, subject_workflow
from .plugins import Plugin

log = logging.getLogger(__name__)

Listener = Callable[[str, Result | Failure], None]


def _engine(plugin: Plugin | None, processes: int, report: Callable[..., None]) -> Any:
    """Return the plugin object that runs the workflow."""
    if plugin is None or plugin.is_local:
        return LocalPlugin(processes, report)
    if plugin.is_batch:
        return BatchPlugin(plugin, report)
    return plugin.kind(plugin_args=plugin.args | {"status_callback": report})


def _workflow(nodes: Sequence[Node], work_dir: Path) -> Workflow:
    subjects = group_by(lambda node: node.inputs.series.subject, nodes)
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
    """Read a node's outcomes. A job on a cluster may have saved nothing but its error."""
    try:
        return node.result.outputs.outcomes or None
    except Exception:
        log.debug("The result of %s cannot be read.", node.name, exc_info=True)
        return None


def _salvage(series: Series, reason: str) -> Outcomes:
    """Find out what became of a job that sent no word. It may have written all its files."""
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
    processes, assigned = machine.assign(work)
    nodes = [series_node(*pair, keep_going=True) for pair in assigned]
    pending = {node.name: series for node, (series, _) in zip(nodes, assigned, strict=True)}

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
        _workflow(nodes, work_dir).run(_engine(machine.plugin, processes, report))
    except Exception as error:
        log.debug("The workflow's traceback:", exc_info=True)
        reason = f"Nipype stopped with '{' '.join(str(error).split())}'"
        if machine.plugin:
            reason += f"; check that {machine.plugin.name} is there and takes the plugin_args"
    for series in pending.values():
        tell(_salvage(series, reason))
