"""The plain pipeline and the tutorial run as their README says."""

import re
import sys

import pandas as pd
import pytest
from ship.tools import ROOT, run

pytestmark = pytest.mark.slow


def test_the_study_sets_aside_what_needs_review(bids, head, doubted_head, result, out, tmp_path):
    head.add(bids, "sub-01_ses-1", "sub-01_ses-2")
    doubted_head.add(bids, "sub-02_ses-1")
    run(sys.executable, ROOT / "workflows/study.py", bids, out, cwd=tmp_path)

    volumes = pd.read_table(out / "volumes.tsv", index_col="scan")
    assert list(volumes.index) == ["sub-01_ses-1", "sub-01_ses-2"]
    assert list(volumes["WM_ml"]) == pytest.approx([result.volumes_ml["WM"]] * 2, rel=1e-3)
    review = pd.read_table(out / "review.tsv")
    assert set(review["scan"]) == {"sub-02_ses-1"} and "mass" in set(review["code"])
    for scan in (*volumes.index, "sub-02_ses-1"):
        for name in (
            "maps/{}_dseg.nii.gz",
            "maps/{}_label-L_probseg.nii.gz",
            "reports/{}_report.html",
        ):
            assert (out / name.format(scan)).exists()


def test_the_tutorial_shows_what_it_says(tmp_path):
    env = {"TMPDIR": str(tmp_path)}
    said = run(sys.executable, ROOT / "workflows/tutorial.py", env=env, cwd=tmp_path).stdout
    figures = {name: float(value) for name, value in re.findall(r"(\w+ of \w+): ([\d.]+)", said)}
    assert figures["signal of L"] > figures["signal of WM"]
    assert min(figures[f"Dice of {tissue}"] for tissue in ("GM", "WM", "CSF")) > 0.8
    assert re.search(r"^sub-02 +\d", said, re.MULTILINE)
    assert len(list(tmp_path.glob("tutorial_*/sub-01.png"))) == 1
