"""A brain that lacks a part is partial, whatever took the part."""

from dataclasses import replace

import numpy as np
import pytest

from mrfseg_bids.core.options import Options
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.images import load_scan, read_onto
from mrfseg_bids.images.atlas import load_atlas
from mrfseg_bids.inputs.scan import Scan
from mrfseg_bids.quality.assess import assess


def figures(volume):
    return assess(volume, fit(volume, load_atlas(), Options())).figures


@pytest.fixture(scope="module")
def parts(clean):
    """The brain, and a ball around the cerebellum."""
    result = fit(clean, load_atlas(), Options())
    places = result.to_atlas.at(np.indices(clean.shape).reshape(3, -1)).T.reshape(*clean.shape, 3)
    return result.brain_mask(), np.linalg.norm(places - (0, -68, -42), axis=-1) < 38


@pytest.mark.parametrize("way", ["stripped", "masked"])
def test_a_brain_without_its_cerebellum_is_partial(clean, parts, way):
    brain, ball = parts
    whole, cut = (
        figures(replace(clean, mask=kept))
        if way == "masked"
        else figures(replace(clean, channels=clean.channels * kept))
        for kept in (brain, brain & ~ball)
    )
    assert not whole["BrainCut"] and cut["BrainCut"] and cut["ETIV"] is None
    assert cut["Coverage"] == pytest.approx(1 - ball[brain].mean(), abs=0.02)


def test_a_zeroed_part_that_is_outlined_as_lesion_is_not_absent(clean, parts):
    lesion = np.logical_and(*parts)
    zeroed = replace(clean, channels=clean.channels * ~lesion)
    assert figures(zeroed)["BrainCut"]
    assert not figures(replace(zeroed, lesions=lesion))["BrainCut"]


@pytest.mark.slow
def test_a_real_brain_without_its_cerebellum_is_partial(clinic):
    scan = load_scan(Scan.from_files(t1=next(clinic.glob("sub-oasis61y/anat/*T1w.nii.gz"))))
    codes = read_onto(next(clinic.rglob("sub-oasis61y_desc-structures_dseg.nii.gz")), scan.grid)
    cut = replace(scan.volume, channels=scan.volume.channels * ~np.isin(codes, (7, 8, 46, 47)))
    assert not figures(scan.volume)["BrainCut"]
    assert figures(cut)["CutSides"] == ["bottom"]
