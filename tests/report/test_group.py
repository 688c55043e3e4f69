import json
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from report.folders import NASTY, add_failure, add_scan, flagged, listed, with_t1

from mrfseg_bids.core.parcel_table import LOBES, PARCELS
from mrfseg_bids.core.region_table import REGIONS
from mrfseg_bids.errors import InputError
from mrfseg_bids.report.group.page import write_group
from mrfseg_bids.tables.columns import Column, table_files, write_table


def group(out, *args):
    """The table, and the report's text."""
    table, _, report = write_group(out, *args)
    return pd.read_csv(table, sep="\t", index_col="scan"), report.read_text(encoding="utf-8")


def order(page):
    return [scan["name"] for scan in listed(page)]


def add_cohort(out, count):
    rng = np.random.default_rng(0)
    for number in range(count):
        size, snr = rng.normal(1, 0.1), rng.normal(25, 2)
        volumes = np.array([700, 500, 300]) * size * rng.normal(1, 0.04, 3)
        add_scan(
            out,
            f"sub-{number:03}",
            **dict(zip(("gm", "wm", "csf"), volumes, strict=True)),
            quality={"SNR": {"PDw": snr, "T2w": snr / 2}},
        )


@pytest.fixture
def mixed(tmp_path):
    add_scan(tmp_path, "sub-007_ses-1_acq-NA_run-02", lesion="L")
    add_scan(tmp_path, "sub-8", echoes=1, quality={"BrainCut": True, **flagged(NASTY)})
    return tmp_path


def test_the_table_has_entities_volumes_and_types(mixed):
    table, _ = group(mixed)
    row = table.loc["sub-007_ses-1_acq-NA_run-02"]
    assert list(row[:4]) == ["sub-007", "ses-1", "acq-NA", 2]
    assert list(row["gm_ml":"icv_ml"]) == [700, 500, 300, 10, 1210, 1510]
    assert row.parenchymal_fraction == pytest.approx(1210 / 1510, rel=1e-5)
    assert table.loc["sub-8", ["session_id", "snr_t2w", "class_L_ml"]].isna().all()
    assert table.brain_cut.to_dict() == {"sub-8": True, row.name: False}
    assert all(map(pd.api.types.is_numeric_dtype, table.loc[:, "gm_ml":"needs_review"].dtypes))


def test_the_lesions_columns_and_the_released_one(mixed):
    figures = {"Volume": 10, "Count": 4, "PeriventricularShare": 0.75, "DeepShare": 0.25}
    add_scan(mixed, "sub-9", lesion="L", quality={"Lesions": figures})
    table, page = group(mixed)
    lesions = table.loc[:, "lesion_ml":"lesion_deep_share"]
    assert list(lesions.loc["sub-9"]) == [10, 4, 0.75, 0.25]
    assert lesions.loc["sub-8"].isna().all()
    assert table.class_L_ml.equals(table.lesion_ml)
    assert "<b>L</b>" not in page


def test_each_region_has_a_column_and_one_cut_off_is_missing(mixed):
    volumes = {region.name: float(region.code) for region in REGIONS}
    add_scan(mixed, "sub-9", Regions=volumes | {"Brain-Stem": None})
    regions = group(mixed)[0].filter(like="region_")
    assert regions.shape == (3, len(REGIONS))
    assert list(regions.columns[regions.isna().all()]) == ["region_brain_stem_ml"]
    assert list(regions.loc["sub-9", ["region_right_thalamus_ml", "region_csf_ml"]]) == [49, 24]


def test_each_lobe_and_parcel_has_a_column_and_the_lobes_are_shown(mixed):
    parcels = {parcel.name: float(parcel.code) for parcel in PARCELS}
    add_scan(mixed, "sub-9", Parcels=parcels, Lobes=dict.fromkeys(LOBES, 9) | {"rh-insula": None})
    table, page = group(mixed)
    assert table.filter(regex="^(lobe|parcel)_").shape == (3, len(LOBES) + len(PARCELS))
    assert list(table.loc["sub-9", ["parcel_rh_cuneus_ml", "lobe_lh_frontal_ml"]]) == [2005, 9]
    assert table.lobe_rh_insula_ml.isna().all()
    assert "lh-frontal" in page and "cuneus" not in page


def test_a_channel_that_was_aligned_has_columns_for_it(mixed):
    add_scan(mixed, "sub-9", **with_t1(), quality={"SNR": {"T1w": 30}, "Shift": {"T1w": 0}})
    table, _ = group(mixed)
    assert list(table.loc["sub-9", "moved_t1w_mm":"shift_t1w_mm"]) == [12.5, 4, 0.9, 0]
    assert table.snr_t1w["sub-9"] == 30
    assert "moved_t2w_mm" not in table


def test_every_column_is_described_and_every_cell_filled(mixed):
    table, description, _ = write_group(mixed)
    heading, *lines = (line.split("\t") for line in table.read_text("utf-8").splitlines())
    columns = json.loads(description.read_text("utf-8"))
    assert list(columns) == heading
    assert all(column["Description"] for column in columns.values())
    assert columns["gm_ml"]["Units"] == "mL"
    assert [len(list(filter(None, line))) for line in lines] == [len(heading)] * 2
    assert lines[0][heading.index("flags")] == lines[1][heading.index("snr_t2w")] == "n/a"


def test_dataset_text_stays_text_in_the_table(mixed):
    add_scan(mixed, "sub-9", lesion=NASTY)
    table, _ = group(mixed)
    flat = " ".join(NASTY.split())
    assert table.reasons["sub-8"] == "'" + flat
    assert table[f"class_{flat}_ml"]["sub-9"] == 10


@pytest.fixture
def cell(tmp_path):
    """A function that gives the cell that the group's tables have for a value."""

    def written(value):
        table, _ = write_table(table_files(tmp_path, "one"), [Column("a", "", str)], [value])
        return table.read_text().splitlines()[1]

    return written


@pytest.mark.parametrize("text", ["=1", " =1", "\t+1", "-a", "@sum(1)", "\0=1"])
def test_no_text_cell_is_a_formula(cell, text):
    assert cell(text).startswith("\"'")


def test_no_formula_begins_where_a_spreadsheet_splits_at_commas(cell):
    assert [cell(text) for text in ("a,=1", "a; @b", "a,b")] == ['"a,=1"', '"a; @b"', "a,b"]


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_r_reads_the_table(mixed):
    code = (
        'd <- read.delim("group_volumes.tsv", na.strings = "n/a");'
        "cat(nrow(d), d$participant_id[1], sum(d$gm_ml), sum(d$brain_cut), is.na(d$snr_t2w[2]))"
    )
    write_group(mixed)
    printed = subprocess.check_output(["Rscript", "-e", code], cwd=mixed, text=True)
    assert printed == "2 sub-007 1400 1 TRUE"


def test_warnings_come_first_then_outliers_by_size(tmp_path):
    add_cohort(tmp_path, 200)
    add_scan(tmp_path, "sub-dim", quality={"SNR": {"PDw": 15, "T2w": 12}})
    add_scan(tmp_path, "sub-dimmer", quality={"SNR": {"PDw": 11, "T2w": 12}})
    add_scan(tmp_path, "sub-good", quality={"SNR": {"PDw": 90, "T2w": 45}})
    add_scan(tmp_path, "sub-warned", quality=flagged("Too noisy."))
    table, page = group(tmp_path)
    assert order(page)[:3] == ["sub-warned", "sub-dimmer", "sub-dim"]
    assert table.needs_review.sum() == 3
    assert re.fullmatch(
        r"SNR PDw is low: 15.0 against a median of 2\d.\d.", table.reasons["sub-dim"]
    )


def test_many_outliers_do_not_hide_each_other(tmp_path):
    add_cohort(tmp_path, 12)
    for number in range(4):
        add_scan(tmp_path, f"sub-bad{number}", wm=150)
    table, _ = group(tmp_path)
    assert list(table.index[table.needs_review]) == [f"sub-bad{number}" for number in range(4)]


def test_only_like_scans_are_compared(tmp_path):
    add_cohort(tmp_path, 12)
    dim = {"SNR": {"PDw": 12, "T2w": 6}}
    add_scan(tmp_path, "sub-a_acq-fast", quality=dim)
    add_scan(tmp_path, "sub-b", echoes=1, quality=dim)
    add_scan(tmp_path, "sub-slab", gm=150, wm=160, csf=40, quality={"BrainCut": True})
    table, page = group(tmp_path)
    assert not table.needs_review.any()
    assert "1 with partial volumes" in page


def test_a_small_difference_in_a_uniform_cohort_is_no_outlier(tmp_path):
    for number in range(8):
        add_scan(tmp_path, f"sub-{number}", gm=700 if number else 740)
    assert not group(tmp_path)[0].needs_review.any()


def test_failed_damaged_and_missing_scans_are_listed(tmp_path):
    add_scan(tmp_path, "sub-01_run-1")
    add_failure(tmp_path, "sub-02", "The image is constant.")
    add_scan(tmp_path, "sub-03").write_text('{"Quality": ')
    add_scan(tmp_path, "sub-04").write_text('{"Quality": 3}')
    table, page = group(tmp_path, ["sub-01", "sub-01_run-1", "sub-01_run-2", "sub-02", "sub-05"])
    assert list(table.index) == ["sub-01_run-1"]
    named = dict(re.findall(r"<li.*?<b>(sub-.*?)</b>(.*?)</li>", page))
    assert set(named) == {"sub-01_run-2", "sub-02", "sub-03", "sub-04", "sub-05"}
    assert "Failed: The image is constant." in named["sub-02"]
    assert "sub-03_dseg.json is not valid JSON" in named["sub-03"]
    assert "No result" in named["sub-05"]


def test_only_failures_give_an_empty_table(tmp_path):
    add_failure(tmp_path, "sub-01", "The image is constant.")
    table, page = group(tmp_path)
    assert table.empty
    assert "1 failed" in page


def test_participant_labels_restrict_the_group(tmp_path):
    add_cohort(tmp_path, 3)
    table, page = group(tmp_path, ["sub-other"], ["001"])
    assert list(table.index) == ["sub-001"]
    assert "sub-other" not in page


def test_a_folder_without_results_is_an_error(tmp_path):
    with pytest.raises(InputError, match="run the participant level first"):
        write_group(tmp_path, ["sub-01"])
    assert not list(tmp_path.iterdir())
