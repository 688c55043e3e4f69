"""One run of the paper's experiments: simulate, train, segment, and count the errors."""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from threadpoolctl import threadpool_limits

from mrfseg_bids.core.options import Options
from mrfseg_bids.core.tissues import BG, GM, STANDARD
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.engine.kernels.workers import Workers
from mrfseg_bids.engine.paper.methods import Run
from mrfseg_bids.engine.paper.points import draw_classes
from mrfseg_bids.engine.types import FitError, TissueModel
from mrfseg_bids.execution.resources import available_cpus
from mrfseg_bids.images.atlas import load_atlas
from mrfseg_bids.simulation.paper import gyrus_labels, head_labels, simulate_paper

#: Each curve's options and number of echoes. SE is the PD echo alone.
CURVES = {
    "ICM1": (Options(method="icm1"), 2),
    "ICM2": (Options(method="icm2"), 2),
    "AS": (Options(method="as"), 2),
    "ICM1 SE": (Options(method="icm1"), 1),
    "SA SE": (Options(method="sa"), 1),
    "pv": (Options(), 2),
    "pv SE": (Options(), 1),
    "ICM2, epsilon 1": (Options(method="icm2", epsilon=1), 2),
}


class Setting(NamedTuple):
    """The paper's N, I and S, on the built-in slab or on a gyrus of some thickness."""

    noise: float = 50
    inhomogeneity: float = 0
    smoothing: float = 0
    scalp: bool = False
    gyrus: int = 0


def training_model(phantom, echoes=2):
    """Points drawn at a phantom's true labels, with its true field removed."""
    corrected = phantom.volume.channels[:echoes] / phantom.gain
    points = draw_classes(corrected, phantom.labels, STANDARD, np.random.default_rng(0))
    return TissueModel(phantom.volume.contrasts[:echoes], points)


@functools.lru_cache(maxsize=2)
def _simulate(setting, seed):
    arguments = setting._asdict()
    thickness = arguments.pop("gyrus")
    labels = gyrus_labels(thickness) if thickness else head_labels()
    return simulate_paper(labels, seed=seed, **arguments)


def _error(labels, truth, setting):
    """Wrong voxels in % of the head; for a gyrus, those in 11 voxels around it in % of its GM."""
    wrong = labels != truth
    if not setting.gyrus:
        return 100 * wrong.sum() / (truth != BG.label).sum()
    gray = truth == GM.label
    return 100 * wrong[ndimage.maximum_filter(gray, 11)].sum() / gray.sum()


@functools.cache
def errors(curve, setting, iterations=6):
    """The error after each iteration. SA and pv give only the last; NaN if pv refuses."""
    options, echoes = CURVES[curve]
    phantom = _simulate(setting, 0)
    full = phantom.volume
    volume = replace(full, channels=full.channels[:echoes], contrasts=full.contrasts[:echoes])
    if options.method == "pv":
        try:
            labels = fit(volume, load_atlas(), options, threads=available_cpus()).labels
        except FitError:
            return [math.nan]
        return [_error(labels, phantom.labels, setting)]
    model = training_model(_simulate(setting, 1), echoes)
    with threadpool_limits(1), Workers(available_cpus()) as workers:
        run = Run(volume, model, replace(options, iterations=iterations), workers)
        return [
            _error(run.labels(), phantom.labels, setting)
            for step, _ in enumerate(run.steps(), start=1)
            if options.method != "sa" or step == options.sweeps
        ]


def error(curve, setting):
    """The error with the paper's defaults."""
    return errors(curve, setting)[-1]
