"""docs/study.md, run as it stands on simulated patients with atrophy and plaques."""

import re
import shlex
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from report.folders import add_scan, flagged
from tools import validation_errors

from mrfseg_bids.cli.app import main
from mrfseg_bids.report.group.page import write_group
from mrfseg_bids.simulation.dataset import write_dataset
from mrfseg_bids.simulation.head import simulate_head

PAGE = Path(__file__).parents[2] / "docs/study.md"


def blocks(language):
    return "".join(re.findall(f"```{language}\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL))


@pytest.mark.slow
def test_the_page_finds_the_patients_atrophy(tmp_path, monkeypatch):
    from bids import BIDSLayout

    monkeypatch.chdir(tmp_path)
    groups = {"control": {}, "patient": {"atrophy": 0.1, "plaques": 10}}
    people = {f"{seed:02}": group for seed, group in enumerate([*groups] * 5)}
    heads = {n: simulate_head(3.0, seed=int(n), **groups[group]) for n, group in people.items()}
    rows = "".join(f"sub-{label}\t{group}\n" for label, group in people.items())
    bids, out = write_dataset(tmp_path / "bids", heads), tmp_path / "out"
    (bids / "participants.tsv").write_text(f"participant_id\tgroup\n{rows}")
    for program, *words in map(shlex.split, blocks("sh").splitlines()):
        assert program == "mrfseg"
        assert main([*words, "--nprocs", "1"]) == 0
    names = {}
    exec(blocks("python"), names)

    model, term = names["model"], "group[T.patient]"
    controls = names["table"].query("group == 'control'").gm_ml.mean()
    assert model.nobs == len(people)
    assert model.params[term] / controls == pytest.approx(-0.1, abs=0.04)
    assert model.pvalues[term] < 0.01
    z = nib.load("patients_minus_controls_z.nii.gz").get_fdata()
    # Some gain is true: in the nuclei and the brainstem, the simulator's WM recedes before GM.
    assert np.sum(z < 0) > max(10_000, 5 * np.sum(z > 0))

    assert not validation_errors(out)
    layout = BIDSLayout(out, validate=False, is_derivative=True)
    found = {f.entities["label"]: f for f in layout.get(desc="mean", extension=".nii.gz")}
    assert set(found) == {"GM", "L"}
    for label, file in found.items():
        assert file.get_metadata()["NumberOfSubjects"] == len(people)
        own = layout.get(label=label, res=2, desc=None, extension=".nii.gz")
        mean = np.mean([one.get_image().get_fdata() for one in own], axis=0)
        assert np.abs(file.get_image().get_fdata() - mean).max() < 1e-5
        assert np.array_equal(file.get_image().affine, own[0].get_image().affine)


def test_the_page_drops_only_what_failed_and_says_so(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code, out, rows = blocks("python").partition("from pathlib")[0], tmp_path / "out", ""
    for n in range(10):
        quality = flagged("Old.") if n < 2 else ()
        add_scan(out, f"sub-{n}", gm=700 + n**2, wm=500 + n, quality=quality)
        rows += f"sub-{n}\t{'patient' if n % 2 else 'control'}\n"
    (tmp_path / "participants.tsv").write_text(f"participant_id\tgroup\n{rows}")
    write_group(out, raw=tmp_path)
    with pytest.raises(AssertionError, match="give each a verdict: sub-0, sub-1"):
        exec(code, {})
    (out / "group_review.tsv").write_text("scan\tverdict\nsub-0\tpass\nsub-1\tfail\n")
    write_group(out, raw=tmp_path)
    exec(code, names := {})
    assert list(names["table"].scan) == [f"sub-{n}" for n in range(10) if n != 1]
    assert "failed: {'patient': ['sub-1']}" in capsys.readouterr().out
