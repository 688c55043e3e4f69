"""Read from a DICOM file just enough to sort it into its series."""

import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from io import BytesIO
from typing import IO, Any

from pydicom import uid
from pydicom.datadict import tag_for_keyword
from pydicom.dataelem import RawDataElement
from pydicom.dataset import Dataset
from pydicom.filereader import data_element_generator
from pydicom.multival import MultiValue
from pydicom.tag import BaseTag

from ..files.dicom import START
from ..files.table import one_line
from .archive import DamageError, Location, size_of
from .people import KEYWORDS, Patient
from .series import Fields, File, Series, fingerprint


def _tags(keywords: str) -> tuple[int, ...]:
    return tuple(tag_for_keyword(keyword) or 0 for keyword in keywords.split())


_TEXTS = (
    "Modality BodyPartExamined StudyDescription SeriesDescription ProtocolName ScanningSequence "
    "AngioFlag ContrastBolusAgent ContrastBolusVolume ReceiveCoilName AccessionNumber"
)
_ENHANCED = "EchoPulseSequence EchoPlanarPulseSequence"
_OF_A_SERIES = _tags(
    f"SpecificCharacterSet {KEYWORDS} {_TEXTS} {_ENHANCED} StudyDate StudyTime StudyInstanceUID "
    "SeriesInstanceUID SeriesNumber RepetitionTime EchoTime InversionTime FlipAngle DiffusionBValue"
)
#: Files are copies if they agree in all of these. Old scanners repeat each alone.
_OF_AN_IMAGE = _tags(
    "InstanceNumber ImagePositionPatient ImageOrientationPatient EchoTime EchoNumbers ImageType "
    "AcquisitionNumber AcquisitionTime InversionTime TemporalPositionIdentifier"
)
_CLASS, _MODALITY, _SERIES, _POSITION, _SAMPLES, _FRAMES, _ROWS, _AGENTS = _tags(
    "SOPClassUID Modality SeriesInstanceUID ImagePositionPatient SamplesPerPixel NumberOfFrames "
    "Rows ContrastBolusAgentSequence"
)
_STORED_CLASS, _SYNTAX, _SPACING, _UID = _tags(
    "MediaStorageSOPClassUID TransferSyntaxUID PixelSpacing SOPInstanceUID"
)
_WANTED: Any = {_CLASS, _SAMPLES, _FRAMES, _ROWS, _AGENTS, _SPACING, _UID}
_WANTED.update(_OF_A_SERIES, _OF_AN_IMAGE)
_MR_IMAGES = (uid.MRImageStorage, uid.EnhancedMRImageStorage)
_TWO_NUMBERS = re.compile(r"[\d.eE+ -]*[1-9][\d.eE+ -]*\\[\d.eE+ -]*[1-9][\d.eE+ -]*")
#: A header is sought in the first of these numbers of bytes, and only then in the second.
_HEAD_BYTES = (2**14, 2**24)

Elements = dict[int, bytes]


def _read(file: BytesIO, little: bool, stop: Callable[..., bool], wanted: Any = None) -> Elements:
    """Return the undecoded values of the elements up to ``stop``. A sequence gives a stand-in.

    Building pydicom's dataset for each file would be most of an import's time.
    """
    start = file.tell()
    code = file.read(6)[4:]  # some files lie about having codes for their values' types
    file.seek(start)
    is_implicit = not (code.isalpha() and code.isupper())
    found = data_element_generator(file, is_implicit, little, stop, specific_tags=wanted)
    return {
        int(one.tag): one.value if isinstance(one.value, bytes) else b"?" * len(one.value or ())
        for one in found
    }


def _text(elements: Elements, tag: int) -> str:
    return elements.get(tag, b"").decode("latin-1").strip("\0 ")


def _parse(head: bytes, limit: int) -> tuple[Elements, bool]:
    """Return the elements in the start of a file, and whether it reached past all that we read."""
    file = BytesIO(head)
    file.seek(START if head[START - 4 : START] == b"DICM" else 0)
    meta = _read(file, True, lambda tag, *_: tag >> 16 != 2)
    if _text(meta, _SYNTAX) == uid.DeflatedExplicitVRLittleEndian:
        file = BytesIO(zlib.decompressobj(-zlib.MAX_WBITS).decompress(file.read(), limit))
    is_little = _text(meta, _SYNTAX) != uid.ExplicitVRBigEndian and head[:2] != b"\0\10"
    is_whole = False

    def stop(tag: int, *_: object) -> bool:
        nonlocal is_whole
        return (is_whole := int.__gt__(tag, _SPACING))

    return meta | _read(file, is_little, stop, _WANTED), is_whole


def _elements(file: IO[bytes], head: bytes) -> tuple[Elements, bool]:
    elements: Elements = {}
    for limit in _HEAD_BYTES:
        head += file.read(limit - len(head))
        with suppress(Exception):  # a sequence that is cut off fails in many ways
            elements, is_whole = _parse(head, limit)
            if is_whole:
                return elements, True
    return elements, False


def _refusal(elements: Elements, is_whole: bool) -> str:
    """Say why a file holds no MR image, if so."""
    kind, modality = _text(elements, _CLASS), _text(elements, _MODALITY).upper()
    if _ROWS not in elements or not is_whole:
        return "" if kind in _MR_IMAGES else "it holds no images"
    is_capture = kind.startswith(uid.SecondaryCaptureImageStorage) and _POSITION not in elements
    if is_capture or 3 in elements.get(_SAMPLES, b""):
        return "a screenshot"
    if modality != "MR" and kind not in _MR_IMAGES:
        return f"not MR but {modality}" if modality.isalpha() and len(modality) < 4 else "not MR"
    return ""


def _decoded(values: tuple[bytes, ...]) -> Callable[[str], str]:
    """Return a function from a keyword of ``_OF_A_SERIES`` to its decoded text."""
    dataset = Dataset()
    for tag, value in zip(_OF_A_SERIES, values, strict=True):
        dataset[tag] = RawDataElement(BaseTag(tag), None, len(value), value, 0, True, True)

    def text(keyword: str) -> str:
        with suppress(Exception):  # a number that is none
            value = dataset.get(keyword)
            parts = value if isinstance(value, MultiValue) else [value]
            return one_line("\\".join(str(part) for part in parts if part is not None))
        return ""

    return text


def _fields(text: Callable[[str], str], has_agent: bool) -> Fields:
    fields: Fields = {keyword: text(keyword) for keyword in _TEXTS.split()}
    echoes, planar = map(text, _ENHANCED.split())
    enhanced = {"SPIN": "SE", "GRADIENT": "GR"}.get(echoes, "") + "\\EP" * (planar == "YES")
    fields["ScanningSequence"] = fields["ScanningSequence"] or enhanced
    fields["ContrastBolusAgent"] = fields["ContrastBolusAgent"] or "given" * has_agent
    for keyword in ("RepetitionTime", "EchoTime", "InversionTime", "FlipAngle", "DiffusionBValue"):
        with suppress(ValueError):
            fields[keyword] = float(text(keyword)) / (1000 if keyword.endswith("Time") else 1)
    return {key: value for key, value in fields.items() if value}


@lru_cache(1024)
def _series(values: tuple[bytes, ...], refusal: str, has_agent: bool) -> Series:
    text = _decoded(values)
    patient = Patient(*map(text, (*KEYWORDS.split(), "StudyDate", "StudyTime")))
    who = patient.patient_id, patient.name, patient.birth_date, patient.sex
    # Without a UID or a patient, nothing says that two series are of one person.
    when = patient.study_time if patient.handle else text("SeriesInstanceUID")
    study = fingerprint(who, patient.study_date, text("StudyInstanceUID") or when)
    number = text("SeriesNumber")
    key = fingerprint(study, text("SeriesInstanceUID"), number)
    counted = int(number) if number.isdecimal() else None
    return Series(key, study, counted, patient, _fields(text, has_agent), refusal)


def read_dicom(location: Location, file: IO[bytes], head: bytes) -> tuple[Series, File] | None:
    """Read on in a DICOM file whose ``head`` was read, or raise ``DamageError``.

    A file of no series, such as a DICOMDIR, gives None.
    """
    elements, is_whole = _elements(file, head)
    if _SERIES not in elements and not is_whole:
        kind = _text(elements, _CLASS) or _text(elements, _STORED_CLASS)
        is_cut = head[START - 4 : START] == b"DICM" and uid.MRImageStorage.startswith(kind)
        if kind in _MR_IMAGES or is_cut:
            raise DamageError("a DICOM file is truncated or damaged in its header")
        return None
    if not elements.keys() & {_SERIES, _ROWS}:
        return None
    values = tuple(elements.get(tag, b"") for tag in _OF_A_SERIES)
    series = _series(values, _refusal(elements, is_whole), bool(elements.get(_AGENTS)))
    frames = _text(elements, _FRAMES)
    # A second export may give new UIDs, so they count only where no position tells files apart.
    telling = _OF_AN_IMAGE if elements.get(_POSITION) else (*_OF_AN_IMAGE, _UID)
    return series, File(
        location,
        fingerprint([_text(elements, tag) for tag in telling]),
        int(frames) if frames.isdecimal() else 1,
        size_of(location),
        _text(elements, _SYNTAX) == uid.DeflatedExplicitVRLittleEndian,
        bool(frames or _TWO_NUMBERS.fullmatch(_text(elements, _SPACING))),
    )
