"""Keep a strip of overlays for each scan in a file of its own, for the gallery to load."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import msgspec
import numpy as np

from ..._version import __version__
from ...derivatives import layout
from ...derivatives.target import Target
from ...engine.types import Volume
from ...errors import InputError, OutputError
from ...files.atomic import encode_text
from ...files.edits import write_sealed
from ...files.seals import BLANK
from ...files.text import TABLE_MB, read_bytes
from ...images import read_image
from ...quality.wording import count
from ...stages.segmentation import DSEG, PREPROC
from ...tables.records import Scan
from ..figures.scan import draw_slices
from ..figures.strip import Figures, draw_strip, shown_contrast

log = logging.getLogger(__name__)

#: One run draws at most this many strips from the maps, which is far slower than from pictures.
MOST_FROM_MAPS = 500


def write_strips(scans: Sequence[Scan]) -> dict[str, Path]:
    """Draw the strips that are missing or outdated, and return all that there are, by scan.

    A scan without stored pictures, as after ``--no-reports``, is drawn from its maps.
    """
    strips, from_maps, waiting, unwritten = {}, 0, 0, []
    for scan in scans:
        assert scan.path is not None
        path, stored = layout.strip_path(scan.path), layout.figures_path(scan.path)
        try:
            if not _is_current(path, scan, size := _size(stored)):
                if not (figures := _stored(stored, scan)):
                    if from_maps == MOST_FROM_MAPS:
                        waiting += 1
                        continue
                    figures, from_maps = _from_maps(scan), from_maps + 1
                    if from_maps == 1:
                        log.info("Drawing strips from the maps of scans that have no pictures.")
                strip = f"{draw_strip(figures, _key(scan, size))}<!-- {BLANK} -->\n"
                write_sealed(path, encode_text(strip), path.parents[2])
            strips[scan.name] = path
        except InputError as error:  # its card says so
            log.debug("%s So %s has no strip.", error, scan.name)
        except OutputError as error:
            unwritten.append(error)
    if unwritten:
        log.warning("%s The gallery lacks %s.", unwritten[0], count(len(unwritten), "strip"))
    if waiting:
        log.warning(
            "The gallery still lacks %s, as a run draws only %d from maps. Run this again, or "
            "first the participant level with --reports-only.",
            *(count(waiting, "strip"), from_maps),
        )
    return strips


def _size(path: Path) -> int | None:
    with suppress(OSError):
        return path.stat().st_size
    return None


def _key(scan: Scan, size: int | None) -> str:
    """Name what a strip is drawn from: the result, and the size of any stored pictures."""
    return f"mrfseg {__version__} {scan.fingerprint} {'' if size is None else f'{size} bytes'}"


def _is_current(strip: Path, scan: Scan, size: int | None) -> bool:
    """Tell whether a strip is of this result. It outlives the pictures that it was made from."""
    with suppress(OSError), strip.open("rb") as file:
        return _key(scan, size).encode() in file.read(200)
    return False


def _stored(path: Path, scan: Scan) -> Figures | None:
    with suppress(InputError, msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        figures = msgspec.json.decode(read_bytes(path, TABLE_MB), type=Figures)
        return figures if figures.contrasts == list(scan.contrasts) else None
    return None


def _from_maps(scan: Scan) -> Figures:
    assert scan.path is not None
    target, contrast = Target(scan.path.parent, scan.name), shown_contrast(list(scan.contrasts))
    labels = read_image(target.path(DSEG)).data[0].astype(np.uint8)
    image = read_image(path := target.path(PREPROC, contrast=contrast))
    if image.data.shape[1:] != labels.shape:
        raise InputError(f"{path} does not have the shape of {target.path(DSEG).name}.")
    volume = Volume(image.data, (contrast,), image.grid.affine)
    return msgspec.convert(draw_slices(volume, labels), Figures)
