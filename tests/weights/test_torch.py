"""The network in PyTorch, and its training. Only ``make test-torch`` runs these."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from learning import __main__ as command
from learning import batches, training
from learning.examples import synthetic_example
from learning.model import UNet
from mrfseg_bids.engine.atlas.derivation import priors_of
from mrfseg_bids.engine.kernels.workers import Workers
from mrfseg_bids.engine.network.forward import forward
from mrfseg_bids.engine.network.inputs import IMAGES, LANDMARKS, OUTPUTS, Levels
from mrfseg_bids.engine.network.layers import Cells
from mrfseg_bids.engine.network.shipped import load_weights
from mrfseg_bids.images.atlas import load_atlas


@pytest.mark.parametrize(("name", "contrasts"), [("echoes", "T2w PDw"), ("flair", "FLAIR")])
def test_mrfseg_runs_the_network_that_was_trained(name, contrasts):
    rng, weights, model = np.random.default_rng(0), load_weights(name), UNet()
    means = np.array([[1.4, 1.1], [1, 1], [3, 1.2]])[:, : len(contrasts.split())]
    levels, cells = Levels(tuple(contrasts.split()), means), (8, 12, 16)
    images = rng.standard_normal((*np.multiply(cells, 2), len(levels.slots) + 1), np.float32)
    landmarks = rng.standard_normal((*cells, LANDMARKS), np.float32)
    slots = np.zeros((*images.shape[:3], IMAGES), np.float32)
    slots[..., [*levels.slots, -1]] = images
    model.restore(weights)
    given = (torch.from_numpy(own)[None] for own in (slots, levels.summary(), landmarks))
    expected = model(*given)[0].detach().numpy().reshape(OUTPUTS, *cells, 8)

    found, margin = np.zeros_like(expected), [(1, 1)] * 3 + [(0, 0)]

    def keep(first, outputs):
        found[:, *first // 2] = outputs

    images, landmarks = np.pad(images, margin), np.pad(landmarks, margin)
    forward(weights, images, levels, landmarks, Cells.of(np.ones(cells, bool)), keep, Workers())
    assert expected.std() > 1
    np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())
    assert all(np.array_equal(own, weights[layer]) for layer, own in model.export().items())


@pytest.fixture(autouse=True)
def few_small_patches(monkeypatch):
    for name, value in {"WINDOW": 4, "FRESH": 0.1, "SIDE": 16}.items():
        monkeypatch.setattr(batches, name, value)
    monkeypatch.setattr(training, "_CHECKPOINT", 15)
    monkeypatch.setattr(training, "_WARM_UP", 5)
    torch.set_num_threads(1)


@pytest.fixture
def train(anatomies, shapes):
    """Train a new model for 80 steps, but fail at the step ``stop``.

    It returns the weights, and the share of a batch's loss that is left.
    """

    def make(rng):
        return synthetic_example(anatomies, shapes, ("T2w",), rng)

    def run(checkpoint, stop=None):
        class Stopping(batches.Batches):
            def at(self, step):
                if step == stop:
                    raise InterruptedError
                return super().at(step)

        torch.manual_seed(0)
        own, model = Stopping(make, priors_of(load_atlas(), Workers())[0], 0), UNet()
        before = training.losses(model, batch := own.at(78))["structures"].item()
        model = training.train(model, own, 80, 0.004, checkpoint)
        return model.export(), training.losses(model, batch)["structures"].item() / before

    return run


def test_training_learns_and_resumes_as_if_it_had_not_stopped(train, tmp_path):
    whole, loss = train(tmp_path / "whole.pt")
    assert loss < 0.7
    with pytest.raises(InterruptedError):
        train(tmp_path / "parts.pt", stop=20)
    resumed, _ = train(tmp_path / "parts.pt", stop=3)
    assert all(np.array_equal(whole[layer], resumed[layer]) for layer in whole)


def test_the_command_leaves_a_site_out_and_does_nothing_twice(data, work, monkeypatch, capsys):
    def short(course):
        return replace(course, steps=2, real=0.9 * (course.real > 0))

    monkeypatch.setattr(command, "TRUNK", short(command.TRUNK))
    monkeypatch.setitem(command.BRANCHES, "flair", tuple(map(short, command.BRANCHES["flair"])))
    for site, people in {"ljubljana": ("01",), "catania": ("absent",), "tabriz": ()}.items():
        monkeypatch.setitem(command.SITES, site, people)
    arguments = [str(data), str(work), "--branches", "flair", "--without", "catania"]
    command.main(arguments)
    assert capsys.readouterr().out.count("2/2") == 3
    first, last = (dict(np.load(work / f"{n}.npz")) for n in ("trunk", "flair-without-catania"))
    assert {n: own.shape for n, own in last.items()} == {
        n: own.shape for n, own in load_weights("flair").items()
    }
    assert not np.array_equal(first["stem.weight"], last["stem.weight"])
    command.main(arguments)
    assert not capsys.readouterr().out
    assert np.array_equal(
        np.load(work / "flair-without-catania.npz")["stem.weight"], last["stem.weight"]
    )
