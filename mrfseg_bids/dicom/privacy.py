"""What may pass from the archive into the dataset. All that is not listed here stays behind."""

import re
from collections.abc import Iterator
from typing import Any

from ..files.compress import gzipped
from ..files.table import one_line
from .people import Patient, words_of
from .series import Fields, fingerprint
from .stacks import Stack, number_in
from .vocabulary import KNOWN, description, text_of

_NUMBERS = (
    "MagneticFieldStrength RepetitionTime EchoTime InversionTime FlipAngle EchoTrainLength "
    "SliceThickness SpacingBetweenSlices PixelBandwidth ParallelReductionFactorInPlane"
)
#: Texts that the scanner writes, and no one types.
_TEXTS = (
    "Modality Manufacturer ManufacturersModelName SoftwareVersions ReceiveCoilName "
    "PatientPosition MRAcquisitionType ScanningSequence SequenceVariant ScanOptions SequenceName "
    "ConversionSoftware"
)
#: The fields of a NIfTI header that hold text, or a time.
_CLEARED = ("descrip", "aux_file", "db_name", "data_type", "intent_name")
_MONTH = "jan|ene|fe[bv]|m[aä]r|a[bpv]r|ma[giy]|ju[iln]|a[ugo][goû]|se[pt]|o[ckt]t|nov|d[eéi][cz]"
#: Three numbers in a row, a month amid numbers, a long number, or an initial.
_TELLING = re.compile(
    rf"(?<![a-z])(\d+[\W_]+){{2}}\d+|((?<![a-z\d])\d+[\W_]*)?({_MONTH})[a-z]*[\W_]*\d+([\W_]+\d+)?"
    r"|\d{4,}|\b[a-z]\.",
    re.IGNORECASE,
)
_DAY = re.compile(r"(19|20)\d\d-?[01]\d-?[0-3]\d")
_HIDDEN = "*"


def _without(text: str, secrets: list[str]) -> str:
    for secret in filter(None, secrets):
        pattern = rf"(?<![^\W_]){re.escape(secret)}(?![^\W_])"
        text = re.sub(pattern, _HIDDEN, text, flags=re.IGNORECASE)
    return text


def _secrets(patient: Patient, fields: Fields) -> list[str]:
    names = [word for word in words_of(patient.name) if len(word) > 1 and word.isalpha()]
    return [patient.patient_id, patient.name, text_of(fields, "AccessionNumber"), *names]


def safe_description(patient: Patient, fields: Fields) -> str:
    """Return a description with a star for each date, and each word that is not one of MRI."""

    def shown(word: re.Match[str]) -> str:
        return word[0] if len(word[0]) == 1 or word[0].lower() in KNOWN else _HIDDEN

    text = _TELLING.sub(_HIDDEN, _without(one_line(description(fields)), _secrets(patient, fields)))
    text = re.sub(r"[^\W\d_]+", shown, text)
    return re.sub(r"[^\w *+/().-]", " ", text).strip("+- ")


def safe_fields(patient: Patient, fields: Fields) -> Fields:
    """Return the fields of a sidecar that say how an image was made, and not of whom or when."""
    secrets = [secret for secret in _secrets(patient, fields) if len(secret) > 2]
    safe: Fields = {key: fields[key] for key in _NUMBERS.split() if number_in(fields, key)}
    for key in _TEXTS.split():
        text = fields.get(key)
        if isinstance(text, str) and _without(text, secrets) == text and not _DAY.search(text):
            safe[key] = one_line(text)
    if safe.get("MRAcquisitionType") not in ("2D", "3D"):
        safe.pop("MRAcquisitionType", None)
    if safe.get("FlipAngle", 0) > 360:
        del safe["FlipAngle"]
    if scanner := fields.get("DeviceSerialNumber") or fields.get("StationName"):
        safe["DeviceSerialNumber"] = fingerprint(str(scanner))[:9]  # visits need to tell a change
    return safe


def encode_stack(stack: Stack) -> Iterator[bytes]:
    """Yield the pieces of a stack's ``.nii.gz`` file, without text or extensions in its header."""
    header: Any = stack.image.header.copy()
    for field in set(_CLEARED) & set(header):
        header[field] = b""
    header["toffset"] = 0
    header.extensions.clear()
    header.set_data_shape(stack.stored.shape[::-1])
    header.set_slope_inter(stack.image.dataobj.slope, stack.image.dataobj.inter)
    header.set_data_offset(header.single_vox_offset)
    block = header.binaryblock.ljust(header.single_vox_offset, b"\0")
    return gzipped(block, [stack.stored.data.cast("B")])
