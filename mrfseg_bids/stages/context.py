"""What a stage works on: a scan, its fit, and what several stages need of them."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..core.tissues import GM, UNCLASSIFIED, Tissue
from ..engine.types import Segmentation
from ..images import Loaded
from ..images.grid import Affine
from ..images.itk import Reading
from ..inputs.scan import Source
from ..quality.assess import Assessment, assess
from ..quality.flags import is_stripped
from .registry import RunOptions

_MAP_MEANINGS = {
    "fractions": "The fraction of each voxel's volume that is {}.",
    "posteriors": "The posterior probability that each voxel is {}; not a partial volume.",
}


@dataclass(frozen=True)
class Before:
    """The visit before a scan in a joint fit. ``matrix`` takes the scan's RAS mm to its own."""

    name: str
    matrix: Affine
    reading: Reading


@dataclass
class Context:
    """A scan and its fit. ``shared`` holds what a stage leaves for later ones, under its name."""

    scan: Loaded
    fit: Segmentation
    options: RunOptions
    shared: dict[str, Any] = field(default_factory=dict)
    before: Before | None = None

    def with_fit(self, fit: Segmentation, before: Before | None = None) -> "Context":
        """Return this context with another fit of the same scan, and nothing of the old cached."""
        return Context(self.scan, fit, self.options, self.shared, before)

    @cached_property
    def map_volumes(self) -> dict[Tissue, float]:
        """The sum of each tissue's map, in ml."""
        return self.fit.volumes_ml(self.scan.volume.voxel_ml)

    @cached_property
    def label_volumes(self) -> dict[Tissue, float]:
        """The ml of every class but the background, to three decimals, in the order of labels."""
        volumes = dict(self.map_volumes)
        if count := np.count_nonzero(self.fit.labels == UNCLASSIFIED.label):
            volumes[UNCLASSIFIED] = int(count) * self.scan.volume.voxel_ml
        return {t: round(volumes[t], 3) for t in sorted(volumes, key=lambda tissue: tissue.label)}

    @cached_property
    def assessment(self) -> Assessment:
        """The fit's quality figures, and what is implausible about it."""
        return assess(self.scan.volume, self.fit, self.scan.findings, self.map_volumes)

    def signal_and_snr(self, channel: int) -> tuple[float, float | None]:
        """Return GM's corrected mean in a channel and its SNR; without GM, the channel's mean."""
        gm, volume = self.fit.statistics.get(GM), self.scan.volume
        signal = float(gm.mean[channel]) if gm else 0.0
        if not 0 < signal < math.inf:
            signal = float(np.abs(volume.channels[channel]).mean())
        return signal, self.assessment.figures["SNR"][volume.contrasts[channel]]

    def map_sidecar(self, tissue: Tissue) -> dict[str, Any]:
        """Return the fields that describe a tissue's map."""
        meaning = _MAP_MEANINGS[self.fit.map_kind].format(tissue.name.lower())
        return {"Description": meaning, "MapKind": self.fit.map_kind}

    def channel_sidecar(self, description: str, *, resampled: bool) -> dict[str, Any]:
        """Return the fields that describe an image which was made from a channel."""
        stripped = is_stripped(self.fit.parameters, self.map_volumes)
        return {"Description": description, "SkullStripped": stripped, "Resampled": resampled}


def reference_uri(source: Source) -> str:
    """Return the URI by which a sidecar's ``SpatialReference`` names an input."""
    return source.path.as_uri() if source.uri == str(source.path) else source.uri
