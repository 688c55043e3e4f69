"""ICM1, ICM2, simulated annealing and adaptive segmentation: four loops over the three terms."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.findings import WARNING, Finding
from ...core.options import Options
from ...core.tissues import BG, BRAIN, GM, NB, UNCLASSIFIED, WM
from ..kernels.workers import Workers
from ..types import FitError, Segmentation, TissueModel, Volume
from . import annealing
from .field import FieldTerm, LogGaussians
from .intensity import UNCLASSIFIED_ENERGY, IntensityTerm
from .lowpass import FILTER_FWHM_MM, filter_field
from .neighbourhood import SCALP_PENALTY, NeighbourhoodTerm
from .points import describe, draw_classes, rescale_model
from .state import State

#: The share of the head that may be unclassified.
_UNCLASSIFIED_LIMIT = 0.5
#: Histograms of whole heads of one sequence overlap by more than this.
_MIN_OVERLAP = 0.8
_UNLIKE = Finding(
    "unlike_model",
    WARNING,
    "The intensities are unlike those that the model was trained on. "
    "Check that the sequence and the coverage are the same.",
)


class Run:
    """One method on one volume, with a model that is on the volume's scale.

    It starts as the paper does: no field, and each voxel labelled by eq. 6 alone.
    """

    def __init__(
        self, volume: Volume, model: TissueModel, options: Options, workers: Workers
    ) -> None:
        self.options, self.spacing = options, volume.spacing
        self.intensity = IntensityTerm.train(model, masked=volume.mask is not None)
        self.gaussians = LogGaussians.train(model)
        tissues = self.intensity.tissues
        self.neighbourhood = NeighbourhoodTerm.build(tissues, self.spacing, options.epsilon)
        if options.method == "as":
            self.neighbourhood = self.neighbourhood.switched_off()
        self.prior = FieldTerm.build(volume.shape, self.spacing, options.alpha, options.beta)
        self.state = State.blank(volume, len(tissues), workers)
        self.intensity.locate(self.state)
        self.neighbourhood.switched_off().choose_labels(self.state, self.intensity.table)

    def steps(self) -> Iterator[int]:
        """Run the method, yielding after each iteration the number of labels that changed."""
        method, iterations = self.options.method, self.options.iterations
        if method == "sa":
            rng = np.random.default_rng([self.options.seed, 1])
            terms = (self.intensity, self.neighbourhood, self.prior)
            for sweep in range(1, self.options.sweeps + 1):
                yield annealing.sweep(self.state, *terms, annealing.temperature(sweep), rng)
            return
        if method == "as":
            # ICM2 without neighbours. Its first iteration is the start: "no field was adapted".
            yield self.state.cells.size
            iterations -= 1
        for _ in range(iterations):
            if method == "icm1":
                self.prior.relax(self.state, self.gaussians)
            else:
                filter_field(self.state, self.posteriors(), self.gaussians, self.spacing)
            self.intensity.locate(self.state)
            yield self.neighbourhood.choose_labels(self.state, self.intensity.table)

    def posteriors(self) -> NDArray[np.uint8]:
        """Return each class's current probability, (classes, i, j, k), from 0 to ``FULL``."""
        return self.neighbourhood.posteriors(self.state, self.intensity.table)

    def labels(self) -> NDArray[np.uint8]:
        """Return the current segmentation (i, j, k), in BIDS label values."""
        return np.array([t.label for t in self.intensity.tissues], dtype=np.uint8)[self.state.x]


def _check(labels: NDArray[np.uint8]) -> None:
    """Refuse a collapsed fit."""
    counts = np.bincount(labels.ravel(), minlength=256)
    head = max(1, labels.size - counts[BG.label])
    share = counts[UNCLASSIFIED.label] / head
    if share > _UNCLASSIFIED_LIMIT:
        raise FitError(f"{share:.0%} of the head is unclassified: the training points do not fit")
    for tissue in (GM, WM):
        if not counts[tissue.label]:
            raise FitError(f"the fit collapsed: no voxel is {tissue.abbreviation}")


def _parameters(run: Run, model: TissueModel) -> dict[str, object]:
    parameters = run.options.in_effect() | {
        "training_points": {t.abbreviation: len(points) for t, points in model.points.items()},
        "parzen_width": dict(zip(model.contrasts, run.intensity.widths.tolist(), strict=True)),
        "unclassified_energy": UNCLASSIFIED_ENERGY,
    }
    if run.options.method != "as":
        parameters["scalp_penalty"] = SCALP_PENALTY
    if run.options.method in ("icm2", "as"):
        parameters["filter_fwhm_mm"] = FILTER_FWHM_MM
    return parameters


def _segment(
    volume: Volume, model: TissueModel, options: Options, workers: Workers
) -> Segmentation:
    run = Run(volume, model, options, workers)
    convergence = [changed / run.state.cells.size for changed in run.steps()]
    labels = run.labels()
    _check(labels)
    maps = {tissue: np.zeros_like(labels) for tissue in (*BRAIN, NB)}
    maps.update(zip(run.intensity.tissues, run.posteriors(), strict=True))
    maps = {tissue: values for tissue, values in maps.items() if tissue not in (BG, UNCLASSIFIED)}
    gain = np.exp(-run.state.y)
    corrected = volume.channels / gain
    members = ((tissue, corrected[:, labels == tissue.label].T) for tissue in maps)
    statistics = {tissue: describe(points) for tissue, points in members if len(points)}
    parameters = _parameters(run, model)
    return Segmentation(labels, maps, "posteriors", gain, statistics, convergence, parameters)


def _self_train(
    volume: Volume, first: Segmentation, rng: np.random.Generator
) -> tuple[TissueModel, dict[str, Any]]:
    """Return a model of points drawn from another fit, and the fields that are kept of that fit."""
    points = draw_classes(volume.channels / first.gain, first.labels, (BG, *first.maps), rng)
    kept = {name: getattr(first, name) for name in ("coverage", "to_atlas", "scale", "findings")}
    return TissueModel(volume.contrasts, points), kept


def fit_paper(
    volume: Volume,
    options: Options,
    workers: Workers,
    *,
    model: TissueModel | None,
    self_fit: Callable[[], Segmentation],
) -> Segmentation:
    """Segment by one of the paper's methods, trained by ``model`` or else by ``self_fit()``."""
    rng = np.random.default_rng([options.seed, 0])
    if model is None:
        model, kept = _self_train(volume, self_fit(), rng)
        training: dict[str, object] = {"training": "self"}
    elif model.contrasts != volume.contrasts:
        raise FitError(f"the model is for {' and '.join(model.contrasts)}, not for these echoes")
    else:
        model, match = rescale_model(model, volume.channels, rng)
        kept = {"findings": [_UNLIKE] if match.overlap < _MIN_OVERLAP else []}
        scales = dict(zip(model.contrasts, match.gain.tolist(), strict=True))
        training = {"training": "model", "model_scale": scales}
    if volume.mask is not None and BG not in model.points:
        # Outside the mask only the background and non-brain are allowed.
        model = replace(model, points={BG: np.zeros_like(model.points[GM][:1]), **model.points})
    result = _segment(volume, model, options, workers)
    result.parameters |= training
    return replace(result, **kept)
