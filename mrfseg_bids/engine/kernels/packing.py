"""A compiled kernel to bytes and back. This leans on numba's private API, and may raise."""

import io
import pickle
from typing import Any

import numba
from llvmlite import binding

#: The shortcuts in loading were tested up to this numba. With a later one they are not taken.
NEWEST_TESTED = (0, 68)


def _is_tested() -> bool:
    return tuple(map(int, numba.__version__.split(".")[:2])) <= NEWEST_TESTED


def pack(result: Any) -> bytes | None:
    """Serialise a compiled kernel. Return None if it holds addresses, good in this process only."""
    from numba.core.environment import Environment
    from numba.core.serialize import NumbaPickler

    class Pickler(NumbaPickler):
        def reducer_override(self, value: Any) -> Any:
            # Each of numba's functions that was linked in names its module, and importing those
            # would double the time to load. Code without Python objects never reads its globals.
            if isinstance(value, Environment) and _is_tested():
                rebuild, (module, *rest) = value.__reduce__()
                return rebuild, ("numba" if module.startswith("numba.") else module, *rest)
            return super().reducer_override(value)

    if result.library.has_dynamic_globals:
        return None
    code = result.library._final_module
    needed = [
        item.name for item in (*code.functions, *code.global_variables) if item.is_declaration
    ]
    content = io.BytesIO()
    pickle.dump([name for name in needed if not name.startswith(("llvm.", ".numba."))], content)
    Pickler(content).dump(result._reduce())
    return content.getvalue()


def unpack(packed: bytes, context: Any) -> Any:
    """Rebuild a serialised kernel in numba's target context."""
    from numba.core.compiler import CompileResult
    from numba.core.runtime import rtsys

    content = io.BytesIO(packed)
    needed = pickle.load(content)
    rtsys.initialize(context)
    # numba's own cache always imports the whole compiler here, for 0.15 s.
    if not _is_tested() or not all(map(binding.address_of_symbol, needed)):
        context.refresh()
    # LLVM would end the process at a symbol that it cannot find.
    if missing := [name for name in needed if not binding.address_of_symbol(name)]:
        raise LookupError(f"the symbol {missing[0]} is missing")
    return CompileResult._rebuild(context, *pickle.load(content))
