"""Compiled kernels on disk.

numba's own cache falls short on clusters. It does not read a folder that it cannot write to, so
it misses the kernels of a read-only image. It takes only code for this very CPU model. And two
nodes that update its index at once can be handed each other's code. Here each kernel, signature
and target has one file, which appears atomically.
"""

import functools
import hashlib
import inspect
import logging
import os
import pickle
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from llvmlite.binding import get_host_cpu_features
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from .._version import __version__

log = logging.getLogger(__name__)

#: Kernels that come with an installation. Only ``container/compile_kernels.py`` writes here.
PREBUILT = Path(__file__).with_name("prebuilt")
_IN_PACKAGE = Path(__file__).with_name("__pycache__")

_V2 = frozenset({"cx16", "popcnt", "sahf", "sse3", "sse4.1", "sse4.2", "ssse3"})
_V3 = _V2 | {"avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"}
#: The targets of prebuilt kernels, fastest first, and the features that a CPU needs to run them.
PORTABLE_TARGETS = {"x86-64-v3": _V3, "x86-64-v2": _V2}


@functools.cache
def portable_targets() -> list[str]:
    """Those whose code this CPU can run."""
    try:
        features = {name for name, present in get_host_cpu_features().items() if present}
    except RuntimeError:  # LLVM cannot tell on this system
        return []
    return [name for name, needs in PORTABLE_TARGETS.items() if needs <= features]


def _temporary_folder() -> Path:
    """A folder of this user's alone. Kernels are code, so nobody else may put one there."""
    # Not tempfile.gettempdir(), which falls back on the current folder.
    folder = Path(os.environ.get("TMPDIR") or "/tmp", f"mrfseg-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private")
    return folder


def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return os.access(folder, os.W_OK | os.X_OK)


def _candidates() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield _IN_PACKAGE
    with suppress(RuntimeError):  # an unknown user has no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "mrfseg")
    with suppress(OSError):
        yield _temporary_folder()


def _folders() -> Iterator[Path]:
    """Where kernels may be, in order, up to the first folder that takes new ones."""
    for folder in _candidates():
        writable = _is_writable(folder)
        yield folder
        if writable:
            return


@functools.cache
def _warn_unsaved() -> None:
    log.warning(
        "The compiled kernels cannot be saved, so the next run will compile them again. "
        "Set NUMBA_CACHE_DIR to a folder that you can write to."
    )


def _write(path: Path, content: bytes) -> None:
    partial = path.with_suffix(f".{os.urandom(8).hex()}")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


class KernelCache(NullCache):
    """The cache of one kernel, with the methods that numba's dispatcher calls.

    A file holds a digest, of the kernel's module and of the code, and then the code. So a stale
    or damaged file is passed over, and then replaced.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._source = Path(inspect.getfile(function)).read_bytes()

    def _file_name(self, signature: Any, target: tuple[str, ...]) -> str:
        versions = (__version__, numba.__version__, sys.implementation.cache_tag)
        key = repr((str(signature), target, versions, numba.config.BOUNDSCHECK))
        return f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.kernel"

    def _digest(self, code: bytes) -> bytes:
        return hashlib.sha256(self._source + code).digest()

    def _paths(self, signature: Any, own: tuple[str, ...]) -> Iterator[Path]:
        triple = own[0]
        for target in (own, *((triple, name, "") for name in portable_targets())):
            yield PREBUILT / self._file_name(signature, target)
        for folder in _folders():
            yield folder / self._file_name(signature, own)

    def load_overload(self, signature: Any, context: Any) -> Any:
        for path in self._paths(signature, context.codegen().magic_tuple()):
            try:
                content = path.read_bytes()
            except OSError:
                continue
            digest, code = content[:32], content[32:]
            if digest == self._digest(code):
                # numba's cache would import its whole compiler here. The runtime is enough.
                rtsys.initialize(context)
                return CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses, which hold in this process only
            return
        code = serialize.dumps(result._reduce())
        *_, folder = _folders()
        name = self._file_name(signature, result.codegen.magic_tuple())
        try:
            _write(folder / name, self._digest(code) + code)
        except OSError:
            _warn_unsaved()
