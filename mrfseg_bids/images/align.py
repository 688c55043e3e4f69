"""Find where one frame lies in another."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..core.findings import NOTE, WARNING, Finding
from .frame import Frame
from .grid import Affine
from .motion import are_aligned
from .resample import on_one_lattice, share_voxels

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


def _flipped(fixed: Frame, moving: Frame, axes: tuple[int, ...]) -> Finding:
    message = (
        f"{moving} is mirrored {_FLIPS[axes]} against {fixed}, and the two were made to match. "
        "Either may be the wrong one, so left and right are unsure: check the conversion."
    )
    return Finding("orientation", WARNING, message)


def align_frames(fixed: Frame, moving: Frame) -> tuple[Alignment, list[Finding]]:
    """Register a frame rigidly to a fixed one. If they do not match, try the frame mirrored."""
    # numba and scipy's optimiser take long to import, and a double echo needs neither here.
    from ..engine.transforms.rigid import register

    def attempt(axes: tuple[int, ...]) -> tuple[Alignment, bool]:
        reversal = _reversal(moving, axes)
        found = register(
            fixed.values, fixed.grid.affine, moving.values, reversal @ moving.grid.affine
        )
        figures = found.shift_mm, found.rotation_degrees, found.agreement
        return Alignment(reversal @ found.matrix, *figures), found.trusted

    plain, trusted = attempt(())
    if trusted:
        stays = plain.shift_mm < _NEGLIGIBLE_MM and on_one_lattice(fixed.grid, moving.grid)
        return replace(plain, matrix=np.eye(4), applied=False) if stays else plain, []
    for axes in _FLIPS:
        mirrored, trusted = attempt(axes)
        if trusted:
            return mirrored, [_flipped(fixed, moving, axes)]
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
