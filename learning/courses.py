"""The courses of training: a trunk on synthetic heads, and from it the two sets of weights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mrfseg_bids.core.contrasts import ECHOES

from .anatomy import Anatomy, Shape
from .examples import Example, synthetic_example
from .protocols import CHANNELS, pick
from .real import Patient, real_example


@dataclass(frozen=True)
class Course:
    """How long and on what a network learns.

    ``side`` is that of a patch in voxels. ``channels`` says how often each set of contrasts is
    drawn, and ``real`` is the share of the blocks that come from real patients.
    """

    steps: int
    rate: float
    side: int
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
        scans = [own[rng.integers(len(own))] for own in people]
        able = [scan for scan in scans if scan.can_give(contrasts)]
        if able and rng.random() < self.real:
            return real_example(able[rng.integers(len(able))], shapes, contrasts, rng)
        return synthetic_example(anatomies, shapes, contrasts, rng)


def _channels(echoes: bool) -> dict[tuple[str, ...], float]:
    return {
        names: odds
        for names, odds in CHANNELS.items()
        if ("FLAIR" not in names and bool(set(names) & set(ECHOES))) == echoes
    }


TRUNK = Course(5000, 0.004, 40, CHANNELS, 0, seed=0)
#: The courses that go on from the trunk, by the name of the weights that they give.
BRANCHES = {
    "echoes": Course(2000, 0.002, 48, _channels(True), 0.15, seed=1),
    "flair": Course(2000, 0.002, 48, _channels(False), 0.35, seed=2),
}
