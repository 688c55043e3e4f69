"""Fit the sizes of the systematic errors of a change, ``SIZES`` in longitudinal/uncertainty.py.

They maximise the likelihood of the misses of the brain, GM, WM, ventricles, thalami and hippocampi
in the training pairs: 12 simulated people, and real heads. No real rescan is among them.

Usage: python benchmarks/visit_errors.py DATA [--keep DIR]
"""

import argparse
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
from comparison.heads import print_table
from comparison.visit_cases import keeper
from comparison.visit_heads import TRAINING, head_cases
from comparison.visit_pairs import TRAINING_PEOPLE, simulated_cases
from comparison.visit_rescans import cross_cases
from comparison.visit_scores import MEASURES, true_change
from scipy import optimize, stats

from mrfseg_bids.engine.kernels.workers import Workers
from mrfseg_bids.engine.longitudinal.alignment import align
from mrfseg_bids.engine.longitudinal.coarse import CoarseVisit
from mrfseg_bids.engine.longitudinal.study import Study
from mrfseg_bids.engine.longitudinal.uncertainty import FREEDOM, SIZES


def studied(case):
    loaders = {"a": case.first.load, "b": case.second.load}
    coarse = {name: CoarseVisit.of(*load()) for name, load in loaders.items()}
    with Workers(1) as workers:
        return Study(loaders, coarse, align(list(coarse.values()), workers), workers)


def observations(case, study):
    """For each measure: its weight, its miss, its known variance, and its covariates.

    The covariates take the true changes, since a found change would give away its own miss.
    """

    def with_truth(name):
        measure = study.measures[name]
        ml = measure.ml[0]
        lesions = true_change(case, "L", ml) if name == "WM" else 0
        return measure._replace(ml=np.array([ml, ml + true_change(case, name, ml) + lesions]))

    model = replace(study.uncertainty, brain=with_truth("brain"))
    for names in MEASURES.values():
        for name in filter(study.measures.__contains__, names):
            true = with_truth(name)
            covariates = model.covariates(0, 1, true)
            miss = study.measures[name].ml[1] - true.ml[1]
            yield (
                1 / len(names),
                miss,
                model.known_variance(0, 1, true),
                *map(covariates.get, SIZES),
            )


def fit_sizes(table, free):
    """Return the likeliest sizes, of which only the ``free`` may be over 0, and the deviance."""
    weights, misses, known, covariates = *table[:, :3].T, table[:, 3:]

    def deviance(logs):
        scales = np.sqrt(known + np.square(covariates) @ (free * np.exp(2 * logs)))
        return -2 * weights @ stats.t.logpdf(misses, FREEDOM, scale=scales)

    found = optimize.minimize(deviance, np.full(len(SIZES), -2.0), method="L-BFGS-B")
    return free * np.exp(found.x), found.fun


def print_fit(table):
    sizes, best = fit_sizes(table, np.ones(len(SIZES)))
    rows = [
        [name, f"{size:.3g}", SIZES[name], f"{fit_sizes(table, others)[1] - best:.0f}"]
        for name, size, others in zip(SIZES, sizes, 1 - np.eye(len(SIZES)), strict=True)
    ]
    header = ["component", "fitted", "in use", "deviance added without it"]
    print_table(f"Sizes from {len(table)} misses", header, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds heads, clinic and cohort")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the scans and their fits")
    arguments = parser.parse_args()
    data, kept = arguments.data, keeper(arguments.keep)
    cases = chain(
        simulated_cases(TRAINING_PEOPLE, kept),
        head_cases(data, TRAINING, kept),
        cross_cases(data, kept),
    )
    print_fit(np.array([row for case in cases for row in observations(case, studied(case))]))


if __name__ == "__main__":
    main()
