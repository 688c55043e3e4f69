"""Phantoms as a BIDS dataset, with the truth under ``derivatives/reference``."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .._version import __version__
from ..core.tissues import BG, LESION, NB
from ..errors import InputError, OutputError, writing
from ..files.atomic import remove, write_json, write_text
from ..files.table import format_tsv
from ..files.text import read_text
from ..images import Grid, read_image, write_image
from ..images.itk import itk_transform
from ..training.labels import whole_numbers
from .paper import MEANS
from .phantom import Phantom
from .signal import sequences

_GENERATOR = "mrfseg-simulate"
_DESCRIPTION = "dataset_description.json"
_PARTICIPANTS = "participants.tsv"
_REFERENCE = Path("derivatives", "reference")
_README = f"""Simulated brain MRI, written by {_GENERATOR}.

derivatives/reference holds the truth: the labels, each tissue's fraction of each voxel, the
bias field of each scan, which is the same for both echoes, and the transforms between scans.
"""
_TRUTH = {"SpatialReference": "orig", "SkullStripped": False}
_FIRST_VISIT, _INTERVAL = datetime(2000, 1, 1, 12), timedelta(days=365.25)

#: One scan, or the scans of one session.
Session = Phantom | Sequence[Phantom]


def read_anatomy(path: Path, *, scalp: bool) -> tuple[NDArray[np.uint8], NDArray[np.float64]]:
    """Read a label map for the paper's simulator, and its affine, in the file's own axis order."""
    image = read_image(path)
    if len(image.data) > 1:
        raise InputError(f"{path} holds {len(image.data)} volumes, where one is needed.")
    labels = whole_numbers(image.grid.to_stored(image.data[0]), path)
    values = set(np.unique(labels).tolist())
    if unknown := values - {tissue.label for tissue in MEANS}:
        known = ", ".join(f"{tissue.label} {tissue.abbreviation}" for tissue in MEANS)
        raise InputError(f"{path} holds the label {min(unknown)}; the simulator knows {known}.")
    if values <= {BG.label, BG.label if scalp else NB.label}:
        raise InputError(f"{path} holds no tissue to simulate.")
    return np.ascontiguousarray(labels, dtype=np.uint8), image.grid.stored_affine


def start_dataset(root: Path) -> None:
    """Write a dataset's top-level files, in a folder that is empty or an earlier simulation."""
    with writing(root):
        used = root.exists() and any(not path.name.startswith(".") for path in root.iterdir())
    earlier = root / _DESCRIPTION
    if used and not (earlier.is_file() and _GENERATOR in read_text(earlier)):
        raise OutputError(f"{root} holds files that {_GENERATOR} did not write; use a new folder.")
    for folder, kind in ((root, "raw"), (root / _REFERENCE, "derivative")):
        # Inside a raw dataset, BIDS wants the first generator's name in the folder's.
        names = [_GENERATOR] if kind == "raw" else [folder.name, _GENERATOR]
        description = {
            "Name": "Simulated heads" if kind == "raw" else "Truth of the simulated heads",
            "BIDSVersion": "1.10.0",
            "DatasetType": kind,
            "GeneratedBy": [{"Name": name, "Version": __version__} for name in names],
        }
        write_json(folder / _DESCRIPTION, description)
    write_text(root / "README", _README)
    remove(root / _PARTICIPANTS)
    write_text(root / _REFERENCE / ".bidsignore", "*_xfm.txt\n")  # BIDS has no transforms yet
    rows = ((t.label, t.name, t.abbreviation) for t in MEANS)
    write_text(root / _REFERENCE / "dseg.tsv", format_tsv(("index", "name", "abbreviation"), rows))


def _write_array(path: Path, values: NDArray[np.generic], scan: Phantom) -> None:
    grid = Grid.from_affine(scan.volume.shape, scan.volume.affine)
    write_image(path, grid.to_canonical(values), grid)


def _write_truth(name: Path, values: NDArray[np.generic], scan: Phantom, **fields: str) -> None:
    _write_array(Path(f"{name}.nii.gz"), values, scan)
    write_json(Path(f"{name}.json"), _TRUTH | fields)


def _write_session(root: Path, stem: str, scans: Sequence[Phantom]) -> None:
    """Write a session's images and truth. The labels and fractions lie on the first scan's grid."""
    first, truth = scans[0], root / _REFERENCE
    _write_truth(truth / f"{stem}_dseg", first.labels, first)
    for tissue, fraction in first.fractions.items():
        _write_truth(truth / f"{stem}_label-{tissue.abbreviation}_probseg", fraction, first)
    if LESION in first.fractions:
        mask = (first.labels == LESION.label).astype(np.uint8)
        _write_truth(truth / f"{stem}_label-L_mask", mask, first, Type="Lesion")
    for scan in scans:
        protocol, names = sequences(scan.repetition_time, scan.echo_times), scan.volume.contrasts
        for contrast, channel in zip(names, scan.volume.channels, strict=True):
            _write_array(root / f"{stem}_{contrast}.nii.gz", channel, scan)
            write_json(root / f"{stem}_{contrast}.json", protocol[contrast].sidecar())
        _write_truth(truth / f"{stem}_desc-biasfield_{names[0]}", scan.gain, scan)
        if scan is not first:
            name = f"{stem}_from-{names[0]}_to-{first.volume.contrasts[0]}_mode-image_xfm.txt"
            write_text(truth / name, itk_transform(first.transform_to(scan)))


def _scans(session: Session) -> Sequence[Phantom]:
    return [session] if isinstance(session, Phantom) else session


def _clear(root: Path, subject: str) -> None:
    """Remove an earlier simulation of a subject, which may have had other scans and tissues."""
    for folder in (root / f"sub-{subject}", root / _REFERENCE / f"sub-{subject}"):
        for path in sorted(folder.rglob("*"), reverse=True):
            with writing(path):
                if path.is_file() and path.name.startswith(f"sub-{subject}_"):
                    remove(path)
                elif path.is_dir() and not any(path.iterdir()):
                    path.rmdir()


def write_subject(root: Path, subject: str, session: Session) -> None:
    """Write the images and the truth of a subject who came once."""
    _clear(root, subject)
    _write_session(root, f"sub-{subject}/anat/sub-{subject}", _scans(session))


def write_visits(root: Path, subject: str, visits: Iterable[Session]) -> None:
    """Write a subject's visits as sessions 1, 2 and so on, a year apart."""
    _clear(root, subject)
    rows, first = [], None
    for number, scans in enumerate(map(_scans, visits), start=1):
        stem = f"sub-{subject}/ses-{number}/anat/sub-{subject}_ses-{number}"
        _write_session(root, stem, scans)
        if first is None:
            first = scans[0]
        else:
            name = f"{stem}_from-ses{number}_to-ses1_mode-image_xfm.txt"
            write_text(root / _REFERENCE / name, itk_transform(first.transform_to(scans[0])))
        rows.append((f"ses-{number}", (_FIRST_VISIT + (number - 1) * _INTERVAL).isoformat()))
    table = format_tsv(("session_id", "acq_time"), rows)
    write_text(root / f"sub-{subject}" / f"sub-{subject}_sessions.tsv", table)


def write_dataset(root: Path, phantoms: Mapping[str, Session]) -> Path:
    """Write a dataset with a subject for each label, and return its folder."""
    start_dataset(root)
    for subject, session in phantoms.items():
        write_subject(root, subject, session)
    return root


def write_participants(root: Path, rows: Mapping[str, Mapping[str, float]]) -> None:
    """Write participants.tsv from rows that are keyed by the subjects' labels."""
    columns = ["participant_id", *next(iter(rows.values()))]
    lines = ([f"sub-{name}", *(f"{v:g}" for v in row.values())] for name, row in rows.items())
    write_text(root / _PARTICIPANTS, format_tsv(columns, lines))
