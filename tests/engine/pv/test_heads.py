"""The default method on real heads and on other people's simulations."""

import numpy as np
import pytest
from engine.pv.pv_tools import dice, segment, with_tumour

from mrfseg_bids.images import load_files, read_onto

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
