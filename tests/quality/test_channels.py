from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from report.truth import true_result

from mrfseg_bids.core.contrasts import CONTRASTS
from mrfseg_bids.core.findings import WARNING, Finding
from mrfseg_bids.quality.assess import assess
from mrfseg_bids.quality.contrasts import check_names
from mrfseg_bids.simulation.head import simulate_head

NAMES = ("T1w", "T2w", "FLAIR", "PDw")


@pytest.fixture(scope="module")
def four():
    return true_result(simulate_head(3.0, contrasts=NAMES))


def moved(volume, name):
    channels = volume.channels.copy()
    channels[NAMES.index(name)] = np.roll(channels[NAMES.index(name)], 2, axis=1)
    return replace(volume, channels=channels)


def test_every_channel_has_its_figures(four):
    quality, findings, _ = assess(*four)
    for key in ("SNR", "CNR", "FieldRange"):
        assert tuple(quality[key]) == NAMES
        assert min(quality[key].values()) > 1
    assert quality["Shift"] == {"T2w": 0, "FLAIR": 0, "PDw": 0}
    assert quality["EchoShift"] == 0
    assert findings == []


def test_the_channel_that_is_out_of_place_is_named(four):
    volume, result = four
    quality, (finding,), _ = assess(moved(volume, "FLAIR"), result)
    assert quality["Shift"] == {"T2w": 0, "FLAIR": 6, "PDw": 0}
    assert finding.message.startswith("The FLAIR and T1w images do not line up")


def renamed(volume, true, given):
    names = tuple(given if name == true else name for name in NAMES)
    return replace(volume, contrasts=names)


#: The fitted means cannot tell a T2w from a PDw whose CSF is bright. The loader orders echoes.
MISTAKES = [pair for pair in permutations(CONTRASTS, 2) if pair != ("PDw", "T2w")]


@pytest.mark.parametrize(("true", "given"), MISTAKES)
def test_an_image_under_another_name_is_named_as_what_it_is(four, true, given):
    volume, result = four
    (finding,) = check_names(renamed(volume, true, given), result)
    likely = "PDw or T2w" if true == "PDw" else true
    assert f"in the {given} image. It looks like a {likely} image under" in finding.message


def test_a_cause_that_the_loader_gave_is_not_given_again(four):
    volume, result = four
    volume = replace(moved(volume, "FLAIR"), contrasts=("T2w", "T1w", "FLAIR", "PDw"))

    def codes(*earlier):
        findings = assess(volume, result, [Finding(code, WARNING, "") for code in earlier])[1]
        return {finding.code for finding in findings}

    assert codes() == {"misaligned", "contrast_order"}
    assert codes("wrong_contrast") == {"misaligned"}
    assert codes("alignment_failed") == {"contrast_order"}
