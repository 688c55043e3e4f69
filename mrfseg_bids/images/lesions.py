"""Read the user's lesion mask, which follows the image that it was drawn on."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage

from ..core.findings import WARNING, Finding
from ..engine.grids.separable import blur, box_widths
from ..errors import InputError
from ..inputs.lesion_masks import drawn_on
from .channels import Channel
from .formats.read import read_image
from .frame import Frame
from .grid import Affine, Grid, displacement_mm
from .itk import itk_affine
from .resample import mapping, on_one_lattice
from .thumbnail import Mask, Thumbnail

#: Two channels that lie this far apart, in mm, place a mask differently.
_APART_MM = 1.0
#: The shares of a mask outside the head that get a warning, and an error.
_STRAY, _OUTSIDE = 0.02, 0.5
#: The share of the head that no mask of lesions reaches.
_TOO_LARGE = 0.25


@dataclass(frozen=True)
class _Placed:
    """A mask, and the matrix from the voxels of the ``Volume`` to its own."""

    drawn: Mask
    matrix: Affine


def _on_grid_of(frame: Frame, channel: Channel, drawn: Mask, grid: Grid) -> _Placed | None:
    """Place a mask that shares the voxels of a frame or of its file. Return None for any other."""
    if (moved := frame.rearranged) and grid.matches(moved.grid):
        return _Placed(drawn.take(moved.slices, moved.axis), channel.to_own)
    if grid.matches(frame.grid):
        return _Placed(drawn, channel.to_own)
    # An editor that is built on ITK saves a mask with ITK's reading of the image's header.
    affine = itk_affine(frame.grid)
    theirs = None if affine is None else Grid.from_affine(frame.grid.stored_shape, affine)
    if theirs and grid.matches(theirs):
        return _Placed(frame.grid.to_canonical(theirs.to_stored(drawn)), channel.to_own)
    return None


def _place(
    path: Path, drawn: Mask, grid: Grid, frames: dict[str, Frame], channels: Sequence[Channel]
) -> tuple[_Placed, str | None]:
    """Return where a mask lies, and any doubt about that. Its grid decides, and then its name."""
    named, (first, *_) = drawn_on(path), frames
    found = {c.contrast: _on_grid_of(frames[c.contrast], c, drawn, grid) for c in channels}
    by_header = {
        c.contrast: _Placed(drawn, mapping(grid, frames[c.contrast].grid) @ c.to_own)
        for c in channels
    }
    cropped = {name: by_header[name] for name in frames if on_one_lattice(frames[name].grid, grid)}
    if not (fitting := {name: placed for name, placed in found.items() if placed} or cropped):
        name = named if named in frames else first
        doubt = f"lies on the grid of no channel, and was placed on the {name} by its header alone"
        return by_header[name], doubt
    name = named if named in fitting else next(iter(fitting))
    own, shape = fitting[name], frames[first].grid.shape
    # The echoes that were unstacked from one file each have a part of its mask.
    parts = [one.drawn for n, one in fitting.items() if frames[n].source is frames[name].source]
    placed = _Placed(np.logical_or.reduce(parts), own.matrix)
    if named and named not in frames:
        return placed, f"is named after a {named}, which is no channel, and was put on the {name}"
    for other, one in fitting.items():
        apart = displacement_mm(grid.affine @ one.matrix, grid.affine @ own.matrix, shape)
        if name != named and apart > _APART_MM:
            return placed, (
                f"fits the grids of the {name} and the {other}, between which the head moved. It "
                f"was put on the {name}; to choose, put _space-{name} or _space-{other} in its name"
            )
    return placed, None


def _hull(thumbnail: Thumbnail) -> Mask:
    """Return what lies between parts of the head along two axes or more, as a dark lesion does."""
    head, spans = thumbnail.head, np.zeros(thumbnail.head.shape, int)
    for axis in range(3):
        after = np.flip(np.logical_or.accumulate(np.flip(head, axis), axis), axis)
        spans += np.logical_or.accumulate(head, axis) & after
    return ndimage.maximum_filter(spans >= 2, 3)


def _in_head(path: Path, placed: _Placed, first: Frame) -> tuple[_Placed, float]:
    """Return the part of a mask that lies in the head on the first channel, and its share."""
    own, thumbnail = np.argwhere(placed.drawn), first.thumbnail
    voxels = np.rint(apply_affine(np.linalg.inv(placed.matrix), own))
    in_view, hull = ((voxels >= 0) & (voxels < first.grid.shape)).all(axis=1), _hull(thumbnail)
    cells = np.rint(voxels / thumbnail.steps).astype(np.intp)
    inside = in_view & hull.take(np.ravel_multi_index(tuple(cells.T), hull.shape, "clip"))
    if inside.sum() <= (1 - _OUTSIDE) * in_view.sum():
        raise InputError(
            f"The lesion mask {path} lies outside the head in {first}; "
            "draw it on one of the scan's images, and keep that image's header."
        )
    head = np.count_nonzero(hull) * thumbnail.steps.prod() * abs(np.linalg.det(placed.matrix))
    if (share := inside.sum() / head) > _TOO_LARGE:
        raise InputError(
            f"The lesion mask {path} covers {share:.0%} of the head; it must be 0 wherever there "
            "is no lesion."
        )
    drawn = np.zeros(placed.drawn.shape, bool)
    drawn[*own[inside].T] = True
    return _Placed(drawn, placed.matrix), float(inside.mean())


def _resampled(placed: _Placed, shape: tuple[int, ...]) -> Mask:
    """Return the volume's voxels that a mask fills most, and as many as keep the mask's size."""
    own, out = np.argwhere(placed.drawn), np.zeros(shape, bool)
    back = np.linalg.inv(placed.matrix)
    voxels, reach = apply_affine(back, own), np.abs(back[:3, :3]).sum(axis=1) + 1
    start = np.maximum(voxels.min(axis=0) - reach, 0).astype(int)
    stop = np.minimum(voxels.max(axis=0) + reach + 1, shape).astype(int)
    shares = ndimage.affine_transform(
        blur(placed.drawn, box_widths(np.linalg.norm(placed.matrix[:3, :3], axis=1))),
        placed.matrix @ from_matvec(np.eye(3), start),
        output_shape=tuple(stop - start),
        order=1,
        mode="grid-constant",
    )
    touched, count = np.flatnonzero(shares), round(len(own) * abs(np.linalg.det(back)))
    fullest = touched[np.argsort(-shares.take(touched), kind="stable")[: max(count, 1)]]
    out[*(start[:, None] + np.unravel_index(fullest, shares.shape))] = True
    return out


def read_lesions(
    path: Path, frames: dict[str, Frame], channels: Sequence[Channel]
) -> tuple[Mask, list[Finding]]:
    """Read a lesion mask as a canonical array on the first frame's grid, cut to the head."""
    image, first = read_image(path), next(iter(frames.values()))
    values = np.nan_to_num(image.data[0], copy=False, posinf=0, neginf=0)
    # A label map counts where it is positive, a probability map from a half.
    drawn = values > 0 if values.max() > 1.001 else values >= 0.5
    placed, doubt = _place(path, drawn, image.grid, frames, channels)
    if not placed.drawn.any():
        message = f"The lesion mask {path.name} is empty, so the scan is taken to have no lesions."
        return np.zeros(first.grid.shape, bool), [Finding("lesion_mask_empty", WARNING, message)]
    placed, share = _in_head(path, placed, first)
    findings = []
    if doubt:
        message = f"The lesion mask {path.name} {doubt}. Check its outline in the report."
        findings.append(Finding("lesion_mask_grid", WARNING, message))
    if 1 - share > _STRAY:
        message = (
            f"{1 - share:.0%} of the lesion mask {path.name} lies outside the head or the field "
            "of view, and is left out."
        )
        findings.append(Finding("lesion_mask_outside", WARNING, message))
    return _resampled(placed, first.grid.shape), findings
