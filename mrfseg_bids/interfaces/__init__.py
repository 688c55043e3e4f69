"""The Nipype interfaces, which are thin shells over ``segment``, and their estimate of memory."""

from typing import TYPE_CHECKING, Any

from .memory import MemoryEstimator
from .segment import MRFSegment

if TYPE_CHECKING:
    from .fast import FAST

__all__ = ["FAST", "MRFSegment", "MemoryEstimator"]


def __getattr__(name: str) -> Any:
    """Import ``FAST`` on first use, since it brings all of Nipype's interfaces to FSL along."""
    if name == "FAST":
        from .fast import FAST

        return FAST
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
