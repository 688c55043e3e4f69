"""How the default method behaves on hard heads. Its accuracy is tested in tests/cohort."""

from dataclasses import replace

import numpy as np
import pytest
from engine.pv.pv_tools import dice, segment, with_tumour
from tools import load_files

from mrfseg_bids.core.contrasts import CONTRASTS
from mrfseg_bids.core.tissues import GM, WM
from mrfseg_bids.images import load_scan, read_onto
from mrfseg_bids.inputs.scan import Scan

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("subject", ["rire001", "rire002"])
def test_a_real_head_with_a_large_tumour(heads, subject):
    stem = f"sub-{subject}/anat/sub-{subject}"
    scan = load_files(*(heads / f"{stem}_{suffix}.nii.gz" for suffix in ("PDw", "T2w")))
    truth = read_onto(heads / f"derivatives/reference/{stem}_dseg.nii.gz", scan.grid)
    volume, tumour = with_tumour(scan.volume, truth, (15, 15, 28), 30)
    result = segment(volume, threads=2)
    assert (dice(result.labels[~tumour], truth[~tumour]) >= (0.70, 0.75, 0, 0.93)).all()
    assert result.brain_mask()[tumour].mean() > 0.99
    assert (result.labels[tumour] == 7).mean() > 0.9


def fit_patient(root, stem, contrasts):
    """The result, the volume's voxel in ml, and a function that reads a reference."""
    folder = "/".join([*stem.split("_"), "anat"])
    files = {CONTRASTS[c].argument: root / f"{folder}/{stem}_{c}.nii.gz" for c in contrasts.split()}
    scan = load_scan(Scan.from_files(tuple(contrasts.split()), **files), threads=2)

    def reference(ending):
        return read_onto(root / f"derivatives/reference/{folder}/{stem}_{ending}.nii.gz", scan.grid)

    return segment(scan.volume, threads=2), scan.volume.voxel_ml, reference


def test_wide_ventricles(clinic):
    result, _, reference = fit_patient(clinic, "sub-simwide", "PDw T2w")
    assert (result.labels[reference("label-ventricles_mask") > 0] == 3).mean() >= 0.97


def test_a_mass_and_a_cavity_leave_the_field_flat(clinic):
    result, voxel_ml, _ = fit_patient(clinic, "sub-rire003", "T2w T1w")
    assert (result.labels == 7).sum() * voxel_ml > 80
    assert np.percentile(result.gain[0][result.brain_mask()], 99) < 1.2


@pytest.mark.parametrize(("subject", "contrast"), [("rire003", "T2w"), ("thick1", "FLAIR")])
def test_the_hardest_lone_images_are_heads(clinic, subject, contrast):
    assert not fit_patient(clinic, f"sub-{subject}", contrast)[0].findings


def test_a_real_contrast_agent_is_seen_and_adds_little_brain(cohort):
    scans = (next(cohort.glob(f"sub-agent07/ses-{n}/anat/*_T1w.nii.gz")) for n in (1, 2))
    fits = [segment(replace(load_files(t1=path).volume, agent=False)) for path in scans]
    assert [[finding.code for finding in fit.findings] for fit in fits] == [[], ["enhanced"]]
    plain, enhanced = (fit.volumes_ml(1)[GM] + fit.volumes_ml(1)[WM] for fit in fits)
    assert enhanced == pytest.approx(plain, rel=0.02)
