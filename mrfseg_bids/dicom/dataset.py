"""The files of the dataset: its images, its tables of people and visits, and its description."""

import logging
from collections.abc import Iterable
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

from .._version import __version__
from ..core.contrasts import CONTRASTS
from ..errors import InputError, OutputError
from ..files.atomic import leftovers, remove, write_chunks, write_json, write_text
from ..files.table import MISSING, column_key, format_tsv, split_table
from ..files.text import read_json, read_text
from ..inputs.names import Name, group_by
from ..inputs.times import CAPPED_AGE
from .archive import DamageError
from .key import FORMAT, Entry, Key
from .naming import AGENT, Acquisition
from .privacy import encode_stack
from .series import Fields
from .stacks import Stack

log = logging.getLogger(__name__)

#: The keys of a sidecar that give its row in the table, and the checksum of its voxels.
SERIES, CHECKSUM = "ImportedSeries", "ImportedChecksum"
_MARK = Path("code/import.json")

_README = """\
Anatomical MRI of the head, imported from DICOM by mrfseg-import.

code/import.tsv says what became of each series, and why. Subjects are numbered. Their dates are
shifted by a number of days that is the same for all visits of one person.

The images are not defaced, so a face can be rendered from them, and any text that was burnt into
their pixels is still there.
"""
_SESSIONS = {
    "acq_time": {"Description": "The start of the study, shifted by whole days for each subject"},
    "age": {"Description": f"The age at the study, capped at {CAPPED_AGE}", "Units": "year"},
}


def check_key(root: Path, key: Key, path: Path) -> None:
    """Raise ``InputError`` unless the dataset is new to the import, or was made with this key."""
    if (root / _MARK).exists():
        mark = read_json(root / _MARK)
        if mark.get("Key") != key.dataset:
            fault = "is that of another dataset" if path.exists() else "does not exist"
        elif len(key.entries) < mark.get("Series", 0):
            fault = "is an older copy of it"
        else:
            return
        raise InputError(f"{root} can only grow with its key, and {path} {fault}; give --key.")


def describe(root: Path, key: Key) -> None:
    """Tie the dataset to its key, and write the files about it that it lacks."""
    mark = {"FormatVersion": FORMAT, "Key": key.dataset, "Series": len(key.entries)}
    if not (root / _MARK).exists() or read_json(root / _MARK) != mark:
        write_json(root / _MARK, mark)
    description = {
        "Name": "Imported MRI",
        "BIDSVersion": "1.10.0",
        "DatasetType": "raw",
        "GeneratedBy": [{"Name": "mrfseg-import", "Version": __version__}],
    }
    if not (root / "dataset_description.json").exists():
        write_json(root / "dataset_description.json", description)
    if not any(root.glob("README*")):
        write_text(root / "README", _README)


def sidecar_of(image: Path) -> Path:
    """Return the path of an image's sidecar."""
    return image.with_name(image.name.removesuffix(".nii.gz") + ".json")


def imported(anat: Path) -> dict[Path, Fields]:
    """Return each image in a folder with its sidecar's fields, also if only the sidecar is there.

    The sidecar is written first and removed last, so it tells whose image it is after any kill.
    """
    found = {}
    for sidecar in sorted(anat.glob("sub-*.json")):
        with suppress(InputError):
            if isinstance((fields := read_json(sidecar)).get(SERIES), int):
                found[sidecar.with_suffix(".nii.gz")] = fields
    return found


def acquisitions(images: dict[Path, Fields]) -> list[Acquisition]:
    """Return the acquisitions that the images of a session make up."""
    found: dict[tuple[object, ...], Acquisition] = {}
    for path, fields in images.items():
        if (name := Name.of(path)).suffix in CONTRASTS:
            with suppress(DamageError):
                stack = Stack.load(path, fields)
                acq, run = name.label("acq") or "", name.number("run") or 0
                one = Acquisition({name.suffix: stack}, AGENT in name.pairs, {}, acq, run)
                one = found.setdefault((one.family, acq, run), one)
                one.stacks[name.suffix], one.series[name.suffix] = stack, fields[SERIES]
                one.order = fields.get("SeriesNumber", 0)
    return list(found.values())


def withdraw(image: Path) -> None:
    """Remove an image and its sidecar."""
    remove(image)
    remove(sidecar_of(image))


def publish(image: Path, stack: Stack, fields: Fields) -> None:
    """Write an image and its sidecar, or raise ``OutputError``. No file is replaced."""
    if image.exists() or sidecar_of(image).exists():
        raise OutputError(f"{image} or its sidecar is in the way; move it, and run again.")
    write_json(sidecar_of(image), fields)
    write_chunks(image, encode_stack(stack))


def _update_table(
    path: Path, columns: list[str], rows: dict[str, list[str]], gone: set[str]
) -> None:
    """Add rows by their first cell, and fill empty cells. What the user wrote stays.

    A row that is ``gone`` is dropped, or loses our cells if it also has some of the user's.
    """
    old = read_text(path) if path.exists() else ""
    try:
        header, lines = split_table(old or columns[0], {columns[0]}.issubset, columns, columns[0])
    except ValueError as error:
        raise InputError(f"{path} cannot be extended: {error}.") from None
    header += [name for name in columns if name not in map(column_key, header)]
    ours = [list(map(column_key, header)).index(name) for name in columns]
    table = [[*cells, *[""] * (len(header) - len(cells))] for _, cells in lines]
    by_name = {cells[ours[0]]: cells for cells in table}
    for name, values in sorted(rows.items()):
        if name not in by_name:
            table.append(by_name.setdefault(name, [""] * len(header)))
        for index, value in zip(ours, (name, *values), strict=True):
            if by_name[name][index].lower() in MISSING:
                by_name[name][index] = value
    kept = []
    for cells in table:
        filled = {n for n, cell in enumerate(cells) if cell.lower() not in MISSING}
        if cells[ours[0]] in gone and filled <= set(ours):
            continue
        if cells[ours[0]] in gone and filled & set(ours[1:]):
            log.warning("%s has left, but your cells stay in its row of %s.", cells[ours[0]], path)
            cells = ["" if n in ours[1:] else cell for n, cell in enumerate(cells)]
        kept.append([cell or None for cell in cells])
    if not kept:
        remove(path)
    elif (text := format_tsv(header, kept)) != old:
        write_text(path, text)


def _visit(entries: list[Entry], shift: int | None) -> list[str]:
    """Return the shifted time and the age of a session."""
    moments = sorted(filter(None, (entry.patient.moment for entry in entries)))
    ages = sorted(filter(None, (entry.patient.years for entry in entries)))
    time = ""
    with suppress(OverflowError):
        time = (moments[0] + timedelta(shift)).isoformat() if moments and shift else ""
    return [time, f"{min(ages[0], CAPPED_AGE):.1f}" if ages else ""]


def _prune(folder: Path) -> None:
    """Remove what a kill left in a folder, and the folder if it is empty."""
    for path in leftovers(folder):
        remove(path)
    with suppress(OSError):
        folder.rmdir()


def update_subject(root: Path, subject: str, entries: Iterable[Entry], shift: int | None) -> None:
    """Bring a subject's ``sessions.tsv`` up to date, and remove the folders that are empty."""
    folder = root / subject
    before = {session.name for session in folder.glob("ses-*")}
    for session in before:
        _prune(folder / session / "anat")
        _prune(folder / session)
    sessions = group_by(lambda entry: entry.session, entries)
    rows = {name: _visit(own, shift) for name, own in sessions.items() if (folder / name).is_dir()}
    gone = {name for name in before | set(sessions) if not (folder / name).exists()}
    _update_table(folder / f"{subject}_sessions.tsv", ["session_id", *_SESSIONS], rows, gone)
    _prune(folder)


def update_participants(root: Path, subjects: dict[str, list[Entry]]) -> None:
    """Bring ``participants.tsv`` up to date."""
    sexes = {name: {e.patient.sex for e in own} & {"M", "F"} for name, own in subjects.items()}
    gone = {name for name in subjects if not (root / name).is_dir()}
    rows = {s: [min(own) if len(own) == 1 else ""] for s, own in sexes.items() if s not in gone}
    _update_table(root / "participants.tsv", ["participant_id", "sex"], rows, gone)
    if rows and not (root / "sessions.json").exists():
        write_json(root / "sessions.json", _SESSIONS)
    for folder in (root, root / _MARK.parent):
        _prune(folder)
