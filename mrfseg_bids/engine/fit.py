"""The engine's entry point."""

import functools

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
    with one_thread(), Workers(threads) as workers:
        if options.method == "pv":
            result = fit_pv(volume, atlas, workers, model=model, lesions=options.lesions)
            return add_nuclei(volume, result, atlas, workers)
        from .paper.methods import fit_paper

        self_fit = functools.partial(fit_pv, volume, atlas, workers, lesions=False)
        return fit_paper(volume, options, workers, model=model, self_fit=self_fit)
