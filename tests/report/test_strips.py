"""The strips of the gallery, and what keeps the group's page small."""

import re
import tarfile
from pathlib import Path
from xml.etree import ElementTree

import pytest
from report.folders import add_scan, listed, pixels

from mrfseg_bids.cli.app import main
from mrfseg_bids.derivatives.layout import figures_path
from mrfseg_bids.report.group import strips
from mrfseg_bids.report.group.page import write_group


def drawn(out):
    """Each scan's strip, or None."""
    scans = listed(write_group(out)[-1].read_text("utf-8"))
    return {scan["name"]: scan.get("strip") and out / scan["strip"] for scan in scans}


def greys(strip):
    images = ElementTree.parse(strip).iterfind(".//{*}image")
    return [pixels(image.get("href"), "L") for image in images if not image.get("class")]


@pytest.mark.parametrize("release", [1, 2, 3])
def test_results_that_a_release_stored_get_strips(tmp_path, release):
    with tarfile.open(Path(__file__).parents[1] / f"release/stored-v{release}.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(tmp_path)
    found = [s for out in tmp_path.glob("*/derivatives/mrfseg") for s in drawn(out).values()]
    assert len(found) >= 3
    for strip in found:
        assert [grey.std() > 10 for grey in greys(strip)] == [True] * 6


def test_scans_without_reports_are_drawn_from_their_maps(bids, head, out, monkeypatch):
    head.add(bids, "sub-01", "sub-02")
    assert main([str(bids), str(out), "participant", "--no-reports", "--nprocs", "1"]) == 0
    monkeypatch.setattr(strips, "MOST_FROM_MAPS", 1)
    assert drawn(out)["sub-02"] is None
    from_maps = greys(drawn(out)["sub-02"])
    assert not list(out.glob("sub-*.html"))
    assert main([str(bids), str(out), "participant", "--reports-only"]) == 0
    for one, other in zip(from_maps[:5], greys(drawn(out)["sub-02"])[:5], strict=True):
        assert abs(one.astype(int) - other).mean() < 1


def test_a_strip_is_drawn_once_and_never_shown_for_another_result(tmp_path, figures):
    sidecar = add_scan(tmp_path, "sub-1", figures)
    inode = drawn(tmp_path)["sub-1"].stat().st_ino
    figures_path(sidecar).unlink()
    assert drawn(tmp_path)["sub-1"].stat().st_ino == inode
    add_scan(tmp_path, "sub-1", gm=600)
    assert drawn(tmp_path) == {"sub-1": None}


@pytest.mark.parametrize(
    "damage",
    [
        {"Planes": []},
        {"Planes": 3},
        {"Lesions": [{"Sides": "LR", "Size": [1, 1], "Slices": []}]},
        {"Lesions": [{"Sides": "LR", "Size": [1, 1], "Slices": [{"Echoes": []}]}]},
    ],
)
def test_damaged_pictures_cost_only_the_strip(tmp_path, figures, damage):
    add_scan(tmp_path, "sub-1", figures | damage)
    assert drawn(tmp_path) == {"sub-1": None}


def test_a_large_groups_plots_mark_only_the_extremes(tmp_path):
    for number in range(250):
        add_scan(tmp_path, f"sub-{number}", gm=600 + number if number else 100)
    page = write_group(tmp_path)[-1].read_text("utf-8")
    plot = re.search(r'(?s)aria-label="Distribution of GM">.*?</svg>', page)[0]
    assert "<polygon" in plot and "<title>sub-0: 100<" in plot
    assert plot.count("<title>") == 10
