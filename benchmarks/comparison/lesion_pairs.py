"""Simulated patients whose lesions come, grow, shrink and go, and how well each is followed."""

from collections import Counter
from itertools import product
from typing import NamedTuple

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

from .heads import print_table

#: The constants were chosen on the first 12 patients. The benchmark begins with this one.
FIRST_PATIENT = 100
PROTOCOLS = {"PD/T2": ("PDw", "T2w"), "FLAIR": ("FLAIR",)}
FIRST, RESCAN, ACTIVE, RELAPSE, GROWTH, PROTOCOL = range(6)
KINDS = {
    RESCAN: "no change",
    ACTIVE: "every status",
    RELAPSE: "1 to 10 new",
    GROWTH: "all change by -20 to +30 %",
    PROTOCOL: "no change, a new protocol",
}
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


def patient(person, visit):
    """A visit's images with their fit, and its true share of lesion in each voxel.

    The later visits lie alike, so that on its grid the rescan's truth is their earlier state.
    """
    rng = np.random.default_rng([person, visit, 34])
    motion = random_motion(*BETWEEN_VISITS, (person, int(visit != FIRST)))
    head = simulate_head(seed=person, scan=visit, motion=motion, **settings_of(person, visit))
    volume = disturbed(head, Differences.usual(rng, stripped=person % 8 >= 6), rng).volume
    return volume, fit(volume, load_atlas(), Options()), head.fractions[LESION]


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


class Pair(NamedTuple):
    """Volumes are of all lesions, in ml. ``said`` counts the lesions of each status."""

    person: int
    kind: str
    counts: Counter
    said: Counter
    load: float
    true: float
    found: float
    error: float


def pairs_of(person, kept):
    first, rescan = kept(patient, person, FIRST), kept(patient, person, RESCAN)
    load = first.truth.sum(dtype=float) * first.volume.voxel_ml
    for kind, name in KINDS.items():
        second = rescan if kind == RESCAN else kept(patient, person, kind)
        one, other = fit_visits({"a": first.load, "b": second.load})
        ml, truth = second.volume.voxel_ml, second.truth
        yield Pair(
            person,
            name,
            tally(other, rescan.truth, truth, ml) if kind == ACTIVE else Counter(),
            Counter(lesion.status for lesion in other.segmentation.history.lesions),
            load,
            truth.sum(dtype=float) * ml - load,
            other.comparison.volumes["L"] - one.comparison.volumes["L"],
            other.comparison.errors["a"].volumes["L"],
        )


def _detection(pairs):
    for protocol, status in product(PROTOCOLS, ("new", "enlarging", "shrinking", "resolved")):
        own = [pair for pair in pairs if protocol_of(pair.person) == protocol]
        true, found, false = (
            sum(pair.counts[status, key] for pair in own) for key in ("true", "found", "false")
        )
        on_rescans = (
            f"{np.mean([pair.said[status] for pair in own if pair.kind == KINDS[kind]]):.2f}"
            for kind in (RESCAN, PROTOCOL)
        )
        f1 = 2 * found / max(true + found + false, 1)
        yield [protocol, status, true, found, false, f"{f1:.2f}", *on_rescans]


def _volumes(pairs):
    for kind in ("all", *KINDS.values()):
        load, true, found, error = np.transpose([p[4:] for p in pairs if kind in (p.kind, "all")])
        yield [
            kind,
            len(load),
            f"{np.mean(np.abs(found - true) <= error):.0%}",
            f"{100 * np.sqrt(np.mean(np.square((found - true) / load))):.1f}",
            f"{100 * np.median(error / load):.1f}",
            f"{found @ true / (true @ true):.2f}" if kind in list(KINDS.values())[1:4] else "",
        ]


def print_lesion_pairs(pairs):
    header = ["", "status", "true", "found", "false", "F1", "a rescan", "a new protocol"]
    print_table("Lesions of each status, and the false ones in a pair", header, _detection(pairs))
    header = ["", "pairs", "truth held", "RMS miss, % of load", "median error, %", "share seen"]
    print_table("The change of the lesions' volume", header, _volumes(pairs))
    rows = [
        [f"{ml:.2f}" for ml in (*pair[4:], pair.error / pair.true)]
        for pair in sorted(pairs, key=lambda pair: pair.true)
        if pair.kind == KINDS[RELAPSE]
    ]
    print_table("1 to 10 new lesions of 0.5 ml", ["load", "true", "found", "error", "share"], rows)
