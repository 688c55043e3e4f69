"""Blocks of synthetic heads, as the network would see them after a fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from nibabel.affines import from_matvec
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from mrfseg_bids.core.contrasts import ECHOES
from mrfseg_bids.engine.grids.lattice import Floats, Lattice, transform, within
from mrfseg_bids.engine.grids.trilinear import sample
from mrfseg_bids.engine.network.inputs import GRID, IMAGES, OUTPUTS, OUTSIDE, Levels

from .anatomy import Anatomy, Shape
from .disease import KINDS, Disease
from .heads import Painting, paint_head
from .protocols import draw_protocol, log_uniform, one_of, pick
from .scanner import Sampling, acquire
from .scene import Frame

#: The side of a block in the network's voxels.
BLOCK = 64


@dataclass(frozen=True)
class Example:
    """What the network sees on a ``grid``, and what it should tell.

    ``images`` is (IMAGES, i, j, k). ``truth`` (OUTPUTS, i, j, k) holds shares from 0 to 1; of a
    ``real`` head only the lesions are known.
    """

    grid: Lattice
    images: Floats
    summary: Floats
    truth: Floats
    real: bool = False


def draw_frame(centre: NDArray, side: NDArray, rng: np.random.Generator) -> Frame:
    """Draw a scanner's axes and a head's size, for a box in the atlas's mm."""
    mm, scale = rng.uniform(0.88, 1.2), rng.uniform(1.0, 1.18) * np.exp(rng.normal(0, 0.025, 3))
    turn = Rotation.from_rotvec(rng.normal(0, (9, 3, 3)), degrees=True).as_matrix()
    matrix = turn * (mm * scale)
    shape = np.ceil(side / (mm * scale)).astype(int)
    return Frame(tuple(shape.tolist()), mm, from_matvec(matrix, centre - matrix @ (shape - 1) / 2))


def block_around(centre: NDArray, rng: np.random.Generator) -> tuple[Frame, Lattice]:
    """Return a frame to paint on, and a block of the network's voxels, around a place in mm."""
    grid = Lattice(centre - GRID.step * (BLOCK - 1) / 2, GRID.step, (BLOCK,) * 3)
    return draw_frame(centre, 1.04 * GRID.step * BLOCK, rng), grid


def draw_noise(levels: Levels, rng: np.random.Generator) -> NDArray[np.float64]:
    """Draw each channel's noise, in the units of its levels. The echoes have nearly the same."""
    others = {"T1w": log_uniform(rng, 0.015, 0.09), "FLAIR": log_uniform(rng, 0.025, 0.16)}
    echoes = log_uniform(rng, 0.01, 0.06)
    shares = (others.get(name, echoes * rng.uniform(0.7, 1.2)) for name in levels.contrasts)
    return levels.means.max(axis=0) * list(shares)


def misjudged(levels: Levels, rng: np.random.Generator) -> Levels:
    """Return levels that are as wrong as a fit's may be."""
    steps = levels.means - levels.means[1]
    least = 0.7 if len(levels.contrasts) > 1 else 0.55
    steps *= np.c_[[rng.uniform(least, 1.2), 1, 1.05 - 0.4 * rng.random() ** 2]]
    errors = rng.normal(0, 1, steps.shape) * np.c_[[0.08, 0.04, 0.1]] + rng.normal(0, 0.08)
    return Levels(levels.contrasts, levels.means[1] + steps + errors * levels.units)


def scanned(
    painting: Painting,
    frame: Frame,
    grid: Lattice,
    levels: Levels,
    noise: NDArray,
    real: bool,
    rng: np.random.Generator,
) -> Example:
    """Scan a painting on a frame, whose true ``levels`` are given, and read it on a grid.

    A ``real`` one has been through a scanner before, so it is often left as sharp as it is.
    """
    contrasts = levels.contrasts
    voxels = transform(np.linalg.inv(frame.to_atlas), grid.points())
    measured = sample(painting.kept.view(np.uint8)[None], voxels)[0]
    measured *= within(voxels + 1, tuple(np.add(frame.shape, 2)))
    if rng.random() < 0.08:  # the stack of slices ends here
        measured *= (
            rng.choice([-1, 1]) * (voxels[2] - frame.shape[2] / 2) + rng.uniform(0, 25)
        ).clip(0, 1)

    def draw_sampling(contrast: str) -> Sampling:
        own = real and rng.random() < 0.6
        return (
            Sampling.of(frame, np.zeros(3), 0, 2, rng)
            if own
            else Sampling.draw(frame, contrast, rng)
        )

    # Scanners and tools bend and shift the scale, and the fit leaves a little of the field.
    powers = np.exp(rng.normal(0, 0.12, len(contrasts))).astype(np.float32)
    offsets = rng.uniform(-0.2, 0.4, len(contrasts)) * (rng.random() < 0.15)
    levels = misjudged(Levels(contrasts, np.hypot(levels.means, noise) ** powers + offsets), rng)
    field, first = rng.uniform(0, 0.03) * frame.noise(45, rng), draw_sampling(contrasts[0])
    images = np.zeros((IMAGES, grid.size), np.float32)
    for n, (name, slot) in enumerate(zip(contrasts, levels.slots, strict=True)):
        apart = n and rng.random() < (0.06 if name in ECHOES else 0.6)
        sampling = draw_sampling(name) if apart else first
        gain = 1 + field + rng.uniform(0, 0.015) * frame.noise(45, rng)
        image = acquire(painting.images[n] * gain, sampling, noise[n], rng) ** powers[n]
        moved = voxels + np.float32(rng.normal(0, 0.35 * apart, (3, 1)))
        scaled = levels.scaled(image + np.float32(offsets[n]), n)
        images[slot] = sampling.voxels.at(scaled[None], moved)[0] * measured
    images[-1] = measured
    truth = first.voxels.at(first.means(painting.truth), voxels) * measured
    truth[OUTSIDE] += 1 - measured
    return Example(
        grid,
        images.reshape(-1, *grid.shape),
        levels.summary(),
        truth.reshape(OUTPUTS, *grid.shape),
        real,
    )


def synthetic_example(
    anatomies: Sequence[Anatomy],
    shapes: Sequence[Shape],
    contrasts: tuple[str, ...],
    rng: np.random.Generator,
) -> Example:
    """Paint and scan a block of a random head."""
    anatomy, protocol = one_of(rng, anatomies), draw_protocol(contrasts, rng)
    disease = Disease.draw(pick(rng, KINDS), anatomy, rng)
    centre = disease.focus + rng.normal(0, 3 if disease.kind in ("healthy", "plaques") else 10, 3)
    frame, grid = block_around(centre, rng)
    painting = paint_head(anatomy, shapes, frame, protocol, disease, rng)
    return scanned(
        painting, frame, grid, protocol.levels, draw_noise(protocol.levels, rng), False, rng
    )
