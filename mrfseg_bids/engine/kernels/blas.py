"""Hold BLAS to one thread, so that no sum depends on how many there are."""

import functools
from contextlib import AbstractContextManager

import numpy  # noqa: F401 (it loads the library)
from threadpoolctl import ThreadpoolController


@functools.cache
def libraries() -> ThreadpoolController:
    """Find the loaded BLAS libraries, once. Call this before starting a thread that may import.

    The search holds the dynamic loader's lock while it waits for the GIL, and the import of an
    extension does the reverse, so the two together can hang for ever.
    """
    return ThreadpoolController()


def one_thread() -> AbstractContextManager:
    """Limit BLAS to one thread from now to the end of the context that is returned."""
    return libraries().limit(limits=1)
