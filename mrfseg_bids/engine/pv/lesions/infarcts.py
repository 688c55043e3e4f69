"""Tissue that is lost, as after an infarct, on a scan that has no lesion class.

On a T1w it lies between CSF and GM, as the voxels of any sulcus do. But it is thick.
"""

import numpy as np
from scipy import ndimage

from ....core.findings import WARNING, Finding
from ....core.tissues import CSF, GM
from ...grids.lattice import Lattice, bounding_box
from ...grids.separable import apply_separable, blur
from ...types import Segmentation, Volume
from ..model import ScanModel
from ..relabelling import make_csf, normal_brain

#: The side of the cells on which it is sought, in mm.
CELL = 2.0
#: With CSF at 0 and GM at 1, its core lies in this range.
CORE = (0.25, 1.0)
#: A core begins where this share of a Gaussian neighbourhood so many mm wide is like that.
CORE_SHARE, CORE_MM = 0.9, 4.0
#: The same for the rest of it, which is darker than GM, and lies within so many mm of the core.
REST_SHARE, REST_MM, REACH = 0.75, 2.0, 12.0


def without_infarcts(fit: Segmentation, volume: Volume, model: ScanModel) -> None:
    """Make them CSF, in place. They are sought only in the masses that training found."""
    if not (model.masses > 0.5).any():
        return
    box = bounding_box(fit.brain_mask())
    voxels, cells = Lattice.over(box), volume.cells(box, CELL)
    csf, gm = (fit.statistics[tissue].mean[0] for tissue in (CSF, GM))
    level = (volume.channels[0][box] / fit.gain[0][box] - np.float32(csf)) / np.float32(gm - csf)
    dark = (level < CORE[1]) & normal_brain(fit.labels[box])
    between = apply_separable(dark & (level > CORE[0]), voxels.mean(cells))
    mm = cells.step * volume.spacing
    core = blur(between, CORE_MM / mm) > CORE_SHARE
    core &= model.to_atlas.nodes.resampled(model.masses, cells) > 0.5
    if not core.any():
        return
    near = ndimage.distance_transform_edt(~core, mm) < REACH
    rest = near & (blur(between, REST_MM / mm) > REST_SHARE)
    whole = ndimage.binary_propagation(core & rest, mask=rest)
    lost = dark & (cells.resampled(ndimage.binary_dilation(whole).astype("f4"), voxels) > 0.5)
    make_csf(fit, box, lost)
    message = (
        f"About {np.count_nonzero(lost) * volume.voxel_ml:.0f} ml of the brain is darker than GM "
        "throughout, as after an infarct, and is counted as CSF. Check its labels; a FLAIR or a "
        "lesion mask would outline it better. This measures abnormal signal, and is no diagnosis."
    )
    fit.findings.append(Finding("cavity", WARNING, message))
