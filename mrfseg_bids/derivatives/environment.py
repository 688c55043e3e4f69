"""The software that a result is made with."""

import functools
import os
import platform
from importlib import metadata
from pathlib import Path

from .._version import __version__
from .provenance import Container

_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "nibabel", "nipype", "pybids")
_ATLASES = ("nilearn", "abagen")


@functools.cache
def software() -> dict[str, str]:
    """Return the versions of mrfseg, Python, and the libraries that shape a result."""
    versions = {name: metadata.version(name) for name in (*_LIBRARIES, *_ATLASES)}
    return {"mrfseg": __version__, "python": platform.python_version(), **versions}


def container() -> Container | None:
    """Return the container that this runs in, if any. Our image sets ``MRFSEG_CONTAINER``."""
    name = os.environ.get("MRFSEG_CONTAINER") or None
    for runtime in ("apptainer", "singularity"):
        if image := os.environ.get(f"{runtime.upper()}_CONTAINER"):
            return Container(runtime, name or Path(image).name, image)
    return Container("docker", name, None) if name else None
