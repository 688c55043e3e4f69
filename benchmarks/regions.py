"""What the nuclei do to the tissues' Dice, how steady regions and parcels are, and their cost.

cohort.py has the regions' accuracy.

Usage: python benchmarks/regions.py DATA [--parts nuclei rescans cost]
"""

import argparse
import tempfile
from collections import defaultdict
from pathlib import Path

import nibabel as nib
import numpy as np
from comparison.cohort.cases import shared_cases
from comparison.heads import Head, dice, print_table, read, slashed
from comparison.processes import measure, median_cost, participant

from mrfseg_bids import segment
from mrfseg_bids.core.options import Options
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.engine.kernels.workers import Workers
from mrfseg_bids.engine.pv.segmentation import fit_pv
from mrfseg_bids.engine.types import Volume
from mrfseg_bids.images.atlas import load_atlas

RESCANNED = ("oasis23y", "oasis1003", "oasis1005")


def nuclei(data):
    atlas, rows = load_atlas(), []
    for name in ("sim1mm", "simharsh", "brainweb5mm"):
        head = Head(data / "heads", name)
        channels = np.array([read(path) for path in head.echoes.values()], np.float32, order="C")
        volume = Volume(channels, tuple(head.echoes), nib.load(head.reference()).affine)
        truth = read(head.reference())
        fits = [fit_pv(volume, atlas, Workers(), lesions=True), fit(volume, atlas, Options())]
        rows.append([name, *(slashed(dice(own.labels, truth)[:3]) for own in fits)])
    print_table("Dice of GM / WM / CSF", ["head", "without the nuclei", "with them"], rows)


def _volumes(case):
    """Those of one scan by itself, with each side apart."""
    with tempfile.TemporaryDirectory() as out:
        result = segment(**case.arguments(), output_dir=out, parcels=True, report=False, threads=1)
    return {"regions": result.regions_ml, "lobes": result.lobes_ml, "parcels": result.parcels_ml}


def rescans(data):
    cases = {case.scan: case for case in shared_cases([data]) if not case.visits}
    changes = defaultdict(lambda: defaultdict(list))
    for person in RESCANNED:
        first, second = (_volumes(cases[f"{person}_ses-{n}"]) for n in (1, 2))
        for kind, volumes in first.items():
            for name, ml in volumes.items():
                if ml and (other := second[kind][name]):
                    changes[kind][name].append(200 * abs(other - ml) / (other + ml))
    changes["hippocampus and caudate"] = {
        name: own
        for name, own in changes["regions"].items()
        if name.endswith(("campus", "Caudate"))
    }
    rows = []
    for kind, own in changes.items():
        worst = max(own, key=lambda name: max(own[name]))
        median, most = np.percentile(np.concatenate(list(own.values())), (50, 95))
        rows.append([kind, f"{median:.1f}", f"{most:.1f}", f"{max(own[worst]):.1f} {worst}"])
    header = ["volumes", "median", "95th percentile", "largest"]
    print_table("Size of the difference between two scans of a person, in %", header, rows)


def cost(data):
    with tempfile.TemporaryDirectory() as out:
        default = participant(data / "heads", out, "sim1mm")
        commands = {"default": default} | {
            flag: (*default, flag) for flag in ("--regions", "--parcels")
        }
        measure(*commands["--parcels"])  # compiles the kernels if need be
        costs = {name: median_cost(3, *command) for name, command in commands.items()}
    rows = [[name, *(f"{value:.1f}" for value in own)] for name, own in costs.items()]
    print_table("sim1mm on two cores", ["command", "seconds", "CPU seconds", "MB"], rows)


def main():
    parts = {part.__name__: part for part in (nuclei, rescans, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments.data)


if __name__ == "__main__":
    main()
