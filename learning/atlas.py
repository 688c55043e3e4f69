"""Make the atlas of structures from the anatomies. It needs no PyTorch.

Each anatomy is painted as a T1w and warped as mrfseg warps any scan. A voxel of the atlas gets the
structure that most anatomies and their mirror images have there. The warp itself reads that atlas,
so the first round goes by the fit's coarse warp, and each later one by the round before.
"""

import argparse
import copy
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
from numpy.typing import NDArray

from mrfseg_bids.core.region_table import Code
from mrfseg_bids.engine.atlas.normalisation import normalise
from mrfseg_bids.engine.atlas.nuclei import NUCLEI
from mrfseg_bids.engine.grids.lattice import Lattice, whole
from mrfseg_bids.engine.kernels.workers import Workers
from mrfseg_bids.engine.pv.segmentation import fit_pv
from mrfseg_bids.engine.regions.nuclei.reclaiming import add_nuclei
from mrfseg_bids.engine.regions.sides import RIGHT
from mrfseg_bids.engine.transforms.inverse import invert
from mrfseg_bids.engine.transforms.warp import Warp
from mrfseg_bids.engine.types import Atlas, Segmentation, Volume
from mrfseg_bids.images.atlas import load_tissue_maps

from .anatomy import PARTS, label_maps, plain_t1w

ROUNDS = 3
#: By the left side's code, the share of the anatomies that must have a structure at a place. Their
#: putamen and accumbens take in the claustrum and the basal forebrain, so those need more.
QUORUMS = {
    3: 0.4,
    8: 0.4,
    16: 0.5,
    17: 0.35,
    18: 0.45,
    10: 0.35,
    11: 0.5,
    12: 0.85,
    13: 0.55,
    26: 0.6,
}
#: The basal forebrain lies at this height, between the striatum above and the amygdala below. The
#: amygdala lies behind the anterior commissure. Both are in the atlas's mm.
BASAL_PLANE, COMMISSURE = -12.5, -1.5
#: Their amygdala reaches into the WM beside it, so it ends where this share of them has WM.
WHITE = 0.05


def count_votes(maps: Iterable[NDArray[np.integer]]) -> NDArray[np.float32]:
    """Return the shares (n, i, j, k) of some label maps and their mirror images that have each of
    the ``QUORUMS``, and last the share that has WM.
    """
    sides = [[code, RIGHT[code]] for code in QUORUMS]
    sides[list(QUORUMS).index(Code.CEREBELLAR_CORTEX)] += PARTS["cerebellar white"]
    sides.append([*PARTS["white"], *PARTS["lesion"], *PARTS["diencephalon"]])
    votes = [np.array([np.isin(codes, own) for own in sides]) for codes in maps]
    total = sum(votes, np.zeros(votes[0].shape, np.uint8))
    return np.divide(total + np.flip(total, 1), 2 * len(votes), dtype=np.float32)


def elect(votes: NDArray[np.float32], affine: NDArray) -> NDArray[np.uint8]:
    """Return each voxel's leading structure, or 0 if that lacks its quorum or is out of place."""
    shares, white = votes[:-1], votes[-1]
    best, (codes, quorums) = shares.argmax(axis=0), np.transpose(list(QUORUMS.items()))
    found = codes.astype(np.uint8)[best] * (shares.max(axis=0) >= quorums[best])
    x, y, z = map(np.add, np.indices(found.shape, sparse=True), affine[:3, 3])
    astray = (y > COMMISSURE) | (z > BASAL_PLANE - 1) | (white > WHITE)
    found[(found == Code.AMYGDALA) & astray] = Code.CORTEX
    found[np.isin(found, [own.left for own in NUCLEI]) & (z < BASAL_PLANE)] = 0
    return np.where(x > 0, RIGHT[found], found)


def _to_scan(volume: Volume, fit: Segmentation, atlas: Atlas) -> Warp:
    """Return the map from the atlas's voxels to the scan's."""
    workers = Workers()
    if atlas.structures is not None:
        fit = add_nuclei(volume, copy.deepcopy(fit), atlas, workers)
        return normalise(volume, fit, atlas, workers).to_scan
    assert fit.to_atlas is not None
    grid = Lattice.between(np.zeros(3), np.subtract(atlas.gm.shape, 1), 2.0, 0)
    places = Warp.from_affine(atlas.affine, grid).places
    return Warp(grid, invert(fit.to_atlas, fit.to_atlas.nearest_affine(), places, workers))


def make_structures(heads: Sequence[tuple[NDArray, NDArray]], rounds: int) -> nib.Nifti1Image:
    """Return the atlas of some 1 mm label maps in RAS order, each with its affine."""
    atlas = load_tissue_maps()
    volumes = [plain_t1w(*head) for head in heads]
    fits = [fit_pv(volume, atlas, Workers(), lesions=False) for volume in volumes]

    def warped(codes: NDArray, volume: Volume, fit: Segmentation) -> NDArray:
        voxels = _to_scan(volume, fit, atlas).on(Lattice.over(whole(atlas.gm.shape)))
        return codes.take(np.ravel_multi_index(np.rint(voxels).astype(int), codes.shape, "clip"))

    for _ in range(rounds):
        maps = map(warped, (codes for codes, _ in heads), volumes, fits)
        structures = elect(count_votes(maps), atlas.affine)
        atlas = replace(atlas, structures=structures)
    return nib.Nifti1Image(structures, atlas.affine)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m learning.atlas", description=__doc__)
    parser.add_argument("anatomy", type=Path, help="the folder of label maps")
    parser.add_argument("out", type=Path, help="the .nii.gz file to write")
    given = parser.parse_args()
    make_structures(label_maps(given.anatomy), ROUNDS).to_filename(given.out)
