"""The deep GM: the nuclei, the hippocampus and the amygdala."""

import functools

import numpy as np
from numpy.typing import NDArray

from ...core.region_table import Code
from ...core.tissues import GM
from ..atlas.nuclei import ACCUMBENS, CAUDATE, HIGH, LOW, NUCLEI, nuclei_prior
from ..atlas.reference import reference_between
from ..atlas.refinement import ReferenceMaps, Resolution, refine
from ..atlas.structures import TEMPORAL_HIGH, TEMPORAL_LOW
from ..grids.lattice import Box, Lattice, corners
from ..grids.separable import blur
from ..kernels.workers import Workers
from ..transforms.warp import Warp
from ..types import FULL, Atlas, Segmentation, Volume
from .nuclei.evidence import OTHER, Evidence, gather_evidence
from .template import template_of, voxels_at

RESOLUTIONS = (Resolution(cell=1.0, pooling=2.5, stiffness=1.0, rounds=14),)
#: GM is the caudate's if it fills most of a Gaussian so many mm wide, and has at least this prior.
BULK, LEAST_PRIOR = 1.5, 0.15
#: How many mm the reference shows beyond the part that is refined.
_MARGIN = 6
_CEREBRAL = (Code.CORTEX, Code.HIPPOCAMPUS, Code.AMYGDALA)


def mark_temporal(
    volume: Volume,
    segmentation: Segmentation,
    warp: Warp,
    atlas: Atlas,
    brain: Box,
    codes: NDArray[np.uint8],
    workers: Workers,
) -> None:
    """Redraw the hippocampus and the amygdala in the GM's codes, which cover the box ``brain``.

    The horn and the WM that bound them are thin, so the warp is refined there.
    """
    if not (box := warp.box_between(TEMPORAL_LOW, TEMPORAL_HIGH, brain)):
        return
    warp = refine(volume, segmentation, warp, box, _reference(atlas), RESOLUTIONS, workers)
    part = codes[*map(slice, *(corners(box) - corners(brain)[0]))]
    finer = template_of(atlas).solid.take(voxels_at(warp.on(Lattice.over(box))))
    np.copyto(part, finer, where=np.isin(part, _CEREBRAL) & np.isin(finer, _CEREBRAL))


def mark_nuclei(
    volume: Volume,
    segmentation: Segmentation,
    warp: Warp,
    atlas: Atlas,
    brain: Box,
    codes: NDArray[np.uint8],
    workers: Workers,
) -> None:
    """Write the nuclei into the same codes."""
    box = warp.box_between(LOW, HIGH, brain)
    found = box and gather_evidence(volume, segmentation, warp, box, nuclei_prior(atlas), workers)
    if not box or not found:
        return
    voxels = np.array(found.voxels)
    bulk = blur(segmentation.maps[GM][box], BULK / volume.spacing)
    own = _nuclei(found, bulk[*(voxels - corners(box)[0, :, None])], workers)
    codes[*(voxels[:, own > 0] - corners(brain)[0, :, None])] = own[own > 0]


@functools.lru_cache(maxsize=1)
def _reference(atlas: Atlas) -> ReferenceMaps:
    low, high = np.minimum(TEMPORAL_LOW, LOW), np.maximum(TEMPORAL_HIGH, HIGH)
    return reference_between(atlas, low - _MARGIN, high + _MARGIN, 1.0)


def _nuclei(found: Evidence, bulk: NDArray[np.float32], workers: Workers) -> NDArray[np.uint8]:
    """The nucleus that the GM of each voxel belongs to, or 0."""
    posteriors = found.posteriors(workers)
    odds = posteriors[: len(NUCLEI)]
    # Only the atlas parts the caudate from the accumbens: they are of one grey.
    pair = [NUCLEI.index(CAUDATE), NUCLEI.index(ACCUMBENS)]
    odds[pair] = odds[pair].sum(axis=0) * found.maps[pair] / (found.maps[pair].sum(axis=0) + 1e-9)
    own = np.array([nucleus.left for nucleus in NUCLEI], np.uint8)[odds.argmax(axis=0)]
    # WM that blends with a ventricle's CSF is of that grey too, but it is a thin lining.
    caudate = (bulk > FULL / 2) & (found.maps[NUCLEI.index(CAUDATE)] > LEAST_PRIOR)
    return own * np.where(own == CAUDATE.left, caudate, odds.sum(axis=0) > posteriors[OTHER])
