"""From images to the group report, through the command line."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from report.folders import listed
from report.truth import with_second_echo

from mrfseg_bids.cli.app import main
from mrfseg_bids.derivatives.provenance import read_provenance
from mrfseg_bids.simulation.dataset import write_dataset, write_visits
from mrfseg_bids.simulation.head import simulate_head
from mrfseg_bids.simulation.visits import simulate_visits


def run(bids, out, *arguments):
    assert main([str(bids), str(out), *arguments, "--nprocs", "1"]) == 0


def group(bids, out, *arguments):
    run(bids, out, "participant", *arguments)
    run(bids, out, "group")
    return pd.read_csv(out / "group_volumes.tsv", sep="\t", index_col="scan")


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """Seven people who differ in size, pose, noise and field; 3 is very noisy, 6 misaligned."""
    heads = {
        str(n): simulate_head(
            3.5, seed=n, noise=0.15 if n == 3 else 0.02 + 0.003 * n, field=0.4 - 0.04 * n
        )
        for n in range(1, 8)
    }
    moved = with_second_echo(heads["6"].volume, lambda t2: np.roll(t2, 1, axis=1))
    heads["6"] = replace(heads["6"], volume=moved)
    root = tmp_path_factory.mktemp("cohort")
    bids, out = write_dataset(root / "bids", heads), root / "out"
    return bids, out, group(bids, out, "--no-align")


def test_the_noisy_and_the_misaligned_scan_are_flagged_first(cohort):
    _, out, table = cohort
    page = (out / "group_report.html").read_text("utf-8")
    rows = [scan["name"] for scan in listed(page) if scan["link"] == f"{scan['name']}.html"]
    assert len(rows) == 7
    assert set(rows[:2]) == set(table.index[table.needs_review]) == {"sub-3", "sub-6"}
    assert table.reasons["sub-3"].startswith("The scan is noisy")
    assert table.reasons["sub-6"].startswith("The echoes do not line up")


def test_the_table_agrees_with_each_scans_label_table(cohort):
    _, out, table = cohort
    for name, row in table.iterrows():
        labels = pd.read_csv(out / name / "anat" / f"{name}_dseg.tsv", sep="\t", index_col="index")
        expected = list(labels.volume_ml[[1, 2, 3]])
        assert [row.gm_ml, row.wm_ml, row.csf_ml] == pytest.approx(expected, abs=0.01)


def test_a_report_is_drawn_again_from_the_derivatives(cohort, tmp_path):
    bids, out, _ = cohort
    copy = shutil.copytree(out, tmp_path / "out")
    shutil.rmtree(copy / "sub-6" / "figures")
    (copy / "sub-6.html").unlink()
    run(bids, copy, "participant", "--reports-only", "--participant-label", "6")
    first, second = ((folder / "sub-6.html").read_text("utf-8") for folder in (out, copy))
    overlays = re.compile(r'class="overlay" src="(.*?)"')
    assert len(overlays.findall(first)) == 18
    assert overlays.findall(second) == overlays.findall(first)
    assert second.index("The echoes do not line up") < second.index("<section")


@pytest.mark.slow
def test_a_patients_visits_from_the_images_to_the_pages(bids, out):
    settings = {"contrasts": ("T2w", "T1w", "FLAIR"), "plaques": 15, "later": {"voxel": 3.6}}
    write_visits(bids, "01", simulate_visits(2, 4.0, loss=0.03, **settings))
    table = group(bids, out, "--longitudinal", "--regions", "--contrasts", *settings["contrasts"])
    assert table.filter(regex="^(snr|cnr|field|lesion|moved|region)_").notna().all(axis=None)
    (change,) = pd.read_csv(out / "group_change.tsv", sep="\t").itertuples()
    assert change.interval_years == pytest.approx(1, abs=0.01)
    sidecars = sorted(out.glob("sub-01/*/anat/sub-01_ses-?_dseg.json"))
    brains = table.brain_ml / [read_provenance(path).comparison.scale for path in sidecars]
    assert change.brain_change_ml == pytest.approx(brains.diff().iloc[1], abs=3)
    assert "the voxel size of T2w, T1w and FLAIR from 4" in change.reasons

    def viewers():
        page = (out / "sub-01.html").read_text("utf-8")
        return re.findall(r'class="viewer (\w+)-viewer"', page), page.count("Tissue intensities<")

    drawn = (["change", *["overlay", "outline", "regions", "edges"] * 2], 4)
    assert viewers() == drawn
    shutil.rmtree(out / "sub-01" / "figures")
    run(bids, out, "participant", "--reports-only")
    assert viewers() == drawn


@pytest.mark.slow
def test_of_the_ordinary_heads_only_the_one_with_a_mass_has_a_warning(heads, tmp_path):
    table = group(heads, tmp_path)
    flags = {code for codes in table["flags"].dropna() for code in codes.split(",")}
    assert flags == {"partial", "resampled", "single_echo", "stripped", "mass"}
    assert list(table.index[table["flags"].str.contains("mass", na=False)]) == ["sub-rire002"]
    assert table.brain_cut[["sub-rire001", "sub-rire002"]].all()
    assert not table.brain_cut[["sub-sim1mm", "sub-sri24"]].any()
    assert max((tmp_path / f"{name}.html").stat().st_size for name in table.index) < 3_000_000


@pytest.mark.slow
@pytest.mark.parametrize(
    ("label", "contrasts", "expected"),
    [
        ("rire003", "T2w T1w", {"mass", "cavity"}),
        ("simwide", "PDw T2w", {"wide_ventricles"}),
        ("ms19", "FLAIR T1w T2w", {"stripped"}),
        ("thick2", "FLAIR T1w", set()),
    ],
)
def test_patients_have_their_findings_and_no_others(clinic, tmp_path, label, contrasts, expected):
    chosen = ("--participant-label", label, "--contrasts", *contrasts.split())
    run(clinic, tmp_path, "participant", "--no-reports", *chosen)
    record = read_provenance(*tmp_path.glob("sub-*/anat/*_dseg.json"))
    on_the_result = {f.code for f in record.findings if f.message not in record.warnings}
    assert on_the_result - {"partial"} == expected
