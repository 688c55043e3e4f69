"""Real rescans, in which the brain has not changed."""

import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from mrfseg_bids.core.contrasts import CONTRASTS
from mrfseg_bids.images import load_scan
from mrfseg_bids.inputs.scan import Scan

from .visit_cases import Case, fitted

RESCANS = ("oasis23y", "oasis1003", "oasis1005", "agent07")
CROSSED = {
    "rire003": ("T1w", "T2w"),
    "thick1": ("T1w", "FLAIR"),
    "ms07": ("T1w", "T2w"),
    "rire001": ("PDw", "T2w"),
}
#: The series in the archive: one person's 2D T1w, supine and on the side.
POSTURES = ("HFS", "HFDL")


def _read(files):
    arguments = {CONTRASTS[contrast].argument: file for contrast, file in files.items()}
    return load_scan(Scan.from_files(**arguments)).volume


def read_visit(data, subject, contrasts, session="."):
    """The images of a subject of any of the datasets in the folder ``data``."""
    (folder,) = (path / session / "anat" for path in data.glob(f"*/sub-{subject}"))
    return _read({contrast: next(folder.glob(f"*_{contrast}.nii.gz")) for contrast in contrasts})


def rescan(data, subject, session):
    volume = read_visit(data, subject, ["T1w"], session)
    return volume, fitted(volume), None


def posture(archive, name):
    with tempfile.TemporaryDirectory() as folder, tarfile.open(archive) as files:
        files.extractall(folder, filter="data")
        series = next(Path(folder).rglob(name))
        command = [sys.executable, "-m", "dcm2niix", "-f", name, "-o", folder, series]
        subprocess.run(command, check=True, capture_output=True)
        volume = _read({"T1w": Path(folder, f"{name}.nii")})
    return volume, fitted(volume), None


def rescan_cases(data, archive, kept):
    for subject in RESCANS if data else ():
        yield Case(subject, (), *(kept(rescan, data, subject, f"ses-{n}") for n in (1, 2)))
    if archive:
        yield Case(" and ".join(POSTURES), (), *(kept(posture, archive, n) for n in POSTURES))


def one_contrast(data, subject, contrast):
    volume = read_visit(data, subject, [contrast])
    return volume, fitted(volume), None


def cross_cases(data, kept):
    """Two contrasts of one session, as if they were two visits with no contrast in common."""
    for subject, contrasts in CROSSED.items():
        yield Case(subject, (), *(kept(one_contrast, data, subject, one) for one in contrasts))
