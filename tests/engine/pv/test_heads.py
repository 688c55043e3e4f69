"""The default method on real heads and on other people's simulations."""

import numpy as np
import pytest
from engine.pv.pv_tools import dice, overlap, segment, with_tumour

from mrfseg_bids.engine.contrasts import CONTRASTS
from mrfseg_bids.engine.tissues import LESION
from mrfseg_bids.images import load_files, load_scan, read_onto
from mrfseg_bids.inputs.scan import Scan

pytestmark = pytest.mark.slow

#: GM, WM, CSF, brain
BARS = {
    "sim1mm": (0.955, 0.955, 0.92, 0.985),
    "simharsh": (0.90, 0.86, 0.87, 0.98),
    "brainweb5mm": (0.90, 0.91, 0.85, 0.97),
    "sri24": (0.82, 0.87, 0.75, 0),
    "rire001": (0.70, 0.75, 0, 0.93),
    "rire002": (0.70, 0.75, 0, 0.93),
    "pdonly": (0.70, 0.75, 0, 0.93),
}


def load(heads, subject):
    """A head's volume, its reference labels, and its true field or None."""
    stem = f"sub-{subject}/anat/sub-{subject}"
    files = [heads / f"{stem}_{suffix}.nii.gz" for suffix in ("PDw", "T2w")]
    scan = load_files(*(path for path in files if path.exists()))
    labels, field = (
        heads / f"derivatives/reference/{stem}_{ending}.nii.gz"
        for ending in ("dseg", "desc-biasfield_PDw")
    )
    field = read_onto(field, scan.grid) if field.exists() else None
    return scan.volume, read_onto(labels, scan.grid), field


@pytest.mark.parametrize("subject", BARS)
def test_head(heads, subject):
    volume, truth, field = load(heads, subject)
    result = segment(volume, threads=2)
    assert (dice(result.labels, truth) >= BARS[subject]).all()
    assert not result.warnings
    assert subject == "rire002" or result.volumes_ml(volume.voxel_ml)[LESION] <= 0.5

    if field is not None:
        brain = np.isin(truth, (1, 2, 3))
        assert all(np.corrcoef(gain[brain], field[brain])[0, 1] >= 0.98 for gain in result.gain)


@pytest.mark.parametrize("subject", ["rire001", "rire002"])
def test_a_real_head_with_a_large_tumour(heads, subject):
    volume, truth, _ = load(heads, subject)
    volume, tumour = with_tumour(volume, truth, (15, 15, 28), 30)
    result = segment(volume, threads=2)
    assert (dice(result.labels[~tumour], truth[~tumour]) >= BARS[subject]).all()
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


@pytest.mark.parametrize(
    ("subjects", "contrasts", "bar"),
    [
        ("simms", "PDw T2w", 0.72),
        ("ms19", "FLAIR T1w T2w", 0.75),
        ("ms19", "T2w T1w", 0.6),
        ("ms07", "FLAIR T1w T2w", 0.35),
        ("thick1 thick2", "FLAIR T1w", 0.5),
    ],
)
def test_lesions(clinic, subjects, contrasts, bar):
    fits = (fit_patient(clinic, f"sub-{name}", contrasts) for name in subjects.split())
    scores = [overlap(fit.labels == 7, read("label-L_mask") > 0) for fit, _, read in fits]
    assert np.mean(scores) >= bar


def test_a_lone_t1w_against_the_experts(clinic):
    stems = ("sub-oasis23y_ses-1", "sub-oasis23y_ses-2", "sub-oasis61y", "sub-oasis90y")
    fits = (fit_patient(clinic, stem, "T1w") for stem in stems)
    scores = [dice(fit.labels, reference("dseg"))[:2] for fit, _, reference in fits]
    assert (np.mean(scores, axis=0) >= (0.82, 0.915)).all()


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
