"""From the files of a scan to the engine's ``Volume``."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..engine.findings import NOTE, Finding
from ..engine.types import Volume
from ..errors import InputError
from ..inputs.scan import Scan, Source
from . import resample
from .echoes import Echo, order_pair, order_single
from .grid import Grid
from .read import Image, read_header, read_image


@dataclass(frozen=True)
class Channel:
    """Where a channel of the ``Volume`` came from."""

    contrast: str
    source: Source
    index: int
    echo_time: float | None
    resampled: bool


@dataclass(frozen=True)
class Loaded:
    """A scan in memory, on the grid of its first channel. ``order`` says what named the echoes."""

    volume: Volume
    grid: Grid
    channels: tuple[Channel, ...]
    order: str
    findings: tuple[Finding, ...]


def check_headers(scan: Scan) -> None:
    """Raise the errors that can be known without reading a voxel."""
    volumes = sum(read_header(source.path).volumes for source in scan.sources)
    if volumes > 2:
        raise InputError(f"The pairing is ambiguous: there are {volumes} volumes in {scan}.")


def _split(source: Source, image: Image) -> list[Echo]:
    for values in image.data:
        if values.min() == values.max():
            raise InputError(f"{source.path} is a constant image: every voxel is {values.max():g}.")
    count = len(image.data)
    times = source.echo_times if len(source.echo_times) == count else (None,) * count
    return [Echo(source, n, times[n], image.data[n], image.grid, count) for n in range(count)]


def _align(first: Echo, second: Echo) -> tuple[NDArray[np.float32], bool, list[Finding]]:
    """Both echoes on the first one's grid, whether that took resampling, and findings."""
    if first.grid.matches(second.grid) or resample.same_voxels(
        first.values, first.grid, second.values, second.grid
    ):
        return np.stack([first.values, second.values]), False, []
    moved, covered = resample.linear(second.values, second.grid, first.grid)
    lost = 1 - covered[first.values > first.values.mean(dtype=np.float64)].mean()
    if lost > 0.9:
        raise InputError(
            f"{first.source.path} and {second} hardly overlap in space, "
            "so they cannot be echoes of one scan."
        )
    message = f"The echoes' grids differ, so {second} was resampled onto that of {first}."
    findings = [Finding("resampled", NOTE, message)]
    if lost > 0.01:
        message = f"{second} misses {lost:.0%} of the head; that part is left as background."
        findings.append(Finding("uncovered", NOTE, message))
    channels = np.stack([first.values, moved])
    channels *= covered
    return channels, True, findings


def read_onto(path: str | Path, grid: Grid) -> NDArray[np.float32]:
    """Read a mask or a label map, by nearest neighbours if it lies on another grid."""
    image = read_image(path)
    if len(image.data) > 1:
        raise InputError(f"{path} holds {len(image.data)} volumes, where one is needed.")
    return resample.nearest(image.data[0], image.grid, grid)


def _read_mask(path: Path, grid: Grid) -> NDArray[np.bool_]:
    values = read_onto(path, grid)
    # A label map or a masked image counts where it is positive, a probability map from a half.
    mask = values > (0 if values.max() > 1.001 else values.max() / 2)
    if not mask.any():
        raise InputError(f"The mask {path} is empty, or lies outside the scan.")
    return mask


def load_scan(scan: Scan, mask: Path | None = None, threads: int = 1) -> Loaded:
    """Read, order and align the echoes."""
    check_headers(scan)
    with ThreadPoolExecutor(threads) as pool:
        images = list(pool.map(read_image, (source.path for source in scan.sources)))
    found = [echo for pair in zip(scan.sources, images, strict=True) for echo in _split(*pair)]
    order = order_pair(*found) if len(found) == 2 else order_single(*found)
    first, *others = order.echoes.values()
    data, resampled, notes = _align(first, *others) if others else (first.values[None], False, [])

    grid = first.grid
    brain = _read_mask(mask, grid) if mask else None
    channels = tuple(
        Channel(contrast, echo.source, echo.index, echo.time, resampled and echo is not first)
        for contrast, echo in order.echoes.items()
    )
    findings = (*scan.findings, *(f for i in images for f in i.findings), *order.findings, *notes)
    volume = Volume(data, tuple(order.echoes), grid.affine, brain)
    return Loaded(volume, grid, channels, order.basis, findings)


def load_files(
    pd: str | Path | None = None, t2: str | Path | None = None, mask: str | Path | None = None
) -> Loaded:
    """Load loose files. Either one may be a 4D file that holds both echoes."""
    return load_scan(Scan.from_files(pd=pd, t2=t2), Path(mask) if mask else None)
