"""Phantoms as a BIDS dataset, with the truth under ``derivatives/reference``."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .._version import __version__
from ..engine.tissues import BG, NB
from ..errors import InputError, OutputError, writing
from ..files.atomic import remove, write_json, write_text
from ..files.text import read_text
from ..images import Grid, read_image, write_image
from ..training.labels import whole_numbers
from .paper import MEANS
from .phantom import Phantom

_GENERATOR = "mrfseg-simulate"
_DESCRIPTION = "dataset_description.json"
_REFERENCE = Path("derivatives", "reference")
_README = f"""Simulated double-echo (PD/T2) brain MRI, written by {_GENERATOR}.

derivatives/reference holds the truth: the labels, each tissue's fraction of each voxel, and the
bias field, which is the same for both echoes.
"""


def read_anatomy(path: Path, *, scalp: bool) -> tuple[NDArray[np.uint8], NDArray[np.float64]]:
    """The user's label map for the paper's simulator, and its affine, in the file's axis order."""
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
    """Describe the dataset. A folder that holds anything but an earlier simulation is refused."""
    with writing(root):
        used = root.exists() and any(not path.name.startswith(".") for path in root.iterdir())
    if used and not (
        (root / _DESCRIPTION).is_file() and _GENERATOR in read_text(root / _DESCRIPTION)
    ):
        raise OutputError(f"{root} holds files that {_GENERATOR} did not write; use a new folder.")
    for folder, kind in ((root, "raw"), (root / _REFERENCE, "derivative")):
        description = {
            "Name": "Simulated heads" if kind == "raw" else "Truth of the simulated heads",
            "BIDSVersion": "1.10.0",
            "DatasetType": kind,
            "GeneratedBy": [{"Name": _GENERATOR, "Version": __version__}],
        }
        write_json(folder / _DESCRIPTION, description)
    write_text(root / "README", _README)
    rows = "".join(f"{t.label}\t{t.name}\t{t.abbreviation}\n" for t in MEANS)
    write_text(root / _REFERENCE / "dseg.tsv", f"index\tname\tabbreviation\n{rows}")


def write_subject(root: Path, subject: str, phantom: Phantom) -> None:
    """Write one subject's echoes and truth."""
    volume, stem = phantom.volume, f"sub-{subject}/anat/sub-{subject}"
    grid = Grid.from_affine(volume.shape, volume.affine)
    echoes = zip(volume.contrasts, volume.channels, phantom.echo_times, strict=True)
    for contrast, channel, time in echoes:
        write_image(root / f"{stem}_{contrast}.nii.gz", grid.to_canonical(channel), grid)
        timing = {"EchoTime": time, "RepetitionTime": phantom.repetition_time}
        write_json(root / f"{stem}_{contrast}.json", timing)

    field = f"desc-biasfield_{volume.contrasts[0]}"
    truth: dict[str, NDArray[np.generic] | None] = {"dseg": phantom.labels, field: phantom.gain}
    for tissue in MEANS:
        truth[f"label-{tissue.abbreviation}_probseg"] = phantom.fractions.get(tissue)
    for name, values in truth.items():
        path = root / _REFERENCE / f"{stem}_{name}.nii.gz"
        if values is None:
            remove(path)  # an earlier simulation may have had this tissue
        else:
            write_image(path, grid.to_canonical(values), grid)
    write_json(root / _REFERENCE / f"{stem}_{field}.json", {"SkullStripped": False})


def write_dataset(root: Path, phantoms: Mapping[str, Phantom]) -> Path:
    """Write a dataset with a subject for each label, and return its folder."""
    start_dataset(root)
    for subject, phantom in phantoms.items():
        write_subject(root, subject, phantom)
    return root
