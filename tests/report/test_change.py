import json

import pandas as pd
import pytest
from report.folders import add_scan, add_series, flagged

from mrfseg_bids.inputs.times import Time
from mrfseg_bids.report.group.page import write_group
from mrfseg_bids.report.subject.page import write_subject_report

NAMES = ["sub-01_ses-1", "sub-01_ses-2", "sub-01_ses-10"]


def changes(out, years=(), rounding=0.0):
    times = {name: Time(time, rounding) for name, time in zip(NAMES, years, strict=False)}
    write_group(out, times=lambda: times)
    return pd.read_csv(out / "group_change.tsv", sep="\t")


def test_each_pair_has_its_change_in_ml_in_per_cent_and_a_year(tmp_path):
    add_series(tmp_path, NAMES, errors=True)
    add_scan(tmp_path, "sub-02")
    first, second = (row for _, row in changes(tmp_path, [60, 60.5, 62.5]).iterrows())
    assert list(first[:3]) == ["sub-01", "ses-1", "ses-2"]
    assert list(second["scan_before":"covered_share"]) == [*NAMES[1:], 2, 0, 0.9]
    assert list(first["gm_before_ml":"gm_percent_per_year"]) == [600, -6, -1, 0.5, -12, -2]
    assert (first.brain_change_percent_error, second.lesion_change_percent_error) == (0.5, 20)
    assert first.region_left_thalamus_change_percent_error == 5
    assert second.gm_percent_per_year == pytest.approx(-600 / 594 / 2, rel=1e-5)
    assert (first.csf_change_ml, first.brain_change_ml, first.lesion_change_ml) == (5, -5, 1)
    assert pd.isna(first.lesion_change_percent)  # from nothing
    assert second.lesion_change_percent == 100
    assert (first.new_lesion_count, first.new_lesion_ml) == (1, 0.5)
    assert first.region_left_thalamus_change_percent == -12.5
    assert pd.isna(first.region_brain_stem_change_ml)


def test_every_column_is_described_with_its_units(tmp_path):
    add_series(tmp_path, NAMES)
    columns = list(changes(tmp_path).columns)
    dictionary = json.loads((tmp_path / "group_change.json").read_text())
    assert list(dictionary) == columns
    assert all(entry["Description"] for entry in dictionary.values())
    assert dictionary["wm_ml_per_year"]["Units"] == "mL/year"


def test_without_dates_there_are_no_rates_and_the_run_says_so(tmp_path, caplog):
    add_series(tmp_path, NAMES)
    table = changes(tmp_path)
    assert list(table.session_after) == ["ses-2", "ses-10"]
    assert table.filter(like="year").isna().all(axis=None)
    assert "natural order (2 before 10) and have no rates a year: sub-01." in caplog.text


def test_dates_that_came_after_the_fit_reorder_the_visits(tmp_path, caplog):
    add_series(tmp_path, NAMES)
    table = changes(tmp_path, [1, 2, 0])
    assert list(table.session_before) == ["ses-10", "ses-1"]
    assert list(table.gm_change_ml) == [12, -6]
    assert list(table.new_lesion_count.isna()) == [True, False]
    assert "natural order" not in caplog.text


def test_the_fits_own_dates_serve_and_one_day_gives_no_rate(tmp_path):
    add_series(tmp_path, NAMES, years=[0, 0, 3])
    assert list(changes(tmp_path).gm_ml_per_year.fillna(0)) == [0, -2]


def test_an_interval_that_is_mostly_rounding_gives_no_rate(tmp_path, caplog):
    add_series(tmp_path, NAMES)
    table = changes(tmp_path, [70, 71, 74], rounding=1)
    assert list(table.interval_years_error) == [1, 1]
    assert table.filter(like="per_year").loc[0].isna().all()
    assert table.gm_ml_per_year[1] == -2
    assert "may be rounding: sub-01_ses-2." in caplog.text
    assert "1.00 ± 1<" in (tmp_path / "group_report.html").read_text()


def test_results_of_different_fits_are_not_compared(tmp_path):
    add_series(tmp_path, NAMES)
    add_scan(tmp_path, NAMES[1])
    (pair,) = changes(tmp_path).itertuples()
    assert (pair.scan_before, pair.scan_after) == (NAMES[0], NAMES[2])
    add_series(tmp_path, [NAMES[2], "sub-01_ses-11"])
    (tmp_path / "sub-01/ses-11/anat/sub-01_ses-11_dseg.json").unlink()
    write_group(tmp_path)
    assert not list(tmp_path.glob("group_change.*"))


@pytest.mark.parametrize("code", ["protocol_changed", "visits_agent"])
def test_a_difference_marks_only_the_pairs_that_it_parts(tmp_path, code):
    add_series(tmp_path, NAMES, {NAMES[1]: flagged("=New scanner.", code=code)})
    table = changes(tmp_path)
    assert list(table.needs_review) == [True, False]
    assert (table["flags"][0], table.reasons[0]) == (code, "'=New scanner.")
    assert list(changes(tmp_path, [1, 2, 0]).needs_review) == [True, True]


def test_results_without_errors_have_none_and_later_dates_keep_those_of_others(tmp_path):
    add_series(tmp_path, NAMES)
    assert changes(tmp_path).filter(like="percent_error").isna().all(axis=None)
    add_series(tmp_path, NAMES, errors=True)
    errors = changes(tmp_path, [1, 2, 0]).gm_change_percent_error
    assert list(errors) == pytest.approx([300 / 588, 0.5], rel=1e-5)


def test_the_pages_say_what_exceeds_its_error_in_the_digits_that_it_supports(tmp_path):
    add_series(tmp_path, NAMES, errors=True)
    page = write_subject_report(tmp_path, "01").read_text()
    assert "the brain changed by -0.5 ± 0.5 %, which is within its error." in page
    assert page.count('class="bar"') == 10
    for text in (page, write_group(tmp_path)[-1].read_text()):
        plain = text.replace('<br><span class="muted">', "; ").replace("</span>", "")
        assert "-6 ± 3 ml; -1.0 ± 0.5 %; a loss beyond its error" in plain
        assert "+0.0 ± 1.3 ml; +0.00 ± 0.28 %; within its error" in plain
        assert "+5 ± 24 ml; +2 ± 10 %; within its error" in plain


def test_the_pages_show_the_change_even_without_pictures(tmp_path):
    add_series(tmp_path, NAMES, years=[0, 1, 3])
    page = write_subject_report(tmp_path, "01").read_text()
    assert page.count("at each visit") == 5
    for text in (page, write_group(tmp_path)[-1].read_text()):
        assert '-6.0 ml<br><span class="muted">-1.00 %' in text
