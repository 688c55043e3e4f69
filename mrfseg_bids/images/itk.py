"""Transforms for ANTs and ITK, which read some headers otherwise than mrfseg does."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from nibabel.affines import from_matvec, voxel_sizes

from ..core.findings import NOTE, WARNING, Finding
from ..engine.grids.lattice import Floats, transform
from ..engine.transforms.warp import Warp
from .formats.header import MM_PER_UNIT
from .formats.others import format_name
from .frame import Frame
from .grid import Affine, Grid, displacement_mm

_RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
_SCANNER = 1
#: How far ITK lets the axes of an sform be from right angles.
_SHEAR = 1e-4
_SAME_MM = 0.01
_FLAWED = "its header has a shear, a flaw or units other than mm"


def itk_transform(matrix: Affine) -> str:
    """Return the text of an ITK transform file for a matrix from fixed to moving RAS mm."""
    lps = _RAS_TO_LPS @ matrix @ _RAS_TO_LPS + 0.0
    parameters = " ".join(f"{value:.12g}" for value in (*lps[:3, :3].ravel(), *lps[:3, 3]))
    return (
        "#Insight Transform File V1.0\n#Transform 0\nTransform: AffineTransform_double_3_3\n"
        f"Parameters: {parameters}\nFixedParameters: 0 0 0\n"
    )


@dataclass(frozen=True)
class DisplacementField:
    """A warp as ITK's displacements, on the warp's own nodes: between them both interpolate alike.

    ``here`` takes the warp's voxels, and ``there`` its places, to RAS mm as ITK reads them.
    """

    warp: Warp
    here: Affine
    there: Affine

    @cached_property
    def grid(self) -> Grid:
        """The grid of the field's file, with a voxel at each node."""
        return Grid.from_affine(self.warp.nodes.shape, self.here @ self.warp.nodes.affine)

    def vectors(self) -> Floats:
        """Return the displacements in LPS mm, (3, i, j, k), canonical on ``grid``."""
        moves = transform(_RAS_TO_LPS @ self.there, self.warp.places.reshape(3, -1))
        moves -= transform(_RAS_TO_LPS @ self.here, self.warp.nodes.points())
        return self.grid.to_canonical(np.moveaxis(moves.reshape(self.warp.places.shape), 0, -1))


def _is_orthogonal(affine: Affine) -> bool:
    axes = affine[:3, :3] / voxel_sizes(affine)
    return bool(np.abs(axes @ axes.T - np.eye(3)).max() <= _SHEAR)


def itk_affine(grid: Grid) -> Affine | None:
    """Return ITK 5's matrix from a NIfTI file's stored voxels to RAS mm, or None if it is unsure.

    ITK takes the sform only if that has no shear, and has the scanner's code or no qform beside it.
    The voxel sizes are always those of ``pixdim``. Without either form, the axes point to LPS.
    """
    header = grid.header
    if int(header["xyzt_units"]) % 8 in MM_PER_UNIT:
        return None
    has_qform, code, sform = header["qform_code"], header["sform_code"], header.get_sform()
    with np.errstate(all="ignore"):
        if code and (code == _SCANNER or not has_qform) and _is_orthogonal(sform):
            form = sform
        elif has_qform:
            try:
                form = header.get_qform()
            except ValueError:  # a quaternion that is no rotation
                return None
        elif code:
            return None
        else:
            form = _RAS_TO_LPS
        affine = from_matvec(form[:3, :3] / voxel_sizes(form) * header["pixdim"][1:4], form[:3, 3])
    return affine if np.isfinite(affine).all() else None


def _to_itk(grid: Grid) -> Affine | None:
    """Return the move from a voxel's RAS mm to those that ITK gives it, if they are known."""
    if (theirs := itk_affine(grid)) is None:
        return None
    if displacement_mm(theirs, grid.stored_affine, grid.stored_shape) < _SAME_MM:
        return np.eye(4)
    return theirs @ np.linalg.inv(grid.stored_affine)


def _unsure(frame: Frame, cause: str) -> list[Finding]:
    message = (
        f"ANTs may misplace or refuse {frame.source.path.name} when it applies a transform: "
        f"{cause}. The corrected images are aligned already."
    )
    return [Finding("itk_geometry", NOTE, message)]


def _misread(frame: Frame) -> str | None:
    """Return why ITK may place a frame's file otherwise than an output with its grid, if it may."""
    if (name := format_name(frame.source.path)) not in (None, "MGH"):
        return f"ITK has its own reading of {name}"
    if frame.rearranged:
        return "the transform is for its slices as they were put in order"
    return "its header has an invalid voxel size or code" if frame.grid.mended else None


@dataclass(frozen=True, eq=False)
class Reading:
    """A file's name and ``grid``, and any reason why ITK has it ``misread``, without its voxels."""

    name: str
    grid: Grid
    misread: str | None

    @classmethod
    def of(cls, frame: Frame) -> Self:
        """Return what a transform needs to know of a frame."""
        return cls(frame.source.path.name, frame.grid, _misread(frame))


def _for_itk(moves: dict[Reading, Affine], kind: str) -> list[Finding]:
    """Note the files, if any, whose move to ITK's reading is not the identity."""
    odd = [file.name for file, move in moves.items() if (move != np.eye(4)).any()]
    message = (
        f"ANTs and ITK read the header of {' and '.join(odd)} otherwise than mrfseg does. The "
        f"{kind} is written for their reading, so other programs will misapply it."
    )
    return [Finding("itk_geometry", NOTE, message)] if odd else []


def warp_reading(first: Frame) -> tuple[Affine, list[Finding]]:
    """Return the move from the first frame's RAS mm to ITK's reading of them, which warps need."""
    if (move := _to_itk(first.grid)) is None:
        message = (
            f"ANTs may misplace or refuse {first.source.path.name} and the outputs on its grid "
            f"when it applies the warp: {_FLAWED}. The images in standard space are right."
        )
        return np.eye(4), [Finding("itk_geometry", WARNING, message)]
    findings, cause = _for_itk({Reading.of(first): move}, "warp to standard space"), _misread(first)
    return move, findings + _unsure(first, cause) if cause else findings


def as_itk_reads(matrix: Affine, first: Frame, other: Frame) -> tuple[Affine, list[Finding]]:
    """Convert an alignment's matrix to ITK's reading of an output and of the other frame's file."""
    if cause := _misread(other):
        return matrix, _unsure(other, cause)
    moves = {}
    for frame in (first, other):
        if (move := _to_itk(frame.grid)) is None:
            return matrix, _unsure(frame, _FLAWED)
        moves[Reading.of(frame)] = move
    return _converted(matrix, moves, f"transform of {other}")


def between_visits(
    matrix: Affine, later: Reading, earlier: Reading
) -> tuple[Affine, list[Finding]]:
    """Convert a matrix, from a visit's RAS mm to an earlier one's, to ITK's reading of both."""

    def note(what: str, cause: str) -> Finding:
        message = (
            f"ANTs may misplace or refuse {what} when it applies the transform between the "
            f"visits: {cause}. The change that mrfseg measures is not affected."
        )
        return Finding("itk_geometry", NOTE, message)

    moves = {}
    for file in (later, earlier):
        if (move := _to_itk(file.grid)) is None:
            return matrix, [note(f"{file.name} and the outputs on its grid", _FLAWED)]
        moves[file] = move
    matrix, findings = _converted(matrix, moves, "transform between the visits")
    return matrix, findings + [note(file.name, file.misread) for file in moves if file.misread]


def _converted(
    matrix: Affine, moves: dict[Reading, Affine], kind: str
) -> tuple[Affine, list[Finding]]:
    """Convert a matrix, given the moves to ITK's reading of its fixed and its moving file."""
    fixed, moving = moves.values()
    findings = _for_itk(moves, kind)
    return moving @ matrix @ np.linalg.inv(fixed) if findings else matrix, findings
