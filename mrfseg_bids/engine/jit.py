"""How kernels are compiled: without the GIL, on first use, and cached on disk."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from .kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])

log = logging.getLogger(__name__)


def kernel(function: F) -> F:
    """Compile a function that Python calls.

    There is no fastmath: it would make the labels depend on the CPU's instruction set.
    """
    dispatcher = numba.njit(function, nogil=True, error_model="numpy")
    dispatcher._cache = KernelCache(function)
    return cast(F, dispatcher)


def inline(function: F) -> F:
    """Compile a small function into the kernels that call it.

    The cache watches only a kernel's own file, so keep the two in one module.
    """
    return cast(F, numba.njit(function, inline="always", error_model="numpy"))


class _Announcer(event.Listener):
    """Says once that kernels are being compiled. A load from the cache raises no event."""

    announced = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.announced and module.startswith("mrfseg_bids."):
            self.announced = True
            log.warning("Compiling kernels. This happens once for each installation.")

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
