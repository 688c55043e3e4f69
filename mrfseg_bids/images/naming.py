"""Tell the contrasts of images that come without a word on what they are."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..core.contrasts import CONTRASTS, ECHOES
from ..errors import InputError
from ..inputs.names import SUFFIXES, Name
from ..inputs.scan import Source
from .clean import read_frames
from .contrast import check_contrast, guess_contrast
from .echoes import order_pair
from .frame import Frame


def _frame(path: Path, said: str | None) -> Frame:
    """Read a 3D image. Its contrast is what is said, or else its BIDS suffix, if that can be."""
    claim = said or SUFFIXES.get(Name.of(path).suffix)
    frame = read_frames(Source(path, str(path)))[0][0]
    return replace(frame, contrast=claim if claim and not check_contrast(frame, claim) else None)


def name_contrasts(paths: Sequence[Path], said: str | None = None) -> dict[str, Path]:
    """Return some 3D images of one head by their contrasts, in the order given.

    ``said`` is the contrast that the caller takes a lone image for.
    """
    frames = [_frame(path, said) for path in paths]
    names = [frame.contrast or guess_contrast(frame) for frame in frames]
    if len(echoes := [n for n, name in enumerate(names) if name in ECHOES]) == len(ECHOES):
        for name, echo in order_pair(frames[echoes[0]], frames[echoes[1]]).echoes.items():
            names[next(n for n in echoes if frames[n].values is echo.values)] = name
    for name in (name for name in names if names.count(name) > 1):
        alike = " and ".join(str(p) for p, own in zip(paths, names, strict=True) if own == name)
        raise InputError(
            f"{alike} look like {name} images, and only one channel can be. If they differ, end "
            f"their names in their contrasts ({', '.join(CONTRASTS)}), as in head_{name}.nii.gz."
        )
    return dict(zip(names, paths, strict=True))
