"""Warp the atlas onto a scan's own fit."""

from ...engine.atlas.normalisation import normalise
from ...engine.kernels.workers import Workers
from ...engine.pv.segmentation import fit_pv
from ...images.atlas import load_atlas
from ..context import Context


def prepare(context: Context, workers: Workers) -> None:
    """Leave the ``Normalisation`` in ``context.shared["warp"]``."""
    volume, fit, atlas = context.scan.volume, context.fit, load_atlas()
    if fit.to_atlas is None:  # a method of the paper places no atlas if it has a model
        fit.to_atlas = fit_pv(volume, atlas, workers, lesions=False).to_atlas
    context.shared["warp"] = normalise(volume, fit, atlas, workers)
