"""Metropolis sampling of labels and field at a temperature (eq. 7 to 9).

In a sweep each voxel is offered another label and then another field value. Both proposals are
symmetric, so eq. 8 accepts one when the energy rises by less than an *allowance* of -T log(u).

The work goes row by row. The rows form a chessboard, so that those of a colour can be sampled at
the same time. Everything that does not depend on the row's own updates is worked out first, in
loops that the compiler turns into vector instructions. A random number is a hash of the sweep's
key and the voxel's position, so it does not depend on the thread that draws it.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..kernels.jit import inline, kernel
from .field import FieldTerm
from .intensity import IntensityTerm
from .neighbourhood import NeighbourhoodTerm
from .state import FIELD_LIMIT, State

f32, i32, u64 = np.float32, np.int32, np.uint64
Floats = NDArray[np.float32]
Labels = NDArray[np.uint8]
Cells = NDArray[np.uint32]

#: The range of a field proposal: in standard deviations of the prior at that heat, and at most.
_STEP_SIGMAS, _MAX_STEP = 4.0, 0.2


def temperature(sweep: int) -> float:
    """Return the temperature of eq. 10, for sweeps counted from 1."""
    return 1 / math.log(1 + sweep)


@inline
def _uniform(key: np.uint64, index: int) -> np.float32:
    """Return a number in (0, 1): the top 23 bits of the SplitMix64 sequence at key + index."""
    bits = (key + u64(index)) * u64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> u64(27))) * u64(0x94D049BB133111EB)
    return (f32(i32(bits >> u64(41))) + f32(0.5)) * f32(2.0**-23)


@inline
def _log(x: np.float32) -> np.float32:
    """Return the logarithm to within 1e-5. Unlike the C library's, it can be vectorised."""
    bits = f32(x).view(i32)
    mantissa = i32((bits & 0x7FFFFF) | 0x3F800000).view(f32)
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    t = s * s
    series = f32(2) + t * (f32(2 / 3) + t * (f32(2 / 5) + t * (f32(2 / 7) + t * f32(2 / 9))))
    return f32(i32((bits >> 23) - 127)) * f32(math.log(2)) + s * series


@inline
def _exp(y: np.float32) -> np.float32:
    """Return the exponential to a relative 1e-5, up to ``FIELD_LIMIT``. It can be vectorised."""
    x = y * f32(1 / 32)
    tail = f32(1 / 6) + x * (f32(1 / 24) + x * f32(1 / 120))
    value = f32(1) + x * (f32(1) + x * (f32(1 / 2) + x * tail))
    for _ in range(5):
        value *= value
    return value


@kernel
def _sample_labels(
    start: int,
    stop: int,
    colour: int,
    keys: NDArray[np.uint64],
    heat: np.float32,
    table: Floats,
    cells: Cells,
    pairs: Floats,
    labels: Labels,
) -> int:
    """Sample each voxel's label in the rows of a colour (eq. 8, 9). Return how many changed."""
    size, changed = cells.shape[2], 0
    offer, allowance = np.empty(size, dtype=np.uint8), np.empty(size, dtype=f32)
    offer_key, allowance_key, others = keys[0], keys[1], f32(table.shape[1] - 1)
    most_relief = f32(6) * pairs.max()
    for row in range(start, stop):
        i, j = divmod(row, cells.shape[1])
        if (i + j) % 2 != colour:
            continue
        for k in range(size):
            other = i32(_uniform(offer_key, row * size + k) * others)
            offer[k] = other + (other >= labels[i + 1, j + 1, k + 1])
        for k in range(size):
            allowance[k] = -heat * _log(_uniform(allowance_key, row * size + k))
        for k in range(size):
            old, new, cell = labels[i + 1, j + 1, k + 1], offer[k], cells[i, j, k]
            rise = table[cell, new] - table[cell, old]
            if rise - most_relief >= allowance[k]:  # hopeless, as most offers are
                continue
            for axis, neighbour in (
                (0, labels[i, j + 1, k + 1]),
                (0, labels[i + 2, j + 1, k + 1]),
                (1, labels[i + 1, j, k + 1]),
                (1, labels[i + 1, j + 2, k + 1]),
                (2, labels[i + 1, j + 1, k]),
                (2, labels[i + 1, j + 1, k + 2]),
            ):
                rise += pairs[axis, new, neighbour] - pairs[axis, old, neighbour]
            if rise < allowance[k]:
                labels[i + 1, j + 1, k + 1] = new
                changed += 1
    return changed


@kernel
def _sample_field(
    start: int,
    stop: int,
    colour: int,
    keys: NDArray[np.uint64],
    heat: np.float32,
    step: np.float32,
    channels: Floats,
    outside: Labels,
    table: Floats,
    axes: tuple[tuple[np.float32, ...], ...],
    couplings: tuple[np.float32, ...],
    diagonal: Floats,
    labels: Labels,
    field: Floats,
    cells: Cells,
) -> None:
    """Sample each voxel's field, in all channels at once, in the rows of a colour (eq. 8, 9)."""
    size, count = cells.shape[2], len(axes)
    delta, moved = np.empty((count, size), dtype=f32), np.empty(size, dtype=np.uint32)
    allowance, margin = np.empty(size, dtype=f32), np.empty(size, dtype=f32)
    for row in range(start, stop):
        i, j = divmod(row, cells.shape[1])
        if (i + j) % 2 != colour:
            continue
        key, own = keys[count], diagonal[0, i] + diagonal[1, j]
        for k in range(size):
            allowance[k] = -heat * _log(_uniform(key, row * size + k))
            moved[k] = outside[i, j, k]
        for c in range(count):
            key, (low, per_unit, bins) = keys[c], axes[c]
            for k in range(size):
                delta[c, k] = step * (_uniform(key, row * size + k) - f32(0.5))
            for k in range(size):  # the table's row under the proposal (eq. 6)
                corrected = channels[c, i, j, k] * _exp(field[c, i + 1, j + 1, k + 1] + delta[c, k])
                position = min(max((corrected - low) * per_unit, f32(0)), bins - f32(1))
                moved[k] = moved[k] * i32(bins) + i32(position)
            for k in range(size):  # the rise of eq. 5, but for the neighbours in this row
                y, d = field[c, i + 1, j + 1, k + 1], delta[c, k]
                pull = couplings[0] * (field[c, i, j + 1, k + 1] + field[c, i + 2, j + 1, k + 1])
                pull += couplings[1] * (field[c, i + 1, j, k + 1] + field[c, i + 1, j + 2, k + 1])
                rise = d * ((own + diagonal[2, k]) * (y + y + d) - pull - pull)
                allowance[k] -= rise if abs(y + d) < f32(FIELD_LIMIT) else f32(np.inf)
        for k in range(size):
            label = labels[i + 1, j + 1, k + 1]
            allowance[k] -= table[moved[k], label] - table[cells[i, j, k], label]
        for parity in range(2):  # alternate voxels are no neighbours either
            for k in range(size):
                margin[k] = allowance[k] if k % 2 == parity else f32(-np.inf)
            for c in range(count):
                for k in range(size):
                    pull = field[c, i + 1, j + 1, k] + field[c, i + 1, j + 1, k + 2]
                    margin[k] += f32(2) * couplings[2] * delta[c, k] * pull
            for c in range(count):
                for k in range(size):
                    field[c, i + 1, j + 1, k + 1] += delta[c, k] * f32(margin[k] > 0)
            for k in range(size):
                before, after = cells[i, j, k], moved[k]
                cells[i, j, k] = after if margin[k] > 0 else before


def sweep(
    state: State,
    intensity: IntensityTerm,
    neighbourhood: NeighbourhoodTerm,
    prior: FieldTerm,
    heat: float,
    rng: np.random.Generator,
) -> int:
    """Sample labels and field once, in place, at temperature ``heat``. Count the changed labels."""
    keys = rng.integers(2**64, size=len(state.channels) + 3, dtype=u64)
    terms = (intensity.table, state.cells, neighbourhood.pairs)
    changed = sum(state.red_black(_sample_labels, keys[:2], f32(heat), *terms, state.labels))

    stiffness = max(2 * float(prior.diagonal.max(axis=1).sum()), 1e-12)
    step = min(_STEP_SIGMAS * math.sqrt(heat / stiffness), _MAX_STEP)
    data = (state.channels, state.outside, intensity.table, intensity.axes)
    unknowns = (state.labels, state.field, state.cells)
    move = (keys[2:], f32(heat), f32(step))
    state.red_black(_sample_field, *move, *data, prior.couplings, prior.diagonal, *unknowns)
    return changed
