"""Store a staged DICOM file anew where dcm2niix cannot read it, or would misread it."""

import zlib
from pathlib import Path

import pydicom
from pydicom.dataset import Dataset
from pydicom.encaps import encapsulate, generate_frames

from ..files.dicom import START
from ..inputs.names import group_by
from .archive import Allowance

#: The bytes of the element that gives the length of a file's meta information.
_LENGTH_BYTES = 12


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


def _echo_time(frame: Dataset) -> float | None:
    echo = frame.get("MREchoSequence")
    return echo[0].get("EffectiveEchoTime") if echo else None


def _pixels(dataset: Dataset, count: int) -> list[bytes]:
    """Return the bytes of each frame, compressed or not."""
    if dataset.file_meta.TransferSyntaxUID.is_compressed:
        return list(generate_frames(dataset.PixelData, number_of_frames=count))
    size = dataset.Rows * dataset.Columns * dataset.BitsAllocated // 8
    return [dataset.PixelData[n * size : (n + 1) * size] for n in range(count)]


def split_echoes(path: Path) -> bool:
    """Replace a multi-frame file by one for each echo, and tell whether it had several.

    Unless it knows the maker's way, dcm2niix takes all echoes of a file for slices of the last.
    """
    dataset = pydicom.dcmread(path, defer_size=2**20, force=True)
    frames = list(dataset.get("PerFrameFunctionalGroupsSequence", ()))
    echoes = group_by(lambda index: _echo_time(frames[index]), range(len(frames)))
    if len(echoes) < 2:
        return False
    pixels = _pixels(dataset, len(frames))
    join = encapsulate if dataset.file_meta.TransferSyntaxUID.is_compressed else b"".join
    for number, own in enumerate(echoes.values(), start=1):
        dataset.PerFrameFunctionalGroupsSequence = [frames[index] for index in own]
        dataset.NumberOfFrames, dataset.InstanceNumber = len(own), number
        dataset.PixelData = join([pixels[index] for index in own])
        dataset.save_as(path.with_stem(f"{path.stem}-{number}"))
    path.unlink()
    return True
