"""What a cohort varies."""

import csv

import numpy as np
import pytest
from scipy import ndimage
from tools import load, validation_errors

from mrfseg_bids.cli.simulate import main
from mrfseg_bids.core.tissues import CSF, GM, WM
from mrfseg_bids.simulation.cohort import cohort_settings
from mrfseg_bids.simulation.folds import load_folded_template
from mrfseg_bids.simulation.head import simulate_head
from mrfseg_bids.simulation.template import load_template


def slab(**settings):
    """Without noise or field, above the ventricles' floor."""
    return simulate_head((2, 2, 4), noise=0, field=0, field_of_view=(120, 140, 40), **settings)


@pytest.fixture(scope="module")
def plain():
    return slab()


@pytest.mark.parametrize("first", [0, 32])
def test_32_subjects_cover_the_ranges(first):
    cohort = [cohort_settings(seed) for seed in range(first, first + 32)]
    for name, ends in {"repetition_time": (2, 7), "tesla": (1.5, 3)}.items():
        assert np.histogram([own[name] for own in cohort], 4, ends)[0].tolist() == [8] * 4
    assert {round(own["voxel"][2] * (1 - own["gap"])) for own in cohort} == set(range(1, 8))
    ill = [sum(own[name] > 0 for own in cohort) for name in ("plaques", "mass", "cavity")]
    assert ill == [16, 2, 2]


def test_sulci_are_open_to_the_surface_and_lined_with_cortex():
    old, new = load_template(), load_folded_template()
    was_csf, csf = (own.gm.astype(np.int16) + own.wm < 127 for own in (old, new))
    carved = csf & ~was_csf
    assert carved.sum() > 50_000
    assert (carved & (old.wm > 127)).sum() > 1000
    pools, _ = ndimage.label(csf, np.ones((3, 3, 3)))
    assert (pools[carved] == pools[0, 0, 0]).mean() > 0.99
    assert ndimage.binary_dilation(new.wm > 127)[carved].mean() < 0.02


def test_perivascular_spaces_are_a_little_csf_in_the_tissue(plain):
    gained = slab(perivascular=300).fractions[CSF] - plain.fractions[CSF]
    assert gained.min() == 0
    assert 0.3 < gained.sum() * plain.volume.voxel_ml < 4
    assert (gained > 0.5).sum() < 0.05 * (gained > 0).sum()


def test_a_gap_thins_the_slices_and_keeps_the_volumes(plain):
    thin = slab(gap=0.5)
    assert (thin.fractions[GM] % 1 > 0).sum() < 0.95 * (plain.fractions[GM] % 1 > 0).sum()
    assert thin.volume_ml(GM) == pytest.approx(plain.volume_ml(GM), rel=0.01)


def test_texture_is_in_wm_alone_and_3_tesla_spares_csf(plain):
    textured, strong = (
        (slab(**own).volume.channels[1] + 1) / (plain.volume.channels[1] + 1)
        for own in ({"texture": 0.05}, {"tesla": 3})
    )
    white = plain.fractions[WM]
    assert 0.03 < textured[white == 1].std() < 0.08
    np.testing.assert_array_equal(textured[white == 0], 1)
    assert strong[white == 1].max() < 0.8
    np.testing.assert_array_equal(strong[plain.fractions[CSF] == 1], 1)


def test_the_command_writes_the_table_and_a_given_flag_holds(tmp_path):
    flags = "--cohort --seed 1 --voxel-size 6 --tr 2500 --ventricles 1"
    assert main([str(tmp_path), *flags.split()]) == 0
    (row,) = csv.DictReader(
        (tmp_path / "participants.tsv").read_text().splitlines(), delimiter="\t"
    )
    assert (row["tr_ms"], row["slice_mm"], row["gap_mm"]) == ("2500", "6", "0")
    assert float(row["tesla"]) == cohort_settings(1)["tesla"]
    labels, mask, fractions = (
        load(tmp_path / f"derivatives/reference/sub-01/anat/sub-01_{name}.nii.gz")
        for name in ("dseg", "label-L_mask", "label-L_probseg")
    )
    np.testing.assert_array_equal(mask, labels == 7)
    assert float(row["true_L_ml"]) == pytest.approx(fractions.sum() * 0.216, rel=1e-4)
    assert float(row["true_L_ml"]) == pytest.approx(float(row["plaques_ml"]), rel=0.25)


@pytest.mark.slow
def test_a_cohort_with_visits_is_valid_and_loses_its_share(tmp_path):
    assert main([str(tmp_path), "--cohort", "--seed", "1", "--visits", "2", "--atrophy", "3"]) == 0
    assert not validation_errors(tmp_path)
    for tissue in ("GM", "WM"):
        before, after = (load(path).sum() for path in sorted(tmp_path.rglob(f"*-{tissue}_*.gz")))
        assert after / before == pytest.approx(0.97, abs=0.006)
