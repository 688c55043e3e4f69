"""Sort the files that dcm2niix has already written into their series and studies.

Its sidecars name no patient by default. A study is then what shares a folder and a name, but for
the parts of the name that tell series apart. dcm2niix's default name has the study's time.
"""

import json
import os
import re
import zlib
from collections import Counter
from contextlib import suppress
from dataclasses import astuple, replace
from posixpath import split

from ..files.table import one_line
from .archive import DamageError, Location, open_file, size_of
from .people import KEYWORDS, Patient
from .series import Fields, File, Series, fingerprint

_NIFTI = re.compile(r"\.nii(\.gz)?$")
#: dcm2niix's marks of an echo, a part, a coil, a trigger, a stack, or an image that it derived.
_MARK = r"_(e\d+(\.\d+)?|ph|phMag|real|imaginary|c[A-Z\d]+|t\d+|i\d{5}|r\d+|ADC|MoCo|ROI\d+)"
_DERIVED = re.compile(r"_(Eq|Crop|Tilt)_\d+")
_STAMP = re.compile(r"(?<!\d)((?:19|20)\d{6})(\d{6})(?!\d)")
#: What the index keeps of a sidecar.
_KEPT = ("SeriesDescription", "ProtocolName", "AccessionNumber", "SeriesInstanceUID")
#: The field in which it keeps the folder and the rest of the name, if only they tell the study.
_PLACE = "place"
_SIDECAR_BYTES = 2**24
#: No anatomical image is larger, so no more is read for a checksum.
_LARGEST_BYTES = 2**28


def is_nifti(name: str) -> bool:
    """Tell whether a file has the name of a NIfTI image, and is no hidden companion of one."""
    return bool(_NIFTI.search(name)) and not split(name)[1].startswith(".")


def is_derived(name: str) -> bool:
    """Tell whether dcm2niix made an image from another one beside it, as by even spacing."""
    return bool(_DERIVED.search(split(name)[1]))


def beside(location: Location, extension: str) -> Location:
    """Return where a NIfTI image, or the one that it was derived from, has another extension."""
    folder, slash, name = location[-1].rpartition("/")
    return (*location[:-1], folder + slash + _NIFTI.sub(extension, _DERIVED.sub("", name)))


def read_sidecar(image: Location) -> Fields:
    """Return the fields of an image's sidecar, none if it has none, or raise ``DamageError``."""
    try:
        with open_file(beside(image, ".json")) as file:
            data = file.read(_SIDECAR_BYTES)
    except (FileNotFoundError, KeyError):
        return {}
    for text in (data, data.decode("latin-1")):  # dcm2niix passes on the bytes of the DICOM file
        with suppress(ValueError, RecursionError):
            if isinstance(fields := json.loads(text, strict=False), dict):
                return fields
    raise DamageError("the sidecar of a NIfTI file is not valid JSON")


def _without(name: str, part: object) -> str:
    """Take the last occurrence of a field out of a name, however its spaces were replaced."""
    words = "_".join(re.findall(r"[^\W_]+", str(part or "")))
    return re.sub(rf"^(.*_|){re.escape(words)}(?=[a-z]?$|_)", r"\1", name) if words else name


def _rest_of_name(name: str, fields: Fields) -> str:
    """Return what is left of a name without all that tells the series of one study apart."""
    name = re.sub(rf"({_MARK})+(?=[a-z]?$)", "", _NIFTI.sub("", _DERIVED.sub("", name)))
    name = re.sub(r"[\W_]+", "_", name)
    for key in ("ProtocolName", "SeriesDescription", "SequenceName"):
        name = _without(name, fields.get(key))
    name = re.sub(rf"^(.*_|)0*{fields.get('SeriesNumber')}(?=[a-z]?$|_)", r"\1", name)
    if stamp := _STAMP.search(name):  # the small numbers after it count series and echoes
        name = name[: stamp.end()] + re.sub(r"_[se]?\d{1,3}(?![^_])", "", name[stamp.end() :])
    return "_".join(filter(None, name.split("_")))


def _checksum(location: Location) -> int:
    """Return the CRC of an image, which is the same if it is gzipped: it then ends with it."""
    with open_file(location) as file:
        if location[-1].endswith(".gz"):
            file.seek(-8, os.SEEK_END)
            return int.from_bytes(file.read(4), "little")
        checksum = 0
        while file.tell() < _LARGEST_BYTES and (piece := file.read(2**20)):
            checksum = zlib.crc32(piece, checksum)
        return checksum


def read_converted(location: Location, root: str) -> tuple[Series, File]:
    """Return the series of a NIfTI file in the archive at ``root``, or raise ``DamageError``."""
    fields = read_sidecar(location)
    if not isinstance(number := fields.get("SeriesNumber"), int):
        number = fields["SeriesNumber"] = None
    folder, name = split("/".join(location).removeprefix(root))
    rest, stamp = _rest_of_name(name, fields), _STAMP.search(name)
    day, _, clock = str(fields.get("AcquisitionDateTime", "")).partition("T")
    details = [one_line(str(fields.get(key, ""))) for key in KEYWORDS.split()]
    patient = Patient(*details, *(stamp.groups() if stamp else (day, clock)))
    is_named = any(details[:2])
    place = (stamp[0] if stamp else day) if is_named else (folder, rest)
    study = fingerprint(details[:4], fields.get("StudyInstanceUID") or place)
    key = fingerprint(study, fields.get("SeriesInstanceUID"), name if number is None else number)
    kept = {key: fields[key] for key in _KEPT if key in fields}
    if not is_named and not stamp:
        kept[_PLACE] = place
    file = File(location, f"{_checksum(location)} {fingerprint(name)}", 1, size_of(location))
    return Series(key, study, number, patient, kept, is_converted=True), file


def _crowded(found: dict[str, Series]) -> set[str]:
    """Return the keys of the series in folders where dcm2niix added a letter as two names clashed.

    Several studies then share one name, and nothing says which series belong together.
    """
    places = {key: one.fields[_PLACE] for key, one in found.items() if _PLACE in one.fields}
    known = set(places.values())
    lettered = ((folder, rest) for folder, rest in known if rest.endswith("a"))
    folders = {folder for folder, rest in lettered if (folder, rest[:-1].rstrip("_")) in known}
    return {key for key, (folder, _) in places.items() if folder in folders}


def told_apart(found: dict[str, Series], first_files: dict[str, File]) -> dict[str, Series]:
    """Give converted series fingerprints of their content, from each one's first file by key.

    So they are known under other names, and another patient under the same names is not.
    """
    keys, counts = {}, Counter[str]()
    for key in sorted(first_files, key=first_files.__getitem__):
        checksum, one = first_files[key].instance.partition(" ")[0], found[key]
        content = fingerprint(checksum, one.number, astuple(one.patient))
        counts[content] += 1
        keys[key] = fingerprint(content, counts[content])
    crowded, studies = _crowded(found), dict[str, str]()
    for key in sorted(keys):
        studies.setdefault(found[key].study, keys[key])
    return {
        key: replace(
            found[key], key=new, study=new if key in crowded else studies[found[key].study]
        )
        for key, new in keys.items()
    }
