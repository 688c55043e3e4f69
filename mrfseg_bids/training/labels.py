"""The user's labels for one scan: a label map, painted voxels or a table of points."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..core.tissues import UNCLASSIFIED, Tissue
from ..errors import InputError
from ..images import Grid, is_image, read_onto
from .legend import Legend
from .model import check_classes
from .table import read_table

UNLABELLED = UNCLASSIFIED.label

#: These are better refused as images than as tables.
_UNREAD_IMAGES = (".gz", ".mha", ".mhd", ".nrrd", ".dcm", ".ima")


def is_label_map(path: Path) -> bool:
    """Tell whether a file of labels is to be read as an image, and not as a table of points."""
    return is_image(path) or path.suffix.lower() in _UNREAD_IMAGES or path.is_dir()


def whole_numbers(values: NDArray[np.float32], path: Path) -> NDArray[np.int64]:
    """Round a label map's values, which a scale factor may leave inexact, or refuse the file."""
    rounded = np.rint(values)
    if not (abs(values - rounded) < 0.02).all():
        raise InputError(f"{path} is not a label map: some of its values are not whole numbers.")
    return rounded.astype(np.int64)


def read_labels(path: Path, grid: Grid, legend: Legend) -> tuple[NDArray[np.uint8], list[Tissue]]:
    """Return output values on a scan's canonical voxels, or ``UNLABELLED``, and their classes."""
    labels = np.full(grid.shape, UNLABELLED, dtype=np.uint8)
    try:
        if is_label_map(path):
            values = whole_numbers(read_onto(path, grid), path)
            blank = {0, UNLABELLED} - legend.declared.keys()
            meanings = {v: legend.by_value(v) for v in np.unique(values).tolist() if v not in blank}
            tissues = set(meanings.values())
            check_classes(list(tissues))
            for value, tissue in meanings.items():
                labels[values == value] = tissue.label
        else:
            points = read_table(path, grid, legend)
            tissues = set(points.values())
            for voxel, tissue in points.items():
                labels[voxel] = tissue.label
    except ValueError as error:
        raise InputError(f"{path} cannot serve as labels: {error}.") from None
    if not tissues:
        raise InputError(f"{path} labels no voxel of the scan: every class is empty.")
    return labels, sorted(tissues, key=lambda tissue: tissue.label)
