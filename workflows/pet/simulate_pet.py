"""Add a PET-like image to each subject of a dataset from mrfseg-simulate, to try pet_pvc.py on."""

import argparse
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.processing import resample_to_output, smooth_image

ACTIVITY = {"GM": 4.0, "WM": 1.0, "CSF": 0.0, "NB": 0.5}
FWHM_MM = 6.0
VOXEL_MM = 2.5
NOISE = 0.2


def add_pet(bids_dir: Path, subject: str, activity: dict[str, float] = ACTIVITY) -> None:
    """Blur the true tissue fractions, weighted by activity, onto a grid of the PET's own."""
    truth = bids_dir / "derivatives" / "reference" / subject / "anat"
    maps = {name: nib.load(truth / f"{subject}_label-{name}_probseg.nii.gz") for name in activity}
    sharp = sum(level * maps[name].get_fdata() for name, level in activity.items())
    blurred = smooth_image(nib.Nifti1Image(sharp, maps["GM"].affine), FWHM_MM)
    pet = resample_to_output(blurred, VOXEL_MM, order=1)
    noisy = np.random.default_rng(0).normal(pet.get_fdata(), NOISE).astype(np.float32)
    folder = bids_dir / subject / "pet"
    folder.mkdir(exist_ok=True)
    nib.save(nib.Nifti1Image(noisy, pet.affine), folder / f"{subject}_pet.nii.gz")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bids_dir", type=Path)
    root = parser.parse_args().bids_dir
    for path in sorted(root.glob("sub-*")):
        add_pet(root, path.name)
