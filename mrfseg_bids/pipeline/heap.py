"""Keep the peak of memory low, where the heap is glibc's."""

import ctypes
from contextlib import suppress

#: glibc's M_ARENA_MAX, M_MMAP_THRESHOLD and M_TRIM_THRESHOLD, with their values.
_MALLOC = {-8: 1, -3: 16_000_000, -1: 64_000_000}


def share() -> None:
    """Give all threads one heap, so that each reuses what another frees: 55 MB at 1 mm.

    Freed memory is kept up to the thresholds, since new pages must be cleared.
    """
    with suppress(OSError, AttributeError):
        for parameter, value in _MALLOC.items():
            ctypes.CDLL("libc.so.6").mallopt(parameter, value)


def trim() -> None:
    """Give freed memory back. glibc keeps it for small arrays, and large ones cannot use it."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)
