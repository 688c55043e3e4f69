"""What further channels, alignment, regions and visits cost, on a simulated 1 mm patient."""

import sys
from pathlib import Path

from mrfseg_bids.engine.contrasts import CONTRASTS

from .processes import interleaved, measure, participant, print_costs

SIMULATE = Path(sys.executable).with_name("mrfseg-simulate")
REPEATS = 3


def report(peers, scratch):
    moved, visits, out = (scratch / name for name in ("moved", "visits", "paths"))
    patient = ("--voxel-size", 1, "--plaques", 10)
    measure(SIMULATE, moved, *patient, "--contrasts", *CONTRASTS, "--move", 8, 5)
    measure(SIMULATE, visits, *patient, "--visits", 2, "--atrophy", 1)
    pair, both = participant(moved, out), participant(visits, out / "visits")
    four = (*pair, "--contrasts", *CONTRASTS)
    commands = {
        "PD and T2": pair,
        "with `--no-lesions`": (*pair, "--no-lesions"),
        "with `--regions`": (*pair, "--regions"),
        "with a T1w, aligned": four[:-1],
        "with a T1w and a FLAIR, aligned": four,
        "two visits, apart": both,
        "two visits, `--longitudinal`": (*both, "--longitudinal"),
    }
    costs = interleaved(REPEATS, commands)
    if peers.samseg:
        files = sorted(moved.glob("sub-01/anat/*_[PT][D2]w.nii.gz"))
        costs["SAMSEG, PD and T2"] = peers.time_samseg(files, scratch / "samseg-paths")
    print_costs("A simulated 1 mm patient on two cores", costs)
