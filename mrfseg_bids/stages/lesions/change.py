"""The label image of what has become of each lesion since the visit before, and its table."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...core.comparison import RESOLVED, STATUS_COLOURS, STATUSES
from ...engine.types import History, Volume
from ...files.table import format_tsv
from ...images.rounding import as_stored
from ..declaration import File
from ..segmentation import VOLUME_COLUMN
from . import CHANGE, CHANGE_TABLE

_LABELS = {status: label for label, status in enumerate(STATUSES, 1)}


def change_files(volume: Volume, history: History) -> Iterator[File]:
    """Yield the image and its table. A lesion that is there covers the place of a resolved one."""
    of_lesions = [_LABELS[one.status] if one.status else 0 for one in history.lesions]
    values = np.array(of_lesions, np.uint8)[history.numbers]
    labels, gone = np.zeros(volume.shape, np.uint8), values == _LABELS[RESOLVED]
    for which in (gone, ~gone):
        labels[*history.voxels[:, which]] = values[which]
    ml = {
        status: round(int(np.count_nonzero(labels == label)) * volume.voxel_ml, 3)
        for status, label in _LABELS.items()
    }
    sidecar = {
        "Description": "Each lesion's status since the visit before, over the whole lesion. "
        "A resolved one is marked where it lay.",
        # These three replace what the image would inherit from the sidecar of the tissues.
        "Labels": [{"Index": n, "Abbreviation": name, "Name": name} for name, n in _LABELS.items()],
        "Volumes": ml,
        "TissueStatistics": None,
        **VOLUME_COLUMN,
    }
    rows = ((n, name, STATUS_COLOURS[name], f"{ml[name]:.3f}") for name, n in _LABELS.items())
    yield File(CHANGE, partial(as_stored, labels), sidecar)
    yield File(CHANGE_TABLE, format_tsv(("index", "name", "color", "volume_ml"), rows))
