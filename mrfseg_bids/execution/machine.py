"""Share out CPUs and memory among scans. This imports no Nipype, which a lone scan does without."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import TYPE_CHECKING

from ..pipeline.job import Series
from .memory import series_memory_gb
from .resources import share_cpus

if TYPE_CHECKING:
    from .plugins import Plugin

log = logging.getLogger(__name__)

#: So many times a scan's estimated memory is more than it will take.
_AMPLE = 4


@dataclass(frozen=True, kw_only=True)
class Machine:
    """What the jobs may use. ``threads`` is for each scan; None lets the runner choose."""

    cpus: int
    memory_gb: float
    threads: int | None = None
    plugin: "Plugin | None" = None

    def share(self, needs_gb: Sequence[float]) -> tuple[int, int]:
        """Return how many scans run at once, and on how many threads each, given their GB."""
        if self.plugin and self.plugin.is_batch:
            return len(needs_gb), self.threads or 1
        limits = self.plugin.args if self.plugin else {}
        memory, largest = min(self.memory_gb, limits.get("memory_gb", inf)), max(needs_gb)
        if largest > memory:
            log.warning("A scan may need %.1f GB, and only %.1f are given.", largest, memory)
        serial = self.plugin and self.plugin.name == "Linear"
        slots = min(len(needs_gb), memory / largest, limits.get("max_jobs", 1 if serial else inf))
        cpus = min(self.cpus, limits.get("n_procs", inf))
        return share_cpus(int(cpus), int(slots), self.threads)

    def check(self, work: Sequence[Series]) -> None:
        """Raise ``UsageError`` if Slurm would refuse even the smallest of the jobs."""
        if work and self.plugin and self.plugin.name == "SLURM":
            from .schedulers import Slurm

            Slurm(self.plugin).check(self.threads or 1, min(map(series_memory_gb, work)))

    def assign(self, work: Sequence[Series]) -> tuple[int, list[tuple[Series, float]]]:
        """Return how many series run at once, and each with its threads set and its need in GB."""
        needs = [series_memory_gb(series) for series in work]
        processes, threads = self.share(needs)
        log.debug("Scans at once: %d. Threads for each: %d.", processes, threads)
        threaded = (series.with_threads(threads) for series in work)
        return processes, list(zip(threaded, needs, strict=True))

    def can_run_here(self, work: Sequence[Series]) -> bool:
        """Tell whether the work can do without workers, and Nipype's half second of imports.

        A scan that is killed must take neither other scans with it nor the record of its failure.
        So this holds only for a lone one, with memory to spare.
        """
        if self.plugin or len(work) > 1:
            return False
        return all(series_memory_gb(series) * _AMPLE < self.memory_gb for series in work)
