"""The default method on real heads and on other people's simulations."""

import numpy as np
import pytest
from pv.pv_tools import dice, segment

from mrfseg_bids.images import load_files, read_onto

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


@pytest.mark.parametrize("subject", BARS)
def test_head(heads, subject):
    stem = f"sub-{subject}/anat/sub-{subject}"
    files = [heads / f"{stem}_{suffix}.nii.gz" for suffix in ("PDw", "T2w")]
    scan = load_files(*(path for path in files if path.exists()))
    result = segment(scan.volume, threads=2)
    reference = heads / "derivatives" / "reference"
    truth = read_onto(reference / f"{stem}_dseg.nii.gz", scan.grid)
    assert (dice(result.labels, truth) >= BARS[subject]).all()
    assert not result.warnings

    if (path := reference / f"{stem}_desc-biasfield_PDw.nii.gz").exists():
        brain = np.isin(truth, (1, 2, 3))
        field = read_onto(path, scan.grid)[brain]
        assert all(np.corrcoef(gain[brain], field)[0, 1] >= 0.98 for gain in result.gain)
