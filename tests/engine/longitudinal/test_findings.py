"""Which changes are called implausible."""

import pytest
from visit_scans import codes, joint

from mrfseg_bids.core.comparison import Errors
from mrfseg_bids.engine.longitudinal.findings import of_change

THEN = {"GM": 700, "WM": 500, "CSF": 300, "L": 10}


@pytest.mark.parametrize(
    ("steps", "error", "warns"),
    [
        ({"GM": -4, "WM": -3, "CSF": 7}, 3, False),
        ({"GM": -35, "WM": -25, "CSF": 60}, 3, False),
        ({"GM": -90, "WM": -60, "CSF": 150}, 3, True),
        ({"GM": -4, "WM": 4}, 3, False),
        ({"GM": -20, "WM": 20}, 3, True),
        ({"GM": -20, "WM": 20}, 25, False),
        ({"GM": -20, "WM": 20, "L": -20, "CSF": 20}, 3, False),
        ({}, 40, True),
    ],
)
def test_a_change_is_as_plausible_as_its_reverse(steps, error, warns):
    now = {name: ml + steps.get(name, 0) for name, ml in THEN.items()}
    errors = Errors(dict.fromkeys(THEN, error), error, {})
    for pair in ((THEN, now), (now, THEN)):
        assert [one.code for one in of_change("a", *pair, errors, None)] == [
            "visits_implausible"
        ] * warns


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("years", "warns"), [(0.01, True), (0.5, True), (1, False), (None, False)])
def test_three_per_cent_need_most_of_a_year(sign, years, warns):
    now = THEN | {"GM": 700 + sign * 24, "WM": 500 + sign * 16}
    errors = Errors(dict.fromkeys(THEN, 3), 3, {})
    assert bool(list(of_change("a", THEN, now, errors, years))) == warns


def test_atrophy_has_the_same_errors_and_no_warning_in_either_order():
    forward, backward = joint("first", "atrophy")[1], joint("atrophy", "first", threads=2)[1]
    assert not codes(forward) | codes(backward)
    one, other = forward.comparison.errors["first"], backward.comparison.errors["atrophy"]
    assert one.volumes == pytest.approx(other.volumes, rel=1e-3)
