"""A smooth map from the points of one space to places in another, each in its own voxels or mm."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..grids.lattice import Affine, Box, Floats, Lattice, corners, transform
from .least_squares import affine_fit


@dataclass(frozen=True)
class Warp:
    """A map that takes its ``nodes`` to ``places`` (3, i, j, k), and is trilinear between them.

    Beyond the nodes, ``at`` and ``on`` hold the place at the edge. Whatever takes an ``affine``
    (4, 4) A reads the map as A v + u(v), and holds the displacement u instead.
    """

    nodes: Lattice
    places: Floats

    @classmethod
    def from_affine(cls, affine: NDArray, nodes: Lattice, displacement: Floats | float = 0) -> Self:
        """Return an affine map as a warp, plus any displacement (3, i, j, k) of the nodes."""
        return cls(nodes, transform(affine, nodes.points()).reshape(3, *nodes.shape) + displacement)

    def at(self, points: NDArray) -> Floats:
        """Return the places (3, n) of points (3, n)."""
        return self.nodes.at(self.places, points)

    def on(self, lattice: Lattice) -> Floats:
        """Return the places (3, i, j, k) of a lattice's points."""
        return self.nodes.resampled(self.places, lattice)

    def box_between(self, low: tuple, high: tuple, within: Box) -> Box | None:
        """Return the part of a box of voxels that is taken between two corners, if any is."""
        places = np.moveaxis(self.places, 0, -1)
        nodes = np.argwhere(((places >= low) & (places <= high)).all(axis=-1))
        if not len(nodes):
            return None
        ends = np.array([nodes.min(axis=0) - 0.5, nodes.max(axis=0) + 0.5])
        first, last = ends * self.nodes.step + self.nodes.first
        start, stop = np.clip([np.floor(first), np.ceil(last) + 1], *corners(within)).astype(int)
        return tuple(map(slice, start, stop)) if (start < stop).all() else None

    def nearest_affine(self) -> Affine:
        """Return the affine map (4, 4) that comes nearest to this one at the nodes."""
        return affine_fit(self.nodes.points(), self.places.reshape(3, -1))

    def displacement(self, affine: Affine, onto: Lattice | None = None) -> Floats:
        """Return the displacement (3, i, j, k) from an affine map, at the nodes or on a lattice."""
        own = self.places - transform(affine, self.nodes.points()).reshape(self.places.shape)
        return self.nodes.resampled(own, onto) if onto else own

    def in_steps(self, affine: Affine) -> Floats:
        """Return the displacement (3, i, j, k) in steps between nodes, where A is the identity."""
        back = np.linalg.inv(affine[:3, :3] * self.nodes.step).astype(np.float32)
        return (back @ self.displacement(affine).reshape(3, -1)).reshape(self.places.shape)
