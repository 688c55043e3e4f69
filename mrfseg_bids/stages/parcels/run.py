"""Divide the cortex of the last fit, since fitting visits together moves it."""

from functools import partial

import numpy as np

from ...core.comparison import rounded_ml
from ...engine.regions.parcels import find_parcels
from ...files.table import format_tsv
from ...images.atlas import load_atlas
from ...images.rounding import as_stored
from ..context import Context
from ..declaration import File, Product
from ..regions.run import COLUMNS, labels_sidecar, table_row, volume_cell
from . import LABELS, TABLE, TERMS

#: The further columns of the table, as the sidecar describes them.
_LOBE_COLUMNS = {
    "lobe": {"Description": "The side and the lobe that the parcel belongs to."},
    "lobe_ml": {"Description": "The sum of all parcels of that lobe.", "Units": "mL"},
}


def run(context: Context) -> Product:
    """Give the map of the parcels, their table, and the volumes of parcels and lobes."""
    volume, fit = context.scan.volume, context.fit
    assert fit.regions is not None
    parcels = find_parcels(volume, fit, context.shared["warp"], fit.regions, load_atlas())
    lobes = parcels.lobes_ml
    sidecar = labels_sidecar("The Desikan-Killiany gyri of the cortex", parcels.volumes_ml)
    sidecar["Description"] += f" {TERMS}"
    rows = (
        (*table_row(parcel, ml), parcel.lobe, volume_cell(lobes[parcel.lobe]))
        for parcel, ml in parcels.volumes_ml.items()
    )
    files = [
        File(LABELS, partial(as_stored, parcels.labels.view(np.int16)), sidecar | _LOBE_COLUMNS),
        File(TABLE, format_tsv((*COLUMNS, *_LOBE_COLUMNS), rows)),
    ]
    measures = {"parcels": sidecar["Volumes"], "lobes": rounded_ml(lobes)}
    return Product(files, measures, parcels.findings)
