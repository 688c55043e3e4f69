"""The voxels to learn from."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Sample:
    """Voxels (3, n), their intensities (n, channels) in units of the typical one, their ranks from
    0 to 1, and the volume in ml that each stands for. That of a ``stripped`` scan holds its zeros.
    """

    voxels: NDArray[np.float32]
    values: NDArray[np.float32]
    ranks: NDArray[np.float64]
    ml: float
    in_mask: NDArray[np.bool_] | None
    contrasts: tuple[str, ...]
    stripped: bool = False

    def only(self, kept: NDArray[np.bool_]) -> Self:
        """Return the sample of the voxels that are ``kept`` (n,)."""
        return replace(
            self,
            voxels=self.voxels.compress(kept, axis=1),
            values=self.values.T.compress(kept, axis=1).T,
            ranks=self.ranks[kept],
            in_mask=None if self.in_mask is None else self.in_mask[kept],
        )

    def thinned(self, share: float) -> Self:
        """Return a share of the voxels, spread as evenly."""
        few = self.only(self.ranks < share)
        return replace(few, ranks=few.ranks / share, ml=self.ml / share)
