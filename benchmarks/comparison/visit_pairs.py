"""Simulated pairs of visits that differ at random, as a study's do."""

from typing import NamedTuple

import numpy as np

from mrfseg_bids.core.options import Options
from mrfseg_bids.core.tissues import CSF, GM, LESION, WM
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.engine.longitudinal.joint import fit_visits
from mrfseg_bids.images.atlas import load_atlas
from mrfseg_bids.simulation.anatomy import random_motion
from mrfseg_bids.simulation.differences import Differences, disturbed
from mrfseg_bids.simulation.head import simulate_head
from mrfseg_bids.simulation.visits import BETWEEN_VISITS

PROTOCOLS = {
    "PD/T2": {"contrasts": ("PDw", "T2w"), "voxel": (1.3, 1.3, 3), "plaques": 8},
    "T1w": {"contrasts": ("T1w",), "voxel": 1.5},
    "T1w and FLAIR": {"contrasts": ("T1w", "FLAIR"), "voxel": (1.3, 1.3, 3), "plaques": 8},
}
#: Each person's later visits: the range of their atrophy, and how their lesions change.
LATER = (
    ((0, 0), {}),
    ((0, 0.01), {"new_lesion": 1.0}),
    ((0.01, 0.03), {"growth": 1.3}),
    ((0.03, 0.05), {"growth": 0.7}),
)
MEASURES = {
    "brain": (GM, WM, LESION),
    "GM": (GM,),
    "WM": (WM,),
    "CSF": (CSF,),
    "lesions": (LESION,),
}


class Pair(NamedTuple):
    """Arrays hold a figure for each of the ``MEASURES``, in ml."""

    protocol: str
    stripped: bool
    later: int
    before: np.ndarray
    true: np.ndarray
    found: np.ndarray
    error: np.ndarray
    warnings: list[str]


def _measures(volumes):
    return np.array([sum(volumes.get(t.abbreviation, 0) for t in own) for own in MEASURES.values()])


def _kind(person):
    """The protocol, whether the scans are stripped, and whether the sulci are deep."""
    return list(PROTOCOLS)[person % 3], person % 2 == 1, person % 12 >= 6


def scanned(person, visit):
    """A visit's images with their fit, and its true volumes."""
    protocol, stripped, sulci = _kind(person)
    rng, settings = np.random.default_rng([person, visit]), PROTOCOLS[protocol]
    if visit:
        atrophy, lesions = LATER[visit - 1]
        settings = settings | {"atrophy": rng.uniform(*atrophy)}
        settings |= lesions if "plaques" in settings else {}
    motion, noise = random_motion(*BETWEEN_VISITS, (person, visit)), rng.uniform(0.015, 0.03)
    head = simulate_head(
        seed=person, scan=visit, motion=motion, noise=noise, sulci=sulci, **settings
    )
    volume = disturbed(head, Differences.usual(rng, stripped=stripped), rng).volume
    truth = _measures({t.abbreviation: head.volume_ml(t) for t in head.fractions})
    return (volume, fit(volume, load_atlas(), Options())), truth


def pairs_of(person, scan=scanned):
    first, before = scan(person, 0)
    for later in range(len(LATER)):
        second, after = scan(person, later + 1)
        one, other = fit_visits({"a": lambda: first, "b": lambda second=second: second})
        errors = other.comparison.errors["a"]
        yield Pair(
            *_kind(person)[:2],
            later,
            before,
            after - before,
            _measures(other.comparison.volumes) - _measures(one.comparison.volumes),
            np.array([errors.brain, *_measures(errors.volumes)[1:]]),
            [f.code for f in other.segmentation.findings if f.code.startswith("visits_")],
        )
