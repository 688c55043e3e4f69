"""How steady a joint fit of visits is, how much true change it sees, and what it costs.

These visits are simulated; cohort.py has the real ones.

Usage: python benchmarks/visits.py [--parts random simulated cost memory] [--people N]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from comparison.heads import print_table
from comparison.processes import measure, median_cost, participant
from comparison.visit_pairs import MEASURES as FOLLOWED
from comparison.visit_pairs import PROTOCOLS, pairs_of

from mrfseg_bids.core.options import Options
from mrfseg_bids.core.tissues import CSF, GM, LESION, WM
from mrfseg_bids.engine.atlas.normalisation import normalise
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.engine.kernels.workers import Workers
from mrfseg_bids.engine.longitudinal.joint import fit_visits
from mrfseg_bids.engine.regions.division import find_regions
from mrfseg_bids.images.atlas import load_atlas
from mrfseg_bids.simulation.dataset import start_dataset, write_visits
from mrfseg_bids.simulation.visits import simulate_session, simulate_visits

PROTOCOL = {"voxel": (1.2, 1.2, 5), "repetition_time": 3, "echo_times": (0.012, 0.09)}
STEADY = {"no change": {}, "noise of 5 %": {"noise": 0.05}, "another protocol": PROTOCOL}
CHANGES = {
    "atrophy 0.5 %": {"atrophy": 0.005},
    "atrophy 2 %": {"atrophy": 0.02},
    "atrophy 5 %": {"atrophy": 0.05},
    "atrophy 2 %, another protocol": {"atrophy": 0.02, **PROTOCOL},
}
WIDENING = 0.3
FIRST_PERSON = 12
MEASURES = {"GM": (GM,), "WM": (WM,), "GM + WM": (GM, WM), "CSF": (CSF,)}


def scanned(seed, visit, settings):
    (phantom,) = simulate_session(seed=seed, visit=visit, **{"voxel": (1, 1, 3)} | settings)
    volume, atlas = phantom.volume, load_atlas()
    own = fit(volume, atlas, Options(), threads=2)
    if not visit or "ventricles" in settings:
        with Workers(2) as workers:
            warp = normalise(volume, own, atlas, workers)
            own.regions = find_regions(volume, own, warp, atlas, workers)
    return phantom, own


def compared(*scans):
    """The volumes of each scan: in truth, apart and together; and the joint fit's comparisons."""
    loaders = {str(n): lambda scan=scan: (scan[0].volume, scan[1]) for n, scan in enumerate(scans)}
    together = [visit.comparison for visit in fit_visits(loaders, threads=2)]
    tissues = GM, WM, CSF, LESION
    return (
        [{t: phantom.volume_ml(t) for t in tissues} for phantom, _ in scans],
        [own.volumes_ml(phantom.volume.voxel_ml) for phantom, own in scans],
        [{t: one.volumes.get(t.abbreviation) for t in tissues} for one in together],
    ), together


def changes(volumes):
    """In per cent, (truth, apart and together; measures)."""
    ml = np.array(
        [[[sum(map(v.get, ts)) for ts in MEASURES.values()] for v in pair] for pair in volumes]
    )
    return 100 * (ml[:, 1] / ml[:, 0] - 1)


def one_person(seed):
    """Errors in per cent, shares of the true change, and figures of ventricles and a lesion."""
    first, errors, shares = scanned(seed, 0, {}), [], []
    for visit, settings in enumerate([*STEADY.values(), *CHANGES.values()], start=1):
        true, *found = changes(compared(first, scanned(seed, visit, settings))[0])
        if visit <= len(STEADY):
            errors.append(np.abs(found - true))
        else:
            shares.append(found / true)

    wider = scanned(seed, 10, {"ventricles": 1 + WIDENING})
    together = compared(first, wider)[1]
    ml = [sum(v for name, v in c.regions.items() if "Lateral-Ventricle" in name) for c in together]
    ventricles = (ml[1] / ml[0] - 1) / WIDENING
    backwards = compared(wider, first)[1][::-1]
    order = max(
        100 * abs(a.volumes[t] / b.volumes[t] - 1)
        for a, b in zip(together, backwards, strict=True)
        for t in ("GM", "WM", "CSF")
    )
    (*_, lesions), together = compared(first, scanned(seed, 11, {"new_lesion": 0.5}))
    others = [ventricles, *(ml[LESION] for ml in lesions), len(together[1].new_lesions), order]
    return errors, shares, others


def spread(values):
    return f"{np.mean(values):.2f} ({np.min(values):.2f} to {np.max(values):.2f})"


def simulated(arguments):
    people = [one_person(seed) for seed in range(arguments.people or 2)]
    errors, shares, others = map(np.array, zip(*people, strict=True))
    rows = [
        [name, *(f"{apart:.2f} / {together:.2f}" for apart, together in worst.T)]
        for name, worst in zip(STEADY, errors.max(axis=0), strict=True)
    ]
    print_table("Largest false change in per cent, apart / together", ["visit", *MEASURES], rows)
    for n, how in enumerate(("apart", "together")):
        rows = [[name, *map(spread, shares[:, m, n].T)] for m, name in enumerate(CHANGES)]
        print_table(f"Share of the true change seen, {how}", ["visit", *MEASURES], rows)
    names = (
        "share seen of ventricles 30 % wider",
        "ml of lesion before a new one of 0.5 ml",
        "ml of lesion after it",
        "new lesions counted",
        "per cent by which the order changes a volume",
    )
    print_table(
        "Together", ["what", "figure"], list(zip(names, map(spread, others.T), strict=True))
    )


def _summary(pairs):
    """For each measure: intervals that hold the truth, the errors, and the true change seen."""
    arrays = ([p.before, p.true, p.found, p.error] for p in pairs)
    before, true, found, error = np.transpose(list(arrays), (1, 2, 0))
    for n, name in enumerate(FOLLOWED):
        has = before[n] > 0
        if has.any():
            percent = 100 * np.array([found[n] - true[n], error[n]])[:, has] / before[n, has]
            large = has & (np.abs(true[n]) > (0.1 if name == "lesions" else 0.01) * before[n])
            seen = np.percentile(found[n, large] / true[n, large], [50, 10, 90])
            yield [
                name,
                has.sum(),
                f"{np.mean(np.abs(percent[0]) <= percent[1]):.0%}",
                f"{np.sqrt(np.mean(percent[0] ** 2)):.2f}",
                f"{np.median(percent[1]):.2f}",
                "{:.2f} ({:.2f} to {:.2f})".format(*seen),
            ]


def print_pairs(pairs):
    groups = {"all": pairs}
    groups |= {name: [p for p in pairs if p.protocol == name] for name in PROTOCOLS}
    for stripped, name in enumerate(("whole heads", "stripped")):
        groups[name] = [p for p in pairs if p.stripped == stripped]
    header = ["", "pairs", "truth held", "RMS miss, %", "median error, %", "seen (80 % of pairs)"]
    for name, own in filter(lambda group: group[1], groups.items()):
        warned = [code for pair in own for code in pair.warnings]
        title = f"Random differences, {name}; warnings: {', '.join(warned) or 'none'}"
        print_table(title, header, list(_summary(own)))


def random(arguments):
    print_pairs(
        [pair for n in range(arguments.people or 26) for pair in pairs_of(FIRST_PERSON + n)]
    )


def dataset(root, count):
    start_dataset(root)
    write_visits(root, "01", simulate_visits(count, 1.0, loss=0.005, plaques=5))
    return root


def cost(arguments):
    with tempfile.TemporaryDirectory() as folder:
        apart = participant(dataset(Path(folder, "raw"), 2), Path(folder, "out"))
        measure(*apart, "--longitudinal")  # compiles the kernels if need be
        costs = {
            "apart": median_cost(3, *apart),
            "together": median_cost(3, *apart, "--longitudinal"),
        }
    rows = [[name, *(f"{value:.1f}" for value in own)] for name, own in costs.items()]
    print_table("Two visits at 1 mm on two cores", ["run", "seconds", "CPU seconds", "MB"], rows)


def memory(arguments):
    with tempfile.TemporaryDirectory() as folder:
        command = participant(dataset(Path(folder, "raw"), 10), Path(folder, "out"))
        row = [f"{value:.1f}" for value in measure(*command, "--longitudinal")]
    print_table("Ten visits at 1 mm on two cores", ["seconds", "CPU seconds", "MB"], [row])


def main():
    parts = {part.__name__: part for part in (random, simulated, cost, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--people", type=int, help="how many to simulate")
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments)


if __name__ == "__main__":
    main()
