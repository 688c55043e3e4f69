"""Resample a scan's maps and corrected channels onto the atlas's grid."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ...core.findings import WARNING, Finding
from ...core.spaces import SPACES, TEMPLATE, space_fields
from ...core.tissues import GM, WM, is_intracranial
from ...engine.grids.lattice import transform, within
from ...engine.transforms.warp import Warp
from ...engine.types import Normalisation
from ...images.atlas import load_atlas
from ...images.itk import DisplacementField, warp_reading
from ...images.rounding import (
    PROBSEG_SLOPE,
    Scaled,
    rounded_displacements,
    rounded_image,
    rounded_share,
)
from ...images.standard import Resampler, standard_grid
from ...quality.sampling import at, brain_points
from ..context import Context
from ..declaration import File, Product
from . import FROM_TEMPLATE, MODULATED, PREPROC, PROBSEG, TO_TEMPLATE

#: The share of GM and WM that may lie beyond the atlas's grid.
_BEYOND_GRID = 0.01


def _probseg(resampler: Resampler, mm: int, values: NDArray[np.uint8]) -> Scaled:
    found = resampler.resampled(values, mm)
    return np.rint(found, out=found).astype(np.uint8), PROBSEG_SLOPE


def _modulated(resampler: Resampler, mm: int, values: NDArray[np.uint8]) -> Scaled:
    return rounded_share(resampler.resampled(values, mm, modulated=True))


def _corrected(resampler: Resampler, mm: int, context: Context, channel: int) -> Scaled:
    values = context.scan.volume.channels[channel] / context.fit.gain[channel]
    found = resampler.resampled(values, mm)
    return rounded_image(found, np.ones(len(found), np.float32), *context.signal_and_snr(channel))


def _images(context: Context, resampler: Resampler, space: str) -> Iterator[File]:
    mm, where = SPACES[space], space_fields(space)
    file = partial(File, grid=standard_grid(load_atlas(), mm), space=space)
    for channel, contrast in enumerate(context.scan.volume.contrasts):
        meaning = "The input divided by its bias field, in standard space."
        sidecar = context.channel_sidecar(meaning, resampled=True) | where
        content = partial(_corrected, resampler, mm, context, channel)
        yield file(PREPROC, content, sidecar, contrast=contrast)
    for tissue in filter(is_intracranial, context.fit.maps):
        sidecar, values = context.map_sidecar(tissue) | where, context.fit.maps[tissue]
        content = partial(_probseg, resampler, mm, values)
        yield file(PROBSEG, content, sidecar, tissue=tissue.abbreviation)
        if tissue in MODULATED.tissues:
            sidecar = sidecar | {
                "Description": f"The map of {tissue.name.lower()} times the warp's Jacobian "
                "determinant, which keeps the volume that it has in the scan."
            }
            content = partial(_modulated, resampler, mm, values)
            yield file(MODULATED, content, sidecar, tissue=tissue.abbreviation)


def _files(context: Context, warp: Normalisation, to_itk: NDArray) -> Iterator[File]:
    """Yield the warps, then the images. ANTs resamples an image by the map that leads back to it.

    ``to_itk`` (4, 4) takes the scan's mm to those in which ITK reads its header.
    """
    volume, atlas = context.scan.volume, load_atlas()
    first, own = volume.contrasts[0], to_itk @ volume.affine
    for output, source, goal, field in (
        (TO_TEMPLATE, first, TEMPLATE, DisplacementField(warp.to_scan, atlas.affine, own)),
        (FROM_TEMPLATE, TEMPLATE, first, DisplacementField(warp.to_atlas, own, np.eye(4))),
    ):
        meaning = f"The displacement field with which ANTs resamples from {source} onto {goal}."
        sidecar = {"Description": meaning} | (space_fields(goal) if goal == TEMPLATE else {})
        content = partial(lambda field: rounded_displacements(field.vectors()), field)
        yield File(output, content, sidecar, field.grid)
    resampler = Resampler(volume, warp, atlas)
    for space in context.options.output_spaces:
        yield from _images(context, resampler, space)


def _check_grid(context: Context, to_atlas: Warp) -> Iterator[Finding]:
    labels, atlas = context.fit.labels, load_atlas()
    points = brain_points(labels, context.scan.volume.spacing)
    places = to_atlas.at(points[:, np.isin(at(labels, points), (GM.label, WM.label))])
    voxels = transform(np.linalg.inv(atlas.affine), places)
    if (share := 1 - within(voxels, atlas.gm.shape).mean()) > _BEYOND_GRID:
        message = (
            f"{share:.0%} of what is labelled GM or WM lies beyond the template's grid, so the "
            "maps in standard space lack that volume."
        )
        yield Finding("beyond_template", WARNING, message)


def run(context: Context) -> Product:
    """Give the warps, the images in each chosen space, and any doubt about them."""
    warp: Normalisation = context.shared["warp"]
    to_itk, findings = warp_reading(context.scan.frames[0])
    findings += _check_grid(context, warp.to_atlas)
    return Product(_files(context, warp, to_itk), findings=findings)
