"""Simulated people whose visits differ at random, as a study's do."""

import numpy as np

from mrfseg_bids.simulation.anatomy import random_motion
from mrfseg_bids.simulation.differences import Differences, disturbed
from mrfseg_bids.simulation.head import simulate_head
from mrfseg_bids.simulation.visits import BETWEEN_VISITS

from .visit_cases import Case, fitted

PROTOCOLS = {
    "PD/T2": {"contrasts": ("PDw", "T2w"), "voxel": (1.3, 1.3, 3), "plaques": 8},
    "T1w": {"contrasts": ("T1w",), "voxel": 1.5},
    "T1w and FLAIR": {"contrasts": ("T1w", "FLAIR"), "voxel": (1.3, 1.3, 3), "plaques": 8},
}
#: The seeds on which the errors were fitted, and the first of those on which they are checked.
TRAINING_PEOPLE, FIRST_FRESH = range(12), 120
#: Each person's later visits: the range of their atrophy, and the factor on their ventricles.
LATER = (((0, 0), 1), ((0, 0.01), 1), ((0.01, 0.03), 1.1), ((0.03, 0.05), 1))


def _kind(person):
    """The protocol, whether the scans are stripped, and whether the sulci are deep."""
    return list(PROTOCOLS)[person % 3], person % 2 == 1, person % 12 >= 6


def _lesions(visit, rng):
    """They stay, then 1 to 10 of 0.5 ml appear, then all grow, then all shrink."""
    new = {"new_plaques": [0.5] * rng.integers(1, 11)}
    return ({}, new, {"growth": 1.3}, {"growth": 0.7})[visit - 1]


def scanned(person, visit):
    """A visit's images, their fit, and their true volumes."""
    protocol, stripped, sulci = _kind(person)
    rng, settings = np.random.default_rng([person, visit]), PROTOCOLS[protocol]
    if visit:
        atrophy, ventricles = LATER[visit - 1]
        settings = settings | {"atrophy": rng.uniform(*atrophy), "ventricles": ventricles}
        settings |= _lesions(visit, rng) if "plaques" in settings else {}
    motion, noise = random_motion(*BETWEEN_VISITS, (person, visit)), rng.uniform(0.015, 0.03)
    head = simulate_head(
        seed=person, scan=visit, motion=motion, noise=noise, sulci=sulci, **settings
    )
    volume = disturbed(head, Differences.usual(rng, stripped=stripped), rng).volume
    truth = {t.abbreviation: head.volume_ml(t) for t in head.fractions} | head.regions_ml
    return volume, fitted(volume), truth


def simulated_cases(people, kept):
    """Each person's first visit with each later one."""
    for person in people:
        protocol, stripped, _ = _kind(person)
        groups = protocol, "stripped" if stripped else "whole heads"
        first = kept(scanned, person, 0)
        for visit in range(1, len(LATER) + 1):
            yield Case(f"{person}-{visit}", groups, first, kept(scanned, person, visit))
