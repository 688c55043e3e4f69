"""The repairs in their order: from a file to frames of magnitudes, and on to clean frames."""

from dataclasses import replace

import numpy as np

from ..core.findings import Finding
from ..errors import InputError
from ..inputs.scan import Source
from .formats.read import read_header, read_image
from .frame import Frame
from .repair.checks import check_levels, check_overflow, check_voxel_size, check_wraparound
from .repair.gain import slice_gain
from .repair.lost_slices import check_blends, fill_blank_slices
from .repair.not_finite import fill_not_finite
from .repair.offset import remove_offset
from .repair.order import sort_known_order, sort_strays
from .repair.padding import flatten_padding
from .repair.phase import refuse_phase
from .repair.signedness import unwrap
from .repair.stacks import refuse_parts, unstack
from .repair.text import erase_text

#: A file with more volumes than this is a series, and not worth reading to see if it is one head.
_MOST_PARTS = 8


def read_frames(source: Source) -> tuple[list[Frame], list[Finding]]:
    """Read a file's 3D images as finite magnitudes, with the air near 0 and the padding at 0."""
    image = read_image(source.path)
    count, frames, findings = len(image.data), [], list(image.header.findings)
    known = (times for times in (source.echo_times, image.header.echo_times) if len(times) == count)
    times = next(known, (None,) * count)
    names = source.volumes if len(source.volumes) == count else (source.contrast,) * count
    for n, values in enumerate(image.data):
        frame = Frame(source, n, count, names[n], times[n], values, image.grid)
        findings += erase_text(values, str(frame))
        findings += unwrap(values, *image.scaling, str(frame))
        refuse_phase(values, image.grid.spacing, str(frame))
        findings += flatten_padding(values, str(frame))
        offset, done = remove_offset(values, str(frame))
        findings += [*done, *fill_not_finite(values, str(frame))]
        frame = replace(frame, offset=offset)
        if np.ptp(frame.thumbnail.values) == 0 and np.ptp(values) == 0:
            raise InputError(f"{source.path} is a constant image: every voxel is {values.max():g}.")
        frames.append(frame)
    frames, done = _arrange(frames)
    return frames, findings + done


def _arrange(volumes: list[Frame]) -> tuple[list[Frame], list[Finding]]:
    """Undo the known ways in which converters lay out the slices of a file's volumes."""
    frames, findings = volumes, list[Finding]()
    if len(volumes) == 1:
        whole, findings = sort_known_order(volumes[0])
        frames, done = unstack(whole)
        if not done:
            return frames, findings
        findings += done
    results = [sort_known_order(frame) for frame in frames]
    frames = [frame for frame, _ in results]
    if len(volumes) > 1:
        refuse_parts(frames)
    return frames, findings + [finding for _, done in results for finding in done]


def check_volumes(source: Source) -> None:
    """Raise an ``InputError`` if the few volumes of a file are the parts of one image."""
    if 1 < read_header(source.path).volumes <= _MOST_PARTS:
        image = read_image(source.path)
        volumes = enumerate(np.nan_to_num(image.data, copy=False, posinf=0, neginf=0))
        refuse_parts([Frame(source, n, 1, None, None, data, image.grid) for n, data in volumes])


def repair_slices(frame: Frame) -> tuple[Frame, list[Finding]]:
    """Sort a frame's slices, fill the blank ones and divide out their gain. Report other damage.

    The values are changed in place.
    """
    frame, findings, in_order = sort_strays(frame)
    # As they came: an interpolated slice is no evidence of a gain. Nor is one in the wrong place.
    samples = frame.slices if in_order else []
    if in_order:
        frame, done = fill_blank_slices(frame)
        findings += done or check_blends(frame)
    for check in (check_levels, check_overflow, check_voxel_size, check_wraparound):
        findings += check(frame)
    unsure = any(finding.code == "voxel_size" for finding in findings)  # of the slices' axis
    for slices in () if unsure else samples:
        if found := slice_gain(slices, str(frame)):
            np.divide(frame.values, found[0], out=frame.values)
            return replace(frame, slice_gain=found[0]), [*findings, found[1]]
    return frame, findings
