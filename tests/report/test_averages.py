"""The group's maps in standard space."""

import json
import re
import tracemalloc

import nibabel as nib
import numpy as np
import pytest
from report.folders import add_scan, pixels

from mrfseg_bids.core.spaces import SPACES
from mrfseg_bids.derivatives.target import Target, sidecar_name
from mrfseg_bids.images import Grid, write_image
from mrfseg_bids.images.atlas import load_atlas
from mrfseg_bids.report.group import averages
from mrfseg_bids.report.group.page import write_group
from mrfseg_bids.report.group.view import around_brain
from mrfseg_bids.stages.standard import PREPROC, PROBSEG

FINE, COARSE = SPACES


def small_grid(mm):
    return Grid.from_affine((48 // mm,) * 3, np.diag([mm, mm, mm, 1.0]))


@pytest.fixture(autouse=True)
def small_space(monkeypatch):
    monkeypatch.setattr(averages, "load_atlas", lambda: None)
    monkeypatch.setattr(averages, "standard_grid", lambda atlas, mm: small_grid(mm))


def add(out, name, gm, lesion=None, spaces=(COARSE,), below=0):
    """Even maps, but for a lesion on the left. The scan misses the lowest ``below`` mm."""
    path = add_scan(
        out,
        name,
        lesion=None if lesion is None else "L",
        Parameters={"output_spaces": spaces},
        quality={"BrainCut": below > 0},
    )
    for space in spaces:
        grid, there = small_grid(SPACES[space]), Target(path.parent, name)
        z, _, x = np.indices(grid.shape) * SPACES[space]
        lesions = (lesion or 0) * (x < 24)
        for tissue, share in {"GM": gm, "L": lesions, "WM": 1 - gm - lesions, "CSF": 0}.items():
            write_image(
                there.path(PROBSEG, space=space, tissue=tissue),
                np.float32(share * (z >= below)),
                grid,
            )
    return path.parent


def maps(out, *args):
    paths = [path for path in write_group(out, *args) if path.name.endswith(".nii.gz")]
    assert set(out.glob("tpl-*/*/*")) == {
        *paths,
        *(p.with_name(sidecar_name(p.name)) for p in paths),
    }
    return {re.search("label-(.*?)_", p.name)[1]: nib.load(p).get_fdata() for p in paths}


def test_each_subject_counts_once(out, caplog):
    for name, gm in (("ses-a_run-1", 0.1), ("ses-a_run-2", 0.2), ("ses-b", 0.3)):
        add(out, f"sub-1_{name}", gm, lesion=0.6)
    add(out, "sub-2_chunk-1", 0.6, lesion=0)
    found = maps(out)
    assert found["GM"] == pytest.approx(0.4)
    assert found["L"][:12] == pytest.approx(0.3)
    assert not found["L"][12:].any()
    for path in out.glob("tpl-*/anat/*.json"):
        fields = json.loads(path.read_text())
        assert (fields["NumberOfSubjects"], len(fields["Sources"])) == (2, 4)
        assert all((out / uri.removeprefix("bids::")).exists() for uri in fields["Sources"])
    assert not caplog.text


def test_a_cut_scan_counts_only_where_it_sees(out):
    add(out, "sub-1", 0.2, below=8)
    add(out, "sub-2_run-1", 0.4, below=16)
    add(out, "sub-2_run-2", 0.8, below=24)
    assert maps(out)["GM"][0, 0, [0, 4, 8, 12]] == pytest.approx([0, 0.2, 0.3, 0.4])
    assert "3 with a cut brain" in (out / "group_report.html").read_text("utf-8")


def test_a_cut_scan_counts_where_it_sees_no_brain(out):
    add(out, "sub-1", 0.6)
    there, grid = Target(add(out, "sub-2", 0.2, below=16), "sub-2"), small_grid(2)
    z, y, _ = np.indices(grid.shape) * 2
    write_image(there.path(PREPROC, space=COARSE, contrast="PDw"), np.float32(z >= 16), grid)
    for tissue, share in (("GM", 0.2), ("WM", 0.8)):
        values = np.float32(share * (z >= 16) * np.interp(y, (20, 24), (1, 0)))
        write_image(there.path(PROBSEG, space=COARSE, tissue=tissue), values, grid)
    found = maps(out)["GM"][0]
    assert found[[0, 11, 20], 16] == pytest.approx([0.4, 0.35, 0.3])
    assert found[0, 8] == pytest.approx(0.4) and found[:, :8] == pytest.approx(0.6)


@pytest.mark.parametrize(("mm", "lost_mm"), [(1, 8), (2, 8), (2, 50)])
def test_a_stripped_scan_counts_around_what_is_left_of_it(mm, lost_mm):
    brain = load_atlas().brain.T[::mm, ::mm, ::mm]
    cut = np.flatnonzero(brain.any(axis=(1, 2)))[-1] - lost_mm // mm
    left = brain & (np.arange(len(brain)) <= cut)[:, None, None]
    seen = around_brain(left, mm, load_atlas())
    assert seen[brain & ~left].sum() * mm**3 < 1000  # under 1 ml, at the rim of a shallow cut
    assert seen[: cut - 30 // mm].mean() > 0.99


def test_scans_without_a_map_are_named_and_not_counted(out, caplog):
    add(out, "sub-1", 0.2, lesion=0.5)
    add(out, "sub-2", 0.4)
    add(out, "sub-3", 0.9, lesion=0, spaces=())
    next(add(out, "sub-4", 0.9).glob("*GM_probseg.nii.gz")).write_bytes(b"")
    found = maps(out)
    assert (found["GM"].max(), found["L"].max()) == pytest.approx((0.3, 0.5))
    assert "sub-3, which had no --output-spaces" in caplog.text
    assert "2 scans, such as sub-2, which had no lesion class" in caplog.text
    assert "goes without sub-4" in caplog.text


def test_the_resolution_is_one_that_all_can_give_and_stale_maps_go(out):
    add(out, "sub-1", 0.2, lesion=0.5, spaces=(COARSE, FINE))
    add(out, "sub-2", 0.4, lesion=0.1, spaces=(FINE,))
    assert maps(out)["L"].shape == (48, 48, 48)
    add(out, "sub-3", 0.9)
    add(out, "sub-4", 0.9, spaces=())
    found = maps(out)
    assert found["GM"] == pytest.approx(0.5)
    assert found["L"][:, 0, 0] == pytest.approx([0.3] * 12 + [0] * 12)
    assert list(maps(out, (), ["3"])) == ["GM"]
    assert not maps(out, (), ["4"])
    assert not list(out.glob("tpl-*"))


def test_memory_does_not_grow_with_the_scans(out):
    def peak(numbers):
        for number in numbers:
            add(out, f"sub-{number // 2}_run-{number}", 0.5, spaces=(FINE,))
        tracemalloc.start()
        write_group(out)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    few = peak(range(4))
    assert peak(range(4, 16)) < few + 2 * 4 * 48**3


@pytest.mark.parametrize("lesion", [0.5, 0])
def test_the_report_shows_the_lesions_on_their_side(out, lesion):
    add(out, "sub-1", 0.4, lesion)
    page = write_group(out)[-1].read_text("utf-8")
    overlays = re.findall(r'src="(data:image/png[^"]*)" alt="Lesion frequency"', page)
    assert len(overlays) == page.count('alt="Mean GM"') == 6
    alpha = pixels(overlays[0], "RGBA")[..., 3]
    assert (alpha[:, :12].min(), alpha[:, 12:].max()) == (255 * bool(lesion), 0)
    assert ("50 %." if lesion else "There is no lesion.") in page
    assert all((out / link).exists() for link in re.findall(r'href="(tpl-.*?)"', page))
