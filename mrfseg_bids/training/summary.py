"""A model's statistics, as in the paper's section II-B."""

import numpy as np

from ..engine.paper.points import describe
from ..engine.types import TissueModel


def _aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
        for name, *cells in rows
    )


def summarise(model: TissueModel) -> str:
    """Format two tables: each class's mean and SD, and the Mahalanobis distances among them."""
    statistics = {tissue: describe(points) for tissue, points in model.points.items()}
    means = [["class", "value", "points", *(f"{name} mean (SD)" for name in model.contrasts)]]
    distances = [["", *(tissue.abbreviation for tissue in statistics)]]
    for tissue, own in statistics.items():
        pairs = zip(own.mean, np.sqrt(np.diag(own.covariance)), strict=True)
        counts = [str(tissue.label), str(len(model.points[tissue]))]
        means.append([tissue.abbreviation, *counts, *(f"{m:.5g} ({s:.4g})" for m, s in pairs)])
        row = ("-" if t == tissue else f"{own.distance(s):.1f}" for t, s in statistics.items())
        distances.append([tissue.abbreviation, *row])
    return f"{_aligned(means)}\n\nMahalanobis distances\n{_aligned(distances)}"
