"""Plugin files, as fMRIPrep reads them, and what to ask of a cluster for each node."""

import math
import os
import re
import shlex
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from nipype.pipeline import plugins
from nipype.pipeline.plugins.base import GraphPluginBase, SGELikeBatchManagerBase

from ..errors import InputError, UsageError
from ..files.text import DEEPEST, SETTINGS_MB, lower_keys, read_text, too_deep


class _Dialect(NamedTuple):
    """A scheduler's key in ``plugin_args``, the mark of its lines in a script, and our requests.

    Each request is a pattern for an argument by which the user has made it already, and the
    arguments that make it.
    """

    key: str
    directive: str | None
    requests: dict[str, str]


_DIALECTS = {
    "SLURM": _Dialect(
        "sbatch_args",
        "#SBATCH",
        {
            r"-c\d*|--cpus-per-(task|gpu)(=.*)?": "--cpus-per-task={threads}",
            r"--mem(-per-[cg]pu)?(=.*)?": "--mem={mb}M",
        },
    ),
    # Not h_vmem: it limits the address space, of which numba reserves far more than it uses.
    "SGE": _Dialect(
        "qsub_args", "#$", {"-pe": "-pe smp {threads}", r".*mem\w*=.*": "-l mem_free={mb}M"}
    ),
    "PBS": _Dialect(
        "qsub_args",
        "#PBS",
        {".*(ppn|select|ncpus)=.*": "-l nodes=1:ppn={threads}", ".*mem=.*": "-l mem={mb}mb"},
    ),
    "LSF": _Dialect(
        "bsub_args",
        None,  # Nipype gives bsub the command "sh script", in which it reads no #BSUB line
        {r"-n\d*": "-n {threads} -R 'span[hosts=1]'", ".*mem=.*": "-R 'rusage[mem={mb}]'"},
    ),
    "OAR": _Dialect("oarsub_args", "#OAR", {"-l.*": "-l /nodes=1/core={threads}"}),
}
#: Nipype's plugins for one machine. ``LocalPlugin`` does their work, and survives a killed worker.
_LOCAL = ("Linear", "MultiProc", "LegacyMultiProc")
#: The least value of each number that mrfseg itself reads from ``plugin_args``.
_LEAST = {
    "n_procs": 1,
    "max_jobs": 1,
    "memory_gb": 0.001,
    "max_tries": 0,
    "retry_timeout": 0,
    "job_finished_timeout": 0,
}
#: Aliases of aliases multiply a file's content, so their number is limited.
_ALIASES = 16


def _words(line: str) -> list[str]:
    try:
        return shlex.split(line, comments=True)
    except ValueError:  # the scheduler will say what is wrong
        return line.split()


@dataclass(frozen=True)
class Plugin:
    """One of Nipype's plugins by name, with the user's arguments."""

    name: str
    args: dict[str, Any] = field(default_factory=dict)

    @property
    def kind(self) -> Any:
        """Nipype's class of this name."""
        return getattr(plugins, f"{self.name}Plugin")

    @property
    def is_batch(self) -> bool:
        """Whether the plugin sends each node to a scheduler."""
        return issubclass(self.kind, SGELikeBatchManagerBase)

    @property
    def is_local(self) -> bool:
        """Whether the plugin is one of Nipype's for a single machine."""
        return self.name in _LOCAL

    @cached_property
    def template(self) -> str:
        """The head of each job's script. Nipype takes its text, or the name of a file."""
        template = str(self.args.get("template", "#!/bin/bash"))
        is_file = os.path.isfile(template)  # noqa: PTH113 (a script is too long a name for Path)
        text = read_text(template, warn=True, limit_mb=SETTINGS_MB) if is_file else template
        return text.rstrip("\n")

    def _given(self, dialect: _Dialect) -> list[str]:
        """Return the arguments that reach the scheduler from the user."""
        given = _words(os.path.expandvars(str(self.args.get(dialect.key, ""))))
        for line in self.template.splitlines():
            if dialect.directive and line.startswith(dialect.directive):
                given += _words(line.removeprefix(dialect.directive))
            elif self.name != "SGE" and line.strip() and not line.lstrip().startswith("#"):
                break  # only SGE reads on after the first command
        if self.name == "SLURM" and any(name.startswith("SBATCH_MEM_PER_") for name in os.environ):
            given.append("--mem")
        return given

    def node_args(self, threads: int, mem_gb: float) -> dict[str, str]:
        """Return ``plugin_args`` that request a node's threads and memory, as Nipype does not."""
        if not (dialect := _DIALECTS.get(self.name)):
            return {}
        given = self._given(dialect)
        missing = [
            ask
            for pattern, ask in dialect.requests.items()
            if not any(re.fullmatch(pattern, word) for word in given)
            # One slot needs no parallel environment, whose name differs between sites.
            and (threads > 1 or not ask.startswith("-pe"))
        ]
        return {dialect.key: " ".join(missing).format(threads=threads, mb=math.ceil(mem_gb * 1024))}


def _parse(content: Any) -> Plugin:
    if not isinstance(content, dict):
        raise ValueError("it must hold the key 'plugin', and may hold 'plugin_args'")
    fields = lower_keys(content)
    if unknown := fields.keys() - {"plugin", "plugin_args"}:
        raise ValueError(f"'{min(unknown)}' is neither 'plugin' nor 'plugin_args'")
    names = [name.removesuffix("Plugin") for name in dir(plugins) if name.endswith("Plugin")]
    name = {name.lower(): name for name in names}.get(str(fields.get("plugin")).strip().lower())
    if name is None:
        raise ValueError(f"Nipype has no plugin called {fields.get('plugin')}")
    args = fields.get("plugin_args") or {}
    if not isinstance(args, dict):
        raise ValueError("'plugin_args' must hold keys and values")
    given = lower_keys({key: value for key, value in args.items() if value is not None})
    numbers = {k: int(v) for k, v in given.items() if isinstance(v, str) and v.isdecimal()}
    plugin = Plugin(name, given | numbers)
    for key, least in _LEAST.items():
        value = plugin.args.get(key, least)
        if not isinstance(value, int | float) or not least <= value < math.inf:
            raise ValueError(f"'{key}' must be a number of at least {least}")
    if issubclass(plugin.kind, GraphPluginBase):
        raise ValueError(
            f"{name} returns before its jobs end, which would hide failures; "
            "use one that waits, such as SLURM or SGE"
        )
    return plugin


def _load_yaml(path: Path) -> Any:
    text = read_text(path, warn=True, limit_mb=SETTINGS_MB).replace("\xa0", " ").expandtabs(2)
    depth = aliases = 0
    for event in yaml.parse(text, yaml.SafeLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        aliases += isinstance(event, yaml.AliasEvent)
        if depth > DEEPEST:
            raise too_deep(path)
        if aliases > _ALIASES:
            raise ValueError(f"it has more than {_ALIASES} aliases, which is the limit")
    return yaml.safe_load(text)


def read_plugin_file(path: Path) -> Plugin:
    """Read YAML or JSON with the keys ``plugin`` and ``plugin_args``."""
    try:
        return _parse(_load_yaml(path))
    except InputError as error:
        raise UsageError(str(error)) from None
    except (yaml.YAMLError, ValueError) as error:
        reason = " ".join(str(error).split())
        raise UsageError(f"{path} is not a valid plugin file: {reason}.") from None
