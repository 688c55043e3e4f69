"""An image that is yet to be made, and what several kinds of image have in common."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.tissues import BRAIN, GM, NB, Tissue
from ..engine.types import FULL, Segmentation
from ..images import Grid
from ..quality.flags import is_stripped
from .provenance import Provenance
from .rounding import Scaled

#: The scale of a stored tissue map. A little under 1 / FULL, so that neither a value nor the sum
#: of a voxel's maps is rounded to more than 1 when it is read, even in single precision.
PROBSEG_SLOPE = float(np.float32((1 - 2**-21) / FULL))

_MAP_MEANINGS = {
    "fractions": "The fraction of each voxel's volume that is {}.",
    "posteriors": "The posterior probability that each voxel is {}; not a partial volume.",
}


@dataclass(frozen=True)
class Image:
    """A file on a ``grid`` of its own, with the ``fields`` of its sidecar."""

    path: Path
    grid: Grid
    fields: dict[str, Any]
    content: Callable[[], Scaled]


def map_fields(tissue: Tissue, fit: Segmentation) -> dict[str, Any]:
    meaning = _MAP_MEANINGS[fit.map_kind].format(tissue.name.lower())
    return {"Description": meaning, "MapKind": fit.map_kind}


def channel_fields(meaning: str, record: Provenance, *, resampled: bool) -> dict[str, Any]:
    volumes = {tissue: record.volumes[tissue.abbreviation] for tissue in (*BRAIN, NB)}
    stripped = is_stripped(record.fit_parameters, volumes)
    return {"Description": meaning, "SkullStripped": stripped, "Resampled": resampled}


def signal_and_snr(record: Provenance, index: int, values: NDArray) -> tuple[float, float | None]:
    """Those of GM in a channel. Where there is none, the signal is the channel's mean."""
    gm = record.tissue_statistics.get(GM.abbreviation)
    signal = gm and gm.mean[index]
    known = signal if signal and 0 < signal < math.inf else float(np.abs(values).mean())
    return known, record.quality["SNR"][record.contrasts[index]]
