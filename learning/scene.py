"""A part of one head on a fine grid, and the canvas on which its layers are painted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mrfseg_bids.engine.grids.lattice import Affine, Floats
from mrfseg_bids.engine.grids.separable import apply_separable, blur, gaussian
from mrfseg_bids.engine.network.inputs import LESION, OUTPUTS, SPOILT

from .anatomy import Anatomy


@dataclass(frozen=True)
class Frame:
    """A grid of cubic voxels ``mm`` wide, and the map from them to the atlas's mm."""

    shape: tuple[int, ...]
    mm: float
    to_atlas: Affine

    def places(self) -> Floats:
        """Return the voxels' places (3, i, j, k) in the atlas's mm."""
        i, j, k = np.ix_(*(np.arange(size, dtype=np.float32) for size in self.shape))
        return np.array(
            [a * i + b * j + (c * k + d) for a, b, c, d in self.to_atlas[:3].astype("f4")]
        )

    def noise(self, mm: ArrayLike, rng: np.random.Generator) -> Floats:
        """Draw a field (i, j, k) of unit variance, smooth over so many mm along each axis."""
        bases = []
        for size, step in zip(self.shape, np.broadcast_to(np.divide(mm, self.mm), 3), strict=True):
            knots = np.arange(-1 - rng.random(), size / step + 2)
            basis = (gaussian(np.arange(size) / step, knots, 0.7) - 1e-4).clip(0)
            bases.append((basis / np.linalg.norm(basis, axis=1, keepdims=True)).astype(np.float32))
        return apply_separable(
            rng.standard_normal([own.shape[1] for own in bases], np.float32), bases
        )


class View:
    """The atlas's ``places`` (3, i, j, k) that a frame's voxels show, and random draws on them."""

    def __init__(self, frame: Frame, places: Floats, rng: np.random.Generator) -> None:
        self.frame, self.places, self.rng = frame, places, rng

    def noise(self, mm: ArrayLike) -> Floats:
        """Draw a field of unit variance, smooth over so many mm."""
        return self.frame.noise(mm, self.rng)

    def blurred(self, values: NDArray, mm: float) -> Floats:
        """Apply a Gaussian filter whose standard deviation is in mm."""
        return blur(values, mm / self.frame.mm)

    def some(self, most: float, chance: float = 1) -> float:
        """Draw a number up to ``most``, by that ``chance``, and else 0."""
        return self.rng.uniform(0, most) * (self.rng.random() < chance)

    @cached_property
    def aside(self) -> Floats:
        """Each voxel's distance from the midline, in the atlas's mm."""
        return np.abs(self.places[0])

    def near(self, centre: ArrayLike, radii: ArrayLike) -> Floats:
        """Return a bump of height 1 on both sides of the head, given in the atlas's mm."""
        axes = zip((self.aside, *self.places[1:]), *np.array([centre, radii], "f4"), strict=True)
        x, y, z = (np.square((own - at) / radius) for own, at, radius in axes)
        return (1 - x - y - z).clip(0) ** 2


class Scene(View):
    """A view of an anatomy, whose ``parts`` and ``maps`` it holds."""

    def __init__(
        self, anatomy: Anatomy, frame: Frame, places: Floats, rng: np.random.Generator
    ) -> None:
        super().__init__(frame, places, rng)
        self.anatomy = anatomy
        self.parts, self.maps = anatomy.at(places)


def inside(distance: NDArray) -> Floats:
    """Return each voxel's share that lies within a surface, given its signed distance in mm."""
    return (0.5 - distance).clip(0, 1)


class Canvas:
    """Layers painted from the front to the back, each on what the earlier ones have ``left``.

    ``images`` (channels, i, j, k) gathers their signals, and ``truth`` (OUTPUTS, i, j, k) the share
    of each of the network's outputs.
    """

    def __init__(self, channels: int, shape: tuple[int, ...]) -> None:
        self.images = np.zeros((channels, *shape), np.float32)
        self.truth = np.zeros((OUTPUTS, *shape), np.float32)
        self.left = np.ones(shape, np.float32)

    def paint(
        self,
        cover: NDArray | float,
        signal: NDArray,
        structure: int,
        *,
        lesion: bool = False,
        spoilt: bool = False,
    ) -> None:
        """Add a layer that has a ``signal`` (channels,) or (channels, i, j, k)."""
        share = self.left * cover
        self.left -= share
        for image, own in zip(self.images, signal, strict=True):
            image += share * own
        for output in (structure, *[LESION] * lesion, *[SPOILT] * spoilt):
            self.truth[output] += share


def mixed(base: NDArray, *steps: tuple[NDArray | float, NDArray]) -> Floats:
    """Return a signal (channels, i, j, k): ``base``, plus each step's map times its signal."""
    return np.array(
        [sum((share * step[n] for share, step in steps), own) for n, own in enumerate(base)]
    )
