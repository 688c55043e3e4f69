"""The rows of group_change.tsv after visits of their joint fit have failed or gone."""

import html
import shutil

import pandas as pd
import pytest
from report.folders import add_failure, add_scan, add_series
from tools import read_json, write_json

from mrfseg_bids.report.group.page import write_group

NAMES = [f"sub-01_ses-{number}" for number in (1, 2, 3, 4)]


@pytest.fixture
def study(bids, out):
    add_series(out, NAMES, years=[0, 1, 2, 3])
    for number, name in enumerate(NAMES, start=1):
        image = f"sub-01/ses-{number}/anat/{name}_PDT2.nii"
        write_json(bids / image, {})
        path = out / image.replace("PDT2.nii", "dseg.json")
        write_json(path, read_json(path) | {"Sources": [f"bids:raw:{image}"]})


def changes(bids, out):
    write_group(out, raw=bids)
    return pd.read_csv(out / "group_change.tsv", sep="\t")


@pytest.mark.parametrize(
    ("event", "rows", "said"),
    [
        (lambda bids, out, name: add_failure(out, name, "Broken."), 3, "latest run failed for"),
        (lambda bids, out, name: shutil.rmtree(bids / "sub-01" / name[7:]), 3, "no longer has"),
        (lambda bids, out, name: (bids / ".bidsignore").write_text("ses-[34]"), 3, "no longer has"),
        (lambda bids, out, name: shutil.rmtree(out / "sub-01" / name[7:]), 1, "has gone"),
        (lambda bids, out, name: add_scan(out, name), 1, "or been replaced"),
        (lambda bids, out, name: add_scan(out, name, Volumes=None), 1, "has gone"),
    ],
)
def test_every_row_of_the_fit_needs_review(study, bids, out, caplog, event, rows, said):
    assert not changes(bids, out).needs_review.any() and not caplog.text
    for name in NAMES[2:]:
        event(bids, out, name)
    table = changes(bids, out)
    assert list(table.needs_review) == [True] * rows
    assert all(said in text and "sub-01_ses-3 and sub-01_ses-4" in text for text in table.reasons)
    assert "failed or gone: sub-01." in caplog.text
    assert table.reasons[0] in html.unescape((out / "group_report.html").read_text())


def test_an_image_that_was_compressed_or_dropped_is_still_there(study, bids, out):
    first, second, *_ = sorted(bids.rglob("*.nii"))
    first.rename(f"{first}.gz")
    second.unlink()
    second.symlink_to("annex/absent")
    assert not changes(bids, out).needs_review.any()


def test_the_last_visit_of_a_fit_is_named(study, bids, out, caplog):
    for name in NAMES[1:]:
        add_scan(out, name)
    write_group(out, raw=bids)
    assert not (out / "group_change.tsv").exists()
    assert "No change is given for sub-01_ses-1," in caplog.text


def test_a_placeholder_that_an_earlier_fit_believed_gives_no_rate(out):
    add_series(out, NAMES[:2], years=[0, 119.4])
    assert changes(None, out).filter(like="year").isna().all(axis=None)
