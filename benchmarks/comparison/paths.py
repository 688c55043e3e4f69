"""What further channels, alignment, outputs and visits cost, on a simulated 1 mm patient."""

import sys
from pathlib import Path

import nibabel as nib
import numpy as np

from mrfseg_bids.core.contrasts import CONTRASTS
from mrfseg_bids.core.spaces import TEMPLATE
from mrfseg_bids.core.tissues import LESION

from .processes import interleaved, measure, participant, print_costs

SIMULATE = Path(sys.executable).with_name("mrfseg-simulate")
REPEATS = 3


def true_mask(dataset, folder):
    """A folder with the mask of the simulated lesions."""
    truth = nib.load(dataset / "derivatives/reference/sub-01/anat/sub-01_dseg.nii.gz")
    mask = nib.Nifti1Image(np.uint8(truth.get_fdata() == LESION.label), truth.affine)
    folder.mkdir(exist_ok=True)
    mask.to_filename(folder / "sub-01_label-lesion_roi.nii.gz")
    return folder


def report(peers, scratch):
    moved, visits, out = (scratch / name for name in ("moved", "visits", "paths"))
    patient = ("--voxel-size", 1, "--plaques", 10)
    measure(SIMULATE, moved, *patient, "--contrasts", *CONTRASTS, "--move", 8, 5)
    measure(SIMULATE, visits, *patient, "--visits", 2, "--atrophy", 1)
    pair, both = participant(moved, out), participant(visits, out / "visits")
    four = (*pair, "--contrasts", *CONTRASTS)
    everything = ("--parcels", "--fill-lesions", "--output-spaces", TEMPLATE)
    everything += ("--lesion-masks", true_mask(moved, scratch / "masks"))
    commands = {
        "PD and T2": pair,
        "with `--no-lesions`": (*pair, "--no-lesions"),
        "with `--regions`": (*pair, "--regions"),
        "with `--parcels`": (*pair, "--parcels"),
        "with `--fill-lesions`": (*pair, "--fill-lesions"),
        "with `--output-spaces`, 1 mm": (*pair, "--output-spaces", TEMPLATE),
        "with all these, and `--lesion-masks`": (*pair, *everything),
        "with a T1w, aligned": four[:-1],
        "with a T1w and a FLAIR, aligned": four,
        "two visits, apart": both,
        "two visits, `--longitudinal`": (*both, "--longitudinal"),
    }
    costs = interleaved(REPEATS, commands)
    if peers.samseg:
        files = sorted(moved.glob("sub-01/anat/*_[PT][D2]w.nii.gz"))
        costs["SAMSEG, PD and T2"] = peers.time_samseg(files, scratch / "samseg-paths")
    print_costs("A simulated 1 mm patient on two cores", costs)
