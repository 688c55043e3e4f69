"""The loop of training, which resumes from its last checkpoint."""

import copy
import time
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy

from mrfseg_bids.engine.network.inputs import LESION, SPOILT, STRUCTURES

from .batches import Batch, Batches
from .model import UNet
from .optimiser import Soap

#: The weight of each term of the loss.
TERMS = {"structures": 0.7, "lesions": 15.0, "overlap": 0.7, "spoilt": 3.0}
#: The voxels added to both sides of a patch's Dice, so that one with no lesion has a slope.
_SMOOTH = 40
#: A patch that has this share of lesion counts half in their cross-entropy.
_MUCH = 0.02
#: The structures are scored on one of so many voxels, which is enough and saves time.
_EVERY = 5
_WARM_UP, _CHECKPOINT, _AVERAGE = 60, 100, 0.997


def _rare(log_odds: Tensor, truth: Tensor) -> Tensor:
    """Return the cross-entropy of a patch, scaled down if it holds much, as of a mass."""
    return binary_cross_entropy_with_logits(log_odds, truth) / (1 + truth.mean() / _MUCH)


def losses(model: UNet, batch: Batch) -> dict[str, Tensor]:
    """Return the ``TERMS`` of the loss, as means over a batch. A real head has no structures."""
    sums = dict.fromkeys(TERMS, torch.zeros(()))
    outputs = model(batch.images, batch.summary, batch.landmarks)
    for own, truth, real in zip(outputs, batch.truth, batch.real, strict=True):
        structures, lesion, spoilt = own.split([STRUCTURES, 1, 1])
        lesion, true = lesion[0], truth[..., LESION].flatten()
        found, known = lesion.sigmoid(), truth.flatten(0, 1)[::_EVERY].T
        terms = {
            "structures": cross_entropy(structures[None, :, ::_EVERY], known[None, :STRUCTURES])
            * ~real,
            "lesions": _rare(lesion, true),
            "overlap": (found - true).square().sum() / (found @ found + true @ true + _SMOOTH),
            "spoilt": binary_cross_entropy_with_logits(spoilt[0, ::_EVERY], known[SPOILT]),
        }
        sums = {name: total + terms[name] / len(outputs) for name, total in sums.items()}
    return sums


def train(model: UNet, batches: Batches, steps: int, rate: float, checkpoint: Path) -> UNet:
    """Train a model for some steps, and return the running average of its weights.

    The learning ``rate`` holds for half of the steps and then falls to 0.
    """
    model = model.to(memory_format=torch.channels_last_3d)
    average, optimiser, done = copy.deepcopy(model), Soap(model.parameters()), 0
    parts = [model, average, optimiser]
    if checkpoint.exists():
        done, states = torch.load(checkpoint)
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)
    sums, since = np.zeros(len(TERMS)), time.monotonic()
    for step in range(done, steps):
        batch = batches.at(step)
        terms = losses(model, batch)
        model.zero_grad()
        torch.autograd.backward([TERMS[name] * term for name, term in terms.items()])
        torch.nn.utils.clip_grad_norm_(model.parameters(), 2.0, error_if_nonfinite=True)
        optimiser.descend(rate * min((step + 1) / _WARM_UP, 1, 2 - 2 * step / steps))
        with torch.no_grad():
            for mean, weights in zip(average.parameters(), model.parameters(), strict=True):
                mean.lerp_(weights, max(1 - _AVERAGE, 4 / (step + 4)))
        sums += [term.item() for term in terms.values()]
        if (step + 1) % _CHECKPOINT == 0 or step + 1 == steps:
            partial = checkpoint.with_suffix(".part")
            torch.save((step + 1, [part.state_dict() for part in parts]), partial)
            partial.replace(checkpoint)
            means = ", ".join(
                f"{name} {total / (step + 1 - done):.4f}"
                for name, total in zip(TERMS, sums, strict=True)
            )
            print(
                f"{checkpoint.stem} {step + 1}/{steps}: {means} ({time.monotonic() - since:.0f} s)",
                flush=True,
            )
            sums, since, done = 0 * sums, time.monotonic(), step + 1
    return average
