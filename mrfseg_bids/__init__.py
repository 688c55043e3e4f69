"""Tissue segmentation and bias correction of brain MRI: PD/T2, T1w and FLAIR."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ._version import __version__

if TYPE_CHECKING:
    from .execution.direct import segment

__all__ = ["__version__", "segment"]

# Without these, Nipype goes online to look for a newer version of itself.
os.environ.setdefault("NIPYPE_NO_ET", "1")
os.environ.setdefault("NO_ET", "1")

# pybids looks for this file as it is imported, and fails if the user has no home or may not enter
# it, as an unknown UID in a container.
try:
    (Path.home() / "pybids_config.json").exists()
except (RuntimeError, OSError):
    os.environ["HOME"] = "/nonexistent"


def __getattr__(name: str) -> Any:
    """Import ``segment`` on first use, so that ``--help`` loads no numerical library."""
    if name == "segment":
        from .execution.direct import segment

        return segment
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
