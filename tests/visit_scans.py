"""Simulated visits, each fitted once for all the tests of a joint fit."""

import functools

import numpy as np
from tools import with_regions

from mrfseg_bids.core.options import Options
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.engine.kernels.workers import Workers
from mrfseg_bids.engine.longitudinal.alignment import align
from mrfseg_bids.engine.longitudinal.coarse import CoarseVisit
from mrfseg_bids.engine.longitudinal.joint import fit_visits
from mrfseg_bids.engine.longitudinal.study import Study
from mrfseg_bids.images.atlas import load_atlas
from mrfseg_bids.simulation.anatomy import random_motion
from mrfseg_bids.simulation.differences import Differences, disturbed
from mrfseg_bids.simulation.head import simulate_head

VISITS = {
    "first": {},
    "again": {},
    "atrophy": {"atrophy": 0.03},
    "stranger": {"seed": 3},
    "slab": {"field_of_view": (180, 228, 75)},
    "sick": {"plaques": 8},
    "relapse": {"plaques": 8, "new_lesion": 0.5},
    "wider": {"ventricles": 1.5},
    "protocol": {"voxel": (2, 2, 4), "echo_times": (0.012, 0.09), "repetition_time": 3},
    "cavity": {"cavity": 20},
    "shaken": {},
    "t1": {"contrasts": ("T1w",)},
    "enhanced": {"contrasts": ("T1w",)},
    "tight": {},
    "grown": {"plaques": 8, "growth": 1.4},
    "shrunk": {"plaques": 8, "growth": 0.6},
    "active": {"plaques": 8, "new_plaques": (0.5,) * 6},
    "specks": {"new_plaques": (0.15,) * 3},
    "brighter": {"plaques": 8, "echo_times": (0.02, 0.16)},
    "mass": {"mass": 40, "contrasts": ("T1w", "FLAIR")},
    "dark": {"plaques": 8, "contrasts": ("T1w",)},
    "quiet": {"plaques": 8},
}
DIFFERENCES = {
    "shaken": Differences(shake=3),
    "enhanced": Differences(agent=1),
    "tight": Differences(margin=-5),
}


@functools.cache
def scanned(name):
    number = list(VISITS).index(name)
    settings = {"voxel": (2, 2, 3), "noise": 0.015, "motion": random_motion(5, 4, number)}
    phantom = simulate_head(scan=number, **settings | VISITS[name])
    if name in DIFFERENCES:
        phantom = disturbed(phantom, DIFFERENCES[name], np.random.default_rng(number))
    own = fit(phantom.volume, load_atlas(), Options())
    return phantom, with_regions(phantom.volume, own) if name in ("first", "slab", "wider") else own


def loader(name):
    return lambda: (scanned(name)[0].volume, scanned(name)[1])


@functools.cache
def joint(*names, threads=1):
    return list(fit_visits({name: loader(name) for name in names}, threads=threads))


def study_of(*loaders):
    visits = {str(n): load for n, load in enumerate(loaders)}
    coarse = {name: CoarseVisit.of(*load()) for name, load in visits.items()}
    with Workers(1) as workers:
        return Study(visits, coarse, align(list(coarse.values()), workers), workers)


def change(visits, tissue):
    before, after = (visit.comparison.volumes[tissue.abbreviation] for visit in visits)
    return after / before - 1


def true_change(name, tissue):
    return scanned(name)[0].volume_ml(tissue) / scanned("first")[0].volume_ml(tissue) - 1


def codes(visit):
    return {finding.code for finding in visit.segmentation.findings}
