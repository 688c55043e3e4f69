"""What a scan's own page says of it: outliers, usual ranges, edits, and sums that add up."""

import re

import pytest
from msgspec.structs import replace
from report.folders import add_scan, provenance, with_t1

from mrfseg_bids.core.contrasts import CONTRASTS
from mrfseg_bids.derivatives.layout import figures_path
from mrfseg_bids.quality import flags
from mrfseg_bids.report.group.page import write_group
from mrfseg_bids.report.subject.page import write_subject_report
from mrfseg_bids.report.subject.paragraph import methods_paragraph
from mrfseg_bids.report.subject.ranges import usual_range
from mrfseg_bids.tables.measures import alignment_measures, quality_measures

OUTLIER = "WM volume is low: 150 ml against a median of 500 ml."


def text(page):
    return " ".join(re.sub("<[^>]*>", " ", page.read_text("utf-8")).split())


@pytest.fixture
def page(tmp_path, figures):
    for number in range(7):
        add_scan(tmp_path, f"sub-{number}", figures, wm=500 if number else 150)
        write_subject_report(tmp_path, str(number))
    return tmp_path / "sub-0.html"


def test_only_an_outliers_page_is_written_again_and_only_once(page, tmp_path):
    def written():
        before = {path: path.stat().st_ino for path in tmp_path.glob("sub-*.html")}
        write_group(tmp_path)
        return [path for path, inode in before.items() if path.stat().st_ino != inode]

    assert (written(), written()) == ([page], [])
    assert OUTLIER in text(page) and "nothing implausible" not in text(page)
    assert page.read_text().count('class="overlay"') == 18


def test_the_notice_outlasts_a_redrawing_but_not_another_result(page, tmp_path):
    write_group(tmp_path)
    add_scan(tmp_path, "sub-0", wm=150)
    assert OUTLIER in text(write_subject_report(tmp_path, "0"))
    add_scan(tmp_path, "sub-0", wm=490)
    assert "outlier" not in text(write_subject_report(tmp_path, "0"))


def test_the_notice_goes_when_the_group_changes(page, tmp_path):
    write_group(tmp_path)
    for number in range(7, 13):
        add_scan(tmp_path, f"sub-{number}", wm=150)
    write_group(tmp_path)
    assert "outlier" not in text(page) and "nothing implausible" in text(page)
    assert "outlier" not in text(write_subject_report(tmp_path, "0"))


def test_a_page_is_kept_if_its_pictures_could_not_be_put_back(page, tmp_path, caplog):
    figures_path(tmp_path / "sub-0/anat/sub-0_dseg.json").unlink()
    before = page.read_bytes()
    write_group(tmp_path)
    assert page.read_bytes() == before
    assert "sub-0.html is kept" in caplog.text


def test_every_quality_figure_has_a_range_that_ends_before_its_warning():
    record = provenance(**with_t1(), quality={"Shift": {"T1w": 0}})
    measures = [*quality_measures([replace(provenance(), contrasts=list(CONTRASTS))])]
    ranges = {
        m.column: usual_range(m.column, ["T2w"]) for m in measures + alignment_measures([record])
    }
    assert all(ranges.values())
    lowest = {"snr": flags.LOWEST_SNR, "cnr": flags.LOWEST_CNR, "maha": flags.LOWEST_DISTANCE}
    largest = {
        "field": flags.LARGEST_FIELD_RANGE,
        "ghosts": flags.LARGEST_GHOSTS,
        "shift": flags.LARGEST_SHIFT_MM,
        "uncertain": flags.LARGEST_UNCERTAIN_SHARE,
    }
    for start, limit in lowest.items():
        assert min(ends[0] for column, ends in ranges.items() if start in column) >= limit
    for start, limit in largest.items():
        assert max(ends[1] for column, ends in ranges.items() if start in column) <= limit


def test_a_figure_is_marked_only_on_the_bad_side_of_its_range(tmp_path):
    quality = {"SNR": {"PDw": 12, "T2w": 99}, "FieldRange": {"PDw": 2.5, "T2w": 2.201}}
    add_scan(tmp_path, "sub-1", quality=quality)
    said = text(write_subject_report(tmp_path, "1"))
    for words in ("12.0 low; usually 15 to 65", "99.0 usually", "2.50 high;", "2.20 usually"):
        assert words in said


def test_the_lesions_add_up_to_their_total_and_deep_has_one_meaning(tmp_path, figures):
    row = {"Centre": [0, 0, 0], "Side": "left", "Place": "periventricular"}
    rows = [row | {"Volume": 12.0, "Probability": 0.75}, row | {"Volume": 1.0, "Probability": 0.6}]
    lesions = {"Volume": 10, "Count": 2, "PeriventricularShare": 0.05, "DeepShare": 0.95}
    drawn = figures | {"Lesions": figures["Planes"][:1]}
    add_scan(tmp_path, "sub-1", drawn, lesion="L", quality={"Lesions": lesions | {"Rows": rows}})
    said = text(write_subject_report(tmp_path, "1"))
    assert re.findall(r"(\d+\.\d{3}) (?:left|faint)", said) == ["9.000", "0.600", "0.400"]
    assert "Count 2 : 2 periventricular" in said
    assert "Deep" not in said and "Share far from ventricles 0.95" in said


@pytest.mark.parametrize("corrected", [False, True])
def test_the_page_and_the_methods_tell_of_edits(tmp_path, corrected):
    add_scan(tmp_path, "sub-1", Corrected=corrected)
    assert ("holds a user's edits" in text(write_subject_report(tmp_path, "1"))) == corrected
    assert ("edited voxels" in methods_paragraph(provenance(Corrected=corrected))[0]) == corrected
