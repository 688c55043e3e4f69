"""How much abnormal signal there is, and where. docs/reports.md defines the figures."""

from typing import Any

import numpy as np
from nibabel.affines import apply_affine
from numpy.typing import NDArray

from ..core.tissues import LESION
from ..engine.types import FULL, Segmentation, Volume
from .anatomy import Anatomy
from .places import PLACES, find_places
from .sampling import at, at_most

#: A ball of 3 mm, the least that is read as a lesion. Smaller ones count toward the volume only.
SMALLEST_ML = 0.014
#: Periventricular is within this distance of a lateral ventricle, and deep is all the rest.
PERIVENTRICULAR_MM = 10.0
#: A lesion lies on one side if this share of it does.
_ONE_SIDED = 0.75


def lesion_figures(
    volume: Volume, fit: Segmentation, lesion_ml: float, anatomy: Anatomy | None
) -> dict[str, Any]:
    """The volume, the count, the two shares, each place's sum, and each lesion from the largest."""
    from ..engine.grids.parts import parts  # with numba, which a skipped scan does without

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
    """``lesions`` numbers each of the voxels (3, n) by its lesion, without gaps."""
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


def lesion_rows(quality: dict[str, Any]) -> list[dict[str, Any]] | None:
    """None if no lesions were looked for, or if the figures are from before there were rows."""
    return (quality.get("Lesions") or {}).get("Rows")


def lesion_places(quality: dict[str, Any]) -> dict[str, dict[str, float]]:
    """Each place's count and volume, as far as they are known."""
    return (quality.get("Lesions") or {}).get("Places") or {}
