from dataclasses import replace

import numpy as np
import pytest
from engine.regions.region_tools import by_code
from nibabel.affines import apply_affine
from scipy import ndimage
from tools import reorient, with_regions

from mrfseg_bids.core.findings import NOTE, WARNING, Finding
from mrfseg_bids.core.options import Options
from mrfseg_bids.core.parcel_table import LOBES, PARCELS
from mrfseg_bids.core.region_table import REGIONS, Code
from mrfseg_bids.core.tissues import CSF, GM, LESION, WM
from mrfseg_bids.engine.atlas.normalisation import normalise
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.engine.kernels.workers import Workers
from mrfseg_bids.engine.regions.division import find_regions
from mrfseg_bids.engine.regions.parcels import find_parcels
from mrfseg_bids.engine.regions.sides import RIGHT, doubt_sides, sums_by_side
from mrfseg_bids.engine.types import FULL, FitError, Volume
from mrfseg_bids.images.atlas import load_atlas
from mrfseg_bids.simulation.head import simulate_head

CEREBELLUM, DEEP = {7, 8, 46, 47}, {10, 11, 12, 13, 49, 50, 51, 52}


def divide(volume, **options):
    return with_regions(volume, fit(volume, load_atlas(), Options(**options)))


def missing(result):
    return {code for code, ml in by_code(result.regions).items() if ml is None}


@pytest.fixture(scope="module")
def phantom():
    return simulate_head(3.0, plaques=15)


@pytest.fixture(scope="module")
def result(phantom):
    return divide(phantom.volume)


def test_every_voxel_of_the_brain_is_in_a_region_of_its_tissue(result):
    labels = result.regions.labels
    np.testing.assert_array_equal(labels > 0, result.brain_mask())
    assert set(np.unique(labels)) == {0} | {region.code for region in REGIONS}
    for region in REGIONS:
        held = set(np.unique(result.labels[labels == region.code]))
        assert held <= {tissue.label for tissue in region.tissues}, region.name


@pytest.mark.parametrize("tissues", [{GM, WM}, {CSF}, {LESION}])
def test_volumes_add_up_to_the_tissues(phantom, result, tissues):
    totals = result.volumes_ml(phantom.volume.voxel_ml)
    parts = [ml for r, ml in result.regions.volumes_ml.items() if set(r.tissues) <= tissues]
    assert sum(parts) == pytest.approx(sum(totals[tissue] for tissue in tissues), rel=1e-9)


@pytest.mark.parametrize(
    ("codes", "least", "most"),
    [
        (CEREBELLUM, 115, 165),
        ({16}, 18, 28),
        ({4, 43}, 9, 18),
        ({14}, 0.3, 2),
        ({15}, 0.8, 3),
        ({11, 50}, 5, 10),
        ({12, 51}, 7, 13),
        ({17, 53}, 6, 10),
    ],
)
def test_volumes_are_an_adult_s(result, codes, least, most):
    assert least < sum(by_code(result.regions)[code] for code in codes) < most


def test_both_sides_hold_the_sum_of_the_shares_that_go_to_their_region(phantom, result):
    volumes, ml = by_code(result.regions), phantom.volume.voxel_ml
    for region in result.regions.volumes_ml:
        if not region.name.startswith("Right-"):
            codes = list({region.code, int(RIGHT[region.code])})
            shares = [
                result.maps[t][np.isin(result.regions.by_tissue[t], codes)] for t in region.tissues
            ]
            expected = np.hstack(shares).sum() / FULL * ml
            assert sum(map(volumes.get, codes)) == pytest.approx(expected)


def test_a_voxel_on_the_midline_is_shared_between_the_sides():
    left, unsided = Code.CORTEX, Code.BRAINSTEM
    codes, right, fractions = np.uint8(
        [[left, left, left, unsided], [0, 51, FULL, 51], [FULL, FULL, 102, FULL]]
    )
    sums = sums_by_side(codes, right, fractions)
    assert sums[[left, RIGHT[left], unsided]] == pytest.approx([1.8, 0.6, 1])
    assert sums.sum() == pytest.approx(3.4)


def parcels_of(volume, result):
    warp = normalise(volume, result, load_atlas(), Workers())
    return find_parcels(volume, result, warp, result.regions, load_atlas())


@pytest.fixture(scope="module")
def parcels(phantom, result):
    return parcels_of(phantom.volume, result)


@pytest.mark.parametrize(("side", "cortex", "thousand"), [("lh", 3, 1), ("rh", 42, 2)])
def test_parcels_divide_each_side_s_cortex(result, parcels, side, cortex, thousand):
    np.testing.assert_array_equal(
        parcels.labels // 1000 == thousand, result.regions.labels == cortex
    )
    own = [ml for parcel, ml in parcels.volumes_ml.items() if f"-{side}-" in parcel.name]
    lobes = [parcels.lobes_ml[lobe] for lobe in LOBES if lobe.startswith(side)]
    assert (len(own), len(lobes)) == (34, 6)
    assert [sum(own), sum(lobes)] == pytest.approx([by_code(result.regions)[cortex]] * 2)


def test_a_parcel_s_volume_is_about_that_of_its_labels(phantom, parcels):
    assert set(np.unique(parcels.labels)) == {0} | {parcel.code for parcel in PARCELS}
    counted = np.bincount(parcels.labels.ravel()) * phantom.volume.voxel_ml
    for parcel, ml in parcels.volumes_ml.items():
        assert ml == pytest.approx(counted[parcel.code], rel=0.2, abs=0.5), parcel.name
    assert parcels.findings == ()


@pytest.mark.slow
def test_parcels_that_a_slab_cuts_off_have_no_volume(phantom, parcels):
    top = int(ndimage.center_of_mass(parcels.labels == 1024)[2])
    volume = replace(phantom.volume, channels=phantom.volume.channels[..., :top].copy())
    slab = parcels_of(volume, divide(volume))
    cut = {parcel.name for parcel, ml in slab.volumes_ml.items() if ml is None}
    assert {"ctx-lh-precentral", "ctx-rh-superiorfrontal"} <= cut
    assert slab.lobes_ml["lh-frontal"] is None
    assert slab.lobes_ml["lh-temporal"] == pytest.approx(parcels.lobes_ml["lh-temporal"], rel=0.05)
    (finding,) = slab.findings
    assert finding.code == "parcels_cut_off"
    assert "ctx-lh-precentral" in finding.message


def test_a_whole_head_raises_no_finding(result):
    assert result.regions.findings == ()


@pytest.mark.slow
def test_threads_and_regions_change_nothing_else(phantom, result):
    plain = fit(phantom.volume, load_atlas(), Options())
    assert plain.regions is None
    np.testing.assert_array_equal(plain.labels, result.labels)
    with Workers(3) as workers:
        warp = normalise(phantom.volume, plain, load_atlas(), workers)
        regions = find_regions(phantom.volume, plain, warp, load_atlas(), workers)
    np.testing.assert_array_equal(regions.labels, result.regions.labels)
    assert regions.volumes_ml == result.regions.volumes_ml


@pytest.fixture(scope="module")
def marked():
    """A head whose left lateral ventricle alone is swollen."""
    head = simulate_head(4.0)
    places = apply_affine(head.volume.affine, np.moveaxis(np.indices(head.labels.shape), 0, -1))
    mark = np.linalg.norm((places - (-16, -6, 20)) / (12, 24, 10), axis=-1) < 1
    channels = head.volume.channels.copy()
    channels[:, mark] = np.median(channels[:, head.fractions[CSF] > 0.99], axis=1)[:, None]
    return replace(head.volume, channels=channels)


@pytest.mark.parametrize(
    ("order", "flips"),
    [((0, 1, 2), (-1, 1, 1)), ((1, 2, 0), (1, 1, 1)), ((2, 1, 0), (-1, -1, 1))],
)
def test_left_is_left_however_the_axes_run(marked, order, flips):
    turned = [reorient(channel, marked.affine, order, flips) for channel in marked.channels]
    volume = Volume(
        np.array([data for data, _ in turned], order="C"), marked.contrasts, turned[0][1]
    )
    regions = divide(volume).regions
    assert by_code(regions)[4] > by_code(regions)[43] + 5
    for code in (region.code for region in REGIONS if region.name.startswith("Left")):
        left, right = (
            apply_affine(volume.affine, ndimage.center_of_mass(regions.labels == own))[0]
            for own in (code, RIGHT[code])
        )
        assert left < right - 5


def test_sides_are_uncertain_only_if_the_orientation_is():
    other, doubt = (Finding(code, NOTE, "A sentence.") for code in ("poor_match", "orientation"))
    assert doubt_sides([other]) == []
    (found,) = doubt_sides([other, doubt, doubt])
    assert (found.code, found.level) == ("sides_uncertain", WARNING)


@pytest.mark.parametrize("how", ["cropped", "zeroed"])
def test_regions_that_a_slab_cuts_off_have_no_volume(phantom, result, how):
    lowest = int(ndimage.center_of_mass(result.regions.labels == 8)[2])
    channels, affine = phantom.volume.channels.copy(), phantom.volume.affine.copy()
    if how == "zeroed":
        channels[..., :lowest] = 0
    else:
        channels = channels[..., lowest:].copy()
        affine[:3, 3] += lowest * affine[:3, 2]

    slab = divide(Volume(channels, phantom.volume.contrasts, affine))

    assert missing(slab) >= CEREBELLUM | {16, 24}
    assert not missing(slab) & {*DEEP, 2, 41, 4, 43, 14}
    assert by_code(slab.regions)[12] == pytest.approx(by_code(result.regions)[12], rel=0.1)
    (finding,) = slab.regions.findings
    assert finding.code == "regions_cut_off"
    assert "Left-Cerebellum-Cortex" in finding.message


def test_a_stripped_and_tightly_cropped_brain_is_not_cut_off():
    head = simulate_head(4.0, scalp=False)
    box = ndimage.find_objects(np.uint8(head.labels > 0))[0]
    affine = head.volume.affine.copy()
    affine[:3, 3] = apply_affine(affine, [part.start for part in box])
    volume = Volume(head.volume.channels[:, *box].copy(), head.volume.contrasts, affine)
    assert missing(divide(volume, lesions=False)) == {77}


def test_wide_ventricles_are_measured():
    found = by_code(divide(simulate_head(3.0, ventricles=12).volume).regions)
    assert found[4] + found[43] == pytest.approx(12 * 13, rel=0.05)  # the simulator's have 13 ml
    assert found[4] == pytest.approx(found[43], rel=0.1)


@pytest.mark.slow
def test_the_paper_s_methods_get_regions_with_a_warning(marked):
    regions = divide(marked, method="icm1").regions
    assert by_code(regions)[8] > 30
    assert [(f.code, f.level) for f in regions.findings] == [("regions_without_nuclei", WARNING)]


def test_regions_need_the_atlas_s_place(phantom, result):
    with pytest.raises(FitError, match="method pv"):
        normalise(phantom.volume, replace(result, to_atlas=None), load_atlas(), Workers())
