"""The engine's one entry point."""

from threadpoolctl import threadpool_limits

from .options import Options
from .pv.method import fit_pv
from .types import Atlas, Segmentation, TissueModel, Volume
from .workers import Workers


def fit(
    volume: Volume,
    atlas: Atlas,
    options: Options,
    *,
    model: TissueModel | None = None,
    threads: int = 1,
) -> Segmentation:
    """Segment a volume, or raise ``FitError``. The result does not depend on ``threads``."""
    with threadpool_limits(1), Workers(threads) as workers:
        if options.method == "pv":
            return fit_pv(volume, atlas, workers, model=model)

        from .paper.methods import fit_paper

        return fit_paper(
            volume, options, workers, model=model, self_fit=lambda: fit_pv(volume, atlas, workers)
        )
