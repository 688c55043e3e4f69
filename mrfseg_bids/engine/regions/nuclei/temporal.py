"""Take the false CSF out of the hippocampus and the amygdala.

Their GM holds more water than the cortex does, so a fit with one GM finds a share f of CSF even in
their midst. Against their own GM, a voxel's share c of CSF is (c - f) / (1 - f).
"""

import functools

import numpy as np
from numpy.typing import NDArray

from ....core.tissues import CSF, GM
from ...atlas.structures import TEMPORAL_HIGH, TEMPORAL_LOW, atlas_box
from ...grids.lattice import Lattice, whole
from ...grids.separable import blur
from ...grids.trilinear import sample
from ...grids.weights import ramp, weighted_quantile
from ...types import FULL, Atlas, Segmentation, Volume

#: The width in mm of the Gaussian that allows for the error of the fit's coarse warp.
SLACK = 2.0
#: The probabilities between which the correction sets in, and those between which f is learnt.
AROUND, MIDST = (0.05, 0.3), (0.6, 0.9)
#: f is this quantile of the shares there. Noise scatters them, and nothing is given back where one
#: is under f, so their median would leave a part of the false CSF.
QUANTILE = 0.8
#: More than this is no longer GM.
MOST = 0.35


def unmix_temporal_gm(volume: Volume, segmentation: Segmentation, atlas: Atlas) -> None:
    """Move the false share from the map of CSF to that of GM. The labels stay."""
    warp = segmentation.to_atlas
    assert warp is not None
    if not (box := warp.box_between(TEMPORAL_LOW, TEMPORAL_HIGH, whole(volume.shape))):
        return
    cells, gm, csf = volume.cells(box, SLACK), *(segmentation.maps[t][box] for t in (GM, CSF))
    prior = sample(_prior(atlas), warp.on(cells).reshape(3, -1), TEMPORAL_LOW, SLACK)
    prior = cells.resampled(prior.reshape(cells.shape), Lattice.over(box))
    midst = (prior > MIDST[0]) & (segmentation.labels[box] == GM.label)
    if not midst.any():
        return
    false = min(weighted_quantile(csf[midst], ramp(prior[midst], *MIDST), QUANTILE) / FULL, MOST)
    near = prior > AROUND[0]
    moved = np.minimum(csf[near], gm[near] * np.float32(false / (1 - false)))
    moved = np.rint(moved * ramp(prior[near], *AROUND)).astype(np.uint8)
    gm[near] += moved
    csf[near] -= moved


@functools.lru_cache(maxsize=1)
def _prior(atlas: Atlas) -> NDArray[np.float32]:
    """The probability (1, a, b, c) of either structure, ``SLACK`` apart from the corner on."""
    assert atlas.structures is not None
    codes = atlas.structures[atlas_box(atlas, TEMPORAL_LOW, TEMPORAL_HIGH)][::2, ::2, ::2]
    return blur(np.isin(codes, (17, 53, 18, 54)), 1.0)[None]
