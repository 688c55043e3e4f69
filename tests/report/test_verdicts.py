import os

import pandas as pd
import pytest
from report.folders import add_scan, add_series

from mrfseg_bids.errors import InputError
from mrfseg_bids.report.group import page
from mrfseg_bids.report.group.page import write_group


@pytest.fixture
def out(tmp_path):
    for number in (1, 2, 3):
        add_scan(tmp_path, f"sub-{number}")
    return tmp_path


def table(out, text=None, encoding="utf-8", **options):
    """Run the group level with this review, and check that the file stays as it is."""
    path = out / "group_review.tsv"
    if text is not None:
        path.write_bytes(text.encode(encoding))
    before = path.read_bytes(), path.stat().st_mtime_ns
    rows = pd.read_table(write_group(out, **options)[0], index_col="scan", dtype={"verdict": str})
    assert (path.read_bytes(), path.stat().st_mtime_ns) == before
    return rows.fillna({"verdict": ""})


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("scan\tverdict\tnote\nsub-1\tpass\tn/a\nsub-2\tn/a\tlater\nsub-3\tfail\t\n", "utf-8"),
        ('Verdict;Scan;Note\r\nPass ;sub-1;"two\r\nlines"\r\n;;\r\nFAIL;sub-3;é\r\n', "utf-8-sig"),
        ("Our QC\n\nscan,verdict\nsub-3,fail\nsub-1,pass\nsub-1,\nsub-3,fail\nsub-2\n", "utf-16"),
    ],
)
def test_verdicts_are_read_as_a_spreadsheet_saves_them(out, text, encoding, caplog):
    assert list(table(out, text, encoding).verdict) == ["pass", "", "fail"]
    assert "WARNING" not in caplog.text


def test_doubtful_rows_are_named_and_give_no_verdict(out, caplog):
    rows = "scan verdict", "sub-1 pass", "sub-01 fail", "sub-2 ok", "sub-3 pass", "sub-3 fail"
    assert list(table(out, "\n".join(rows)).verdict) == ["pass", "", ""]
    for words in (
        "line 3: no scan with a result",
        "line 4: 'ok'",
        "lines 5 and 6",
    ):
        assert f"group_review.tsv, {words}" in caplog.text


def test_a_scan_outside_the_selection_is_not_unknown(out, caplog):
    rows = table(out, "scan\tverdict\nsub-1\tpass\nsub-2\tfail\n", subjects=["2"])
    assert list(rows.verdict) == ["fail"]
    assert "WARNING" not in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [("sub-1\tfail\n", "needs a header"), ("scan,verdict\nsub-1,fail,blurred\n", "line 2")],
)
def test_a_file_that_cannot_be_read_stops_the_run(out, text, cause):
    with pytest.raises(InputError, match=f"group_review.tsv cannot be read: .*{cause}"):
        table(out, text)
    assert not (out / "group_volumes.tsv").exists()


def test_a_second_download_is_pointed_out(out, caplog):
    (out / "group_review (1).tsv").write_text("scan\tverdict\nsub-1\tfail\n")
    assert set(table(out, "").verdict) == {""}
    assert "group_review (1).tsv is not read" in caplog.text


def test_a_failed_scan_is_left_out_of_the_groups_maps(out, monkeypatch):
    given = []
    monkeypatch.setattr(page, "write_averages", lambda _, scans: given.extend(scans) or [])
    table(out, "scan,verdict\nsub-1,pass\nsub-2,fail\n")
    assert [scan.name for scan in given] == ["sub-1", "sub-3"]


def test_a_pair_of_visits_fails_with_either(tmp_path):
    add_series(tmp_path, [f"sub-1_ses-{n}" for n in (1, 2, 3)])
    table(tmp_path, "scan,verdict\nsub-1_ses-1,pass\nsub-1_ses-2,pass\nsub-1_ses-3,fail\n")
    assert list(pd.read_table(tmp_path / "group_change.tsv").verdict) == ["pass", "fail"]


def test_a_verdict_on_an_earlier_result_stands_and_needs_review(out, caplog):
    text = "scan,verdict,note\nsub-1,pass,\nsub-2,pass,\n"
    table(out, text)
    add_scan(out, "sub-1", gm=650)
    add_scan(out, "sub-2")  # redone, to the same result
    for saved_again in (None, f"{text}sub-3,fail,\n"):
        rows = table(out, saved_again)
        assert list(rows.needs_review) == [True, False, False]
        assert rows.verdict["sub-1"] == "pass"
    assert "has changed since the verdict was given, for 1 scan: sub-1" in caplog.text
    assert not table(out, text.replace("pass,", "pass,seen again")).needs_review.any()


def test_a_verdict_is_also_outdated_if_the_scan_was_redone_before_it_was_first_read(out):
    write_group(out)
    (out / "group_review.tsv").write_text("scan,verdict\nsub-1,pass\n")
    os.utime(out / "group_review.tsv", (0, 0))
    add_scan(out, "sub-1", gm=650)
    assert list(table(out).needs_review) == [True, False, False]
