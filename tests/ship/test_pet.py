import csv
import shutil
import sys

import pytest
from ship.tools import ROOT, run

#: Unlike activities, so that rows that are mixed up show.
TRUTH = {
    "sub-01": {"GM": 4.0, "WM": 1.0, "CSF": 0.0, "NB": 0.5},
    "sub-02": {"GM": 2.5, "WM": 0.8, "CSF": 0.0, "NB": 0.5},
}

# In a process of its own, so that a deadlock after the fork ends in a timeout.
PARENT = """
import sys
from pathlib import Path

import pet_pvc
from simulate_pet import add_pet

from mrfseg_bids import segment

for subject, activity in {truth}.items():
    add_pet(Path("bids"), subject, activity)
scan = "bids/sub-01/anat/sub-01"
segment(f"{{scan}}_PDw.nii.gz", f"{{scan}}_T2w.nii.gz", output_dir="first", threads=2)
sys.argv[1:] = ["bids", "out", "--nprocs", "2"]
pet_pvc.main()
"""


@pytest.mark.slow
def test_means_under_multiproc_after_the_parent_has_segmented(dataset, tmp_path):
    shutil.copytree(dataset, tmp_path / "bids")
    env = {"PYTHONPATH": str(ROOT / "workflows" / "pet")}
    done = run(sys.executable, "-c", PARENT.format(truth=TRUTH), env=env, cwd=tmp_path)
    assert "[MultiProc]" in done.stdout

    with (tmp_path / "out" / "pet_means.tsv").open() as file:
        rows = {row.pop("participant_id"): row for row in csv.DictReader(file, delimiter="\t")}
    assert rows.keys() == TRUTH.keys()
    for subject, row in rows.items():
        for tissue in ("GM", "WM"):
            truth = TRUTH[subject][tissue]
            before, after = (float(row[f"{tissue}_{k}"]) for k in ("uncorrected", "corrected"))
            assert after == pytest.approx(truth, abs=0.05 * TRUTH[subject]["GM"])
            assert abs(after - truth) < abs(before - truth) / 2
