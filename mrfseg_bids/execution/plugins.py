"""Plugin files, as fMRIPrep reads them, and what to ask of a cluster for each node."""

import math
import os
import re
import shlex
import subprocess
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml
from nipype.pipeline import plugins
from nipype.pipeline.plugins.base import GraphPluginBase, SGELikeBatchManagerBase

from ..errors import InputError, UsageError
from ..files.text import read_text

#: For each scheduler, its key in ``plugin_args`` and its requests. Each request is a pattern that
#: shows that the user has made it already, and the arguments that make it.
_REQUESTS = {
    "SLURM": (
        "sbatch_args",
        {r"--cpus-per-task|(^|\s)-c": "--cpus-per-task={threads}", r"--mem\b": "--mem={mb}M"},
    ),
    # Not h_vmem: it limits the address space, of which numba reserves far more than it uses.
    "SGE": ("qsub_args", {r"-pe\s": "-pe smp {threads}", r"mem\w*=": "-l mem_free={mb}M"}),
    "PBS": ("qsub_args", {r"ppn=|select=": "-l nodes=1:ppn={threads}", r"mem=": "-l mem={mb}mb"}),
    "LSF": (
        "bsub_args",
        {r"(^|\s)-n": "-n {threads} -R 'span[hosts=1]'", r"mem=": "-R 'rusage[mem={mb}]'"},
    ),
    "OAR": ("oarsub_args", {r"(^|\s)-l": "-l /nodes=1/core={threads}"}),
}


@dataclass(frozen=True)
class Plugin:
    """One of Nipype's plugins by name, with the user's arguments."""

    name: str
    args: dict[str, Any] = field(default_factory=dict)

    @property
    def kind(self) -> Any:
        return getattr(plugins, f"{self.name}Plugin")

    @property
    def is_batch(self) -> bool:
        """Whether it sends each node to a scheduler."""
        return issubclass(self.kind, SGELikeBatchManagerBase)

    def _template(self) -> str:
        """The head of each job's script. Nipype takes its text, or the name of a file."""
        template = str(self.args.get("template", "#!/bin/bash"))
        is_file = os.path.isfile(template)  # noqa: PTH113 (a script is too long a name for Path)
        return read_text(template) if is_file else template

    def check_with_scheduler(self) -> None:
        """Ask Slurm whether it would take a job, since Nipype drops the reason for a refusal."""
        if self.name != "SLURM":
            return
        try:
            command = ["sbatch", "--test-only", *shlex.split(str(self.args.get("sbatch_args", "")))]
            script = f"{self._template()}\ntrue\n"
            answer = subprocess.run(command, input=script, capture_output=True, text=True)
        except (OSError, ValueError) as error:
            raise UsageError(f"The plugin SLURM cannot run sbatch: {error}.") from None
        if answer.returncode:
            reason = " ".join(answer.stderr.split()).rstrip(".")
            raise UsageError(f"Slurm refuses jobs with the plugin file's arguments: {reason}.")

    def node_args(self, threads: int, mem_gb: float) -> dict[str, str]:
        """A node's ``plugin_args``: Nipype itself tells a scheduler neither threads nor memory."""
        if self.name not in _REQUESTS:
            return {}
        key, requests = _REQUESTS[self.name]
        directives = [line for line in self._template().splitlines() if line.startswith("#")]
        given = " ".join([str(self.args.get(key, "")), *directives])
        missing = [ask for pattern, ask in requests.items() if not re.search(pattern, given)]
        # One slot needs no parallel environment, whose name differs between sites.
        missing = [ask for ask in missing if threads > 1 or not ask.startswith("-pe")]
        return {key: " ".join(missing).format(threads=threads, mb=math.ceil(mem_gb * 1024))}


def _parse(content: Any) -> Plugin:
    if not isinstance(content, dict):
        raise ValueError("it must hold the key 'plugin', and may hold 'plugin_args'")
    fields = {str(key).strip().lower(): value for key, value in content.items()}
    if unknown := fields.keys() - {"plugin", "plugin_args"}:
        raise ValueError(f"'{min(unknown)}' is neither 'plugin' nor 'plugin_args'")
    names = [name.removesuffix("Plugin") for name in dir(plugins) if name.endswith("Plugin")]
    name = {name.lower(): name for name in names}.get(str(fields.get("plugin")).strip().lower())
    if name is None:
        raise ValueError(f"Nipype has no plugin called {fields.get('plugin')}")
    args = fields.get("plugin_args") or {}
    if not isinstance(args, dict):
        raise ValueError("'plugin_args' must hold keys and values")
    given = {str(key).strip().lower(): value for key, value in args.items() if value is not None}
    numbers = {k: int(v) for k, v in given.items() if isinstance(v, str) and v.isdecimal()}
    plugin = Plugin(name, given | numbers)
    if issubclass(plugin.kind, GraphPluginBase):
        raise ValueError(
            f"{name} returns before its jobs end, which would hide failures; "
            "use one that waits, such as SLURM or SGE"
        )
    return plugin


def read_plugin_file(path: Path) -> Plugin:
    """Read YAML or JSON with the keys ``plugin`` and ``plugin_args``."""
    try:
        return _parse(yaml.safe_load(read_text(path).replace("\xa0", " ").expandtabs(2)))
    except InputError as error:
        raise UsageError(str(error)) from None
    except (yaml.YAMLError, ValueError) as error:
        reason = " ".join(str(error).split())
        raise UsageError(f"{path} is not a valid plugin file: {reason}.") from None
