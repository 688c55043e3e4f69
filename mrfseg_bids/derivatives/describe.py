"""From a fit to its provenance."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from msgspec.structs import asdict

from ..core.comparison import Comparison, rounded_ml
from ..core.findings import Finding
from ..core.region_table import Region
from ..core.tissues import BG, UNCLASSIFIED, Tissue
from ..engine.regions.sides import doubt_sides
from ..engine.types import Segmentation
from ..images import Channel, Loaded
from ..inputs.scan import Source
from ..quality.contrasts import unrefuted
from .environment import container
from .provenance import (
    Alignment,
    Echo,
    Label,
    Moments,
    Provenance,
    Recipe,
)

R = TypeVar("R", bound=Region)


def _with_unclassified(
    volumes: dict[Tissue, float], fit: Segmentation, voxel_ml: float
) -> dict[Tissue, float]:
    if count := np.count_nonzero(fit.labels == UNCLASSIFIED.label):
        volumes = volumes | {UNCLASSIFIED: int(count) * voxel_ml}
    return dict(sorted(volumes.items(), key=lambda item: item[0].label))


def _echo(channel: Channel) -> Echo:
    alignment = None
    if move := channel.alignment:
        figures = (move.shift_mm, move.rotation_degrees, move.agreement)
        shift, rotation, agreement = (round(float(figure), 3) for figure in figures)
        alignment = Alignment(shift, rotation, agreement, move.applied)
    return Echo(
        contrast=channel.contrast,
        source=channel.source.uri,
        volume=channel.index,
        echo_time=channel.echo_time,
        resampled=channel.resampled,
        alignment=alignment,
        offset=channel.offset,
    )


def _regions(volumes: Mapping[R, float | None]) -> dict[str, float | None]:
    return rounded_ml({region.name: ml for region, ml in volumes.items()})


def _tissues(volumes: Mapping[Tissue, float]) -> dict[str, float]:
    return {tissue.abbreviation: round(ml, 3) for tissue, ml in volumes.items()}


def reference_uri(source: Source) -> str:
    return source.path.as_uri() if source.uri == str(source.path) else source.uri


def describe(
    recipe: Recipe,
    scan: Loaded,
    fit: Segmentation,
    volumes: dict[Tissue, float],
    quality: dict[str, Any],
    doubts: list[Finding],
    comparison: Comparison | None = None,
) -> Provenance:
    """The whole provenance but for ``outputs``. ``doubts`` are the findings on the result."""
    earlier = [*unrefuted(scan.findings, doubts, scan.volume, fit), *fit.findings]
    if fit.regions:
        earlier += [*fit.regions.findings, *doubt_sides([*earlier, *doubts])]
    if fit.parcels:
        earlier += fit.parcels.findings
    volumes = _with_unclassified(volumes, fit, scan.volume.voxel_ml)
    return Provenance(
        **asdict(recipe),
        container=container(),
        contrasts=list(scan.volume.contrasts),
        echoes=[_echo(channel) for channel in scan.channels],
        echo_order=scan.order,
        shape=list(scan.grid.stored_shape),
        voxel_size=np.linalg.norm(scan.grid.stored_affine[:3, :3], axis=0).round(6).tolist(),
        fit_parameters=fit.parameters,
        map_kind=fit.map_kind,
        labels=[Label(tissue.label, tissue.abbreviation, tissue.name) for tissue in (BG, *volumes)],
        volumes=_tissues(volumes),
        tissue_statistics={
            tissue.abbreviation: Moments(s.mean.tolist(), s.covariance.tolist())
            for tissue, s in fit.statistics.items()
        },
        convergence=[float(share) for share in fit.convergence],
        coverage=None if fit.coverage is None else float(fit.coverage),
        findings=[*earlier, *doubts],
        warnings=[finding.message for finding in earlier],
        quality=quality,
        regions=_regions(fit.regions.volumes_ml) if fit.regions else None,
        parcels=_regions(fit.parcels.volumes_ml) if fit.parcels else None,
        lobes=rounded_ml(fit.parcels.lobes_ml) if fit.parcels else None,
        comparison=comparison.rounded() if comparison else None,
        spatial_reference=reference_uri(scan.channels[0].source),
    )
