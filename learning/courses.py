"""The courses of training: a trunk on synthetic heads, and from it the two sets of weights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mrfseg_bids.engine.network.shipped import weights_for

from .anatomy import Anatomy, Shape
from .examples import Example, synthetic_example
from .protocols import CHANNELS, one_of, pick
from .real import Patient, real_example


@dataclass(frozen=True)
class Course:
    """How long and on what a network learns.

    ``rate`` is the learning rate. ``channels`` says how often each set of contrasts is drawn, and
    ``real`` is the share of the blocks that come from real patients, if any has those contrasts.
    """

    steps: int
    rate: float
    channels: dict[tuple[str, ...], float]
    real: float
    seed: int

    def example(
        self,
        anatomies: Sequence[Anatomy],
        shapes: Sequence[Shape],
        people: Sequence[Sequence[Patient]],
        rng: np.random.Generator,
    ) -> Example:
        """Draw one block. Each person is as likely as another, however many scans they have."""
        contrasts = pick(rng, self.channels)
        scans = [one_of(rng, own) for own in people]
        able = [scan for scan in scans if scan.can_give(contrasts)]
        if able and rng.random() < self.real:
            return real_example(one_of(rng, able), shapes, contrasts, rng)
        return synthetic_example(anatomies, shapes, contrasts, rng)


def _channels(weights: str) -> dict[tuple[str, ...], float]:
    return {names: odds for names, odds in CHANNELS.items() if weights_for(names) == weights}


TRUNK = Course(5400, 0.004, CHANNELS, 0, seed=0)
#: By the name of the weights that they give, the two courses that go on from the trunk. The first
#: is on synthetic heads alone, so that only the second is done again when a site is left out.
BRANCHES = {
    "echoes": (
        Course(8000, 0.002, _channels("echoes"), 0, seed=1),
        Course(12500, 0.002, _channels("echoes"), 0.15, seed=2),
    ),
    "flair": (
        Course(10000, 0.0025, _channels("flair"), 0, seed=3),
        Course(1600, 0.001, _channels("flair"), 0.4, seed=4),
    ),
}
