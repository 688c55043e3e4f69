"""How many CPUs and how much memory this process may use: the job's share, not the node's."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

GB = 2**30

_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except (OSError, ValueError):
        return []


def _limits(words: list[str]) -> list[int]:
    """Return the positive numbers among words; "max", -1 and 0 all stand for no limit."""
    return [int(word) for word in words if word.isdecimal() and int(word) > 0]


def _slurm(name: str) -> list[int]:
    return _limits([os.environ.get(f"SLURM_{name}", "")])


def _cgroups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's cgroups, version 1 or 2, and of all above them."""
    for line in _words(_MEMBERSHIP):
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            mount = _CGROUPS / controller if controllers else _CGROUPS
            inner = Path(group.lstrip("/"))
            yield from (mount / folder for folder in (inner, *inner.parents))


def available_cpus() -> int:
    """Return the least CPU count of the affinity, the cgroups' quotas and Slurm's allocation."""
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    limits += _slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE")
    for folder in _cgroups("cpu"):
        names = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        match _limits([word for name in names for word in _words(folder / name)]):
            case [quota, period]:
                limits.append(math.ceil(quota / period))
    return min(limits)


def available_memory_gb() -> float:
    """Return the least GB of the node's memory, the cgroups' limits and Slurm's allocation."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    cpus = (_slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE") or [1])[0]
    megabytes = _slurm("MEM_PER_NODE") or [share * cpus for share in _slurm("MEM_PER_CPU")]
    limits += [amount * 2**20 for amount in megabytes]
    for folder in _cgroups("memory"):
        limits += _limits(_words(folder / "memory.max") + _words(folder / "memory.limit_in_bytes"))
    return min(limits) / GB


def share_cpus(cpus: int, slots: int, threads: int | None = None) -> tuple[int, int]:
    """Return how many scans to run at once, at most ``slots``, and on how many threads each.

    Whole scans run side by side better than one scan runs on threads, so scans come first.

    >>> share_cpus(2, 20), share_cpus(2, 1), share_cpus(8, 20, threads=4)
    ((2, 1), (1, 2), (2, 4))
    """
    slots = max(slots, 1)
    threads = min(threads or max(cpus // slots, 1), cpus)
    return min(cpus // threads, slots), threads
