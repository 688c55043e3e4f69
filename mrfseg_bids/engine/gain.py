"""A smooth bias field that is worked out where it is read."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .grids.lattice import Lattice


@dataclass(frozen=True, eq=False)
class SmoothGain(np.lib.mixins.NDArrayOperatorsMixin):
    """Reads like an array (channels, *grid), which would be as large as the images themselves.

    ``log`` (channels, a, b, c) lies on ``nodes``; without its first axis, this is one channel.
    Channels, planes, boxes and arrays of voxels are computed alone; anything else takes the whole.
    """

    log: NDArray[np.float32]
    nodes: Lattice
    grid: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array that this stands for."""
        return *self.log.shape[:-3], *self.grid

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray:
        return self._box(()).astype(dtype or np.float32, copy=False)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return getattr(ufunc, method)(*map(np.asarray, inputs), **options)

    def __iter__(self) -> Iterator[Any]:
        return (self[n] for n in range(len(self)))

    def min(self) -> float:
        """Return a lower bound of the gain over all voxels."""
        return float(np.exp(self.log.min()))

    def __getitem__(self, key: Any) -> Any:
        key = key if isinstance(key, tuple) else (key,)
        if self.log.ndim > 3:
            own = replace(self, log=self.log[key[0]])
            return own._voxels(key[1:]) if key[1:] else own
        return self._voxels(key)

    def _voxels(self, key: tuple) -> NDArray[np.float32]:
        if all(isinstance(part, slice | int | np.integer) for part in key):
            return self._box(key)
        if len(key) == 1 and np.shape(key[0]) == self.grid:
            key = np.nonzero(key[0])
        return self.at(np.array(np.broadcast_arrays(*key)))

    def at(self, points: NDArray) -> NDArray[np.float32]:
        """Return the gain (channels, ...) at voxels (3, ...)."""
        logs = self.nodes.at(self.log.reshape(-1, *self.nodes.shape), points.reshape(3, -1))
        return np.exp(logs).reshape(*self.log.shape[:-3], *points.shape[1:])

    def _box(self, key: tuple) -> NDArray[np.float32]:
        from .grids.trilinear import sample_plane  # a scan that is skipped never imports numba

        key += (slice(None),) * (3 - len(key))
        taken = [range(size)[part] for size, part in zip(self.grid, key, strict=True)]
        planes, *sides = (own if isinstance(own, range) else range(own, own + 1) for own in taken)
        logs, part = self.log.reshape(-1, *self.nodes.shape), tuple(sides)
        out = np.empty((len(logs), len(planes), *map(len, sides)), np.float32)
        for n, i in enumerate(planes if out.size else ()):
            plane = sample_plane(logs, self.nodes.first, self.nodes.step, i, part)
            np.exp(plane[:, :: sides[0].step, :: sides[1].step], out=out[:, n])
        kept = (len(own) for own in taken if isinstance(own, range))
        return out.reshape(*self.log.shape[:-3], *kept)


Gain = NDArray[np.float32] | SmoothGain
