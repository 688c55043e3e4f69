"""A thread pool for ``nogil`` kernels.

numba's own threading layers are avoided: the OpenMP one kills a child that forks from a process
that has used it, as Nipype's MultiProc does. A pool lives for one fit, so no thread outlives it.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, Self, TypeVar

T = TypeVar("T")
R = TypeVar("R")


class Workers:
    """A pool of ``threads`` threads, as a context manager. With one, the caller does the work."""

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """Apply a function to each item. The function must not use this pool itself."""
        return list((self._pool.map if self._pool else map)(function, items))

    def start(self, task: Callable[[], R]) -> Callable[[], R]:
        """Begin a task beside the caller's own work. Return a function that gives its result."""
        return self._pool.submit(task).result if self._pool else task

    def together(self, *tasks: Callable[[], Any]) -> list[Any]:
        """Run independent tasks, and return their results in order. Give the longest first."""
        return self.map(lambda task: task(), tasks)

    def split(self, kernel: Callable[..., R], count: int, *args: Any, parts: int = 16) -> list[R]:
        """Call ``kernel(start, stop, *args)`` on parts of ``range(count)``; results keep order.

        The parts do not depend on the number of threads, so neither does a sum over them.
        """
        parts = max(1, min(parts, count))
        edges = [count * part // parts for part in range(parts + 1)]
        return self.map(lambda span: kernel(*span, *args), pairwise(edges))
