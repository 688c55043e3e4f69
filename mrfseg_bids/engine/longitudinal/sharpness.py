"""How much sharper one visit's images are than another's, beyond what their voxels explain."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..grids.lattice import Floats
from .template import Space, SubjectTemplate, View


@dataclass(frozen=True)
class Sharpness:
    """``blurs`` (visits, channels, 3) is the variance in mm² by which each visit is less sharp than
    the average along each axis, and ``per_blur`` (channels, 3, n) what 1 mm² adds to the images.
    """

    blurs: NDArray[np.float64]
    per_blur: Floats

    @classmethod
    def of(
        cls,
        views: Sequence[View],
        average: Floats,
        used: NDArray[np.intp],
        template: SubjectTemplate,
        space: Space,
    ) -> Self:
        """Regress the visits' differences on the second derivatives of the ``average``.

        Its channels take up any change of contrast. Only fine detail is compared, since at a
        coarser scale a wider sulcus looks like a sharper image.
        """
        small = space.grid.step[0] ** 2 / 4
        # A blur loses signal across the edge of a mask, and none across that of a field of view.
        known = template.covered | np.all([view.stripped for view in views], axis=0)
        per_blur = np.stack([space.local_means(average, known, small * a) for a in np.eye(3)], 1)
        per_blur -= average[:, None]
        per_blur *= template.covered / np.float32(small)

        blurs, terms = np.zeros((len(views), len(average), 3)), 3 + len(average)
        for channel, image in enumerate(average):
            differences = (view.images[channel] - image for view in views)
            rows = np.array([*per_blur[channel], *average, *differences])
            rows -= space.local_means(rows, template.inner)
            rows = space.smooth(rows * template.inner, np.full(3, small)).take(used, axis=1)
            products = (rows[:terms] @ rows.T).astype(float)
            blurs[:, channel] = (np.linalg.pinv(products[:, :terms]) @ products[:, terms:])[:3].T
        return cls(blurs, per_blur)

    def added(self, visit: int) -> Floats:
        """Return what a visit's blur adds to its images (channels, n)."""
        return np.einsum("ca,can->cn", self.blurs[visit].astype(np.float32), self.per_blur)
