"""The gallery in headless Chromium, from the keys to the group's table."""

import re
import shutil

import pandas as pd
import pytest
from report.folders import NASTY, add_scan, flagged
from report.screen import coloured

from mrfseg_bids.report.group.page import write_group

HEADER = "scan\tverdict\tnote\n"


def study(out, figures=None, count=3):
    for number in range(1, count + 1):
        quality = flagged("Too noisy.") if number == 3 else ()
        add_scan(out, f"sub-{number}", figures, quality=quality)
    return out


def show(page, out, **options):
    page.goto(write_group(out, **options)[-1].as_uri())


def press(page, keys):
    for key in keys:
        page.keyboard.press(key)


def note(page, text):
    press(page, "t")
    page.keyboard.type(text)
    press(page, ["Enter"])


def current(page):
    return page.locator(".card[aria-current] h3").inner_text()


def verdicts(page):
    return page.locator(".card").evaluate_all("(cards) => cards.map((c) => c.dataset.verdict)")


def save(page, out=None):
    with page.expect_download() as download:
        page.locator(".save").click()
    assert download.value.suggested_filename == "group_review.tsv"
    if out:
        download.value.save_as(out / "group_review.tsv")
    return download.value.path().read_text("utf-8")


def table(out):
    return pd.read_table(out / "group_volumes.tsv", index_col="scan", na_filter=False)


def test_keys_and_buttons_give_verdicts_that_reach_the_table(page, tmp_path):
    show(page, study(tmp_path))
    assert current(page) == "sub-3"
    note(page, "fps, not a key")
    assert verdicts(page) == ["", "", ""]
    press(page, "fpbcn")
    assert (current(page), verdicts(page)) == ("sub-2", ["fail", "", ""])
    page.locator(".card").nth(1).get_by_role("button", name="Pass").dblclick()
    assert save(page, tmp_path) == f"{HEADER}sub-1\tpass\tn/a\nsub-3\tfail\tfps, not a key\n"
    assert str(tmp_path) in page.locator(".saved").inner_text()
    show(page, tmp_path)
    assert list(table(tmp_path).verdict) == ["pass", "n/a", "fail"]
    assert (current(page), page.evaluate("localStorage.length")) == ("sub-2", 0)


def test_a_strip_shows_the_overlay_until_it_is_switched_off(page, tmp_path, figures):
    show(page, study(tmp_path / "with späce #1", figures))
    strip = page.locator(".strip").first
    assert coloured(strip) > 0.15
    height = strip.bounding_box()["height"]
    press(page, "oz")
    page.wait_for_function("() => [...document.images].every((image) => image.complete)")
    assert coloured(strip) < 0.001
    assert strip.bounding_box()["height"] > 2 * height


def test_unsaved_verdicts_outlast_a_reload_and_stay_in_their_study(page, tmp_path):
    show(page, study(tmp_path / "a"))
    note(page, "blurred")
    press(page, "fp")
    show(page, shutil.copytree(tmp_path / "a", tmp_path / "b"))
    assert verdicts(page) == ["", "", ""]
    show(page, tmp_path / "a")
    assert verdicts(page) == ["fail", "pass", ""]
    assert page.get_by_label("Note on sub-3").input_value() == "blurred"
    assert "2 unsaved" in page.locator(".save").inner_text()


def test_a_newer_file_is_not_overridden_unless_the_user_asks(page, tmp_path):
    show(page, study(tmp_path))
    press(page, "pp")
    (tmp_path / "group_review.tsv").write_text(f"{HEADER}sub-3\tfail\t\n")
    show(page, tmp_path)
    assert verdicts(page) == ["fail", "pass", ""]
    assert page.locator(".overtaken b").inner_text() == "1"
    assert "sub-3\tfail" in save(page)
    page.get_by_role("button", name="Use them").click()
    assert "sub-3\tpass" in save(page)


def test_a_saved_verdict_that_was_taken_out_of_the_file_does_not_come_back(page, tmp_path):
    show(page, study(tmp_path))
    press(page, "fp")
    (tmp_path / "group_review.tsv").write_text(save(page).replace("sub-3\tfail\tn/a\n", ""))
    show(page, tmp_path)
    assert verdicts(page) == ["", "pass", ""]
    page.get_by_role("button", name="Discard").click()
    page.reload()
    assert page.locator(".overtaken").is_hidden()


def test_changes_after_saving_are_kept_as_unsaved(page, tmp_path):
    show(page, study(tmp_path))
    press(page, "ff")
    save(page, tmp_path)
    press(page, "bbpc")
    page.reload()
    show(page, tmp_path)
    assert verdicts(page) == ["pass", "", ""]
    assert "2 unsaved" in page.locator(".save").inner_text()


def test_saving_keeps_every_row_and_column(page, tmp_path):
    rows = ["Rater;Scan;Verdict;Score", "Zoë;sub-2;FAIL;-1", "Al;sub-9;pass;", "Al;sub-3;unsure;2"]
    (study(tmp_path) / "group_review.tsv").write_text("\r\n".join(rows), "utf-16")
    show(page, tmp_path, subjects=["1", "3"])
    assert "line 4: 'unsure'" in page.locator("#troubles").inner_text()
    press(page, "np")
    assert save(page).splitlines() == [
        "scan\tverdict\tnote\tRater\tScore",
        "sub-2\tFAIL\tn/a\tZoë\t-1",
        "sub-9\tpass\tn/a\tAl\tn/a",
        "sub-3\tunsure\tn/a\tAl\t2",
        "sub-1\tpass\tn/a\tn/a\tn/a",
    ]


@pytest.mark.parametrize(
    ("typed", "read"),
    [(" ".join(NASTY.split()),) * 2, ('"', '"'), ("'tis", "tis"), ("3  ml\uff1f", "3 ml?")],
)
def test_any_note_comes_back_from_the_file(page, tmp_path, typed, read):
    show(page, study(tmp_path))
    page.get_by_label("Note on sub-3").fill(typed)
    assert not re.search('\t"?=', save(page, tmp_path))
    show(page, tmp_path)
    assert page.evaluate("localStorage.length") == 0
    assert page.get_by_label("Note on sub-3").input_value() == read


def test_a_verdict_on_an_earlier_result_is_to_do_until_it_is_given_again(page, tmp_path):
    (study(tmp_path) / "group_review.tsv").write_text(f"{HEADER}sub-1\tpass\t\n")
    show(page, tmp_path)
    press(page, "f")
    for name in ("sub-1", "sub-3"):
        add_scan(tmp_path, name, gm=650)
    show(page, tmp_path)
    assert (current(page), verdicts(page)) == ("sub-1", ["", "", ""])
    assert page.locator(".overtaken b").inner_text() == "1"
    press(page, "p")
    save(page, tmp_path)
    write_group(tmp_path)
    assert list(table(tmp_path).loc["sub-1", ["verdict", "needs_review"]]) == ["pass", False]


def test_a_large_study_is_shown_in_parts_and_no_scan_is_judged_unseen(page, tmp_path):
    show(page, study(tmp_path, count=230))
    assert (page.locator(".card").count(), page.locator("#scans tbody tr").count()) == (50, 100)
    press(page, "p" * 51)
    assert current(page) == "sub-52"
    page.get_by_role("searchbox").fill("sub-230")
    assert page.locator("#scans tbody th").all_inner_texts() == ["sub-230"]
    page.locator("#scans tbody td").first.click()
    press(page, "f")
    assert page.locator(".tally").inner_text() == "51 pass, 0 fail, 179 to do"
    press(page, "f")
    page.get_by_label("Scans to show").select_option("fail")
    assert page.locator(".card h3").all_inner_texts() == ["sub-52"]


def test_a_corrected_result_says_so(page, tmp_path):
    add_scan(study(tmp_path), "sub-4", Corrected=True)
    show(page, tmp_path)
    assert page.locator(".card:has(.edited:visible) h3").all_inner_texts() == ["sub-4"]
