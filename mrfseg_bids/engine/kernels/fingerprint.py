"""A digest of all that goes into a kernel's code.

numba freezes the constants and functions that a kernel names, whichever module they are from, yet
its own cache watches only the kernel's file. This follows the names instead. So a change to any of
them compiles the kernel again, and a change elsewhere in its file does not.
"""

import dis
import functools
import hashlib
import inspect
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted

#: What comes from these is known by its name. Their versions are part of a kernel's file name.
_LIBRARIES = {"builtins", "math", "operator", "_operator", "numpy", "numba", "llvmlite"}
#: The attribute of a plain function that is compiled as it stands, with these options.
OPTIONS = "jit_options"


def fingerprint(value: Any) -> str:
    """Return a digest of a value and all that it names, alike in every process and installation.

    Raises ``TypeError`` at a closure, or at a kind of value that no kernel needs. Such a kernel is
    compiled at every start, so it is never stale.
    """
    return hashlib.sha256("\0".join(_describe(value, ())).encode()).hexdigest()


def _describe(value: Any, within: tuple[FunctionType, ...]) -> Iterator[str]:
    module = str(getattr(value, "__module__", ""))
    yield type(value).__qualname__
    if is_jitted(value):
        yield repr(sorted(value.targetoptions.items())) + repr(value.locals)
        yield from _function(value.py_func, within)
    elif isinstance(value, np.ndarray | np.generic):
        yield f"{value.dtype} {value.shape} {value.strides} {value.tobytes().hex()}"
    elif isinstance(value, tuple | list):
        yield repr((len(value), getattr(value, "_fields", None)))
        for item in value:
            yield from _describe(item, within)
    elif isinstance(value, CodeType):
        yield repr((value.co_code, value.co_names, value.co_varnames, value.co_exceptiontable))
        yield from _describe(value.co_consts, within)
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif value is None or value is Ellipsis or isinstance(value, int | float | str | slice):
        yield repr(value)
    elif module.partition(".")[0] in _LIBRARIES or isinstance(value, np.ufunc):
        yield f"{module}.{getattr(value, '__name__', value)}"
    elif isinstance(value, FunctionType):
        # What numba compiles for any other function is an overload, which stands beside it.
        yield repr(getattr(value, OPTIONS, None) or Path(inspect.getfile(value)).read_bytes())
        yield from _function(value, within)
    else:
        raise TypeError(f"A kernel that names {value!r} cannot be cached.")


def _function(function: FunctionType, within: tuple[FunctionType, ...]) -> Iterator[str]:
    if function.__closure__:
        raise TypeError(f"The closure {function.__qualname__} cannot be cached.")
    yield f"{function.__module__}.{function.__name__}"
    if function not in within:
        named = [_look_up(function.__globals__, *names) for names in _reads(function.__code__)]
        yield from _describe((function.__code__, function.__defaults__, named), (*within, function))


def _look_up(scope: dict[str, Any], name: str, *attributes: str) -> Any:
    value = scope.get(name)
    for attribute in attributes:
        if not isinstance(value, ModuleType):
            break
        value = getattr(value, attribute, None)
    return value


@functools.cache
def _reads(code: CodeType) -> list[tuple[str, ...]]:
    """Return the global names that code reads, each with the attributes that follow it."""
    chains: list[list[str]] = []
    chain: list[str] = []
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL":
            chains.append(chain := [step.argval])
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            chain.append(step.argval)
        elif step.opname != "EXTENDED_ARG":
            chain = []
    inner = [
        names for part in code.co_consts if isinstance(part, CodeType) for names in _reads(part)
    ]
    return sorted({*map(tuple, chains), *inner})
