"""How the lesions change between visits."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...core.tissues import Tissue
from ..grids.lattice import Floats
from .template import LESIONS, Space, SubjectTemplate, View


@dataclass(frozen=True)
class LesionChange:
    """Each visit's ``fractions`` (kinds, n) of the lesions, and the ``variances`` (visits, visits,
    kinds) in ml² of the change of their volume from one visit to another.
    """

    fractions: list[Floats]
    variances: NDArray[np.float64]

    @classmethod
    def of(
        cls,
        views: Sequence[View],
        template: SubjectTemplate,
        space: Space,
        classes: Sequence[Tissue],
    ) -> Self:
        fractions = [view.fractions[LESIONS] for view in views]
        ml = np.sum(fractions, axis=2, dtype=float) * space.node_ml
        return cls(
            fractions, np.square(0.2 * (ml - ml[:, None])) + np.square(0.02 * ml.mean(axis=0))
        )
