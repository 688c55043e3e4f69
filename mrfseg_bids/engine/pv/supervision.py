"""What ``pv`` takes from a trained model: its extra classes, such as lesions.

GM, WM and CSF are always learnt from the scan itself. The model's GM and WM points serve to carry
its other classes over to this scan's gain.
"""

import numpy as np
from numpy.typing import NDArray

from ..tissues import GM, STANDARD, WM, Tissue
from ..types import TissueModel


def extra_points(model: TissueModel | None, means: NDArray) -> dict[Tissue, NDArray[np.float32]]:
    """The extra classes' points, on the scale on which GM and WM have these ``means``."""
    if model is None:
        return {}
    known = np.median(model.points[GM], axis=0) + np.median(model.points[WM], axis=0)
    scale = (means[0] + means[1]) / known
    return {
        tissue: (points * scale).astype(np.float32)
        for tissue, points in model.points.items()
        if tissue not in STANDARD
    }
