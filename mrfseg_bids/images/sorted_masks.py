"""Masks of a scan whose slices were sorted.

The file and the outputs then have one grid, so no header says on which a mask was drawn. The mask
does: it is smoother from slice to slice in the right order.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core.findings import WARNING, Finding
from .formats.read import read_header
from .frame import Frame, Rearranged
from .mask_values import as_mask
from .masks import fits_by_shape, has_grid, read_brain_mask, read_onto
from .resample import nearest
from .thumbnail import Mask

#: One order is clearly the right one if the other is this many times as rough.
_CLEAR = 1.3


def _shares_voxels(path: Path, file: Rearranged) -> bool:
    own = read_header(path).grid
    return has_grid(own, file.grid) or fits_by_shape(own, file.grid)


def _sorted_frame(path: Path, frames: dict[str, Frame]) -> tuple[Frame, Rearranged] | None:
    """Return the sorted frame on which a mask may have been drawn, and how it was sorted."""
    found = [
        (frame, file)
        for frame in frames.values()
        if (file := frame.rearranged) and (np.diff(file.slices) < 0).any()
    ]
    return max(found, key=lambda one: _shares_voxels(path, one[1]), default=None)


def _is_unsorted(drawn: Mask, file: Rearranged) -> tuple[bool, bool]:
    """Tell whether a mask on a file's grid has the file's order of slices, and if clearly."""
    planes, order = np.moveaxis(drawn, file.axis, 0), file.slices
    if len(planes) != len(order):
        return True, True
    links = [{*map(frozenset, zip(o[1:], o[:-1], strict=True))} for o in (range(len(order)), order)]
    as_is, once_sorted = (
        sum(int((planes[a] != planes[b]).sum()) for a, b in own - other)
        for own, other in (links, links[::-1])
    )
    clear = max(as_is, once_sorted) > _CLEAR * min(as_is, once_sorted)
    return once_sorted <= as_is, clear or np.array_equal(planes, planes[order])


def _doubt(code: str, path: Path, frame: Frame, follows: bool) -> Finding:
    message = (
        f"The mask {path.name} may have been drawn before or after the slices of {frame} were "
        f"sorted. It was {'sorted too' if follows else 'left as it is'}; check its outline."
    )
    return Finding(code, WARNING, message)


def read_sorted_brain_mask(path: Path, frames: dict[str, Frame]) -> tuple[Mask, list[Finding]]:
    """Read a brain mask onto the first frame, sorted like the file that it was drawn on."""
    contrast, first = next(iter(frames.items()))
    plain = read_brain_mask(path, first.grid, contrast)
    if not (found := _sorted_frame(path, frames)):
        return plain
    frame, file = found
    if file.grid.shape != frame.grid.shape and not _shares_voxels(path, file):
        return plain
    drawn = read_brain_mask(path, file.grid)[0]
    follows, clear = _is_unsorted(drawn, file)
    mask = nearest(drawn.take(file.slices, file.axis).astype(np.float32), frame.grid, first.grid)
    doubts = [] if clear else [_doubt("slice_order", path, frame, follows)]
    return mask > 0 if follows else plain[0], plain[1] + doubts


def as_drawn_on(path: Path, frames: dict[str, Frame]) -> tuple[dict[str, Frame], list[Finding]]:
    """Return the frames, each ``rearranged`` as a lesion mask with its voxels has to be."""
    found = _sorted_frame(path, frames)
    if not found or found[1].grid.shape != found[0].grid.shape:
        return frames, []
    frame, file = found
    drawn = as_mask(read_onto(path, file.grid), file.grid.voxel_ml, path.name, ties=True)[0]
    follows, clear = _is_unsorted(drawn, file)
    if follows and drawn.any() and not _shares_voxels(path, file):
        follows, clear = False, False  # on another grid, its slices are not the file's
    frames = {
        name: replace(one, rearranged=file if follows else None)
        if one.grid.matches(frame.grid)
        else one
        for name, one in frames.items()
    }
    return frames, [] if clear else [_doubt("lesion_mask_grid", path, frame, follows)]
