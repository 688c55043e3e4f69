"""Tell how a run goes: a bar on a terminal, plain lines everywhere, and a summary at the end."""

import logging
import sys
from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from ..pipeline.result import Failure, Notice, Result

log = logging.getLogger(__name__)


def point_to(reports: Iterable[Path]) -> None:
    """Log the path of the first report that exists, last on its line so that it can be copied."""
    if found := [path for path in dict.fromkeys(reports) if path.exists()]:
        which = "the report" if len(found) == 1 else f"the first of {len(found)} reports"
        log.info("Open %s: %s", which, found[0])


class Progress:
    """Counts the scans of a run. Use it as a context manager."""

    def __init__(self, total: int) -> None:
        self._total = total
        self._counts: Counter[str] = Counter()
        self._failures: dict[str, Failure] = {}
        self._stack = ExitStack()
        self._bar: Any = None

    def __enter__(self) -> Self:
        if sys.stderr.isatty():
            from tqdm import tqdm
            from tqdm.contrib.logging import logging_redirect_tqdm

            tqdm.monitor_interval = 0  # no thread, as workers will fork
            self._bar = self._stack.enter_context(tqdm(total=self._total, unit="scan", leave=False))
            self._stack.enter_context(logging_redirect_tqdm([logging.getLogger("mrfseg_bids")]))
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    def step(self, stem: str, status: str, detail: str = "") -> None:
        """Count a scan as "done", "skipped" or "failed"."""
        self._counts[status] += 1
        log.info("[%d/%d] %s: %s%s", self._counts.total(), self._total, stem, status, detail)
        if self._bar is not None:
            self._bar.update()

    def unchanged(self, stem: str, notices: Iterable[Notice]) -> None:
        """Count a scan whose result is up to date, and log what there is to say of its files."""
        for level, message in notices:
            log.log(level, "%s: %s", stem, message)
        self.step(stem, "skipped", " (inputs and parameters are unchanged)")

    def add(self, stem: str, outcome: Result | Failure) -> None:
        """Count what became of a scan, and log its findings or its error."""
        if isinstance(outcome, Failure):
            self._failures[stem] = outcome
            log.error("%s: %s", stem, outcome.message)
            if outcome.traceback:
                log.debug("%s", outcome.traceback)
            self.step(stem, "failed")
        elif outcome.skipped:
            self.unchanged(stem, outcome._notices)
        else:
            outcome.log_findings(f"{stem}: ")
            self.step(stem, "done")

    def summarise(self, reports: Iterable[Path] = ()) -> int:
        """Log the summary and where the run's reports are, and return the exit code."""
        counts = ", ".join(f"{self._counts[s]} {s}" for s in ("done", "skipped", "failed"))
        failed = f": {', '.join(sorted(self._failures))}" if self._failures else ""
        log.info("%s%s.", counts, failed)
        point_to(reports)
        return max((failure.exit_code for failure in self._failures.values()), default=0)
