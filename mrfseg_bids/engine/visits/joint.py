"""The joint fit from end to end."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..tissues import is_intracranial
from .types import Comparison, Loader, Visit


def fit_visits(visits: Mapping[str, Loader], *, threads: int = 1) -> Iterator[Visit]:
    """Refine the fits of one person's visits, given in the order of time, and yield each."""
    for name, load in visits.items():
        volume, fit = load()
        found = fit.volumes_ml(volume.voxel_ml)
        volumes = {tissue: ml for tissue, ml in found.items() if is_intracranial(tissue)}
        comparison = Comparison(tuple(visits), np.eye(4), 1.0, volumes, {}, ())
        yield Visit(name, fit, comparison if len(visits) > 1 else None)
