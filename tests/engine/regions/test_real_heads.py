"""The regions on the shared heads."""

import nibabel as nib
import numpy as np
import pytest
from nibabel.processing import resample_from_to
from tools import dice, load

from mrfseg_bids import segment

pytestmark = pytest.mark.slow

#: The least mean Dice of each structure, both sides together.
BARS = {
    (7, 8, 46, 47): 0.92,
    (16,): 0.86,
    (10, 49): 0.82,
    (12, 51): 0.82,
    (4, 5, 43, 44): 0.81,
    (11, 50): 0.79,
    (13, 52): 0.76,
    (17, 53): 0.75,
}


def scan(root, name, ending):
    return root / f"sub-{name}" / "anat" / f"sub-{name}_{ending}.nii.gz"


def divide(out, **files):
    return segment(**files, output_dir=out, regions=True, report=False)


def test_structures_agree_with_the_experts(clinic, tmp_path):
    scores = []
    for t1 in clinic.glob("sub-oasis*/**/*_T1w.nii.gz"):
        name = str(t1.relative_to(clinic)).replace("T1w", "desc-structures_dseg")
        truth = load(clinic / "derivatives" / "reference" / name)
        found = load(divide(tmp_path, t1=t1).regions)
        scores.append([dice(np.isin(found, codes), np.isin(truth, codes)) for codes in BARS])
    assert (np.mean(scores, axis=0) >= list(BARS.values())).all()


def test_ventricles_on_thick_slices_agree_with_the_neuroradiologist(clinic, tmp_path):
    scores = []
    for name in ("thick1", "thick2"):
        result = divide(tmp_path, t1=scan(clinic, name, "T1w"), flair=scan(clinic, name, "FLAIR"))
        truth = nib.load(scan(clinic / "derivatives" / "reference", name, "label-ventricles_mask"))
        found = resample_from_to(nib.load(result.regions), truth, order=0).get_fdata()
        scores.append(dice(np.isin(found, (4, 14, 15, 43)), truth.get_fdata() > 0))
    assert np.mean(scores) >= 0.78


def test_wide_ventricles_have_their_volume(clinic, tmp_path):
    found = divide(tmp_path, pd=scan(clinic, "simwide", "PDw"), t2=scan(clinic, "simwide", "T2w"))
    lateral = [found.regions_ml[f"{side}-Lateral-Ventricle"] for side in ("Left", "Right")]
    assert sum(lateral) == pytest.approx(340.6, rel=0.05)


def test_a_double_echo_slab_has_its_nuclei_and_no_cerebellum(heads, tmp_path):
    found = divide(tmp_path, pd=scan(heads, "rire001", "PDw"), t2=scan(heads, "rire001", "T2w"))
    for side in ("Left", "Right"):
        assert 5.5 < found.regions_ml[f"{side}-Thalamus"] < 9
        assert 1.2 < found.regions_ml[f"{side}-Pallidum"] < 2.4
        assert found.regions_ml[f"{side}-Cerebellum-Cortex"] is None
