"""Give the deep nuclei to GM.

Iron darkens them on T2 and myelin brightens them on T1, so a fit of three tissues takes much of
them for WM. Here each has a prior and intensities of its own.
"""

import numpy as np
from numpy.typing import NDArray

from ....core.tissues import CSF, GM, LESION, NB, WM
from ...atlas.nuclei import HIGH, LOW, NUCLEI, PALLIDUM, PUTAMEN, nuclei_prior
from ...atlas.refinement import Resolution, refine
from ...grids.lattice import whole
from ...grids.weights import ramp
from ...kernels.workers import Workers
from ...types import Atlas, Segmentation, Volume
from .evidence import WHITE, Evidence, gather_evidence
from .iron import trust_in_atlas
from .temporal import unmix_temporal_gm

RESOLUTIONS = (Resolution(cell=2.0, pooling=6.0, stiffness=2.0, rounds=11),)
#: Posteriors within this of 0 or 1 are taken for certain.
MARGIN = 0.1
#: Where the atlas is this sure of a nucleus, a voxel within this squared distance of the nucleus's
#: intensities is GM whatever it was taken for.
CORE, TYPICAL = 0.5, 16.0


def add_nuclei(
    volume: Volume, segmentation: Segmentation, atlas: Atlas, workers: Workers
) -> Segmentation:
    """A fit by ``pv`` with the nuclei as GM. Its labels and maps are changed in place."""
    warp = segmentation.to_atlas
    if (
        warp is None
        or atlas.structures is None
        or not (box := warp.box_between(LOW, HIGH, whole(volume.shape)))
    ):
        return segmentation
    prior = nuclei_prior(atlas)
    warp = refine(volume, segmentation, warp, box, prior.reference, RESOLUTIONS, workers)
    if found := gather_evidence(volume, segmentation, warp, box, prior, workers):
        posteriors = found.posteriors(workers, trust_in_atlas(found.classes, volume, segmentation))
        _take_from_white(segmentation, found, posteriors)
        _take_from_others(segmentation, found, volume.lesions)
    unmix_temporal_gm(volume, segmentation, atlas)
    return segmentation


def _take_from_white(
    segmentation: Segmentation, found: Evidence, posteriors: NDArray[np.float32]
) -> None:
    """Raise GM's share of each voxel's tissue to the nuclei's odds against WM."""
    nuclei = posteriors[:WHITE].sum(axis=0)
    share = nuclei / (nuclei + posteriors[WHITE]) * np.minimum(4 * found.expected, 1)
    share = ramp(share, MARGIN, 1 - MARGIN)
    voxels, maps, labels = found.voxels, segmentation.maps, segmentation.labels
    gm, wm = maps[GM][voxels], maps[WM][voxels]
    raised = np.maximum(gm, np.rint(share * (gm + wm)).astype(np.uint8))
    maps[GM][voxels], maps[WM][voxels] = raised, gm + wm - raised
    labels[voxels] = np.where(
        (labels[voxels] == WM.label) & (share > 0.5), GM.label, labels[voxels]
    )


def _take_from_others(segmentation: Segmentation, found: Evidence, given: NDArray | None) -> None:
    """Reclaim what looks like the rest of its nucleus, but was called lesion, CSF or non-brain."""
    maps, labels = segmentation.maps, segmentation.labels
    others = [tissue for tissue in (LESION, CSF, NB) if tissue in maps]
    taken = np.isin(labels[found.voxels], [tissue.label for tissue in others])
    if given is not None:
        taken &= ~given[found.voxels]
    # The other nuclei border the ventricles, so there CSF may well be right.
    enclosed = found.maps[[NUCLEI.index(PUTAMEN), NUCLEI.index(PALLIDUM)]].sum(axis=0) > CORE
    taken &= enclosed | (labels[found.voxels] != CSF.label)
    doubted = np.flatnonzero(taken & (found.expected > CORE))
    own = found.maps[:WHITE, doubted].argmax(axis=0)
    distances = found.classes.distances(found.values[:, doubted])[own, np.arange(len(own))]
    voxels = tuple(index[doubted[distances < TYPICAL]] for index in found.voxels)
    labels[voxels] = GM.label
    for tissue in (*others, WM):
        maps[GM][voxels] += maps[tissue][voxels]
        maps[tissue][voxels] = 0
