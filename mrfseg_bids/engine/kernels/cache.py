"""The cache of one kernel.

numba's own cache will not do. It does not read a folder that it cannot write to, so a read-only
image would compile for 11 s at every start. It takes only code for this very CPU model. It misses
a change to what a kernel takes from another module. And two nodes that update its index at once
can be handed each other's code. Here each kernel, signature and target has one file, which appears
atomically, and whose name is a digest of all that went into it.

numba has no public way to replace its cache. Whatever fails here, the kernel is compiled instead.
"""

import functools
import hashlib
import logging
import sys
from contextlib import ExitStack, suppress
from itertools import chain
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite.binding import get_host_cpu_features

from ...errors import OutputError
from ...files.atomic import write_chunks
from ...files.locks import try_lock
from . import folders
from .fingerprint import fingerprint
from .packing import pack, unpack

log = logging.getLogger(__name__)

_V2 = frozenset({"cx16", "popcnt", "sahf", "sse3", "sse4.1", "sse4.2", "ssse3"})
_V3 = _V2 | {"avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"}
#: The targets of prebuilt kernels, fastest first, and the features that a CPU needs to run them.
PORTABLE_TARGETS = {"x86-64-v3": _V3, "x86-64-v2": _V2}

#: Raised with any change to what a file holds.
_FORMAT = 2
_NO_FOLDER = "Set NUMBA_CACHE_DIR to a folder that you can write to"
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")


@functools.cache
def portable_targets() -> list[str]:
    """Return the ``PORTABLE_TARGETS`` whose code this CPU can run, fastest first."""
    try:
        features = {name for name, present in get_host_cpu_features().items() if present}
    except RuntimeError:  # LLVM cannot tell on this system
        return []
    return [name for name, needs in PORTABLE_TARGETS.items() if needs <= features]


def _toolchain() -> list[Any]:
    versions = [module.__version__ for module in (numba, llvmlite, np)]
    settings = [getattr(numba.config, name, None) for name in _SETTINGS]
    return [_FORMAT, sys.implementation.cache_tag, *versions, *settings]


def _type_key(kind: Any) -> Any:
    """Describe an argument's type, whose own name omits a tuple's fields and a function's code."""
    if isinstance(kind, numba.types.BaseTuple):
        return str(kind), getattr(kind, "fields", None), [_type_key(member) for member in kind]
    if isinstance(kind, numba.types.Callable):
        raise TypeError("A kernel that is given a function cannot be cached.")
    return str(kind)


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()


@functools.cache
def _announce() -> ExitStack:
    """Say that kernels are compiled, unless a living process that shares their folder has.

    So the workers of one run say it once. The lock that tells them is in what is returned, which
    ``functools.cache`` keeps to the end of the process.
    """
    held = ExitStack()
    with suppress(OSError):
        if folder := folders.destination():
            lock = held.enter_context((folder / "compiling.lock").open("ab"))
            if not try_lock(lock):
                return held
    log.warning("Compiling kernels. This happens once for each installation.")
    return held


@functools.cache
def _warn_unsaved(remedy: str) -> None:
    log.warning(
        "The compiled kernels cannot be saved, so the next run will compile them again. %s.", remedy
    )


class KernelCache:
    """A stand-in for a dispatcher's idle cache, which still answers for any method not here."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._idle = getattr(dispatcher, "_cache", None)
        self.name = f"{dispatcher.py_func.__module__}.{dispatcher.py_func.__name__}"

    def __getattr__(self, name: str) -> Any:
        return getattr(self._idle, name)

    def _file_names(self, signature: Any) -> list[str]:
        """Return the file's name for this CPU, and then for each portable target that it runs."""
        own = self._dispatcher.targetctx.codegen().magic_tuple()
        targets = [own, *((own[0], cpu, "") for cpu in portable_targets())]
        source = (
            fingerprint(self._dispatcher),
            [_type_key(kind) for kind in signature],
            _toolchain(),
        )
        keys = (repr((source, target)).encode() for target in targets)
        return [f"{self.name}-{_checksum(key).hex()[:24]}.kernel" for key in keys]

    def _load(self, signature: tuple[Any, ...], context: Any) -> Any:
        """Return the kernel from the first file that is there and undamaged, or None."""
        names = self._file_names(signature)
        prebuilt = (folders.PREBUILT / name for name in names)
        for path in chain(prebuilt, (folder / names[0] for folder in folders.search())):
            try:
                content = path.read_bytes()
            except OSError:
                continue
            if content[:32] == _checksum(content[32:]):
                return unpack(content[32:], context)
        return None

    def _save(self, signature: tuple[Any, ...], result: Any) -> None:
        if not (folder := folders.destination()):
            _warn_unsaved(_NO_FOLDER)
        elif packed := pack(result):
            write_chunks(folder / self._file_names(signature)[0], [_checksum(packed), packed])

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        """Return the cached kernel for a signature, or None, which makes numba compile it."""
        try:
            if loaded := self._load(*arguments, **keywords):
                return loaded
        except Exception:
            log.debug("%s could not be loaded.", self.name, exc_info=True)
        _announce()
        return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        """Save a kernel that numba has compiled, or warn once that it cannot be saved."""
        try:
            self._save(*arguments, **keywords)
        except OutputError:
            _warn_unsaved(_NO_FOLDER)
        except Exception:
            log.debug("%s could not be saved.", self.name, exc_info=True)
            _warn_unsaved(f"Upgrade mrfseg, or install another numba than {numba.__version__}")
