"""Arithmetic for kernels that keeps to the CPU's vector registers.

numba vectorises a loop over voxels, but not one that looks things up or calls ``exp``. So a kernel
looks up a ``Quad`` of neighbouring floats at a time, for a ``CHUNK`` of voxels, and then does its
sums in a loop of their own. Each lane is rounded as a scalar would be, whatever the CPU.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable
from numpy.typing import NDArray

from .jit import inline

F = TypeVar("F", bound=Callable[..., Any])
Quad = tuple[Any, Any, Any, Any]

#: The voxels that a kernel takes through its stages together, so that they stay in the cache.
CHUNK = 256

_QUAD, _VECTOR = types.UniTuple(types.float32, 4), ir.VectorType(ir.FloatType(), 4)
_START = cgutils.intp_t(0)


def _vector(builder: Any, lanes: Any) -> Any:
    vector = _VECTOR(None)
    for n, lane in enumerate(lanes):
        vector = builder.insert_element(vector, lane, cgutils.int32_t(n))
    return vector


def _lowered(build: Callable[..., Any], result: Any = _QUAD) -> Callable[[F], F]:
    """Let ``build`` replace a function in kernels, with quads as vectors and places as pointers.

    A place is an array and the index that follows it among the arguments.
    """

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        typed, values = iter(zip(signature.args, arguments, strict=True)), []
        for kind, value in typed:
            if isinstance(kind, types.Array):
                if kind.dtype != types.float32 or kind.layout == "F":
                    raise TypeError(f"Quads cannot lie in an {kind}.")
                (kinds, index), array = next(typed), context.make_array(kind)
                steps = zip(cgutils.unpack_tuple(builder, index), kinds, strict=True)
                index = [context.cast(builder, *step, types.intp) for step in steps]
                array = array(context, builder, value)
                row = cgutils.get_item_pointer(context, builder, kind, array, [*index[:-1], _START])
                value = builder.gep(row, index[-1:], inbounds=True)
            elif kind == _QUAD:
                value = _vector(builder, cgutils.unpack_tuple(builder, value))
            else:
                value = _vector(builder, 4 * [context.cast(builder, value, kind, types.float32)])
            values.append(value)
        vector = build(builder, *values)
        if result is types.none:
            return context.get_dummy_value()
        lanes = (builder.extract_element(vector, cgutils.int32_t(n)) for n in range(4))
        return context.make_tuple(builder, _QUAD, list(lanes))

    def register(function: F) -> F:
        pair, three = (lambda a, b: result), (lambda a, b, c: result)
        type_callable(function)(lambda _: pair if function.__code__.co_argcount == 2 else three)
        lower_builtin(function, types.VarArg(types.Any))(lower)
        return function

    return register


def _whole(builder: Any, place: Any) -> Any:
    return builder.bitcast(place, _VECTOR.as_pointer())


def _singly(builder: Any, place: Any) -> Any:
    places = (builder.gep(place, [cgutils.intp_t(n)], inbounds=True) for n in range(4))
    return _vector(builder, map(builder.load, places))


@_lowered(lambda builder, place: builder.load(_whole(builder, place), align=4))
def load(array: NDArray[np.float32], index: tuple) -> Quad:
    """Return four floats from an index on. The array's last axis must be contiguous."""
    return tuple(array[index[:-1]][index[-1] :][:4])


@_lowered(_singly)
def pick(array: NDArray[np.float32], index: tuple) -> Quad:
    """Return four floats from an index on, one at a time, so that a loop around can vectorise."""
    return load(array, index)


@_lowered(lambda builder, place, quad: builder.store(quad, _whole(builder, place), 4), types.none)
def store(array: NDArray[np.float32], index: tuple, quad: Quad) -> None:
    """Write four floats from an index on. The array's last axis must be contiguous."""
    array[index[:-1]][index[-1] :][:4] = quad


@_lowered(lambda builder, a, b: builder.fsub(a, b))
def minus(a: Quad, b: Quad) -> Quad:
    """Return ``a - b``, lane by lane."""
    return tuple(np.subtract(a, b))


@_lowered(lambda builder, start, share, step: builder.fadd(start, builder.fmul(share, step)))
def along(start: Quad, share: Any, step: Quad) -> Quad:
    """Return ``start + share * step``, lane by lane, for a scalar share."""
    return tuple(np.add(start, np.float32(share) * np.array(step)))


@inline
def lane(row: int, n: int) -> np.uint64:
    """Return the index of voxel n in flat rows of ``CHUNK``, which LLVM sees never to overlap."""
    return np.uint64(row * CHUNK + n)


@inline
def note(quads: NDArray, row: int, n: int, quad: Quad) -> None:
    """Store the quad of a chunk's voxel n in a flat buffer, in rows of ``CHUNK`` quads."""
    store(quads, (4 * (row * CHUNK + n),), quad)


@inline
def noted(quads: NDArray, row: int, n: int) -> Quad:
    """Return the quad of a chunk's voxel n from a flat buffer, in rows of ``CHUNK`` quads."""
    return pick(quads, (4 * (row * CHUNK + n),))


_LOG2_E, _ROUNDER = np.float32(np.log2(np.e)), np.float32(1.5 * 2**23)
#: The polynomial that takes the value of 2**x at six Chebyshev points between -1/2 and 1/2.
_POINTS = np.cos((np.arange(6) + 0.5) * np.pi / 6) / 2
_P5, _P4, _P3, _P2, _P1, _P0 = np.polyfit(_POINTS, 2**_POINTS, 5).round(9).astype(np.float32)


@inline
def exp(value: np.float32) -> np.float32:
    """Return e to a power: good to 6 digits from -20 to 20, and meaningless beyond 87."""
    x = value * _LOG2_E
    whole = np.float32(x + _ROUNDER)  # the sum's last bits hold x's nearest integer
    x -= whole - _ROUNDER
    power = np.int32((whole.view(np.int32) + 127) << 23).view(np.float32)
    return power * (_P0 + x * (_P1 + x * (_P2 + x * (_P3 + x * (_P4 + x * _P5)))))
