"""How much abnormal signal there is, and where. docs/reports.md defines the figures."""

from typing import Any

import numpy as np
from nibabel.affines import apply_affine
from numpy.typing import NDArray

from ...core.tissues import LESION, SMALLEST_ML
from ...engine.grids.parts import parts
from ...engine.types import FULL, Segmentation, Volume
from ...quality.anatomy import Anatomy
from ...quality.sampling import at, at_most
from . import PERIVENTRICULAR_MM, PLACES
from .places import find_places

#: A lesion lies on one side if this share of it does.
_ONE_SIDED = 0.75


def lesion_figures(
    volume: Volume, fit: Segmentation, lesion_ml: float, anatomy: Anatomy | None
) -> dict[str, Any]:
    """Measure label 7 for the sidecar's ``Quality.Lesions``, given the sum of its map in ml.

    The figures are the volume, the count, the two shares, each place's sum, and a row for each
    lesion from the largest, with its centre in the scanner's RAS mm.
    """
    voxels, numbers = parts(fit.labels == LESION.label)
    distances = anatomy.to_ventricles(at_most(voxels, 20_000)) if anatomy and voxels.size else None
    near = None if distances is None else round(float(np.mean(distances <= PERIVENTRICULAR_MM)), 4)
    counted = np.bincount(numbers)[numbers] * volume.voxel_ml >= SMALLEST_ML
    lesions = np.unique(numbers[counted], return_inverse=True)[1]
    rows = _rows(volume, fit, anatomy, voxels[:, counted], lesions) if counted.any() else []
    places = {place: _sum(rows, place) for place in PLACES}
    return {
        "Volume": round(lesion_ml, 3),
        "Count": len(rows),
        "PeriventricularShare": near,
        "DeepShare": None if near is None else round(1 - near, 4),
        "Places": places if anatomy and fit.to_atlas else None,
        "Rows": sorted(rows, key=lambda row: (-row["Volume"], row["Centre"])),
    }


def _rows(
    volume: Volume,
    fit: Segmentation,
    anatomy: Anatomy | None,
    voxels: NDArray[np.intp],
    lesions: NDArray[np.intp],
) -> list[dict[str, Any]]:
    """Describe each lesion. ``lesions`` (n,) numbers that of each voxel (3, n), without gaps."""
    sizes = np.bincount(lesions)

    def mean(values: NDArray) -> NDArray[np.float64]:
        return np.bincount(lesions, values) / sizes

    unknown = [None] * len(sizes)
    columns = {
        "Volume": (sizes * volume.voxel_ml).round(3).tolist(),
        "Centre": apply_affine(volume.affine, np.c_[*map(mean, voxels)]).round(1).tolist(),
        "Side": unknown,
        "Probability": (mean(at(fit.maps[LESION], voxels)) / FULL).round(3).tolist(),
        "Place": unknown,
    }
    if anatomy and fit.to_atlas:
        right = mean(fit.to_atlas.at(voxels)[0] > 0)
        sides = np.select([right >= _ONE_SIDED, right <= 1 - _ONE_SIDED], ["right", "left"], "both")
        columns["Side"] = sides.tolist()
        columns["Place"] = find_places(volume, fit.labels, fit.to_atlas, anatomy, voxels, lesions)
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _sum(rows: list[dict[str, Any]], place: str) -> dict[str, float]:
    volumes = [row["Volume"] for row in rows if row["Place"] == place]
    return {"Count": len(volumes), "Volume": round(sum(volumes, 0.0), 3)}
