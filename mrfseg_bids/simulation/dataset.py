"""Phantoms as a BIDS dataset, with the truth under ``derivatives/reference``."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path

import nibabel as nib
import numpy as np
from numpy.typing import NDArray

from .._version import __version__
from .phantom import Phantom

_GENERATOR = "mrfseg-simulate"


def _write_json(path: Path, content: Mapping[str, object]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content, indent=2) + "\n")


def _write_image(path: Path, data: NDArray[np.generic], affine: NDArray[np.float64]) -> None:
    image = nib.Nifti1Image(data, affine)
    image.set_qform(affine, code="scanner")
    image.set_sform(affine, code="scanner")
    image.header.set_xyzt_units("mm", "sec")
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.save(image, path)


def write_dataset(root: Path, phantoms: Mapping[str, Phantom]) -> Path:
    reference = root / "derivatives" / "reference"
    for folder, kind in ((root, "raw"), (reference, "derivative")):
        _write_json(
            folder / "dataset_description.json",
            {
                "Name": "Simulated heads",
                "BIDSVersion": "1.10.0",
                "DatasetType": kind,
                "GeneratedBy": [{"Name": _GENERATOR, "Version": __version__}],
            },
        )
    for subject, phantom in phantoms.items():
        stem = f"sub-{subject}/anat/sub-{subject}"
        volume = phantom.volume
        for contrast, channel, te in zip(volume.contrasts, volume.channels, phantom.echo_times):
            _write_image(root / f"{stem}_{contrast}.nii.gz", channel, volume.affine)
            _write_json(
                root / f"{stem}_{contrast}.json",
                {"EchoTime": te, "RepetitionTime": phantom.repetition_time},
            )
        _write_image(reference / f"{stem}_dseg.nii.gz", phantom.labels, volume.affine)
        _write_image(reference / f"{stem}_desc-biasfield_PDw.nii.gz", phantom.gain, volume.affine)
    return root
