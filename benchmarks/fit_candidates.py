"""Fit the weights by which a lesion candidate is kept, on simulated heads alone.

    python benchmarks/fit_candidates.py

It prints the ``WEIGHTS`` of engine/pv/lesions/candidates.py. Run it after changing a term of the
lesions. None of its people is in the simulated cohort that benchmarks/cohort.py scores.
"""

import argparse
from dataclasses import replace
from unittest import mock

import numpy as np
from scipy import optimize, special

from mrfseg_bids.core.options import Options
from mrfseg_bids.core.tissues import LESION
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.engine.pv.labelling import voxels as method
from mrfseg_bids.engine.pv.lesions.candidates import WEIGHTS, find_candidates
from mrfseg_bids.images.atlas import load_atlas
from mrfseg_bids.simulation import disease
from mrfseg_bids.simulation.cohort import cohort_settings
from mrfseg_bids.simulation.head import simulate_head
from mrfseg_bids.simulation.signal import PROPERTIES
from mrfseg_bids.simulation.template import Material

FIRST_SEED = 64
CONTRASTS = ("PDw", "T2w", "FLAIR", "T1w")
#: A candidate is true if this share of it is lesion.
TRUE_SHARE = 0.25
#: The cohort's plaques are all large enough to be seen, but most real ones are small.
SMALL_PLAQUES = {"_PLAQUE_ML": 0.05, "_PLAQUE_SPREAD": 1.6, "_PLAQUE_LIMITS": (0.01, 3.0)}


def patient(seed):
    """One of the cohort's kind, whose plaques hold more or less water than the usual ones."""
    rng, settings = np.random.default_rng([seed, 9]), cohort_settings(seed)
    if settings["mass"] or settings["plaques"]:
        settings |= {"mass": 0, "plaques": max(settings["plaques"], 3)}
    white = PROPERTIES[Material.WM].density
    rise, water = rng.uniform(0.1, 0.3), np.exp(rng.uniform(-0.3, 0.6))
    lesions = {
        material: PROPERTIES[material]._replace(
            density=white + share * rise,
            t1=PROPERTIES[material].t1 * water ** (share / 2),
            t2=PROPERTIES[material].t2 * water**share,
        )
        for material, share in ((Material.LESION, 1), (Material.FAINT_LESION, 0.6))
    }
    with mock.patch.dict(PROPERTIES, lesions), mock.patch.multiple(disease, **SMALL_PLAQUES):
        return simulate_head(seed=seed, contrasts=CONTRASTS, **settings)


def examples(head, channels):
    """The candidates' features, whether each is true, and its weight."""
    found = []

    def noting(*arguments):
        found.append(find_candidates(*arguments))
        return found[-1]

    volume = replace(
        head.volume, channels=head.volume.channels[channels], contrasts=CONTRASTS[channels]
    )
    with mock.patch.object(method, "find_candidates", noting):
        fit(volume, load_atlas(), Options())
    (own,) = found
    sizes = np.bincount(own.candidate)
    hits = np.bincount(own.candidate, head.labels[*own.voxels] == LESION.label)
    # One head with hundreds of specks must not outvote the others.
    weights = np.full(len(sizes), (1 + len(sizes) / 10) ** -0.5)
    return (
        np.transpose([own.features[name] for name in WEIGHTS]),
        hits > TRUE_SHARE * sizes,
        weights,
    )


def regress(features, true, weights):
    def loss(w):
        log_odds = features @ w
        value = weights @ (np.logaddexp(0, log_odds) - true * log_odds)
        return value, (weights * (special.expit(log_odds) - true)) @ features

    return optimize.minimize(loss, np.zeros(features.shape[1]), jac=True).x


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--people", type=int, default=32, help="default: 32")
    rows = []
    for seed in range(FIRST_SEED, FIRST_SEED + parser.parse_args().people):
        head = patient(seed)
        rows += [examples(head, slice(0, 2)), examples(head, slice(2, 3 + seed // 2 % 2))]
    features, true, weights = map(np.concatenate, zip(*rows, strict=True))
    print(f"{len(true)} candidates, {true.sum()} of them true")
    print(dict(zip(WEIGHTS, regress(features, true, weights).round(2).tolist(), strict=True)))


if __name__ == "__main__":
    main()
