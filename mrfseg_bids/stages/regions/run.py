"""Find a scan's regions, and give their labels and volumes."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from ...core.comparison import rounded_ml
from ...core.region_table import Region
from ...engine.kernels.workers import Workers
from ...engine.regions.division import find_regions
from ...engine.regions.sides import doubt_sides
from ...files.table import format_tsv
from ...images.atlas import load_atlas
from ...images.rounding import as_stored
from ..context import Context
from ..declaration import File, Product
from ..segmentation import VOLUME_COLUMN
from . import LABELS, TABLE

COLUMNS = ("index", "name", "color", "volume_ml")


def prepare(context: Context, workers: Workers) -> None:
    """Give the fit its regions now, since a joint fit of visits reads them and redraws them."""
    volume, fit = context.scan.volume, context.fit
    fit.regions = find_regions(volume, fit, context.shared["warp"], load_atlas(), workers)


def volume_cell(ml: float | None) -> str | None:
    """Format a volume in ml for a table."""
    return None if ml is None else f"{ml:.3f}"


def table_row(region: Region, ml: float | None) -> tuple[object, ...]:
    """Return a region's cells under ``COLUMNS``."""
    return region.code, region.name, region.colour, volume_cell(ml)


def labels_sidecar(meaning: str, volumes: Mapping[Any, float | None]) -> dict[str, Any]:
    """Describe a map of regions, given their volumes in ml.

    It has every key that the map must not inherit from the tissues. pybids takes null for absent.
    """
    return {
        "Description": f"{meaning}, in FreeSurfer's codes.",
        "Labels": [{"Index": r.code, "Abbreviation": r.name, "Name": r.name} for r in volumes],
        "Volumes": rounded_ml({region.name: ml for region, ml in volumes.items()}),
        "TissueStatistics": None,
        **VOLUME_COLUMN,
    }


def run(context: Context) -> Product:
    """Give the map of the regions, their table and their volumes."""
    regions = context.fit.regions
    assert regions is not None
    sidecar = labels_sidecar("Regions of the brain", regions.volumes_ml)
    table = format_tsv(COLUMNS, (table_row(*item) for item in regions.volumes_ml.items()))
    said = *context.scan.findings, *context.fit.findings, *context.assessment.findings
    return Product(
        [File(LABELS, partial(as_stored, regions.labels), sidecar), File(TABLE, table)],
        {"regions": sidecar["Volumes"]},
        [*regions.findings, *doubt_sides(said)],
    )
