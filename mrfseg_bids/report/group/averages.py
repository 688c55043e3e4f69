"""The group's mean GM and lesion frequency in standard space, summed one scan at a time."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from os.path import lexists
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..._version import __version__
from ...core.spaces import SPACES, space_fields
from ...core.tissues import GM, LESION, Tissue
from ...derivatives import layout
from ...derivatives.target import Target, sidecar_name
from ...errors import InputError, not_fetched
from ...files.annex import is_dropped
from ...files.atomic import remove, write_json
from ...images import Grid, read_image, write_image
from ...images.atlas import load_atlas
from ...images.resample import nearest
from ...images.standard import standard_grid
from ...inputs.names import group_by
from ...quality.wording import count
from ...stages.declaration import Output
from ...stages.standard import PREPROC, PROBSEG
from ...tables.records import Scan
from .view import Mask, around_brain, in_field_of_view

log = logging.getLogger(__name__)

Map = NDArray[np.float32]

_MEANINGS = {
    GM: "The mean of the subjects' GM maps, without modulation.",
    LESION: "The mean of the subjects' lesion maps: the share of subjects with a lesion there.",
}
#: At a cut, a scan counts where its tissues fill more than this share of a voxel.
_IN_VIEW = 0.5


@dataclass(frozen=True)
class Average:
    """A canonical map in the file ``path``, and the scans that went into it, with their files."""

    tissue: Tissue
    values: Map
    grid: Grid
    scans: list[Scan]
    sources: list[Path]
    path: Path

    @property
    def subjects(self) -> int:
        """The number of people that the scans are of."""
        return len({layout.subject_of(scan.name) for scan in self.scans})


class _Sum:
    """A sum of maps, and of the share of each voxel that they see."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.values, self.weights = np.zeros(shape, np.float32), np.zeros(shape, np.float32)

    def add(self, values: Map, weights: Map | float) -> None:
        self.values += values
        self.weights += weights

    def divide(self, least: float) -> Map:
        """Make both a mean, wherever the weights exceed ``least``. Return the values."""
        divisor = np.maximum(self.weights, np.float32(least))
        self.values /= divisor
        self.weights /= divisor
        return self.values


def _path(scan: Scan, output: Output, space: str, **keys: str) -> Path:
    """Return a scan's file in that space, or else at the resolution that it has."""
    assert scan.path is not None
    own = space if space in scan.sidecar.spaces else scan.sidecar.spaces[0]
    return Target(scan.path.parent, scan.name).path(output, space=own, **keys)


def _files(scan: Scan, space: str) -> dict[int, Path]:
    """Return a scan's maps by label."""
    return {t.label: _path(scan, PROBSEG, space, tissue=t.abbreviation) for t in scan.tissues}


def _read(path: Path, grid: Grid) -> Map:
    image = read_image(path)
    return nearest(image.data[0], image.grid, grid)


def _in_view(scan: Scan, brain: Mask, space: str, grid: Grid) -> Mask:
    """Return the voxels that a cut scan sees in full, whether or not it has brain there."""
    if "stripped" in scan.codes or scan.sidecar.mask:
        return around_brain(brain, SPACES[space], load_atlas())
    try:
        image = _read(_path(scan, PREPROC, space, contrast=scan.contrasts[0]), grid)
    except InputError as error:
        log.warning("%s So %s counts only where it has brain.", error, scan.name)
        return np.zeros(grid.shape, bool)
    return in_field_of_view(image)


def _seen(scan: Scan, tissue: Tissue, space: str, grid: Grid) -> tuple[Map, Map | float]:
    """Read a map and its weights. Beyond a cut, 0 means unknown."""
    files = _files(scan, space)
    values = _read(files.pop(tissue.label), grid)
    if not scan.partial:
        return values, 1.0
    weights = values.copy()
    for path in files.values():
        weights += _read(path, grid)
    brain = weights > _IN_VIEW
    in_view = _in_view(scan, brain, space, grid)
    weights[in_view] = 1
    values[~(brain | in_view)] = weights[~(brain | in_view)] = 0
    return values, weights


def _average(out_dir: Path, scans: Sequence[Scan], tissue: Tissue, space: str) -> Average:
    """Average a tissue's maps. Each subject counts once, with the mean of their scans."""
    grid, used = standard_grid(load_atlas(), SPACES[space]), []
    total = _Sum(grid.shape)
    for visits in group_by(lambda scan: layout.subject_of(scan.name), scans).values():
        own = total if len(visits) == 1 else _Sum(grid.shape)
        for scan in visits:
            try:
                own.add(*_seen(scan, tissue, space, grid))
                used.append(scan)
            except InputError as error:
                log.warning("%s The group's map goes without %s.", error, scan.name)
        if own is not total:
            total.add(own.divide(1), own.weights)
    mean = np.minimum(total.divide(_IN_VIEW), 1)
    sources = [_files(scan, space)[tissue.label] for scan in used]
    path = layout.group_map_path(out_dir, space, tissue.abbreviation)
    return Average(tissue, mean, grid, used, sources, path)


def _averages(out_dir: Path, scans: Sequence[Scan]) -> Iterator[tuple[Average, str]]:
    """Yield the means, at the finest resolution that all scans have, or else at the coarsest."""
    warped = [scan for scan in scans if scan.sidecar.spaces]
    if not warped:
        return
    _warn_of(scans, warped, "The group's maps go without", "which had no --output-spaces")
    shared = [name for name in SPACES if all(name in scan.sidecar.spaces for scan in warped)]
    space = min(shared, key=SPACES.__getitem__, default=max(SPACES, key=SPACES.__getitem__))
    yield _average(out_dir, warped, GM, space), space
    if sought := [scan for scan in warped if scan.lesion]:
        _warn_of(warped, sought, "The lesion frequency goes without", "which had no lesion class")
        yield _average(out_dir, sought, LESION, space), space


def _warn_of(scans: Sequence[Scan], kept: Sequence[Scan], what: str, why: str) -> None:
    names = {scan.name for scan in kept}
    if lost := [scan.name for scan in scans if scan.name not in names]:
        log.warning("%s %s, such as %s, %s.", what, count(len(lost), "scan"), lost[0], why)


def _write(out_dir: Path, average: Average, space: str) -> None:
    write_image(average.path, average.values, average.grid)
    fields = {
        "Description": _MEANINGS[average.tissue],
        "NumberOfSubjects": average.subjects,
        **space_fields(space),
        "Sources": [f"bids::{path.relative_to(out_dir).as_posix()}" for path in average.sources],
        "Software": {"mrfseg": __version__},
    }
    write_json(average.path.with_name(sidecar_name(average.path.name)), fields)


def write_averages(out_dir: Path, scans: Sequence[Scan]) -> list[Average]:
    """Write the maps that these scans allow, GM first. An earlier run's others go.

    If the content of a scan's map is dropped, though, an earlier run's all stay.
    """
    possible = {
        layout.group_map_path(out_dir, space, tissue.abbreviation)
        for space in SPACES
        for tissue in _MEANINGS
    }
    maps = (p for s in scans for space in s.sidecar.spaces for p in _files(s, space).values())
    if any(map(lexists, possible)) and (dropped := next(filter(is_dropped, maps), None)):
        log.warning(
            "%s The group's earlier maps are kept, and may be outdated.", not_fetched(dropped)
        )
        return []
    averages = []
    for average, space in _averages(out_dir, scans):
        if average.scans:
            _write(out_dir, average, space)
            averages.append(average)
    for path in possible.difference(average.path for average in averages):
        remove(path)
        remove(path.with_name(sidecar_name(path.name)))
        with suppress(OSError):  # they hold something
            path.parent.rmdir()
            path.parent.parent.rmdir()
    return averages
