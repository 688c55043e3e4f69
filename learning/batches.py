"""Batches of patches. Each follows from a seed and its step alone, so training can resume."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mrfseg_bids.engine.atlas.prior import Prior
from mrfseg_bids.engine.network.inputs import cells_of, landmarks

from .examples import BLOCK, Example
from .model import in_cells

#: The patches in a batch, and the side of each in voxels, which is a multiple of 8.
PATCHES, SIDE = 4, 40
#: A block takes nearly as long to make as a step does. So a batch draws on a window of recent
#: blocks, which moves on by so many with each step. With a window of 100, the lesions that the
#: network finds swing with what is in it.
WINDOW, FRESH = 320, 0.6


class Batch(NamedTuple):
    """The network's three arguments, the ``truth`` in the order of its outputs, and which patches
    are ``real``.
    """

    images: Tensor
    summary: Tensor
    landmarks: Tensor
    truth: Tensor
    real: Tensor


class Batches:
    """The batches of one course of training, from blocks that ``make`` draws."""

    def __init__(
        self, make: Callable[[np.random.Generator], Example], prior: Prior, seed: int
    ) -> None:
        self._make, self._prior, self._seed = make, prior, seed
        self._blocks: dict[int, Batch] = {}

    def _block(self, number: int) -> Batch:
        """Return a block with its voxels (i, j, k, n) in 16 bits, and its landmarks."""
        if number not in self._blocks:
            own = self._make(np.random.default_rng([self._seed, 0, number]))
            images, truth = (
                torch.from_numpy(maps).half().movedim(0, -1).contiguous()
                for maps in (own.images, own.truth)
            )
            atlas = torch.from_numpy(landmarks(self._prior, cells_of(own.grid)))
            self._blocks[number] = Batch(
                images, torch.from_numpy(own.summary), atlas, truth, torch.tensor(own.real)
            )
        return self._blocks[number]

    def _patch(self, block: Batch, rng: np.random.Generator) -> Batch:
        first, mirror = rng.integers((BLOCK - SIDE) // 2 + 1, size=3), [0] * int(rng.integers(2))
        cells, voxels = (tuple(map(slice, n * first, n * (first + SIDE // 2))) for n in (1, 2))
        return block._replace(
            images=block.images[voxels].flip(mirror).float(),
            landmarks=block.landmarks[cells].flip(mirror),
            truth=in_cells(block.truth[voxels].flip(mirror)[None])[0].float(),
        )

    def at(self, step: int) -> Batch:
        """Return the batch of a step."""
        rng, first = np.random.default_rng([self._seed, 1, step]), int(FRESH * step)
        self._blocks = {n: block for n, block in self._blocks.items() if n >= first}
        numbers = first + rng.choice(WINDOW, PATCHES, replace=False)
        patches = [self._patch(self._block(int(n)), rng) for n in numbers]
        return Batch(*map(torch.stack, zip(*patches, strict=True)))
