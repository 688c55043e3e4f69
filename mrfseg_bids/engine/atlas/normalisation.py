"""Warp the atlas onto a finished fit, and invert the warp."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..grids.lattice import Affine, Box, Lattice
from ..kernels.workers import Workers
from ..transforms.inverse import invert
from ..transforms.jacobian import unfold
from ..transforms.warp import Warp
from ..types import Atlas, FitError, Normalisation, Segmentation, Volume
from .reference import brain_reference
from .refinement import ReferenceMaps, Resolution, refine

#: The coarse resolution lets wide ventricles push the atlas far; the fine one follows the gyri.
RESOLUTIONS = (
    Resolution(cell=4.0, pooling=8.0, stiffness=3.5, rounds=20),
    Resolution(cell=2.0, pooling=3.5, stiffness=1.7, rounds=14),
)
#: The width in mm of the Gaussian that rounds off the kinks at the nodes, which would show as
#: blocks in the Jacobian.
ROUNDING = 1.8
#: The distance in mm between the nodes of the warp, and between those of its inverse.
NODE_SPACING, INVERSE_SPACING = 2.0, 1.5


def normalise(
    volume: Volume, segmentation: Segmentation, atlas: Atlas, workers: Workers
) -> Normalisation:
    """Refine a fit's coarse warp ``to_atlas`` over the whole brain, and return it with its inverse.

    Standard space, the regions and the parcels all rest on this warp.
    """
    coarse = segmentation.to_atlas
    if coarse is None or atlas.structures is None:
        raise FitError(
            "the warp needs the atlas's structures, and its place as the method pv finds it"
        )
    reference, box = brain_reference(atlas), segmentation.brain_box()
    known = replace(volume, mask=_known(volume, coarse, box, reference))
    fine = refine(known, segmentation, coarse, box, reference, RESOLUTIONS, workers)
    nodes, affine = fine.nodes.with_step(NODE_SPACING / volume.spacing), coarse.nearest_affine()
    shift = nodes.blurred(fine.displacement(affine, nodes), ROUNDING / volume.spacing)
    warp = _unfolded(Warp.from_affine(affine, nodes, shift), affine, workers)

    grid = Lattice.between(np.zeros(3), np.subtract(atlas.gm.shape, 1), INVERSE_SPACING, 0)
    inverse = Warp(grid, invert(warp, affine, Warp.from_affine(atlas.affine, grid).places, workers))
    # Between its nodes the inverse is interpolated, and could fold there though the warp does not.
    inverse = _unfolded(inverse, np.linalg.inv(affine) @ atlas.affine, workers)
    far_corner = np.subtract(volume.shape, 0.5)
    voxels = Lattice.between(np.full(3, -0.5), far_corner, nodes.step, nodes.first)
    to_atlas = Warp.from_affine(affine, voxels, warp.displacement(affine, voxels))
    return Normalisation(to_atlas, inverse)


def _unfolded(warp: Warp, affine: Affine, workers: Workers) -> Warp:
    if unfolded := unfold(warp, affine, workers):
        return unfolded
    raise FitError("the atlas cannot be warped onto this brain without folding")


def _known(volume: Volume, warp: Warp, box: Box, reference: ReferenceMaps) -> NDArray[np.bool_]:
    """Return the voxels of a box whose tissue is known.

    Zeros around a stripped brain hold none, which keeps the atlas's surface in place. Zeros where
    the atlas has tissue may be a cut, and say nothing.
    """
    cells, known = volume.cells(box, 2.0), np.zeros(volume.shape, bool)
    tissue = reference.tissue_at(warp.on(cells))
    known[box] = volume.measured(box) | (cells.resampled(tissue, Lattice.over(box)) < 0.5)
    return known
