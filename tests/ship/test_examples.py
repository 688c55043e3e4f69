"""The plain pipeline and the tutorial run as their README says."""

import re
import sys

import pandas as pd
import pytest
from ship.tools import ROOT, run

pytestmark = pytest.mark.slow


def test_the_study_drops_only_what_was_failed(bids, head, doubted_head, result, out, tmp_path):
    head.add(bids, "sub-01_ses-1", "sub-01_ses-2")
    doubted_head.add(bids, "sub-02_ses-1")
    command = sys.executable, ROOT / "workflows/study.py", bids, out
    assert "no verdict yet: sub-02_ses-1" in run(*command, cwd=tmp_path).stdout

    volumes = pd.read_table(out / "volumes.tsv", index_col="scan")
    assert list(volumes.index) == ["sub-01_ses-1", "sub-01_ses-2", "sub-02_ses-1"]
    assert list(volumes["needs_review"]) == [False, False, True]
    assert list(volumes["WM_ml"][:2]) == pytest.approx([result.volumes_ml["WM"]] * 2, rel=1e-3)
    review = pd.read_table(out / "review.tsv")
    assert set(review["scan"]) == {"sub-02_ses-1"} and "mass" in set(review["code"])
    for scan in volumes.index:
        for name in (
            "maps/{}_dseg.nii.gz",
            "maps/{}_label-L_probseg.nii.gz",
            "reports/{}_report.html",
        ):
            assert (out / name.format(scan)).exists()

    (out / "group_review.tsv").write_text("scan\tverdict\nsub-01_ses-2\tfail\nsub-02_ses-1\tpass\n")
    assert "verdict fail: sub-01_ses-2\n" in run(*command, cwd=tmp_path).stdout
    verdicts = pd.read_table(out / "volumes.tsv", index_col="scan")["verdict"]
    assert verdicts.fillna("").to_dict() == {"sub-01_ses-1": "", "sub-02_ses-1": "pass"}


def test_the_tutorial_shows_what_it_says(tmp_path):
    env = {"TMPDIR": str(tmp_path)}
    said = run(sys.executable, ROOT / "workflows/tutorial.py", env=env, cwd=tmp_path).stdout
    figures = {name: float(value) for name, value in re.findall(r"(\w+ of \w+): ([\d.]+)", said)}
    assert figures["signal of L"] > figures["signal of WM"]
    assert min(figures[f"Dice of {tissue}"] for tissue in ("GM", "WM", "CSF")) > 0.8
    assert re.search(r"^sub-02 +\d", said, re.MULTILINE)
    assert len(list(tmp_path.glob("tutorial_*/sub-01.png"))) == 1
