"""The images in standard space, and the warp that leads there."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..core.spaces import SPACES, TEMPLATE
from ..core.tissues import GM, WM, is_intracranial
from ..engine.types import FULL, Normalisation, Segmentation
from ..images import Loaded
from ..images.atlas import load_atlas
from ..images.itk import DisplacementField, warp_reading
from ..images.standard import Resampler, standard_grid
from .content import PROBSEG_SLOPE, Image, channel_fields, map_fields, signal_and_snr
from .provenance import Provenance
from .rounding import Scaled, rounded_displacements, rounded_image, rounded_share
from .target import Target

_ON_TEMPLATE = {
    "SpatialReference": "https://templateflow.s3.amazonaws.com/"
    f"tpl-{TEMPLATE}/tpl-{TEMPLATE}_res-1_T1w.nii.gz"
}
_CORRECTED = "The input divided by its bias field, in standard space."
_MODULATED = (
    "The map of {} times the warp's Jacobian determinant, which keeps the volume that it has in "
    "the scan."
)


@dataclass(frozen=True)
class _Contents:
    """The content of each kind of image, with voxels of ``mm``."""

    resampler: Callable[[], Resampler]
    mm: int

    def probseg(self, values: NDArray[np.uint8]) -> Scaled:
        found = self.resampler().resampled(values, self.mm)
        return np.rint(found, out=found).astype(np.uint8), PROBSEG_SLOPE

    def modulated(self, values: NDArray[np.uint8]) -> Scaled:
        return rounded_share(self.resampler().resampled(values, self.mm, modulated=True), FULL)

    def corrected(self, values: NDArray, gain: NDArray, signal: float, snr: float | None) -> Scaled:
        found = self.resampler().resampled(values / gain, self.mm)
        return rounded_image(found, np.ones(len(found), np.float32), signal, snr)


def space_fields(name: str) -> dict[str, str]:
    """What a sidecar says of one of ``SPACES``."""
    return _ON_TEMPLATE | ({"Resolution": f"{SPACES[name]} mm"} if name != TEMPLATE else {})


def standard_images(
    target: Target, scan: Loaded, fit: Segmentation, record: Provenance, pool: Executor
) -> Iterator[Image]:
    """Those of a fit that has its ``normalisation``. The ``pool`` begins with what they share."""
    assert fit.normalisation is not None
    resampler = pool.submit(Resampler, scan.volume, fit.normalisation, load_atlas()).result
    yield from _warps(target, scan, fit.normalisation)
    for name in record.spaces:
        there, contents = target.in_space(name), _Contents(resampler, SPACES[name])
        grid = standard_grid(load_atlas(), contents.mm)
        where = space_fields(name)
        for index, contrast in enumerate(record.contrasts):
            values, gain = scan.volume.channels[index], fit.gain[index]
            fields = channel_fields(_CORRECTED, record, resampled=True) | where
            content = partial(
                contents.corrected, values, gain, *signal_and_snr(record, index, values)
            )
            yield Image(there.preproc(contrast), grid, fields, content)
        for tissue in filter(is_intracranial, fit.maps):
            fields, own = map_fields(tissue, fit) | where, fit.maps[tissue]
            path = there.probseg(tissue.abbreviation)
            yield Image(path, grid, fields, partial(contents.probseg, own))
            if tissue in (GM, WM):
                fields = fields | {"Description": _MODULATED.format(tissue.name.lower())}
                path = there.modulated(tissue.abbreviation)
                yield Image(path, grid, fields, partial(contents.modulated, own))


def _rounded(field: DisplacementField) -> Scaled:
    return rounded_displacements(field.vectors())


def _warps(target: Target, scan: Loaded, warp: Normalisation) -> Iterator[Image]:
    """An image is resampled by the map that leads back to it."""
    first, own = scan.volume.contrasts[0], warp_reading(scan.frames[0])[0] @ scan.volume.affine
    for source, goal, field, where in (
        (first, TEMPLATE, DisplacementField(warp.to_scan, load_atlas().affine, own), _ON_TEMPLATE),
        (TEMPLATE, first, DisplacementField(warp.to_atlas, own, np.eye(4)), {}),
    ):
        meaning = f"The displacement field with which ANTs resamples from {source} onto {goal}."
        fields = {"Description": meaning} | where
        yield Image(target.warp(source, goal), field.grid, fields, partial(_rounded, field))
