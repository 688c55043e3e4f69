"""Where the reports find their input in an output folder, and where they go."""

from pathlib import Path

SIDECAR_END = "_dseg.json"
FAILURE_END = "_failure.json"


def scan_name(sidecar: Path) -> str:
    """Return the entities that begin the names of a scan's outputs, such as ``sub-01_run-2``."""
    return sidecar.name.removesuffix(SIDECAR_END)


def sidecar_path(out_dir: Path, name: str) -> Path:
    """Return the path of the sidecar of a scan such as ``sub-01_run-2``."""
    folders = (part for part in name.split("_") if part.startswith(("sub-", "ses-")))
    return out_dir.joinpath(*folders, "anat", name + SIDECAR_END)


def figures_path(sidecar: Path) -> Path:
    """Return the file for the pictures of the scan with this dseg sidecar."""
    subject = sidecar.parent.parent
    if subject.name.startswith("ses-"):
        subject = subject.parent
    return subject / "figures" / f"{scan_name(sidecar)}_figures.json"


def strip_path(sidecar: Path) -> Path:
    """Return the file for a scan's strip in the group's gallery."""
    return figures_path(sidecar).with_name(f"{scan_name(sidecar)}_strip.svg")


def outlier_path(sidecar: Path) -> Path:
    """Return the file in which the group level tells a scan's page what is outlying in it."""
    return figures_path(sidecar).with_name(f"{scan_name(sidecar)}_outlier.json")


def review_path(out_dir: Path) -> Path:
    """Return the path of the user's verdicts."""
    return out_dir / "group_review.tsv"


def reviewed_path(out_dir: Path) -> Path:
    """Return the file in which the group level notes which result each verdict was given on."""
    return out_dir / "logs" / "reviewed.json"


def subject_of(name: str) -> str:
    """Return ``sub-01`` for ``sub-01_run-2``."""
    return name.partition("_")[0]


def report_path(out_dir: Path, subject: str) -> Path:
    """Return the path of the report of a subject such as ``sub-01``."""
    return out_dir / f"{subject}.html"


def report_lock(out_dir: Path, subject: str) -> Path:
    """Return the path whose lock is held while a subject's report is written."""
    return out_dir / "logs" / subject / report_path(out_dir, subject).name


def group_map_path(out_dir: Path, space: str, abbreviation: str) -> Path:
    """Return the path of a group's mean map, which BIDS keeps under its template's name."""
    name = f"tpl-{space.replace(':', '_')}_label-{abbreviation}_desc-mean_probseg.nii.gz"
    return out_dir / name.partition("_")[0] / "anat" / name


def subjects_in(out_dir: Path) -> set[str]:
    """Return every ``sub-X`` with a folder of results or of logs."""
    return {p.name for f in (out_dir, out_dir / "logs") for p in f.glob("sub-*") if p.is_dir()}


def sidecars_in(anat: Path) -> list[Path]:
    """List the scans' sidecars in a folder. Those with ``desc`` or ``seg`` are of other maps."""
    paths = anat.glob(f"sub-*{SIDECAR_END}")
    return [path for path in paths if "_desc-" not in path.name and "_seg-" not in path.name]


def sidecars(out_dir: Path, subject: str) -> list[Path]:
    """List the sidecars of all scans of a subject such as ``sub-01``."""
    folder = out_dir / subject
    return [
        path for anat in (folder / "anat", *folder.glob("ses-*/anat")) for path in sidecars_in(anat)
    ]


def failures(out_dir: Path, subject: str) -> list[Path]:
    """List the records of a subject's scans that failed."""
    return list((out_dir / "logs" / subject).glob(f"sub-*{FAILURE_END}"))
