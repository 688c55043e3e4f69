"""Find where one frame lies in another."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from nibabel.affines import from_matvec, voxel_sizes

from ..core.findings import NOTE, WARNING, Finding
from .frame import Frame
from .grid import Affine
from .motion import are_aligned
from .resample import on_one_lattice, share_voxels
from .thumbnail import Values

#: A shorter move is within the error of its own estimate, and not worth an interpolation.
_NEGLIGIBLE_MM = 0.4
#: The canonical axes that a converter may have reversed: one, or two as between RAS and LPS.
_FLIPS = {
    (2,): "left to right",
    (0,): "top to bottom",
    (1,): "front to back",
    (1, 2): "left to right and front to back",
}


@dataclass(frozen=True)
class Alignment:
    """Where a channel lay against the first one.

    ``matrix`` takes a place in the first channel to the same anatomy in this one, in RAS mm.
    ``shift_mm`` and ``rotation_degrees`` say how far the head had moved. ``agreement`` is the share
    of the head's parts that fit the matrix. Unless ``applied``, the image lay in place already, and
    the matrix is the identity.
    """

    matrix: Affine
    shift_mm: float
    rotation_degrees: float
    agreement: float
    applied: bool = True

    def inverse(self) -> Self:
        """Return the alignment with the two images exchanged."""
        return replace(self, matrix=np.linalg.inv(self.matrix).astype(float))


def _reversal(frame: Frame, axes: tuple[int, ...]) -> Affine:
    """Return the move in mm that reverses a frame along some axes. It is its own inverse."""
    matrix = np.eye(4)
    for axis in axes:
        matrix[axis, [axis, 3]] = -1, frame.grid.shape[axis] - 1
    return frame.grid.affine @ matrix @ np.linalg.inv(frame.grid.affine)


def _head_of(frame: Frame) -> tuple[Values, Affine]:
    """Return a frame's values and their affine, without shoulders, which do not move with it."""
    first = int(frame.thumbnail.neck * frame.thumbnail.steps[0])
    return frame.values[first:], frame.grid.affine @ from_matvec(np.eye(3), [first, 0, 0])


def _flipped(fixed: Frame, moving: Frame, axes: tuple[int, ...]) -> Finding:
    message = (
        f"{moving} is mirrored {_FLIPS[axes]} against {fixed}, and the two were made to match. "
        "Either may be the wrong one, so left and right are unsure: check the conversion."
    )
    return Finding("orientation", WARNING, message)


def _stretched(fixed: Frame, moving: Frame, matrix: Affine) -> Finding:
    """Say what voxel size each frame needs to match the other, by an alignment's matrix."""

    def sizes(frame: Frame, move: Affine) -> str:
        stated, needed = (
            " x ".join(f"{mm:.2f}" for mm in voxel_sizes(one @ frame.grid.stored_affine))
            for one in (np.eye(4), move)
        )
        return f"{frame} has {needed} mm and not {stated}"

    message = (
        "The voxel size in one header is wrong, as when the gap between slices is lost: either "
        f"{sizes(moving, np.linalg.inv(matrix).astype(float))}, or {sizes(fixed, matrix)}. They "
        "were stretched to match, but the volumes scale with the header of the first channel. "
        "Put the true spacing in the header, or convert the scan again."
    )
    return Finding("voxel_size", WARNING, message)


def align_frames(fixed: Frame, moving: Frame) -> tuple[Alignment, list[Finding]]:
    """Register a frame to a fixed one. If they do not match, try the frame mirrored.

    The move is rigid, unless a voxel size is wrong.
    """
    # numba and scipy's optimiser take long to import, and a double echo needs neither here.
    from ..engine.transforms.rigid import register

    def attempt(axes: tuple[int, ...]) -> tuple[Alignment, bool, list[Finding]]:
        reversal = _reversal(moving, axes)
        # An image that is upside down has no shoulders below.
        values, affine = (moving.values, moving.grid.affine) if 0 in axes else _head_of(moving)
        found = register(*_head_of(fixed), values, reversal @ affine)
        figures = found.shift_mm, found.rotation_degrees, found.agreement
        matrix = reversal @ found.matrix
        findings = [_stretched(fixed, moving, matrix)] if found.stretched else []
        return Alignment(matrix, *figures), found.trusted, findings

    plain, trusted, findings = attempt(())
    if trusted:
        stays = plain.shift_mm < _NEGLIGIBLE_MM and on_one_lattice(fixed.grid, moving.grid)
        return replace(plain, matrix=np.eye(4), applied=False) if stays else plain, findings
    for axes in _FLIPS:
        mirrored, trusted, findings = attempt(axes)
        if trusted:
            return mirrored, [_flipped(fixed, moving, axes), *findings]
    message = (
        f"{moving} could not be aligned with {fixed}: at best {plain.agreement:.0%} of the head "
        "matches. They seem to show two different people, or else one is distorted, lacks "
        "slices or shows no head. Check that they belong together before you use a result."
    )
    return plain, [Finding("alignment_failed", WARNING, message)]


def align_echoes(first: Frame, second: Frame) -> tuple[Alignment | None, list[Finding]]:
    """Register the second echo to the first, or return None if they line up on one grid."""
    if first.source is second.source:
        return None, []
    if share_voxels(first, second):
        if are_aligned(first, second.values):
            return None, []
        for axes in _FLIPS:
            if are_aligned(first, np.ascontiguousarray(np.flip(second.values, axes))):
                matrix = second.grid.affine @ np.linalg.inv(first.grid.affine)
                exact = Alignment(_reversal(second, axes) @ matrix, 0.0, 0.0, 1.0)
                return exact, [_flipped(first, second, axes)]
    found, findings = align_frames(first, second)
    if not findings and found.shift_mm >= _NEGLIGIBLE_MM:
        message = f"{second} lay {found.shift_mm:.1f} mm from {first}; they were aligned."
        return found, [Finding("moved", NOTE, message)]
    return found if findings or not share_voxels(first, second) else None, findings
