"""What differs between two scans and is no change of the brain."""

from dataclasses import replace

import numpy as np
import pytest
from visit_scans import change, codes, joint, loader, scanned, study_of

from mrfseg_bids.core.options import Options
from mrfseg_bids.core.tissues import GM, WM
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.engine.longitudinal.calibration import Calibration
from mrfseg_bids.engine.longitudinal.joint import fit_visits
from mrfseg_bids.images.atlas import load_atlas
from mrfseg_bids.simulation.differences import Differences, disturbed
from mrfseg_bids.simulation.head import simulate_head


def stretched(name, factors, mask=None):
    """A visit whose header claims other voxels, with its fit."""
    volume, result = loader(name)()
    if mask is not None:
        result = replace(result, maps={t: values * mask for t, values in result.maps.items()})
    volume = replace(volume, affine=volume.affine * (*factors, 1), mask=mask)
    return lambda: (volume, result)


def test_the_scanners_scaling_is_measured_on_the_skull_and_named():
    visits = list(fit_visits({"a": loader("first"), "b": stretched("again", (1.02, 1, 1.01))}))
    before, after = (visit.comparison.scale for visit in visits)
    assert after / before == pytest.approx(1.03, abs=0.002)
    assert max(abs(change(visits, tissue)) for tissue in (GM, WM)) < 0.004
    assert codes(visits[1]) == {"visits_scaling"}


@pytest.mark.slow
def test_without_a_skull_a_scaling_lies_within_the_error():
    masks = [np.isin(scanned(name)[0].labels, (1, 2, 3)) for name in ("first", "again")]
    scans = stretched("first", (1, 1, 1), masks[0]), stretched("again", (0.995,) * 3, masks[1])
    visits = list(fit_visits(dict(zip("ab", scans, strict=True))))
    found = visits[1].comparison
    assert not found.skull
    assert (
        0.01
        < -change(visits, WM)
        < 1.1 * found.errors["a"].volumes[WM.abbreviation] / found.volumes[WM.abbreviation]
    )


@pytest.mark.slow
def test_a_channel_with_ghosts_is_named_and_left_out():
    visits = joint("first", "shaken")
    (finding,) = (f for f in visits[1].segmentation.findings if f.code == "visits_motion")
    assert "T2w of shaken" in finding.message and "without it, in PDw" in finding.message
    assert max(abs(change(visits, tissue)) for tissue in (GM, WM)) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, -1])
def test_a_contrast_agent_is_seen_in_the_image_and_mostly_left_out(order):
    visits = joint(*("t1", "enhanced")[::order])
    assert codes(visits[1]) == ({"visits_agent", "enhanced"} if order == 1 else {"visits_agent"})
    apart = [scanned(v.name)[1].volumes_ml(1)[GM] for v in visits]
    assert abs(change(visits, GM)) < min(0.01, abs(apart[1] / apart[0] - 1))
    (errors,) = visits[1].comparison.errors.values()
    assert (
        abs(change(visits, GM))
        < errors.volumes[GM.abbreviation] / visits[0].comparison.volumes[GM.abbreviation]
    )


@pytest.mark.slow
def test_a_mask_that_cuts_the_brain_is_named():
    assert "visits_masks" in codes(joint("first", "tight")[1])


@pytest.mark.slow
def test_visits_with_no_contrast_in_common_are_compared_by_their_maps():
    visits = joint("first", "t1")
    for tissue in (GM, WM):
        apart = [scanned(visit.name)[1].volumes_ml(1)[tissue] for visit in visits]
        assert abs(change(visits, tissue)) < abs(apart[1] / apart[0] - 1) + 0.005


@pytest.mark.slow
def test_a_changed_protocol_is_steady():
    assert max(abs(change(joint("first", "protocol"), tissue)) for tissue in (GM, WM)) < 0.01


@pytest.mark.slow
def test_another_contrast_widens_the_error():
    volume = scanned("t1")[0].volume
    bent = replace(volume, channels=volume.channels**1.3)
    result = fit(bent, load_atlas(), Options())
    visits = list(fit_visits({"a": loader("t1"), "b": lambda: (bent, result)}))
    found = visits[1].comparison
    for tissue in (GM, WM):
        error = found.errors["a"].volumes[tissue.abbreviation] / found.volumes[tissue.abbreviation]
        assert abs(change(visits, tissue)) < error


def test_a_few_nodes_more_or_less_leave_the_calibration_as_it_is(monkeypatch):
    """A sample of every n-th node would change whole with it, and so with a CPU's rounding."""
    real, offsets = Calibration.of, []

    def twice(views, template, space, usable):
        fewer = usable.copy()
        fewer[np.flatnonzero(template.healthy & template.inner & usable)[:20_001:2000]] = False
        offsets.extend(real(views, template, space, own).offsets for own in (usable, fewer))
        return real(views, template, space, usable)

    monkeypatch.setattr(Calibration, "of", twice)
    monkeypatch.setattr("mrfseg_bids.engine.longitudinal.template._STEP", 0.5)  # as for 1 mm
    list(fit_visits({name: loader(name) for name in ("first", "again")}))
    np.testing.assert_allclose(offsets[0][:, :3], offsets[1][:, :3], atol=1e-5)


@pytest.mark.slow
def test_a_loss_of_sharpness_is_measured_and_moves_no_tissue():
    sharp, blurred = (
        simulate_head(1.5, contrasts=("T1w",), sulci=True, noise=0.01, scan=n) for n in range(2)
    )
    blurred = disturbed(blurred, Differences(blur=0.8), np.random.default_rng(0))
    scans = [(one.volume, fit(one.volume, load_atlas(), Options())) for one in (sharp, blurred)]
    study = study_of(*(lambda scan=scan: scan for scan in scans))
    blurs = Calibration.of(
        study.views, study.template, study.space, study.template.covered
    ).sharpness.blurs
    assert blurs[1] - blurs[0] == pytest.approx(np.full((1, 3), 0.8**2), rel=0.5)
    for name in ("GM", "WM"):
        before, after = study.measures[name].ml
        assert abs(after - before) < min(0.01 * before, study.errors(0, 1).volumes[name])
