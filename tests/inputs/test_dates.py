"""When the visits were."""

import pytest
from inputs.names_only import add
from tools import write_json

from mrfseg_bids.inputs.dates import read_years
from mrfseg_bids.inputs.find import Dataset


def interval(bids, column, first, second):
    add(bids, "ses-a_T2w ses-b_T2w")
    text = f"session_id\t{column}\nses-a\t{first}\nses-b\t{second}\n"
    (bids / "sub-1/sub-1_sessions.tsv").write_text(text)
    years = read_years(bids, Dataset(bids).find())
    return years["sub-1_ses-b"] - years["sub-1_ses-a"] if years else None


@pytest.mark.parametrize(
    ("column", "first", "second"),
    [
        ("acq_time", "1877-06-15T13:45:30", "1878-12-15T01:45:60.123456+01:00"),
        ("acq_time", "2001/6/5 9:30", "20021205"),
        ("Acq Time", "2001-06-05", "20021205T0930"),
        ("age", "4.00E+01", "41,5"),
        ("acq_time\tage", "1900-01-01T09:00:00\t40", "1900-01-01T15:00:00\t41.5"),
        ("acq_time\tage", "2001-01-01\t40", "n/a\t41.5"),
    ],
)
def test_an_interval_of_18_months(bids, caplog, column, first, second):
    assert interval(bids, column, first, second) == pytest.approx(1.5, abs=0.005)
    assert not caplog.text


def test_ages_have_the_units_of_their_dictionary(bids):
    write_json(bids / "sessions.json", {"age": {"Units": "month"}})
    assert interval(bids, "age", 89, 107) == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("column", "first", "second"),
    [
        ("acq_time", "2001-01-01", "01/02/2003"),
        ("acq_time", "2001-01-01", "01022003"),
        ("acq_time", "2001-01-01", "2003-02-30"),
        ("acq_time", "2001-01-01", "37653"),
        ("age", "87", "89+"),
        ("age", "87", "89"),
        ("age", "40", "40-45"),
    ],
)
def test_a_doubtful_time_is_named_and_not_used(bids, caplog, column, first, second):
    assert interval(bids, column, first, second) is None
    assert f"sub-1_sessions.tsv, line 3: '{second}' is not used" in caplog.text


def test_a_scan_takes_the_date_of_its_sessions_other_files(bids):
    add(bids, "ses-a_T2w ses-b_T2w")
    for label, date in (("a", "2001-01-01"), ("b", "2002-01-01")):
        text = f"filename;acq_time\nanat/sub-1_ses-{label}_T2w.nii;n/a\ndwi/dwi.nii;{date}"
        (bids / f"sub-1/ses-{label}/sub-1_ses-{label}_scans.tsv").write_text(text)
    first, second = read_years(bids, Dataset(bids).find()).values()
    assert second - first == pytest.approx(1, abs=0.005)
