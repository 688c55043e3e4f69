"""Put the frames on the first one's grid, each with at most one interpolation."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..engine.contrasts import ECHOES
from ..engine.findings import NOTE, WARNING, Finding
from ..engine.workers import Workers
from ..errors import InputError
from ..inputs.scan import Source
from .align import Alignment, share_voxels
from .frame import Frame
from .padding import regions_of
from .resample import mapping
from .survey import Values, air_limit, thin

#: A channel is stripped if it is 0 in this share of the head that the first shows, or the reverse.
_STRIPPED = 0.2


@dataclass(frozen=True)
class Channel:
    """Where a channel of the ``Volume`` came from, and what was done to it.

    ``alignment`` is None for the first channel and for its other echo, and without alignment.
    ``offset`` was taken off the file's values, and they were then divided by ``slice_gain``, which
    broadcasts against the volume and belongs in the bias field. ``voxel_size`` is the file's.
    """

    contrast: str
    source: Source
    index: int
    echo_time: float | None
    resampled: bool
    alignment: Alignment | None = None
    slice_gain: Values | None = None
    offset: float = 0.0
    voxel_size: tuple[float, ...] = ()


def _moved_gain(frame: Frame, matrix: NDArray[np.float64], shape: tuple[int, ...]) -> Values | None:
    if frame.slice_gain is None:
        return None
    gains, row = frame.slice_gain.ravel(), matrix[np.argmax(frame.slice_gain.shape)]
    moved, (j, k) = np.empty(shape, np.float32), np.indices(shape[1:], sparse=True)
    for i, plane in enumerate(moved):
        plane[:] = np.interp(
            row[0] * i + row[1] * j + row[2] * k + row[3], np.arange(len(gains)), gains
        )
    return moved


def _place(
    name: str,
    frame: Frame,
    alignment: Alignment | None,
    first: Frame,
    out: Values,
    workers: Workers,
) -> tuple[Channel, NDArray[np.bool_] | None]:
    """Fill ``out`` with a frame. Also gives what the frame covers, if it was resampled."""
    move = alignment.matrix if alignment and alignment.applied else None
    gain, covered = frame.slice_gain, None
    if move is None and share_voxels(first, frame):
        out[:] = frame.values
    else:
        from ..engine.registration.interpolation import interpolate  # needs numba

        matrix = mapping(frame.grid, first.grid, move)
        out[:], covered = interpolate(frame.values, matrix, out.shape, workers)
        gain = _moved_gain(frame, matrix, out.shape)
    origin = name, frame.source, frame.index, frame.time
    size = tuple(frame.grid.spacing.tolist())
    return Channel(*origin, covered is not None, alignment, gain, frame.offset, size), covered


def _unstripped(
    values: Values, head: NDArray[np.bool_], steps: NDArray[np.int64]
) -> NDArray[np.bool_] | None:
    """What is left of a channel that is 0 in much of a head, or in whole slices through it."""
    zeros = thin(values, steps) == 0
    if zeros[head].mean() > _STRIPPED:
        return ndimage.binary_fill_holes(~regions_of(values, 0))
    for axis in range(3):
        others = tuple({0, 1, 2} - {axis})
        if (zeros.all(axis=others) & (head.mean(axis=others) > 0.03)).any():
            return np.broadcast_to(values.any(axis=others, keepdims=True), values.shape)
    return None


def _left_out(frame: Frame, first: Frame, share: float, in_place: bool) -> list[Finding]:
    if share > 0.9:
        raise InputError(
            f"{first.source.path} and {frame} hardly overlap in space, "
            "so they cannot be channels of one scan."
        )
    message = f"{frame} misses {share:.0%} of the head; that part is left as background."
    # The echoes of one acquisition cover the same, unless slices were lost.
    level = WARNING if in_place and frame.is_echo and first.is_echo and share < _STRIPPED else NOTE
    return [Finding("uncovered", level, message)] if share > 0.01 else []


def assemble(
    frames: dict[str, Frame], alignments: dict[str, Alignment | None], workers: Workers
) -> tuple[Values, tuple[Channel, ...], list[Finding]]:
    """The channels' values, which are 0 in all where one has none; their origins; and findings."""
    first = next(iter(frames.values()))
    data = np.empty((len(frames), *first.grid.shape), np.float32)
    placed = [
        _place(name, frame, alignments.get(name), first, out, workers)
        for (name, frame), out in zip(frames.items(), data, strict=True)
    ]
    channels, findings = tuple(channel for channel, _ in placed), []
    steps = first.thumbnail.steps
    head = np.any([(few := thin(values, steps)) >= air_limit(few) for values in data], axis=0)
    masks = []
    for frame, values, (channel, covered) in zip(frames.values(), data, placed, strict=True):
        if (
            channel.resampled
            and channel.contrast in ECHOES
            and first.is_echo
            and not frame.grid.matches(first.grid)
        ):
            message = f"The echoes' grids differ, so {frame} was resampled onto that of {first}."
            findings.append(Finding("resampled", NOTE, message))
        seen = head if covered is None else head & thin(covered, steps)
        kept = _unstripped(values, seen, steps) if len(data) > 1 and seen.any() else None
        if own := [mask for mask in (covered, kept) if mask is not None]:
            masks.append(own[0] & own[-1])
            share = 1 - thin(masks[-1], steps)[head].mean()
            findings += _left_out(frame, first, share, covered is None)
    for mask in masks:
        data *= mask
    return data, channels, findings
