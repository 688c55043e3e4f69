"""From a painted head to what a scanner gives: slices, blur, ghosts and noise."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mrfseg_bids.core.contrasts import ECHOES
from mrfseg_bids.engine.grids.lattice import Floats, Lattice
from mrfseg_bids.engine.grids.separable import apply_separable, averaging, blur, gaussian
from mrfseg_bids.simulation.differences import with_ghosts

from .protocols import log_uniform
from .scene import Frame


@dataclass(frozen=True)
class Sampling:
    """A scan's ``voxels`` on a frame, the ``widths`` (3,) that give them their signal in that
    frame's voxels, and the axis along which its ``slices`` are stacked.
    """

    voxels: Lattice
    widths: NDArray[np.float64]
    slices: int

    @classmethod
    def of(
        cls, frame: Frame, mm: NDArray, gap: float, slices: int, rng: np.random.Generator
    ) -> "Sampling":
        """Lay out voxels ``mm`` (3,) apart. ``gap`` is the unmeasured share of a slice."""
        step = np.maximum(mm / frame.mm, 1)
        first = (step - 1) * rng.random(3)
        shape = tuple(int(n) for n in (np.subtract(frame.shape, 1) - first) // step + 1)
        widths = step * np.where(np.arange(3) == slices, 1 - gap, 1)
        return cls(Lattice(first, step, shape), np.maximum(widths, 1), slices)

    @classmethod
    def draw(cls, frame: Frame, contrast: str, rng: np.random.Generator) -> "Sampling":
        """Draw a stack of slices, a 3D scan, or now and then coarse voxels."""
        mm, slices, gap = np.full(3, frame.mm), rng.choice(3, p=(0.1, 0.1, 0.8)), 0.0
        if rng.random() < 0.07:
            mm *= rng.uniform(1.3, 3.4)
        if rng.random() < (0.82 if contrast in ECHOES else 0.6 if contrast == "FLAIR" else 0.35):
            mm[slices], gap = max(log_uniform(rng, 1.8, 7.5), mm[0]), max(rng.uniform(-0.3, 0.3), 0)
        return cls.of(frame, mm, gap, int(slices), rng)

    def means(self, values: NDArray, softness: float = 0) -> Floats:
        """Average values (..., i, j, k) on the frame over each voxel, whose edge may be soft."""
        matrices: list[NDArray | None] = []
        for there, width, size in zip(
            self.voxels.axes(), self.widths, values.shape[-3:], strict=True
        ):
            past = np.abs(there[:, None] - np.arange(size)) - width / 2
            edge = 1 + softness * (width - 1)
            matrices.append(
                None if len(there) == size else averaging(np.minimum(0.5 - past / edge, 1))
            )
        return apply_separable(values, matrices)


def _sharpness(size: int, width: float, ringing: float) -> Floats:
    """Return the matrix of a Gaussian blur ``width`` voxels wide, with Gibbs's ringing after it."""
    places = np.arange(size)
    apart = np.abs(places[:, None] - places)
    ring = np.eye(size) + ringing * np.select(
        [apart == n for n in range(4)], (1.2, -0.1, -0.9, 0.4)
    )
    return (
        ring / ring.sum(axis=1, keepdims=True) @ averaging(gaussian(places, places, width) - 1e-4)
    ).astype("f4")


def acquire(image: Floats, sampling: Sampling, noise: float, rng: np.random.Generator) -> Floats:
    """Return the magnitude image of one channel. ``noise`` is in the units of its signal."""
    image = np.moveaxis(sampling.means(image, rng.uniform(0, 0.6)), sampling.slices, 2)
    width, ringing = rng.uniform(0.2, 0.75), rng.uniform(0, 0.2) * (rng.random() < 0.4)
    image = apply_separable(
        image, [*(_sharpness(size, width, ringing) for size in image.shape[:2]), None]
    )
    if rng.random() < 0.12:
        image = with_ghosts(image, rng.uniform(0.1, 0.7), rng)
    if rng.random() < 0.15:  # the two passes of an interleaved stack differ
        image = image * (1 + rng.normal(0, 0.012) * (-1) ** np.arange(image.shape[2])).astype("f4")
    real, imaginary = np.float32(noise) * rng.standard_normal((2, *image.shape), np.float32)
    image = np.hypot(image + real, imaginary)
    if rng.random() < 0.35:  # it was filtered, or resampled
        image = blur(
            image,
            rng.uniform(0.3, 0.8) * np.array([1, 1, 1 / sampling.voxels.step[sampling.slices]]),
        )
    return np.ascontiguousarray(np.moveaxis(image, 2, sampling.slices))
