"""When the visits were."""

from datetime import date
from itertools import pairwise

import pytest
from inputs.names_only import add
from tools import write_json

from mrfseg_bids.inputs.dates import read_times
from mrfseg_bids.inputs.find import Dataset
from mrfseg_bids.inputs.visits import find_series


def interval(bids, column, first, second):
    add(bids, "ses-a_T2w ses-b_T2w")
    text = f"session_id\t{column}\nses-a\t{first}\nses-b\t{second}\n"
    (bids / "sub-1/sub-1_sessions.tsv").write_text(text)
    times = read_times(bids, Dataset(bids).find())
    return times["sub-1_ses-b"].since(times["sub-1_ses-a"]).years if times else None


@pytest.mark.parametrize(
    ("column", "first", "second"),
    [
        ("acq_time", "1877-06-15T13:45:30", "1878-12-15T01:45:60.123456+01:00"),
        ("acq_time", "2001/6/5 9:30", "20021205"),
        ("Acq Time", "2001-06-05", "20021205T0930"),
        ("acq_time", "1900-01-01", "1901-07-02"),
        ("acq_time", "1924-06-15", "1925-12-15"),
        ("acq_time", "2150-06-15", "2151-12-15"),
        ("acq_time", "2019-01", "2020/7"),
        ("acq_time\tage", "2019\t40.1", "2020\t41.6"),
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
        ("age", "40", "999"),
        ("age", "40", "-1"),
        ("age", "40", "0"),
        ("age", "70", "99"),
        ("age", "7", "71"),
        *(("acq_time", "2019-06-01", text) for text in ("201911", "2019.11", "2019-13", "0930")),
        *(("acq_time", "2019-06-01", f"{year}-01-01") for year in ("0001", 1900, 1970, 2000)),
        *(("acq_time", "2019-06-01", text) for text in ("2091-06-01", "9999-12-31", "1919-06-01")),
        ("acq_time", "1921-06-01", "1900-01-01T00:00:00"),
        ("acq_time", f"{date.today().year - 1}-06-01", f"{date.today().year + 2}-06-01"),
    ],
)
def test_a_doubtful_time_is_named_and_not_used(bids, caplog, column, first, second):
    assert interval(bids, column, first, second) is None
    assert f"sub-1_sessions.tsv, line 3: '{second}' is not used" in caplog.text


def test_a_scan_takes_the_date_of_its_sessions_other_files(bids):
    add(bids, "ses-a_T2w ses-b_T2w")
    for label, day in (("a", "2001-01-01"), ("b", "2002-01-01")):
        text = f"filename;acq_time\nanat/sub-1_ses-{label}_T2w.nii;n/a\ndwi/dwi.nii;{day}"
        (bids / f"sub-1/ses-{label}/sub-1_ses-{label}_scans.tsv").write_text(text)
    first, second = read_times(bids, Dataset(bids).find()).values()
    assert second.since(first).years == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("n/a,70 n/a,71 n/a,73 n/a,76", [(1, False), (2, False), (3, True)]),
        ("n/a,70.0 n/a,71.0", [(1, False)]),
        ("n/a,70 n/a,70.1 n/a,71.1", [(0.1, False), (1, True)]),
        ("2001-01-01,70 2001-03-02,71 n/a,72", [(60 / 365.25, True), (1, False)]),
        ("2001-01-01,70 2001-03-02,70 n/a,70", [(60 / 365.25, True), (0, False)]),
        ("n/a,66 2001-01-01,70 2001-03-02,70", [(4, True), (60 / 365.25, True)]),
        ("2001-01-01,70 2002-01-01,70", [(1, True)]),
        ("1900-01-01,70 1900-01-01,74 2001-01-01,78", [(4, True), (4, True)]),
        ("2019-03, 2019-11, 2019-12,", [(245 / 365.25, True), (30 / 365.25, False)]),
        ("2015, 2016, 2020,", [(366 / 365.25, False), (4, True)]),
        ("2019-11, 2019-11-03, 2020-11-03,", [(0, False), (366 / 365.25, True)]),
        ("2018-02-01, 2019, 2019-02-01,", [(1, False), (0, False)]),
        ("2019-06-01,70 1900-01-01,73 2025-06-01,76", [(3, True), (3, True)]),
        ("2001-01-01T09, 2001-01-01T15, 2002-01-01T15,", [(0, False), (1, True)]),
    ],
)
def test_each_pair_has_its_best_time_and_no_rate_from_rounding(bids, rows, expected):
    lines = [f"ses-{number},{row}" for number, row in enumerate(rows.split())]
    add(bids, " ".join(f"ses-{number}_T2w" for number in range(len(lines))))
    text = "\n".join(["session_id,acq_time,age", *lines]).replace(",", "\t")
    (bids / "sub-1/sub-1_sessions.tsv").write_text(text)
    groups = Dataset(bids).find()
    times = read_times(bids, groups)
    assert find_series(groups, times) == [groups]
    found = [times[after.stem].since(times[before.stem]) for before, after in pairwise(groups)]
    assert [(time.years, time.gives_rates) for time in found] == [
        (pytest.approx(years, abs=0.002), gives_rates) for years, gives_rates in expected
    ]


def times_of(bids, sessions, scans=None):
    """The times of three visits of two echoes each. ``scans`` are the second's rows."""
    add(bids, " ".join(f"ses-{label}_{suffix}" for label in "abc" for suffix in ("PDw", "T2w")))
    (bids / "sub-1/sub-1_sessions.tsv").write_text(sessions.replace(" ", "\n"))
    if scans:
        rows = (f"anat/sub-1_ses-b_{row}".replace(",", ".nii,") for row in scans.split())
        text = "\n".join(["filename,acq_time", *rows])
        (bids / "sub-1/ses-b/sub-1_ses-b_scans.tsv").write_text(text)
    return {stem[-1]: time for stem, time in read_times(bids, Dataset(bids).find()).items()}


DATED = "session_id,acq_time a,2011-05-05 c,2015-05-05"


@pytest.mark.parametrize(("text", "rounding"), [("2013-11", 1 / 12), ("2013", 1)])
def test_a_month_or_a_year_is_as_uncertain_as_it_is_long(bids, text, rounding):
    times = times_of(bids, f"{DATED} b,{text}")
    assert times["b"].since(times["a"]).rounding == rounding
    assert times["c"].since(times["a"]).rounding < 0.003


@pytest.mark.parametrize(
    ("sessions", "scans"),
    [
        (f"{DATED} b,2013-05-05 ses-b,2013-05-15", None),
        ("session_id,age a,60 c,64 b,61 b,62", None),
        (DATED, "T2w,2013-05-05 T2w,2013-05-15"),
        (DATED, "PDw,2013-05-05 T2w,2018-05-05"),
        (DATED, "dwi,2013-05-05 bold,2018-05-05"),
    ],
)
def test_rows_that_disagree_are_named_and_date_nothing(bids, caplog, sessions, scans):
    assert times_of(bids, sessions, scans).keys() == {"a", "c"}
    [message] = caplog.messages
    assert message.count(".tsv, line") == 2 and "disagree, so neither is used" in message


@pytest.mark.parametrize(
    ("more", "scans", "said"),
    [
        ("b,2013-05-05 b,2013-05-05T10:00 b,2013-05", None, None),
        ("b,2013-05-03", "PDw,2013-05-05T23:58 T2w,2013-05-06T00:03", None),
        ("b,2013-05-05", "T2w,1900-01-01", "'1900-01-01' is not used"),
        ("b,2016-05-05", "T2w,2013-05-05", "disagree, so sub-1_ses-b takes '2013-05-05'"),
    ],
)
def test_the_best_of_several_rows_dates_a_visit(bids, caplog, more, scans, said):
    times = times_of(bids, f"{DATED} {more}", scans)
    assert times["b"].since(times["a"]).years == pytest.approx(2, abs=0.005)
    assert said in caplog.text if said else not caplog.text


def test_ages_that_belie_the_dates_are_named(bids, caplog):
    times_of(bids, "session_id,acq_time,age a,2011-05-05,60 b,2003-05-05,62 c,2015-05-05,64")
    assert "-8.0 years pass by acq_time, which is used, but 2.0 by age" in caplog.text
