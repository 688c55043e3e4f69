"""Each lesion's territory in the common space: what it covers at any visit, with its rim."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ...grids.lattice import Floats
from ...grids.parts import parts
from ..template import Space

#: A lesion is connected where some visit's map has this share. Its rim reaches as far as the
#: smoothed map has the second.
_CORE, _RIM = 0.25, 0.05


def numbered(inside: NDArray[np.bool_], space: Space) -> NDArray[np.intp]:
    """Return the number (n,) of each node's 26-connected part, from 1, and 0 outside."""
    numbers = np.zeros(len(inside), np.intp)
    if inside.any():
        numbers[inside] = parts(space.dense(inside))[1] + 1
    return numbers


def nearest(seeds: NDArray, points: NDArray, reach: float = 5.0) -> NDArray[np.intp]:
    """Return the index of the seed (m, d) nearest to each point (n, d), or -1 beyond some mm."""
    found = KDTree(seeds).query(points, distance_upper_bound=reach)[1]
    return np.where(found < len(seeds), found, -1)


def territories(maps: Floats, space: Space) -> NDArray[np.intp]:
    """Return the number (n,) of each node's lesion, from 1, given each visit's map (visits, n)."""
    most = maps.max(axis=0)
    numbers = numbered(most > _CORE, space)
    cores, rims = numbers > 0, (space.smooth(most[None])[0] > _RIM) & (numbers == 0)
    found = nearest(space.points(cores), space.points(rims))
    numbers[rims] = np.append(numbers[cores], 0)[found]
    return numbers
