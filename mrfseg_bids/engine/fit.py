"""The engine's entry point."""

import functools
from dataclasses import replace

from ..core.options import Options
from .kernels.blas import one_thread
from .kernels.workers import Workers
from .pv.segmentation import fit_pv
from .regions.nuclei.reclaiming import add_nuclei
from .types import Atlas, Segmentation, TissueModel, Volume


def fit(
    volume: Volume,
    atlas: Atlas,
    options: Options,
    *,
    model: TissueModel | None = None,
    threads: int = 1,
) -> Segmentation:
    """Segment a volume, or raise ``FitError``. The result does not depend on ``threads``."""
    warps = options.regions or options.output_spaces
    with one_thread(), Workers(threads) as workers:
        if options.method == "pv":
            result = fit_pv(volume, atlas, workers, model=model, lesions=options.lesions)
            result = add_nuclei(volume, result, atlas, workers)
        else:
            from .paper.methods import fit_paper

            self_fit = functools.partial(fit_pv, volume, atlas, workers, lesions=False)
            result = fit_paper(volume, options, workers, model=model, self_fit=self_fit)
            if warps and result.to_atlas is None:
                result.to_atlas = self_fit().to_atlas
        if warps:
            from .atlas.normalisation import normalise

            warp = normalise(volume, result, atlas, workers)
            result.normalisation = warp if options.parcels or options.output_spaces else None
        if options.regions:
            from .regions.division import find_regions

            result.regions = find_regions(volume, result, warp, atlas, workers)
        return result


def with_parcels(volume: Volume, result: Segmentation, atlas: Atlas) -> Segmentation:
    """A fit with its cortex divided. That comes last, since fitting visits together moves it."""
    from .regions.parcels import find_parcels

    assert result.regions and result.normalisation
    with one_thread():
        parcels = find_parcels(volume, result, result.normalisation, result.regions, atlas)
    return replace(result, parcels=parcels)
