"""Run a command on two cores, and measure it."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from .heads import print_table

CORES = 2
MRFSEG = Path(sys.executable).with_name("mrfseg")


class Cost(NamedTuple):
    """``megabytes`` is the peak resident memory of the largest process."""

    seconds: float
    cpu_seconds: float
    megabytes: float


#: A child's peak memory starts at its parent's, so a small process starts the command.
_WAITER = """
import os, resource, subprocess, sys
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(sys.argv[2])])
code = subprocess.call(sys.argv[3:])
used = resource.getrusage(resource.RUSAGE_CHILDREN)
with open(sys.argv[1], "w") as file:
    print(used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e6, file=file)
sys.exit(code)
"""


def measure(*command, **variables):
    environment = os.environ | variables | {"ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS": str(CORES)}
    with tempfile.NamedTemporaryFile("r") as usage:
        arguments = map(str, (sys.executable, "-S", "-c", _WAITER, usage.name, CORES, *command))
        start = time.perf_counter()
        done = subprocess.run(list(arguments), env=environment, capture_output=True, text=True)
        seconds = time.perf_counter() - start
        if done.returncode:
            raise SystemExit(f"{command[0]} failed:\n{done.stderr[-2000:]}")
        return Cost(seconds, *map(float, usage.read().split()))


def median_cost(repeats, *command):
    return sorted(measure(*command) for _ in range(repeats))[repeats // 2]


def interleaved(repeats, commands):
    """The median cost of each named command. They take turns, so a busy host slows all alike."""
    turns = [[measure(*command) for command in commands.values()] for _ in range(1 + repeats)]
    costs = zip(*turns[1:], strict=True)  # the first turn compiles the kernels if need be
    return {name: sorted(own)[repeats // 2] for name, own in zip(commands, costs, strict=True)}


def print_costs(title, costs):
    """With ratios to the first."""
    first, *_ = costs.values()
    rows = [
        [
            name,
            f"{cost.seconds:.2f}",
            f"{cost.seconds / first.seconds:.2f}",
            f"{cost.megabytes:,.0f}",
            f"{cost.megabytes / first.megabytes:.1f}",
            f"{cost.cpu_seconds / cost.seconds:.2f}",
        ]
        for name, cost in costs.items()
    ]
    print_table(title, ["Run", "Seconds", "Ratio", "Peak MB", "Ratio", "Cores busy"], rows)


def participant(dataset, out, *subjects):
    """The default command."""
    chosen = ("--participant-label", *subjects) if subjects else ()
    return (MRFSEG, dataset, out, "participant", "--overwrite", *chosen)
