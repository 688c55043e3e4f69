"""The repairs in their order: from a file to frames of magnitudes, and on to clean frames."""

from dataclasses import replace

import numpy as np

from ..core.findings import Finding
from ..errors import InputError
from ..inputs.scan import Source
from .formats.read import read_image
from .frame import Frame
from .repair.checks import check_levels, check_overflow, check_voxel_size, check_wraparound
from .repair.gain import slice_gain
from .repair.lost_slices import fill_blank_slices
from .repair.not_finite import fill_not_finite
from .repair.offset import remove_offset
from .repair.padding import flatten_padding
from .repair.phase import refuse_phase
from .repair.signedness import unwrap
from .repair.stacks import unstack
from .repair.text import erase_text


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
    if count == 1:
        frames, done = unstack(frames[0])
        findings += done
    return frames, findings


def repair_slices(frame: Frame) -> tuple[Frame, list[Finding]]:
    """Fill a frame's blank slices and divide out its slice gain, in place. Report other damage."""
    samples = frame.slices  # as they came: an interpolated slice is no evidence of a gain
    frame, findings = fill_blank_slices(frame)
    for check in (check_levels, check_overflow, check_voxel_size, check_wraparound):
        findings += check(frame)
    unsure = any(finding.code == "voxel_size" for finding in findings)  # of the slices' axis
    for slices in () if unsure else samples:
        if found := slice_gain(slices, str(frame)):
            np.divide(frame.values, found[0], out=frame.values)
            return replace(frame, slice_gain=found[0]), [*findings, found[1]]
    return frame, findings
