"""Submit, watch and cancel jobs: on Slurm directly, and on other schedulers through Nipype."""

import logging
import os
import re
import shlex
import subprocess
import sys
from collections import defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from nipype.interfaces.base import CommandLine
from nipype.pipeline.engine import Node
from nipype.pipeline.plugins.tools import create_pyscript

from ..errors import UsageError
from .plugins import Plugin

log = logging.getLogger(__name__)

_TIMEOUT_SECONDS = 60
#: What Slurm calls a job that is over. After the first kind there is no result to wait for.
CUT_SHORT = ("BOOT_FAIL", "CANCELLED", "DEADLINE", "OUT_OF_MEMORY", "TIMEOUT")
_OVER = (*CUT_SHORT, "COMPLETED", "FAILED", "NODE_FAIL", "PREEMPTED")
#: Refusals that have nothing to do with the job.
_TRANSIENT = re.compile(r"Submit\w*Limit|timed out|temporarily")
_JOB_NUMBER = r"(?:Submitted batch job |^(?=\d+(?:;|$)))(\d+)"
#: For each other scheduler: a query for one job, its answer once that is over, and what cancels.
_COMMANDS = {
    "SGE": ("qstat -j {}", "do not exist", "qdel"),
    "PBS": ("qstat -f {}", "Unknown Job Id|Job has finished|job_state = C", "qdel"),
    "LSF": ("bjobs {}", r"\b(DONE|EXIT)\b|> is not found", "bkill"),
    "OAR": ("oarstat -s -j {}", r"^\d+: (Terminated|Error)", "oardel"),
    "Condor": ("condor_q {} -af ClusterId", r"^\s*$", "condor_rm"),
}


class SchedulerError(Exception):
    """The reason why a scheduler's command failed to submit, query or cancel a job."""

    def __str__(self) -> str:
        return " ".join(super().__str__().split()).rstrip(".")


def _run(line: str, text: str = "") -> str:
    """Run a line in a shell, as Nipype does, so that a user's arguments may hold variables."""
    # The user's filters would hide jobs, or spare them.
    env = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}
    try:
        answer = subprocess.run(
            f"exec {line}",
            shell=True,
            env=env,
            input=text,
            capture_output=True,
            errors="replace",
            timeout=_TIMEOUT_SECONDS,
            start_new_session=True,  # Ctrl-C must not cost us the ID of a job just submitted
        )
    except subprocess.TimeoutExpired as error:  # sbatch waits by itself while the queue is full
        said = (error.stderr or b"").decode(errors="replace")
        raise SchedulerError(f"{line.split()[0]} timed out. {said}") from None
    if answer.returncode:
        raise SchedulerError(answer.stderr or f"{line.split()[0]} failed")
    return answer.stdout or answer.stderr


class Slurm:
    """Slurm's commands. A job's ID is its number and its cluster, "" without ``--clusters``.

    Nipype's plugin runs squeue for each job at each turn, takes a job for lost when that fails or
    when the job is on another cluster, and drops the reason for a refusal.
    """

    def __init__(self, plugin: Plugin) -> None:
        self._plugin = plugin

    def _sbatch(self, threads: int, mem_gb: float, *defaults: str) -> str:
        """Return the command up to the script. Of an option given twice, the last counts."""
        given = str(self._plugin.args.get("sbatch_args", "")).split("\n")
        ours = self._plugin.node_args(threads, mem_gb)["sbatch_args"]
        return " ".join(filter(None, ["sbatch", shlex.join(defaults), *given, ours]))

    def check(self, threads: int, mem_gb: float) -> None:
        """Raise ``UsageError`` if Slurm would refuse such a job, asked in a submission's words."""
        try:
            _run(self._sbatch(threads, mem_gb, "--test-only"), f"{self._plugin.template}\ntrue\n")
        except SchedulerError as error:
            if not _TRANSIENT.search(str(error)):
                message = f"Slurm refuses jobs with the plugin file's arguments: {error}."
                raise UsageError(message) from None

    def submit(self, node: Node) -> tuple[str, str]:
        """Queue a node, and return the job's ID."""
        program = Path(create_pyscript(node))
        script = program.with_suffix(".sh")
        command = shlex.join([sys.executable, str(program)])
        script.write_text(f"{self._plugin.template}\n{command}\n")
        logs = str(program.parent).replace("%", "%%")
        defaults = f"--job-name=mrfseg.{node.name}", f"--output={logs}/slurm-%j.out"
        line = f"{self._sbatch(node.n_procs, node.mem_gb, *defaults)} {shlex.quote(str(script))}"
        answer = _run(line)
        pattern = self._plugin.args.get("jobid_re", _JOB_NUMBER)
        if not (number := re.search(pattern, answer, re.MULTILINE)):
            raise SchedulerError(f"sbatch named no job in '{answer.strip()}'")
        cluster = re.search(rf"{number[1]}(?: on cluster |;)(\S+)", answer)
        return number[1], cluster[1] if cluster else ""

    @staticmethod
    def _batches(jobs: Collection[tuple[str, str]]) -> Iterator[tuple[str, str, list[str]]]:
        """Yield a cluster, the option that names it, and as many of its jobs as fit into a line."""
        numbers = defaultdict(list)
        for number, cluster in jobs:
            numbers[cluster].append(number)
        for cluster, own in numbers.items():
            option = shlex.quote(f"--clusters={cluster}") if cluster else ""
            yield from ((cluster, option, own[n : n + 1000]) for n in range(0, len(own), 1000))

    def ended(self, jobs: Collection[tuple[str, str]]) -> dict[Any, str]:
        """Return the jobs that are over, each with its last state, or "" if that is forgotten."""
        over = {}
        for cluster, option, numbers in self._batches(jobs):
            query = f"--noheader --all --states=all --format='%i %T' --jobs={','.join(numbers)}"
            try:
                listing = _run(f"squeue {option} {query}")
            except SchedulerError as error:
                if "Invalid job id" not in str(error):  # Slurm has forgotten them
                    raise
                listing = ""
            states = dict(re.findall(r"^\s*(\d+) +(\S+)", listing, re.MULTILINE))
            for number in numbers:
                if (state := states.get(number, "")) in ("", *_OVER):
                    over[number, cluster] = state
        return over

    def cancel(self, jobs: Collection[tuple[str, str]]) -> None:
        """Cancel queued and running jobs."""
        for _, option, numbers in self._batches(jobs):
            _run(f"scancel {option} {' '.join(numbers)}")


class _CheckedCommand(CommandLine):
    """A command that raises the reason for a refusal, where Nipype overlooks the exit code."""

    def run(self, **options: Any) -> Any:
        result = super().run(**options)
        if result.runtime.returncode:
            raise SchedulerError(result.runtime.stderr or f"{self.cmd} failed")
        return result


class ThroughNipype:
    """A scheduler other than Slurm, to which one of Nipype's plugins submits the jobs.

    Their queries will not do: SGE's waits for ever for a job that has left the list, HTCondor's
    finds no job in the output of 8.5.6 and later, and PBS's leaves files in the user's folder.
    """

    def __init__(self, plugin: Plugin) -> None:
        # Nipype names jobs after LOGNAME, which an unknown user in a container lacks.
        os.environ.setdefault("LOGNAME", os.environ.get("USER", "mrfseg"))
        self._plugin = plugin
        self._nipype = plugin.kind(plugin_args=plugin.args | {"max_tries": 0})
        self._query, self._over, self._cancel = _COMMANDS[plugin.name]
        if plugin.name == "LSF" and re.search("^#BSUB", plugin.template, re.MULTILINE):
            log.warning("LSF will not see the template's #BSUB lines; put them in bsub_args.")

    def submit(self, node: Node) -> Any:
        """Queue a node, and return the job's ID."""
        from unittest.mock import patch

        node.plugin_args = self._plugin.node_args(node.n_procs, node.mem_gb)
        try:
            with patch(f"{self._plugin.kind.__module__}.CommandLine", _CheckedCommand):
                return self._nipype._submit_job(node)
        except Exception as error:
            raise SchedulerError(error.__context__ or error) from error

    def _is_over(self, job: Any) -> bool:
        try:
            answer = _run(self._query.format(shlex.quote(str(job).strip())))
        except SchedulerError as error:
            if not re.search(self._over, answer := str(error)):
                raise
        return bool(re.search(self._over, answer))

    def ended(self, jobs: Collection[Any]) -> dict[Any, str]:
        """Return the jobs that are over, each with "" for its unknown last state."""
        return {job: "" for job in jobs if self._is_over(job)}

    def cancel(self, jobs: Collection[Any]) -> None:
        """Cancel queued and running jobs."""
        _run(shlex.join([self._cancel, *map(str, jobs)]))
