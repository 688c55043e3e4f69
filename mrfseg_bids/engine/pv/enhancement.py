"""Vessels and meninges that a contrast agent has lit on a T1w.

Without the agent they are dark, and count as CSF. With it they pass for GM or WM, but they lie in
the CSF, and are either brighter than WM or as bright and cut off from it.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...core.findings import NOTE, Finding
from ...core.tissues import CSF, GM, LESION, WM
from ..grids.lattice import Box, bounding_box
from ..grids.parts import islands, parts
from ..types import FULL, Segmentation, Volume

#: A voxel is lit if it lies so many standard deviations above WM, and this share of the step from
#: CSF to WM.
SIGMAS, LEAST = 3.0, 0.15
#: So many ml of lit voxels show an agent. Plain scans have up to 3, and enhanced ones 15 to 45.
AGENT_ML = 8.0
#: Voxels this far on the way from GM to WM are a vessel too, if they form a part under so many ml.
LIKE_WM, VESSEL_ML = 0.35, 0.2
#: A vessel spills this many mm into the voxels beside it.
SPILL_MM = 1.0


def _normal_brain(labels: NDArray[np.uint8]) -> NDArray[np.bool_]:
    """Tell which labels are GM, WM or CSF."""
    return (labels >= GM.label) & (labels <= CSF.label)


def _make_csf(fit: Segmentation, box: Box, shares: NDArray) -> float:
    """Give shares of the GM and WM in a box to CSF, in place. Returns how many voxels' worth."""
    fit.labels[box][shares > 0.5] = CSF.label
    where, total = np.nonzero(shares), 0
    for tissue in (GM, WM):
        lost = np.rint(fit.maps[tissue][box][where] * shares[where]).astype(np.uint8)
        fit.maps[CSF][box][where] += lost
        fit.maps[tissue][box][where] -= lost
        total += int(lost.sum())
    return total / FULL


def without_enhancement(fit: Segmentation, volume: Volume) -> Segmentation:
    """Relabel what enhances as CSF, in place, if the T1w had an agent. Return the fit."""
    if "T1w" not in volume.contrasts:
        return fit
    row = volume.contrasts.index("T1w")
    csf, gm, wm = (fit.statistics[tissue].mean[row] for tissue in (CSF, GM, WM))
    lit_from = wm + max(SIGMAS * fit.statistics[WM].covariance[row, row] ** 0.5, LEAST * (wm - csf))

    def corrected(box: Box) -> NDArray[np.float32]:
        return _normal_brain(fit.labels[box]) * volume.channels[row][box] / fit.gain[row][box]

    few = tuple(slice(start, None, 2) for start in volume.centre % 2)
    shown = 8 * np.count_nonzero(corrected(few) > lit_from) * volume.voxel_ml > AGENT_ML
    if not csf < gm < wm or not (shown or volume.agent):
        return fit
    box = bounding_box(fit.brain_mask())
    values, labels = corrected(box), fit.labels[box]
    vessels = _vessels(values > gm + LIKE_WM * (wm - gm), values > lit_from, labels, volume)
    ml = _make_csf(fit, box, vessels) * volume.voxel_ml
    message = (
        f"The T1w {'looks as if it had' if not volume.agent else 'had'} a contrast agent. About "
        f"{ml:.0f} ml of enhancing vessels and meninges are counted as CSF, as may be a tumour "
        "that enhances. GM and WM are less sure than on a plain scan."
    )
    fit.findings.append(Finding("enhanced", NOTE, message))
    return fit


def _vessels(
    bright: NDArray[np.bool_], lit: NDArray[np.bool_], labels: NDArray[np.uint8], volume: Volume
) -> NDArray[np.float32]:
    """Return each voxel's share of lit voxels and bright specks near CSF, and of their spill."""
    grey, white = labels == GM.label, labels == WM.label
    near_csf = ndimage.binary_dilation(~(grey | white | (labels == LESION.label)), iterations=2)
    found = lit.copy()
    found[islands(bright & ~lit, VESSEL_ML / volume.voxel_ml)] = True
    voxels, part = parts(found)
    found[*voxels] = (np.bincount(part, near_csf[*voxels]) > 0)[part]
    shares, kinds = found.astype(np.float32), found * (1 + lit.view(np.uint8))
    for axis, mm in enumerate(volume.spacing):
        beside = ndimage.maximum_filter1d(kinds, 3, axis)
        spilt = (grey & (beside > 0)) | (white & (beside > 1))
        np.maximum(shares, spilt * np.float32(min(SPILL_MM / mm, 1)), out=shares)
    return shares
