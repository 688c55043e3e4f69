"""How much abnormal signal there is, and where. docs/reports.md defines the figures."""

from typing import Any

import numpy as np
from nibabel.affines import apply_affine
from numpy.typing import NDArray

from ...core.comparison import RESOLVED, FollowedLesion
from ...core.tissues import LESION, SMALLEST_ML
from ...engine.grids.parts import parts
from ...engine.types import FULL, History, Segmentation, Volume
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
    lesion from the largest, with its centre in the scanner's RAS mm. With a history the rows have
    that too, and those of the resolved lesions stand apart.
    """
    voxels, numbers = parts(fit.labels == LESION.label)
    distances = anatomy.to_ventricles(at_most(voxels, 20_000)) if anatomy and voxels.size else None
    near = None if distances is None else round(float(np.mean(distances <= PERIVENTRICULAR_MM)), 4)
    counted = np.bincount(numbers)[numbers] * volume.voxel_ml >= SMALLEST_ML
    lesions = np.unique(numbers[counted], return_inverse=True)[1]
    rows = _rows(volume, fit, anatomy, voxels[:, counted], lesions)
    change = {}
    if history := fit.history:
        firsts = voxels[:, counted][:, np.unique(lesions, return_index=True)[1]]
        for row, lesion in zip(rows, _followed_at(history, firsts, volume.shape), strict=True):
            row |= _history(lesion)
        change = {
            "Compared": history.compared,
            "Resolved": _resolved(volume, fit, anatomy, history),
        }
    places = {place: _sum(rows, place) for place in PLACES}
    return {
        "Volume": round(lesion_ml, 3),
        "Count": len(rows),
        "PeriventricularShare": near,
        "DeepShare": None if near is None else round(1 - near, 4),
        "Places": places if anatomy and fit.to_atlas else None,
        "Rows": sorted(rows, key=lambda row: (-row["Volume"], row["Centre"])),
        **change,
    }


def _history(lesion: FollowedLesion) -> dict[str, Any]:
    change = None if lesion.change is None else round(lesion.change, 3) + 0.0
    return {"Id": lesion.id, "Status": lesion.status, "Change": change}


def _is_resolved(history: History) -> NDArray[np.bool_]:
    """Tell for each of a history's voxels whether it is of a resolved lesion."""
    return np.array([one.status == RESOLVED for one in history.lesions], bool)[history.numbers]


def _followed_at(
    history: History, voxels: NDArray[np.intp], shape: tuple[int, ...]
) -> list[FollowedLesion]:
    """Return the lesion that has each of some voxels (3, n) of label 7."""
    own, wanted = (np.ravel_multi_index(tuple(one), shape) for one in (history.voxels, voxels))
    found = np.isin(own, wanted) & ~_is_resolved(history)
    numbers = dict(zip(own[found].tolist(), history.numbers[found].tolist(), strict=True))
    return [history.lesions[numbers[index]] for index in wanted.tolist()]


def _resolved(
    volume: Volume, fit: Segmentation, anatomy: Anatomy | None, history: History
) -> list[dict[str, Any]]:
    """Describe the place of each resolved lesion, from the one that was largest."""
    gone = _is_resolved(history)
    numbers, lesions = np.unique(history.numbers[gone], return_inverse=True)
    described = _rows(volume, fit, anatomy, history.voxels[:, gone], lesions)
    where = dict(zip(numbers.tolist(), described, strict=True))  # one may lie between the voxels
    rows = [
        {
            "Volume": 0.0,
            "Centre": [round(mm, 1) for mm in lesion.centre],
            "Side": where.get(number, {}).get("Side"),
            "Probability": None,
            "Place": where.get(number, {}).get("Place"),
            **_history(lesion),
        }
        for number, lesion in enumerate(history.lesions)
        if lesion.status == RESOLVED
    ]
    return sorted(rows, key=lambda row: (row["Change"], row["Centre"]))


def _rows(
    volume: Volume,
    fit: Segmentation,
    anatomy: Anatomy | None,
    voxels: NDArray[np.intp],
    lesions: NDArray[np.intp],
) -> list[dict[str, Any]]:
    """Describe each lesion. ``lesions`` (n,) numbers that of each voxel (3, n), without gaps."""
    if not lesions.size:
        return []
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
