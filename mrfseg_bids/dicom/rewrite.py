"""Store a staged DICOM file anew where dcm2niix cannot read it, or would misread it."""

import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pydicom
from pydicom.dataset import Dataset
from pydicom.encaps import encapsulate, generate_frames

from ..files.dicom import START
from ..inputs.names import group_by
from .archive import GAPS, TRUNCATED, Allowance, DamageError

#: The bytes of the element that gives the length of a file's meta information.
_LENGTH_BYTES = 12
#: The private sequence in which Philips repeats each frame's classic header.
_PHILIPS_FRAME = 0x2005140F
#: Frames that lie closer are one slice.
_SAME_MM = 0.01


def inflate(path: Path, allowance: Allowance) -> None:
    """Replace a file that is deflated as a whole by a plain one."""
    meta_bytes = pydicom.filereader.read_file_meta_info(path).FileMetaInformationGroupLength
    left = path.read_bytes()[START + _LENGTH_BYTES + meta_bytes :]
    inflater = zlib.decompressobj(-zlib.MAX_WBITS)
    while left and not inflater.eof:  # pydicom would inflate it whatever its size
        allowance.spend(len(inflater.decompress(left, 2**20)))
        left = inflater.unconsumed_tail
    dataset = pydicom.dcmread(path)
    dataset.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    path.unlink()  # it may be a link to the archive
    dataset.save_as(path)


class _Frame(NamedTuple):
    """A frame's ``number`` in its file, its ``height`` in mm, and what its ``stack`` shares."""

    height: float
    number: int
    stack: tuple[object, ...]


def _frame(index: int, own: Dataset, shared: Dataset) -> _Frame:
    def value(group: str, keyword: str) -> Any:
        items = own.get(f"{group}Sequence") or shared.get(f"{group}Sequence")
        return items[0].get(keyword) if items else None

    axes = np.array(value("PlaneOrientation", "ImageOrientationPatient") or [0] * 6, float)
    position = np.array(value("PlanePosition", "ImagePositionPatient") or [0] * 3, float)
    kind = value("MREcho", "EffectiveEchoTime"), value("MRImageFrameType", "ComplexImageComponent")
    return _Frame(float(position @ np.cross(axes[:3], axes[3:])), index, (*kind, *axes.round(2)))


def _pixels(dataset: Dataset, count: int) -> list[bytes]:
    """Return the bytes of each frame, compressed or not."""
    if dataset.file_meta.TransferSyntaxUID.is_compressed:
        return list(generate_frames(dataset.PixelData, number_of_frames=count))
    size = dataset.Rows * dataset.Columns * dataset.BitsAllocated // 8
    return [dataset.PixelData[n * size : (n + 1) * size] for n in range(count)]


def _is_of_philips(dataset: Dataset) -> bool:
    """Tell whether a file is as a Philips scanner writes it, which dcm2niix sorts well."""
    is_plain = not dataset.file_meta.TransferSyntaxUID.is_compressed
    return is_plain and _PHILIPS_FRAME in dataset.PerFrameFunctionalGroupsSequence[0]


def sort_frames(path: Path, slices: Path) -> None:
    """Replace a multi-frame file by one for each stack, with its slices in order, unless it is so.

    Else dcm2niix may take the frames as they come, and both echoes for one, without a word.
    A stack of one frame goes to the folder ``slices``. Uneven slices raise ``DamageError``.
    """
    dataset = pydicom.dcmread(path, defer_size=2**20, force=True)
    groups = list(dataset.get("PerFrameFunctionalGroupsSequence", ()))
    shared = (dataset.get("SharedFunctionalGroupsSequence") or [Dataset()])[0]
    frames = (_frame(index, own, shared) for index, own in enumerate(groups))
    stacks = list(group_by(lambda frame: frame.stack, frames).values())
    steps = [np.diff(sorted(frame.height for frame in stack)) for stack in stacks]
    if not stacks or any((own < _SAME_MM).any() for own in steps):  # a time series
        return
    if any(own.size and own.max() > 1.5 * own.min() for own in steps):
        raise DamageError(GAPS)
    is_in_order = stacks[0] in (sorted(stacks[0]), sorted(stacks[0], reverse=True))
    if (len(stacks) == 1 and is_in_order) or _is_of_philips(dataset):
        return
    pixels = _pixels(dataset, len(groups)) if "PixelData" in dataset else []
    if len(pixels) < len(groups) or not pixels[-1]:
        raise DamageError(TRUNCATED)
    join = encapsulate if dataset.file_meta.TransferSyntaxUID.is_compressed else b"".join
    for own in groups:
        own.pop("FrameContentSequence", None)  # it has the old order
    for keyword in ("DimensionIndexSequence", "ExtendedOffsetTable", "ExtendedOffsetTableLengths"):
        dataset.pop(keyword, None)
    first = int(dataset.get("InstanceNumber") or 0) * len(stacks)
    for number, stack in enumerate(map(sorted, stacks), start=1):
        dataset.PerFrameFunctionalGroupsSequence = [groups[frame.number] for frame in stack]
        dataset.NumberOfFrames, dataset.InstanceNumber = len(stack), first + number
        dataset.PixelData = join([pixels[frame.number] for frame in stack])
        dataset.save_as((path.parent if len(stack) > 1 else slices) / f"{number}-{path.name}")
    path.unlink()
