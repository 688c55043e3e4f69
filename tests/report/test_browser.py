"""The pages in headless Chromium. Each test also fails on a console error or a network request."""

from dataclasses import replace

import numpy as np
import pytest
from report.folders import NASTY, add_failure, add_scan, add_series, flagged
from report.screen import coloured, shot

from mrfseg_bids.core.comparison import Comparison
from mrfseg_bids.core.region_table import REGIONS
from mrfseg_bids.core.tissues import LESION
from mrfseg_bids.report.figures.scan import draw_figures
from mrfseg_bids.report.figures.visits import Images, draw_visits
from mrfseg_bids.report.group.page import write_group
from mrfseg_bids.report.subject.page import write_subject_report
from mrfseg_bids.stages.lesions.figures import lesion_figures


@pytest.fixture(scope="module")
def out(tmp_path_factory, figures):
    out = tmp_path_factory.mktemp("with späce #1")
    for run in (1, 2):
        add_scan(out, f"sub-2_acq-a+b_run-{run}", figures, gm=1000 + run)
    add_scan(out, "sub-10", echoes=1, gm=90)
    add_scan(
        out, "sub-3", figures, gm=650, lesion=NASTY, quality=flagged(NASTY), Warnings=[NASTY * 2]
    )
    add_failure(out, "sub-3_run-2", NASTY)
    for label in ("2", "3", "10"):
        write_subject_report(out, label)
    write_group(out)
    return out


@pytest.fixture(scope="module")
def patient(tmp_path_factory, truth):
    """Two visits of a patient. The later has lesions, has lost its WM, and has every picture."""
    out, names = tmp_path_factory.mktemp("patient"), ["sub-1_ses-a", "sub-1_ses-b"]
    volume, result = truth
    labels = result.labels.copy()
    labels[15:25, 30:45, 40:44] = LESION.label
    figures = draw_figures(volume, labels, result.gain, labels, apart=True)
    visits = [
        Images(volume.channels[0], np.float32(np.isin(labels, kept)), volume.affine)
        for kept in ((1, 2), 1)
    ]
    comparison = Comparison(names, np.eye(4).tolist(), 1, {}, {}, [])
    figures["Visits"] = draw_visits([comparison] * 2, [iter(visits).__next__] * 2)
    add_series(out, names, figures={names[1]: figures})
    add_scan(out, "sub-1_ses-c", figures, Regions={region.name: 100.0 for region in REGIONS})
    write_subject_report(out, "1")
    write_group(out)
    return out


def test_the_overlay_switches_off_and_on(page, out):
    page.goto((out / "sub-2.html").as_uri())
    first, second = (viewer.locator(".picture").nth(3) for viewer in page.locator(".viewer").all())
    assert coloured(first) > 0.3
    page.get_by_role("switch").first.click()
    assert coloured(first) < 0.01
    assert coloured(second) > 0.3
    page.keyboard.press("o")
    assert coloured(second) < 0.01
    page.keyboard.press("o")
    assert coloured(first) > 0.3


def test_the_echo_changes_and_a_slice_enlarges_in_proportion(page, out, figures):
    page.goto((out / "sub-3.html").as_uri())
    picture = page.locator(".picture").nth(3)
    pd = shot(picture)
    page.get_by_role("radio", name="T2w").check()
    assert np.abs(shot(picture) - pd).mean() > 10
    small = picture.bounding_box()
    picture.click()
    large = picture.bounding_box()
    assert large["width"] > 2.5 * small["width"]
    width, height = figures["Planes"][0]["Size"]
    for box in (small, large):
        assert box["width"] / box["height"] == pytest.approx(width / height, rel=0.01)


@pytest.mark.parametrize("kind", ["outline", "edges", "change"])
def test_lines_and_changes_switch_off(page, patient, kind):
    page.goto((patient / "sub-1.html").as_uri())
    viewer = page.locator(f".{kind}-viewer").first
    assert coloured(viewer.locator(".slices")) > 0.0005
    viewer.get_by_role("switch").click()
    assert coloured(viewer.locator(".slices")) == 0


def test_the_first_visit_has_no_change_and_a_patients_pages_fit_a_phone(page, patient):
    page.set_viewport_size({"width": 360, "height": 740})
    for name in ("group_report.html", "sub-1.html"):
        page.goto((patient / name).as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.get_by_role("radio", name="ses-a").check()
    assert coloured(page.locator(".change-viewer .picture").nth(3)) < 0.001


@pytest.mark.slow
def test_a_row_of_the_lesions_leads_to_its_slice(page, truth, tmp_path):
    volume, result = truth
    labels = result.labels.copy()
    labels[15:20, 30:35, 40:43] = labels[40:42, 45:47, 30] = LESION.label
    fit = replace(result, labels=labels, maps={LESION: np.uint8(255) * (labels == LESION.label)})
    lesions = lesion_figures(volume, fit, 10.0, None)  # the ml that add_scan gives its class
    figures = draw_figures(volume, labels, result.gain, lesions=lesions["Rows"])
    add_scan(tmp_path, "sub-1", figures, lesion="L", quality={"Lesions": lesions})
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(write_subject_report(tmp_path, "1").as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    table = page.locator(".lesion-list")
    for row in (1, 0):
        table.locator("tbody tr").nth(row).locator("td").first.click()
        assert table.locator("img:visible").get_attribute("data-slice") == str(row)
        ring, edge = (
            table.locator(f"{kind}:visible").bounding_box() for kind in ("ellipse", "path")
        )
        for start, size in (("x", "width"), ("y", "height")):
            middle = edge[start] + edge[size] / 2
            assert ring[start] + ring[size] / 2 == pytest.approx(middle, abs=1)


def test_the_table_sorts_filters_and_links(page, out):
    page.goto((out / "group_report.html").as_uri())
    runs = ["sub-2_acq-a+b_run-1", "sub-2_acq-a+b_run-2"]

    def click(heading):
        page.get_by_role("button", name=heading).first.click()
        return page.locator("#scans tbody th").all_inner_texts()

    assert page.locator("#scans tbody th").first.inner_text() == "sub-3"
    assert click("GM, ml") == ["sub-10", "sub-3", *runs]
    assert click("GM, ml") == [*runs[::-1], "sub-3", "sub-10"]
    assert click("Scan") == [*runs, "sub-3", "sub-10"]
    assert click("SNR T2w")[-1] == click("SNR T2w")[-1] == "sub-10"
    assert click("Review")[0] == "sub-3"
    page.get_by_role("searchbox").fill("RUN-2")
    page.locator("#scans tbody a:visible").click()
    assert page.locator(":target").get_attribute("id") == runs[1]


@pytest.mark.parametrize("name", ["sub-3.html", "group_report.html"])
def test_dataset_text_stays_text(page, out, name):
    page.goto((out / name).as_uri())
    for kind in ("warning", "failed"):
        assert NASTY in page.locator(f"li.{kind}").first.text_content()
    assert page.locator("script").count() == 1
    assert page.locator("[onerror]").count() == 0


@pytest.mark.parametrize("name", ["sub-2.html", "sub-3.html", "group_report.html"])
def test_a_page_fits_a_phone(page, out, name):
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto((out / name).as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
