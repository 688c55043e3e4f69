"""Simulated patients whose lesions come, grow, shrink and go, and how well each is followed."""

from collections import Counter

import numpy as np
from scipy import ndimage

from mrfseg_bids.core.options import Options
from mrfseg_bids.core.tissues import LESION
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.engine.longitudinal.joint import fit_visits
from mrfseg_bids.images.atlas import load_atlas
from mrfseg_bids.simulation.anatomy import random_motion
from mrfseg_bids.simulation.cohort import cohort_settings
from mrfseg_bids.simulation.differences import Differences, disturbed
from mrfseg_bids.simulation.head import simulate_head
from mrfseg_bids.simulation.visits import BETWEEN_VISITS

PROTOCOLS = {"PD/T2": ("PDw", "T2w"), "FLAIR": ("FLAIR",)}
FIRST, RESCAN, ACTIVE, RELAPSE, GROWTH, PROTOCOL = range(6)
#: The least lesions that count as new, and as having grown by half, in ml.
NEW_ML, ENLARGING_ML = 0.03, 0.1
_CUBE = np.ones((3, 3, 3))


def protocol_of(person):
    return list(PROTOCOLS)[person % 2]


def settings_of(person, visit):
    """A site of the simulated cohort with slices of 1 to 5 mm, and a patient with 2 to 30 ml.

    The later visits have lost up to 1 % of their tissue, and their ventricles are 5 % wider.
    """
    rng, site = np.random.default_rng([person, 34]), cohort_settings(person)
    pixel, thickness = site["voxel"][0], (1.5, 3, 3, 5, 3, 1)[person // 2 % 6]
    site |= {"voxel": (pixel, pixel, thickness), "gap": 0, "mass": 0, "cavity": 0}
    site |= {"plaques": 2 * 15 ** rng.random(), "ventricles": min(site["ventricles"], 3.5)}
    site |= {"contrasts": PROTOCOLS[protocol_of(person)]}
    if visit != FIRST:
        site["atrophy"] += rng.uniform(0, 0.01)
        site["ventricles"] *= 1.05
    if visit == ACTIVE:
        sizes = np.exp(rng.uniform(np.log(NEW_ML), 0, 8))
        site |= {"new_plaques": tuple(sizes), "growth": (1, 1.5, 1, 1, 0.5, 1, 1.5, 1, 1, 0)}
    if visit == RELAPSE:
        site["new_plaques"] = (0.5,) * (1 + person // 2 % 10)
    if visit == GROWTH:
        site["growth"] = rng.uniform(0.8, 1.3)
    if visit == PROTOCOL:
        site["tesla"] += 1 if site["tesla"] < 2.25 else -1
        site |= {"voxel": (pixel, pixel, 2 if thickness == 3 else 3)}
        site["echo_times"] = tuple(time * 0.85 for time in site["echo_times"])
    return site


def scanned(person, visit):
    """A visit's images with their fit, and its true share of lesion in each voxel.

    The later visits lie alike, so that the rescan's truth is the others' earlier state.
    """
    rng = np.random.default_rng([person, visit, 34])
    motion = random_motion(*BETWEEN_VISITS, (person, int(visit != FIRST)))
    head = simulate_head(seed=person, scan=visit, motion=motion, **settings_of(person, visit))
    volume = disturbed(head, Differences.usual(rng, stripped=person % 8 >= 6), rng).volume
    return (volume, fit(volume, load_atlas(), Options())), head.fractions[LESION]


def statuses(visit, shape):
    """The number of each voxel's lesion in a visit's history, from 1, and their statuses."""
    history, numbers = visit.segmentation.history, np.zeros(shape, int)
    numbers[*history.voxels] = history.numbers + 1
    return numbers, np.array([None, *(lesion.status for lesion in history.lesions)])


def tally(visit, before, after, voxel_ml):
    """Count the true lesions of each status, those found, and the false ones of that status.

    A true lesion is a connected part of either visit's truth. It is found if one of its status
    touches it, and one that is found is false if it touches none that changed in its direction.
    """
    truth, count = ndimage.label(np.maximum(before, after) > 0, _CUBE)
    then, now = (np.bincount(truth.ravel(), own.ravel()) * voxel_ml for own in (before, after))
    numbers, said = statuses(visit, truth.shape)
    near = ndimage.grey_dilation(truth, footprint=_CUBE)
    touch = np.zeros((count + 1, len(said)), bool)
    touch[near[numbers > 0], numbers[numbers > 0]] = True
    touch[0] = False
    wanted = {
        "new": (then == 0) & (now >= NEW_ML),
        "enlarging": (then >= ENLARGING_ML) & (now > 1.45 * then),
        "shrinking": (now >= ENLARGING_ML / 2) & (now < 0.55 * then),
        "resolved": (now == 0) & (then >= NEW_ML),
    }
    gained, lost = now - then > 0.005, then - now > 0.005
    right = {"new": then < now / 4, "enlarging": gained, "shrinking": lost, "resolved": lost}
    counts = Counter()
    for status, true in wanted.items():
        counts[status, "true"] = true.sum()
        counts[status, "found"] = touch[true][:, said == status].any(axis=1).sum()
        counts[status, "false"] = (~touch[right[status]][:, said == status].any(axis=0)).sum()
    return counts


def pairs_of(person, scan=scanned):
    """Yield each later visit's kind, its tally, and the true and found change with its error."""
    first, before = scan(person, FIRST)[0], None
    for kind in (RESCAN, ACTIVE, RELAPSE):
        second, after = scan(person, kind)
        before, ml = after if before is None else before, second[0].voxel_ml
        one, other = fit_visits({"a": lambda: first, "b": lambda second=second: second})
        found = other.comparison.volumes["L"] - one.comparison.volumes["L"]
        true = float((after - before).sum(dtype=float)) * ml
        error = other.comparison.errors["a"].volumes["L"]
        yield kind, tally(other, before, after, ml), (true, found, error)
