"""From a fit and the products of its stages to its provenance."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import asdict, replace

from ..core.comparison import Comparison
from ..core.findings import CORRECTED
from ..core.tissues import BG
from ..images import Channel
from ..quality.contrasts import unrefuted
from ..stages.context import Context, reference_uri
from ..stages.declaration import Product
from ..stages.segmentation import BRAIN_MASK
from .environment import container
from .provenance import Alignment, Echo, Label, Moments, Provenance, Recipe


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


def describe(
    recipe: Recipe, context: Context, products: Sequence[Product], comparison: Comparison | None
) -> Provenance:
    """Return the whole provenance of a result, but for its list of ``outputs``."""
    scan, fit, volumes = context.scan, context.fit, context.label_volumes
    quality, doubts, _ = context.assessment
    earlier = [*unrefuted(scan.findings, doubts, scan.volume, fit), *fit.findings]
    earlier += [finding for product in products for finding in product.findings]
    if scan.volume.mask is not None and not recipe.mask:
        recipe = replace(recipe, mask=recipe.corrections.get(BRAIN_MASK.name))
    return Provenance(
        **asdict(recipe),
        **{name: value for product in products for name, value in product.measures.items()},
        container=container(),
        contrasts=list(scan.volume.contrasts),
        echoes=[_echo(channel) for channel in scan.channels],
        echo_order=scan.order,
        shape=list(scan.grid.stored_shape),
        voxel_size=np.linalg.norm(scan.grid.stored_affine[:3, :3], axis=0).round(6).tolist(),
        fit_parameters=fit.parameters,
        map_kind=fit.map_kind,
        labels=[Label(tissue.label, tissue.abbreviation, tissue.name) for tissue in (BG, *volumes)],
        volumes={tissue.abbreviation: ml for tissue, ml in volumes.items()},
        tissue_statistics={
            tissue.abbreviation: Moments(s.mean.tolist(), s.covariance.tolist())
            for tissue, s in fit.statistics.items()
        },
        convergence=[float(share) for share in fit.convergence],
        coverage=None if fit.coverage is None else float(fit.coverage),
        findings=[*earlier, *doubts],
        warnings=[finding.message for finding in earlier],
        quality=quality | {key: v for product in products for key, v in product.quality.items()},
        comparison=comparison.rounded() if comparison else None,
        corrected=any(finding.code == CORRECTED for finding in fit.findings),
        spatial_reference=reference_uri(scan.channels[0].source),
    )
