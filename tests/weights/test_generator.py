"""The generator of training heads."""

import numpy as np
import pytest

from learning.anatomy import load_shapes
from learning.disease import KINDS, Disease
from learning.examples import block_around, synthetic_example
from learning.heads import paint_head
from learning.protocols import CHANNELS, draw_protocol
from learning.real import SITES, load_patients, real_example
from mrfseg_bids.core.contrasts import CONTRASTS
from mrfseg_bids.engine.network.inputs import FLUID, LESION, SPOILT, STRUCTURES, WHITE

pytestmark = pytest.mark.slow

ECHOES = ("PDw", "T2w")


@pytest.mark.parametrize("contrasts", CHANNELS)
def test_an_example_has_its_channels_alone_and_shares_that_add_up(anatomies, shapes, contrasts):
    rng = np.random.default_rng(list(CHANNELS).index(contrasts))
    example = synthetic_example(anatomies, shapes, contrasts, rng)
    assert np.isfinite(example.images).all() and np.isfinite(example.summary).all()
    assert [own.any() for own in example.images[:-1]] == [name in contrasts for name in CONTRASTS]
    assert example.truth.min() > -1e-4 and example.truth.max() < 1 + 1e-4
    np.testing.assert_allclose(example.truth[:STRUCTURES].sum(axis=0), 1, atol=0.02)


def test_an_example_follows_from_its_seed(anatomies, shapes):
    first, again, other = (
        synthetic_example(anatomies, shapes, ECHOES, np.random.default_rng(seed)).images
        for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def painted(anatomies, shapes, kind):
    """The T2w and the truth of a few blocks."""
    paintings = []
    for rng in np.random.default_rng(0).spawn(5):
        disease = Disease.draw(kind, anatomies[0], rng)
        frame, protocol = block_around(disease.focus, rng)[0], draw_protocol(("T2w",), rng)
        paintings.append(paint_head(anatomies[0], shapes, frame, protocol, disease, rng))
    images = np.hstack([own.images.ravel() for own in paintings])
    return images, np.hstack([own.truth.reshape(len(own.truth), -1) for own in paintings])


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_head_has_its_own_truth(anatomies, shapes, kind):
    image, truth = painted(anatomies, shapes, kind)
    lesions, white = truth[LESION] > 0.9, (truth[WHITE] > 0.9) & (truth[LESION] == 0)
    assert truth[SPOILT].any() == (kind in ("collection", "metal", "foldover"))
    assert np.median(image[white]) == pytest.approx(1, abs=0.25)
    assert np.median(image[truth[FLUID] > 0.9]) > 1.3
    if kind == "healthy":
        assert not truth[LESION].any()
    elif kind in ("plaques", "mass"):
        assert np.median(image[lesions]) > 1.3


@pytest.mark.parametrize("contrasts", [("FLAIR",), ECHOES])
def test_a_real_patients_lesions_stay_on_their_outlines(data, work, shapes, contrasts, monkeypatch):
    monkeypatch.setitem(SITES, "here", ("01",))
    ((patient,),) = load_patients(data, work / "patients", ["here"])
    assert patient.can_give(contrasts)
    examples = [
        real_example(patient, shapes, contrasts, rng) for rng in np.random.default_rng(0).spawn(4)
    ]
    for slot in (list(CONTRASTS).index(name) for name in contrasts):
        lesions = np.hstack([own.images[slot][own.truth[LESION] > 0.8] for own in examples])
        assert len(lesions) > 1000 and np.percentile(lesions, 10) > 0.3


def test_the_shapes_that_are_kept_for_tests_are_not_learnt_from(data, shapes):
    assert len(shapes) == len(load_shapes(data / "anatomy", tests=True)) == 1


def test_missing_data_is_named(data, work):
    with pytest.raises(SystemExit, match=f"{work} holds no lesionsNN"):
        load_shapes(work)
    with pytest.raises(SystemExit, match="the lesion mask of sub-thick1"):
        load_patients(data, work / "patients", ["tabriz"])
