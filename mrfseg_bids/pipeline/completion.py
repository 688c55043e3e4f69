"""What the options add to a final fit: its parcels, and doubts about the further outputs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..core.findings import WARNING, Finding
from ..core.tissues import GM, LESION, WM
from ..engine.grids.lattice import transform, within
from ..engine.types import Segmentation, Warp
from ..images import Loaded
from ..images.atlas import load_atlas
from ..images.itk import warp_reading
from ..quality.sampling import at, at_most, brain_points
from .job import Settings

#: The share of a lesion mask that may lie outside the atlas's brain, as an infarct's edge does.
_OUTSIDE_BRAIN = 0.3
#: The share of GM and WM that may lie beyond the atlas's grid.
_BEYOND_GRID = 0.01


def _in_atlas(warp: Warp, voxels: NDArray[np.intp]) -> NDArray[np.float32]:
    return transform(np.linalg.inv(load_atlas().affine), warp.at(voxels))


def _check_lesion_mask(lesions: NDArray[np.bool_], warp: Warp) -> Iterator[Finding]:
    voxels = _in_atlas(warp, at_most(np.array(np.nonzero(lesions)), 20_000))
    if (
        share := 1 - at(load_atlas().brain, np.rint(voxels).astype(np.intp)).mean()
    ) > _OUTSIDE_BRAIN:
        message = (
            f"About {share:.0%} of the lesion mask lies outside the brain, and counts as lesion. "
            "Check that it is this scan's."
        )
        yield Finding("lesion_mask_outside", WARNING, message)


def _check_space(scan: Loaded, fit: Segmentation, warp: Warp) -> Iterator[Finding]:
    yield from warp_reading(scan.frames[0])[1]
    points = brain_points(fit.labels, scan.volume.spacing)
    points = points[:, np.isin(at(fit.labels, points), (GM.label, WM.label))]
    if (share := 1 - within(_in_atlas(warp, points), load_atlas().gm.shape).mean()) > _BEYOND_GRID:
        message = (
            f"{share:.0%} of what is labelled GM or WM lies beyond the template's grid, so the "
            "maps in standard space lack that volume."
        )
        yield Finding("beyond_template", WARNING, message)


def _doubts(settings: Settings, scan: Loaded, fit: Segmentation) -> Iterator[Finding]:
    lesions = scan.volume.lesions
    if lesions is not None and lesions.any() and fit.to_atlas:
        yield from _check_lesion_mask(lesions, fit.to_atlas)
    if settings.options.output_spaces and fit.normalisation:
        yield from _check_space(scan, fit, fit.normalisation.to_atlas)
    if settings.fills and LESION not in fit.maps:
        message = (
            "No filled image is written, since the scan has no lesion map. Add a T2w or a FLAIR, "
            "or give a lesion mask."
        )
        yield Finding("nothing_to_fill", WARNING, message)


def completed(settings: Settings, scan: Loaded, fit: Segmentation) -> Segmentation:
    from ..engine.fit import with_parcels

    fit = replace(fit, findings=[*fit.findings, *_doubts(settings, scan, fit)])
    return with_parcels(scan.volume, fit, load_atlas()) if settings.options.parcels else fit
