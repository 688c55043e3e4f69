"""The innermost loop of a convolution, written for the CPU's vector registers.

numba would keep the sums of such a loop in memory, and take five times as long.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable
from numpy.typing import NDArray

#: A tile's places and channels. Its sums fill twelve of the sixteen registers of AVX2.
PLACES, CHANNELS = 4, 24
_LANES = 8
_VECTOR = ir.VectorType(ir.FloatType(), _LANES)


def tile(arrays: tuple[NDArray, ...], starts: tuple, steps: tuple, taps: NDArray, run: int) -> None:
    """Write max(bias + source · weights, 0) for ``PLACES`` places and ``CHANNELS`` channels.

    The ``arrays`` are the source, the bias, the output and the weights, all flat and of 32 bits.
    ``starts`` has the first index into each, and ``steps`` the distance between two places in the
    first three. A place reads a ``run`` of values from each of the offsets ``taps`` on. The weights
    are (taps, run, CHANNELS).
    """
    source, bias, out, weights = (own[start:] for own, start in zip(arrays, starts, strict=True))
    reads = (taps[:, None] + np.arange(run)).ravel()
    matrix = weights[: len(reads) * CHANNELS].reshape(-1, CHANNELS)
    for n in range(PLACES):
        sums = bias[n * steps[1] :][:CHANNELS] + source[n * steps[0] + reads] @ matrix
        out[n * steps[2] :][:CHANNELS] = np.maximum(sums, 0)


@type_callable(tile)
def _type(context: Any) -> Any:
    return lambda arrays, starts, steps, taps, run: types.none


@lower_builtin(tile, types.VarArg(types.Any))
def _lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kinds, index = signature.args, cgutils.intp_t
    arrays, starts, steps = (cgutils.unpack_tuple(builder, own) for own in arguments[:3])
    source, bias, out, weights = (
        builder.gep(context.make_array(kind)(context, builder, array).data, [start])
        for kind, array, start in zip(kinds[0], arrays, starts, strict=True)
    )
    taps, run = context.make_array(kinds[3])(context, builder, arguments[3]), arguments[4]
    fused = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(_VECTOR, [_VECTOR] * 3), f"llvm.fmuladd.v{_LANES}f32"
    )

    def row(first: Any, step: Any, n: Any) -> list[Any]:
        """Return pointers to the vectors of the nth row of channels."""
        vectors = builder.bitcast(builder.gep(first, [builder.mul(step, n)]), _VECTOR.as_pointer())
        return [builder.gep(vectors, [index(v)]) for v in range(CHANNELS // _LANES)]

    sums = [
        [
            cgutils.alloca_once_value(builder, builder.load(at, align=4))
            for at in row(bias, steps[1], index(n))
        ]
        for n in range(PLACES)
    ]
    with cgutils.for_range(builder, taps.nitems) as tap, cgutils.for_range(builder, run) as value:
        offset = builder.add(builder.load(builder.gep(taps.data, [tap.index])), value.index)
        number = builder.add(builder.mul(tap.index, run), value.index)
        factors = [builder.load(at, align=4) for at in row(weights, index(CHANNELS), number)]
        for n, totals in enumerate(sums):
            place = builder.gep(source, [builder.mul(steps[0], index(n))])
            one = builder.insert_element(
                _VECTOR(None), builder.load(builder.gep(place, [offset])), index(0)
            )
            spread = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), _LANES)(None))
            for factor, total in zip(factors, totals, strict=True):
                builder.store(builder.call(fused, [spread, factor, builder.load(total)]), total)
    for n, totals in enumerate(sums):
        for at, total in zip(row(out, steps[2], index(n)), map(builder.load, totals), strict=True):
            positive = builder.fcmp_ordered(">", total, _VECTOR(None))
            builder.store(builder.select(positive, total, _VECTOR(None)), at, align=4)
    return context.get_dummy_value()
