"""Put the frames on the first one's grid, each with at most one interpolation."""

from dataclasses import dataclass, field
from functools import reduce
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..core.findings import NOTE, WARNING, Finding
from ..engine.grids.lattice import Lattice
from ..engine.kernels.workers import Workers
from ..errors import InputError
from ..inputs.scan import Source
from .align import Alignment
from .frame import Frame
from .grid import Affine
from .itk import as_itk_reads
from .resample import mapping, share_voxels
from .thumbnail import Mask, Values, subsample, tissue_mask

#: Zeros are padding that matters if they take this share of the head, or of a slice.
_BITE = 0.02


@dataclass(frozen=True)
class Channel:
    """Where a channel of the ``Volume`` came from, and what was done to it.

    ``alignment`` is None for the first channel and for its other echo, and without alignment.
    ``offset`` was taken off the file's values, and they were then divided by ``slice_gain``, which
    broadcasts against the volume and belongs in the bias field. ``voxel_size`` is the file's.
    ``itk_matrix`` is the alignment's matrix for ITK's reading of the headers. ``to_own`` takes the
    voxels of the volume to those of the channel's frame.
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
    itk_matrix: Affine | None = None
    to_own: Affine = field(default_factory=lambda: np.eye(4))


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
    frame: Frame, alignment: Alignment | None, first: Frame, out: Values, workers: Workers
) -> tuple[Affine, Mask | None]:
    """Fill ``out`` with a frame. Return ``to_own`` and, if it was resampled, what it covers."""
    move = alignment.matrix if alignment and alignment.applied else None
    if move is None and share_voxels(first, frame):
        workers.split(lambda a, b: np.copyto(out[a:b], frame.values[a:b]), len(out), parts=4)
        return np.eye(4), None
    from ..engine.transforms.interpolation import interpolate  # needs numba

    matrix = mapping(frame.grid, first.grid, move)
    # Planes of zeros around the image would make its spline ring at the faces.
    box = frame.extent.box
    to_box = np.linalg.inv(Lattice.over(box).affine) @ matrix
    return matrix, interpolate(frame.values[box], to_box, out, workers)


def _blank_slices(values: Values, head: Mask, steps: NDArray[np.int64]) -> Mask | None:
    """Return the mask of all slices of zeros, if some of them pass through the head."""
    zeros = subsample(values, steps) == 0
    for others in combinations(range(3), 2):
        if (zeros.all(axis=others) & (head.mean(axis=others) > _BITE)).any():
            return np.broadcast_to(~values.any(axis=others, keepdims=True), values.shape)
    return None


def _padding(values: Values, head: Mask, steps: NDArray[np.int64]) -> Mask | None:
    """Return the zeros around an image, if they take in part of the head, as after stripping."""
    zeros = subsample(values, steps) == 0
    if zeros[head].mean() < _BITE:
        return None
    outside = ~ndimage.binary_fill_holes(~ndimage.minimum_filter(zeros, 3))
    if outside[head].mean() < _BITE:
        return None
    cells = (np.arange(size) // step for size, step in zip(values.shape, steps, strict=True))
    padding: Mask = (values == 0) & ndimage.maximum_filter(outside, 7)[np.ix_(*cells)]
    return padding


def _gaps(
    frame: Frame, first: Frame, values: Values, covered: Mask | None, head: Mask
) -> tuple[Mask | None, list[Finding]]:
    """Return where a channel has no values, if that matters. ``head`` is what any channel shows."""
    steps = first.thumbnail.steps
    seen = head if covered is None else head & subsample(covered, steps)
    if seen.sum() < 0.1 * head.sum():
        raise InputError(
            f"{first.source.path} and {frame} hardly overlap in space, "
            "so they cannot be channels of one scan."
        )
    blank = _blank_slices(values, seen, steps)
    found = blank, _padding(values, seen, steps), None if covered is None else ~covered
    if not (masks := [mask for mask in found if mask is not None]):
        return None, []
    gaps = reduce(np.logical_or, masks)
    share = subsample(gaps, steps)[head].mean()
    # The echoes of one acquisition cover the same, unless slices were lost or one was stripped.
    lost = blank is not None and covered is None and frame.is_echo and first.is_echo
    message = f"{frame} misses {share:.0%} of the head; that part is left as background."
    return gaps, [Finding("uncovered", WARNING if lost else NOTE, message)] * bool(share > 0.01)


def assemble(
    frames: dict[str, Frame], alignments: dict[str, Alignment | None], workers: Workers
) -> tuple[Values, tuple[Channel, ...], list[Finding]]:
    """Put the frames on the first one's grid. Return the values, their origins and findings.

    The values are canonical, (channels, i, j, k), and 0 in all channels where one has a gap.
    """
    first = next(iter(frames.values()))
    data = np.empty((len(frames), *first.grid.shape), np.float32)
    placed = [
        _place(frame, alignments.get(name), first, out, workers)
        for (name, frame), out in zip(frames.items(), data, strict=True)
    ]
    steps = first.thumbnail.steps
    head = np.any([tissue_mask(subsample(values, steps)) for values in data], axis=0)
    findings, gaps, channels = [], [], []
    for (name, frame), values, (to_own, covered) in zip(frames.items(), data, placed, strict=True):
        alignment, resampled = alignments.get(name), covered is not None
        for_itk, said = as_itk_reads(alignment.matrix, first, frame) if alignment else (None, [])
        findings += said
        gain = _moved_gain(frame, to_own, values.shape) if resampled else frame.slice_gain
        origin = name, frame.source, frame.index, frame.time, resampled
        size = tuple(frame.grid.spacing.tolist())
        channels.append(Channel(*origin, alignment, gain, frame.offset, size, for_itk, to_own))
        if frame.is_echo and first.is_echo and not share_voxels(first, frame):
            message = f"The echoes' grids differ, so {frame} was resampled onto that of {first}."
            findings.append(Finding("resampled", NOTE, message))
        mask, said = _gaps(frame, first, values, covered, head)
        gaps.append(mask)
        findings += said
    for mask in gaps:
        if mask is not None:
            np.copyto(data, 0, where=mask)
    return data, tuple(channels), findings
