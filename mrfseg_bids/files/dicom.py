"""Tell DICOM from other files, to send its owner to ``mrfseg-import``."""

import os
import zipfile
from contextlib import suppress
from itertools import islice
from pathlib import Path

ADVICE = "make a BIDS dataset of it with `mrfseg-import DICOM_DIR BIDS_DIR`"

#: So many bytes of a file tell whether it is DICOM.
START = 132
#: So many files of each folder are looked at, in so many folders.
_FILES, _FOLDERS = 20, 200


def is_dicom(start: bytes) -> bool:
    """Tell whether a file starts with DICOM's preamble or, if it is old, with an early group."""
    is_early = start[:2] in (b"\2\0", b"\10\0") and start[3:4] == b"\0"
    return start[128:START] == b"DICM" or is_early or start[:3] == b"\0\10\0"


def _file_holds_dicom(path: Path) -> bool:
    with suppress(Exception):  # what cannot be read gets no advice
        if path.suffix.lower() == ".zip" and path.is_file():
            with zipfile.ZipFile(path) as archive:
                members = archive.infolist()
                some = members[:: len(members) // _FILES + 1]
                return any(is_dicom(archive.open(member).read(START)) for member in some)
        if path.is_file():
            with path.open("rb") as file:
                return is_dicom(file.read(START))
    return False


def holds_dicom(path: Path) -> bool:
    """Tell whether a sample of the files in a folder or a zip file, or a lone file, has DICOM."""
    folders = islice(os.walk(path), _FOLDERS)
    files = (Path(folder, name) for folder, _, names in folders for name in names[:_FILES])
    return _file_holds_dicom(path) or any(map(_file_holds_dicom, files))
