"""Read the user's lesion mask, which follows the image that it was drawn on."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from numpy.typing import NDArray
from scipy import ndimage

from ..core.findings import WARNING, Finding
from ..engine.grids.lattice import within
from ..engine.grids.separable import blur, box_widths
from ..errors import InputError
from ..inputs.lesion_masks import drawn_on, names_template
from .channels import Channel
from .frame import Frame
from .grid import Affine, Grid, displacement_mm
from .mask_values import as_mask
from .masks import check_place, fits_by_shape, has_grid, read_values, voxel_for_voxel
from .resample import mapping, on_one_lattice
from .thumbnail import Mask, Thumbnail, Values

#: Two channels that lie this far apart, in mm, place a mask differently.
_APART_MM = 1.0
#: The shares of a mask outside the head that get a warning, and an error.
_STRAY, _OUTSIDE = 0.02, 0.5
#: The share of the head that no mask of lesions reaches.
_TOO_LARGE = 0.25
#: A lesion was blanked out of an image if the share with signal is this much higher around it
#: than inside. A ball across the edge of a stripped brain reaches 0.1.
_BLANKED = 0.2


@dataclass(frozen=True)
class Drawing:
    """A mask, and the matrix from the voxels of the ``Volume`` to its own."""

    drawn: Mask
    matrix: Affine

    def on(self, channel: Channel) -> "Drawing":
        """Return this mask with the matrix from the voxels of a channel's frame."""
        return Drawing(self.drawn, self.matrix @ np.linalg.inv(channel.to_own))

    def to_fill(self, shape: tuple[int, ...]) -> Values:
        """Return the share of each voxel (i, j, k) to fill. A coarser mask keeps its edges."""
        if abs(np.linalg.det(self.matrix)) > 0.5:
            return self._shares(shape)
        counts = np.rint(1 / np.linalg.norm(self.matrix[:3, :3], axis=1)).clip(1)
        split = self.drawn
        for axis, count in enumerate(counts):
            split = split.repeat(int(count), axis)
        matrix = from_matvec(np.diag(counts), (counts - 1) / 2) @ self.matrix
        return Drawing(split, matrix).resampled(shape).astype(np.float32)

    def _shares(self, shape: tuple[int, ...]) -> Values:
        """Return the share of each voxel (i, j, k) that the mask fills."""
        own, out = np.argwhere(self.drawn), np.zeros(shape, np.float32)
        if not len(own):
            return out
        back = np.linalg.inv(self.matrix)
        voxels, reach = apply_affine(back, own), np.abs(back[:3, :3]).sum(axis=1) + 1
        start = np.clip(voxels.min(axis=0) - reach, 0, shape).astype(int)
        stop = np.clip(voxels.max(axis=0) + reach + 1, 0, shape).astype(int)
        ndimage.affine_transform(
            blur(self.drawn, box_widths(np.linalg.norm(self.matrix[:3, :3], axis=1))),
            self.matrix @ from_matvec(np.eye(3), start),
            output=out[*map(slice, start, stop)],
            order=1,
            mode="grid-constant",
        )
        return out

    def resampled(self, shape: tuple[int, ...]) -> Mask:
        """Return the voxels that the mask fills most, and as many as keep the mask's size."""
        shares, out = self._shares(shape), np.zeros(shape, bool)
        count = round(np.count_nonzero(self.drawn) / abs(np.linalg.det(self.matrix)))
        touched = np.flatnonzero(shares)
        out.put(touched[np.argsort(-shares.take(touched), kind="stable")[: max(count, 1)]], True)
        return out

    def only(self, kept: Mask) -> "Drawing":
        """Return this mask with some (n,) of its voxels, in their order in the array."""
        drawn = self.drawn.copy()
        drawn[self.drawn] = kept
        return Drawing(drawn, self.matrix)


def _on_grid_of(frame: Frame, channel: Channel, drawn: Mask, grid: Grid) -> Drawing | None:
    """Place a mask that shares the voxels of a frame or of its file. Return None for any other."""
    moved = frame.rearranged
    if moved and (shared := voxel_for_voxel(drawn, grid, moved.grid)) is not None:
        return Drawing(shared.take(moved.slices, moved.axis), channel.to_own)
    shared = voxel_for_voxel(drawn, grid, frame.grid)
    return None if shared is None else Drawing(shared, channel.to_own)


def _place(
    path: Path, drawn: Mask, grid: Grid, frames: dict[str, Frame], channels: Sequence[Channel]
) -> tuple[Drawing, str | None]:
    """Return where a mask lies, and any doubt about that. Its grid decides, and then its name."""
    named, (first, *_) = drawn_on(path), frames
    found = {c.contrast: _on_grid_of(frames[c.contrast], c, drawn, grid) for c in channels}
    if any(has_grid(grid, frame.grid) for frame in frames.values()):
        found = {n: one for n, one in found.items() if not fits_by_shape(grid, frames[n].grid)}
    by_header = {
        c.contrast: Drawing(drawn, mapping(grid, frames[c.contrast].grid) @ c.to_own)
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
    placed = Drawing(np.logical_or.reduce(parts), own.matrix)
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


def _read_at(frame: Frame, voxels: NDArray[np.float64]) -> tuple[Mask, Mask]:
    """Tell which of some voxels (n, 3) lie in a frame's view, and which have signal there."""
    index = np.rint(voxels).astype(np.intp)
    in_view = within(index.T, frame.grid.shape)
    return in_view, in_view & (frame.values[*index.T * in_view] != 0)


def _blanked(drawing: Drawing, frame: Frame) -> Mask:
    """Tell which of a mask's voxels (n,) are of lesions that were set to 0 in a frame.

    At the surface of a stripped brain, such a lesion is one with the zeros around the head.
    """
    [box] = ndimage.find_objects(drawing.drawn.view(np.uint8))
    parts, count = ndimage.label(np.pad(drawing.drawn[box], 2))
    around = ndimage.maximum_filter(parts, 5) * (parts == 0)
    back = np.linalg.inv(drawing.matrix) @ from_matvec(np.eye(3), [s.start - 2 for s in box])

    def with_signal(numbers: NDArray[np.int32]) -> NDArray[np.float64]:
        signal = _read_at(frame, apply_affine(back, np.argwhere(numbers)))[1]
        own = numbers[numbers > 0]
        return np.bincount(own, signal, count + 1) / np.bincount(own, None, count + 1).clip(1)

    return (with_signal(around) - with_signal(parts) > _BLANKED)[parts[parts > 0]]


def _in_head(drawing: Drawing, frame: Frame) -> tuple[Mask, Mask]:
    """Tell which of a mask's voxels (n,) lie in a frame's view, and which in its head."""
    voxels = np.rint(apply_affine(np.linalg.inv(drawing.matrix), np.argwhere(drawing.drawn)))
    (in_view, signal), hull = _read_at(frame, voxels), _hull(frame.thumbnail)
    cells = np.rint(voxels / frame.thumbnail.steps).astype(np.intp)
    inside = hull.take(np.ravel_multi_index(tuple(cells.T), hull.shape, "clip"))
    if (in_view & ~inside & ~signal).any():
        inside |= _blanked(drawing, frame)
    return in_view, in_view & inside


def _check_size(path: Path, drawing: Drawing, first: Frame, in_view: Mask, inside: Mask) -> None:
    if inside.sum() <= (1 - _OUTSIDE) * in_view.sum():
        raise InputError(
            f"The lesion mask {path} lies outside the head in {first}; "
            "draw it on one of the scan's images, and keep that image's header."
        )
    head = np.count_nonzero(_hull(first.thumbnail)) * first.thumbnail.steps.prod()
    if (share := inside.sum() / head / abs(np.linalg.det(drawing.matrix))) > _TOO_LARGE:
        raise InputError(
            f"The lesion mask {path} covers {share:.0%} of the head; it must be 0 wherever there "
            "is no lesion."
        )


def read_lesions(
    path: Path, frames: dict[str, Frame], channels: Sequence[Channel]
) -> tuple[tuple[Mask, Drawing], list[Finding]]:
    """Read a lesion mask, cut to the head: as a canonical array on the first frame, and as drawn.

    The drawing keeps what lies in the head on any channel.
    """
    (values, grid), (contrast, first) = read_values(path), next(iter(frames.items()))
    name = f"The lesion mask {path.name}"
    drawn, findings = as_mask(values, grid.voxel_ml, name, ties=True)
    drawing, doubt = _place(path, drawn, grid, frames, channels)
    if not drawing.drawn.any():
        message = f"{name} is empty, so the scan is taken to have no lesions."
        findings.append(Finding("lesion_mask_empty", WARNING, message))
        return (np.zeros(first.grid.shape, bool), drawing), findings
    grids = [frame.grid for frame in frames.values()]
    grids += [frame.rearranged.grid for frame in frames.values() if frame.rearranged]
    both_standard = names_template(first.source.path) and has_grid(grid, first.grid)
    by_header = None if both_standard else check_place(path, grid, grids, contrast)
    for said in filter(None, (by_header, doubt)):
        message = f"{name} {said}. Check its outline in the report."
        findings.append(Finding("lesion_mask_grid", WARNING, message))
    found = (_in_head(drawing.on(channel), frames[channel.contrast]) for channel in channels)
    views, heads = zip(*found, strict=True)
    _check_size(path, drawing, first, views[0], heads[0])
    if (stray := 1 - heads[0].mean()) > _STRAY:
        message = (
            f"{stray:.0%} of the lesion mask {path.name} lies outside the head or the field "
            "of view, and is left out of the maps."
        )
        findings.append(Finding("lesion_mask_outside", WARNING, message))
    lesions = drawing.only(heads[0]).resampled(first.grid.shape)
    return (lesions, drawing.only(np.any(heads, axis=0))), findings
