"""From the files of a scan to the engine's ``Volume``: read, repair, order, align."""

from dataclasses import dataclass
from itertools import chain, combinations
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ..core.contrasts import CONTRASTS, ECHOES, PD, T2
from ..core.findings import NOTE, WARNING, Finding
from ..engine.kernels.workers import Workers
from ..engine.types import Volume
from ..errors import InputError
from ..inputs.scan import Scan
from .align import Alignment, align_echoes, align_frames
from .channels import Channel, assemble
from .clean import check_volumes, read_frames, repair_slices
from .contrast import check_contrast
from .echoes import Order, order_pair, order_single
from .formats.read import read_header
from .frame import Frame
from .grid import Grid
from .itk import Reading
from .repair.exchange import unmix_echoes
from .repair.lost_slices import restore_dropped_slices
from .sorted_masks import as_drawn_on, read_sorted_brain_mask

if TYPE_CHECKING:
    from .lesions import Drawing

T = TypeVar("T")

#: Damage that makes an image look like another contrast.
_HIDE_CONTRAST = {"clipped", "few_levels", "overflow", "slice_order", "split_head", "voxel_size"}


@dataclass(frozen=True)
class Loaded:
    """A scan in memory, on the grid of its first channel. ``order`` says what named the echoes.

    ``frames`` has each channel on its own grid, if they were to be kept. ``drawing`` is then the
    user's lesion mask on its own grid, if there is one. ``reading`` is of the first channel's file.
    """

    volume: Volume
    grid: Grid
    channels: tuple[Channel, ...]
    order: str
    findings: tuple[Finding, ...]
    frames: tuple[Frame, ...] = ()
    drawing: "Drawing | None" = None
    reading: Reading | None = None


def check_headers(scan: Scan) -> None:
    """Raise an ``InputError`` for what is wrong with a scan and shows in its headers.

    Voxels are read only to find the cause of too many volumes.
    """
    echoes = 0
    for source in scan.sources:
        volumes = read_header(source.path).volumes
        if source.contrast is None or source.contrast in ECHOES:
            echoes += volumes
        elif volumes > 1:
            check_volumes(source)
            raise InputError(f"{source.path} holds {volumes} volumes, where one is needed.")
    if echoes > len(ECHOES):
        for source in scan.sources:
            check_volumes(source)
        raise InputError(f"The pairing is ambiguous: there are {echoes} volumes in {scan}.")
    if scan.lesion_mask and (volumes := read_header(scan.lesion_mask).volumes) > 1:
        raise InputError(
            f"The lesion mask {scan.lesion_mask} holds {volumes} volumes; give each scan its own."
        )


def _refuse_copies(frames: list[Frame]) -> None:
    for first, second in combinations(frames, 2):
        one, other = first.thumbnail.values, second.thumbnail.values
        if one.shape == other.shape and np.allclose(
            one * other.mean(), other * one.mean(), rtol=1e-4, atol=0
        ):
            raise InputError(
                f"{first.source.path} and {second} hold the same image, not two contrasts."
            )


class _Loader:
    """The steps of loading, which gather their findings."""

    def __init__(self, scan: Scan, workers: Workers, align: bool) -> None:
        self.scan, self.workers, self.align = scan, workers, align
        self.findings = list(scan.findings)

    def record(self, result: tuple[T, list[Finding]]) -> T:
        """Keep the findings of a step's result, and return its value."""
        self.findings += result[1]
        return result[0]

    def frames(self) -> tuple[list[Frame], dict[str, Frame]]:
        """Read and repair the frames. Return the echoes, and the other frames by contrast."""
        found = list(chain(*map(self.record, self.workers.map(read_frames, self.scan.sources))))
        _refuse_copies(found)
        if len(echoes := [frame for frame in found if frame.is_echo]) == 2:
            unmixed = dict(zip(echoes, self.record(unmix_echoes(*echoes)), strict=True))
            found = [unmixed.get(frame, frame) for frame in found]
        found = list(map(self.record, self.workers.map(repair_slices, found)))
        echoes = [frame for frame in found if frame.is_echo]
        if len(echoes) > len(ECHOES):
            raise InputError(
                f"The pairing is ambiguous: there are {len(echoes)} echoes in {self.scan}, since "
                "one file holds two in one 3D array. Give that file alone."
            )
        if len(echoes) == 2:
            echoes = self.record(restore_dropped_slices(*echoes))
        return echoes, {str(frame.contrast): frame for frame in found if not frame.is_echo}

    def order(self, echoes: list[Frame]) -> tuple[Order, Alignment | None]:
        """Return the echoes by contrast, and the alignment from PD to T2 if the head moved."""
        if len(echoes) < 2:
            return order_single(*echoes) if echoes else Order({}, "names"), None
        link = self.record(align_echoes(*echoes)) if self.align else None
        order = order_pair(echoes[0], echoes[1], link.matrix if link else None)
        self.findings += order.findings
        swapped = order.echoes[PD].values is not echoes[0].values
        return order, link.inverse() if link and swapped else link

    def choose(self, named: dict[str, Frame]) -> dict[str, Frame]:
        wanted = self.scan.contrasts or [name for name in CONTRASTS if name in named]
        if lacking := [name for name in wanted if name not in named]:
            raise InputError(f"{' and '.join(lacking)} is asked for, but is not in {self.scan}.")
        if not self.scan.contrasts and len(wanted) == 1 and wanted[0] in ECHOES:
            message = (
                f"Only {named[wanted[0]]} is given, so it runs as a single echo ({wanted[0]})."
            )
            self.findings.append(Finding("single_echo", NOTE, message))
        if not any(f.code in _HIDE_CONTRAST and f.level == WARNING for f in self.findings):
            for name in wanted:
                self.findings += check_contrast(named[name], name)
        return {name: named[name] for name in wanted}

    def alignments(
        self, frames: dict[str, Frame], link: Alignment | None
    ) -> dict[str, Alignment | None]:
        """Align each frame with the first. Echoes that lie together share one alignment."""
        (first, reference), *others = frames.items()
        both = PD in frames and T2 in frames
        known = {}
        if both and first in ECHOES:
            known = {T2: link} if first == PD else {PD: link and link.inverse()}
        follows = both and first not in ECHOES and link is None
        apart = [name for name, _ in others if name not in known and not (follows and name == PD)]
        found = self.workers.map(lambda name: align_frames(reference, frames[name]), apart)
        known |= dict(zip(apart, map(self.record, found), strict=True))
        return known | ({PD: known[T2]} if follows else {})


def load_scan(
    scan: Scan,
    mask: Path | None = None,
    threads: int = 1,
    *,
    align: bool = True,
    keep_frames: bool = False,
) -> Loaded:
    """Read, repair and align a scan's channels, and read its lesion mask and the brain ``mask``.

    Without ``align``, the headers alone say where the channels lie.
    """
    check_headers(scan)
    with Workers(threads) as workers:
        loader = _Loader(scan, workers, align)
        echoes, others = loader.frames()
        order, link = loader.order(echoes)
        frames = loader.choose(order.echoes | others)
        alignments = loader.alignments(frames, link) if align else {}
        data, channels, findings = assemble(frames, alignments, workers)
    first = Reading.of(next(iter(frames.values())))
    grid = first.grid
    loader.findings += findings
    brain = loader.record(read_sorted_brain_mask(mask, frames)) if mask else None
    lesions, drawing = None, None
    if scan.lesion_mask:
        from .lesions import read_lesions

        drawn_on = loader.record(as_drawn_on(scan.lesion_mask, frames))
        lesions, drawing = loader.record(read_lesions(scan.lesion_mask, drawn_on, channels))
    agent = "T1w" in frames and bool(frames["T1w"].source.agent_given)
    volume = Volume(data, tuple(frames), grid.affine, brain, lesions, agent)
    kept = (tuple(frames.values()), drawing) if keep_frames else ((), None)
    return Loaded(volume, grid, channels, order.basis, tuple(loader.findings), *kept, first)
