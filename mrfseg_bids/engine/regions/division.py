"""Divide a fit's tissues among the regions.

The tissue maps stay as they are. Each voxel gets a region for its GM, one for its WM and one for
its CSF, so that labels agree with the tissues and volumes add up.
"""

import numpy as np
from numpy.typing import NDArray

from ...core.findings import NOTE, WARNING, Finding
from ...core.region_table import REGIONS, Code, Region, Regions
from ...core.tissues import CSF, GM, LESION, WM, Tissue
from ..grids.lattice import Box, Lattice
from ..kernels.workers import Workers
from ..transforms.warp import Warp
from ..types import Atlas, Normalisation, Segmentation, Volume
from .coverage import cut_off
from .deep import mark_nuclei, mark_temporal
from .sides import right_share, sided, sums_by_side
from .template import WHITE, Template, template_of
from .ventricles import part_fluid


def find_regions(
    volume: Volume, segmentation: Segmentation, both: Normalisation, atlas: Atlas, workers: Workers
) -> Regions:
    """The regions of a fit, given what ``normalise`` made of it."""
    warp, smooth = both.to_atlas, segmentation.to_atlas
    assert smooth is not None
    template, box = template_of(atlas), segmentation.brain_box()
    voxels = Lattice.over(box)
    codes, cut, right, fluid_right = workers.together(
        lambda: _divide(volume, segmentation, warp, box, template),
        lambda: cut_off(volume, segmentation.labels, both, atlas, template),
        lambda: right_share(warp, voxels),
        # Inside a wide ventricle nothing holds the fine warp's midline in place.
        lambda: right_share(smooth, voxels),
    )
    sides = dict.fromkeys(codes, right) | {CSF: fluid_right}
    for mark in (mark_temporal, mark_nuclei):
        mark(volume, segmentation, warp, atlas, box, codes[GM], workers)
    labels = np.zeros(volume.shape, np.uint8)
    by_tissue = {tissue: np.zeros(volume.shape, np.uint8) for tissue in codes}
    for tissue, own in by_tissue.items():
        own[box] = sided(codes[tissue], sides[tissue])
        np.copyto(labels[box], own[box], where=segmentation.labels[box] == tissue.label)

    maps = segmentation.maps
    sums = np.sum(workers.map(lambda t: sums_by_side(codes[t], sides[t], maps[t][box]), codes), 0)
    sought = [region for region in REGIONS if region.tissues[0] in codes]
    volumes: dict[Region, float | None] = dict.fromkeys(REGIONS)
    volumes |= {r: float(sums[r.code]) * volume.voxel_ml for r in sought if r.code not in cut}
    findings = _findings(segmentation, [region for region in sought if region.code in cut])
    return Regions(labels, volumes, findings, by_tissue)


def _divide(
    volume: Volume,
    segmentation: Segmentation,
    warp: Warp,
    box: Box,
    template: Template,
) -> dict[Tissue, NDArray[np.uint8]]:
    """For each tissue, the left side's code that its share of each voxel of the box goes to."""
    solid, fluid, cavities = template.at(warp.on(Lattice.over(box)))
    fluid = part_fluid(segmentation.maps[CSF][box], cavities, fluid, volume.spacing)
    codes = {GM: solid, WM: WHITE[solid], CSF: fluid}
    if LESION in segmentation.maps:
        codes[LESION] = np.full_like(solid, Code.LESIONS)
    return codes


def _findings(segmentation: Segmentation, cut: list[Region]) -> tuple[Finding, ...]:
    found = []
    if cut:
        names = ", ".join(region.name for region in cut)
        message = f"The scan cuts off these regions, so their volumes are n/a: {names}."
        found.append(Finding("regions_cut_off", NOTE, message))
    if segmentation.map_kind != "fractions":
        message = (
            "The paper's methods take the pallidum and part of the thalamus for white matter, "
            "so those regions come out too small. The method pv measures them."
        )
        found.append(Finding("regions_without_nuclei", WARNING, message))
    return tuple(found)
