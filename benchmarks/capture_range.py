"""How often the rigid search misses a large move, and how often it trusts the wrong pose.

Usage: python benchmarks/capture_range.py DATA [--first-seed N] [--moves N] [--only WORD]

DATA holds heads/, clinic/ and pet/. Every move shifts by 30 mm, and turns by 15 or 25 degrees.
Simulated heads are scanned anew in each pose. Real ones are moved by their header, and must end at
the pose that the unmoved pair gets.
"""

import argparse
from functools import partial
from pathlib import Path

import nibabel as nib
import numpy as np
from alignment import apart, arrays, find, tissue
from comparison.heads import print_table
from scipy import ndimage

from mrfseg_bids.core.tissues import CSF, GM, NB, WM
from mrfseg_bids.engine.transforms.rigid import register
from mrfseg_bids.simulation.anatomy import random_motion
from mrfseg_bids.simulation.head import simulate_head

SHIFT_MM, DEGREES = 30, (15, 25)
#: A pose is missed if it is further off than this, or for PET than its voxels in the plane.
LIMIT_MM, PET_MM = 2.0, 2.6
ACTIVITY = {GM: 4.0, WM: 1.0, CSF: 0.0, NB: 0.5}


def mri(contrast, **options):
    volume = simulate_head(**{"voxel": 3.5, "contrasts": (contrast,)} | options).volume
    return volume.channels[0], volume.affine


def pet(**options):
    """Return a scan like FDG's: GM is bright, the blur is 8 mm and the noise a tenth of GM."""
    head = simulate_head(4.0, contrasts=("PDw",), **options)
    sharp = sum(ACTIVITY.get(kind, 0) * share for kind, share in head.fractions.items())
    blurred = ndimage.gaussian_filter(sharp, 8 / 2.355 / 4.0)
    noisy = np.random.default_rng(options["scan"]).normal(blurred, 0.4)
    return noisy.astype(np.float32), head.volume.affine


PDW, T1W = partial(mri, "PDw"), partial(mri, "T1w")
SIMULATED = {
    "T1w": (PDW, T1W),
    "FLAIR slab of 80 mm": (PDW, partial(mri, "FLAIR", field_of_view=(220, 250, 80))),
    "thick slices across": (partial(PDW, voxel=(6, 2, 2)), partial(mri, "T2w", voxel=(2, 2, 6))),
    "moving stripped": (PDW, partial(T1W, scalp=False)),
    "fixed stripped": (partial(PDW, scalp=False), partial(T1W, field=0.6)),
    "PET to T1w": (T1W, pet),
}
#: The fixed and the moving image. A reference's labels strip the one that is marked so.
REAL = [
    ("visits01_ses-1_FLAIR", "visits01_ses-1_T1w"),
    ("thick1_FLAIR", "thick1_T1w"),
    ("rire003_T2w", "rire003_T1w"),
    ("ms07_FLAIR", "ms07_T1w"),
    ("rire002_PDw stripped", "rire002_T2w"),
    ("pdonly_PDw stripped", "wholehead_T1w"),
    ("rire001_PDw", "rire001 PET"),
    ("rire001_T2w stripped", "rire001 PET"),
]


def load(data, name):
    name, _, kind = name.partition(" ")
    if kind == "PET":
        return arrays(data / "pet" / f"sub-{name}_trc-FDG_pet.nii.gz")
    values, affine = arrays(find([data / each for each in ("heads", "clinic", "cohort")], name))
    if kind == "stripped":
        labels, _ = arrays(
            find([data / "heads/derivatives/reference"], f"{name.split('_')[0]}_dseg")
        )
        values = values * np.isin(labels, (1, 2, 3))
    return values, affine


def simulated(scan_fixed, scan_moving, seeds):
    """Yield the two images and the true matrix of each trial. The person changes every fifth."""
    for n, seed in enumerate(seeds):
        if n % 5 == 0:
            person, fixed = seed, scan_fixed(seed=seed)
        motion = random_motion(SHIFT_MM, DEGREES[seed % 2], seed)
        yield fixed, scan_moving(seed=person, scan=1 + seed, motion=motion), motion


def real(data, names, seeds):
    """Yield the two images and the expected matrix of each trial."""
    fixed, (values, affine) = (load(data, name) for name in names)
    unmoved = register(*fixed, values, affine).matrix
    centre = unmoved @ nib.affines.from_matvec(np.eye(3), tissue(*fixed).mean(axis=0))
    for seed in seeds:
        motion = centre @ random_motion(SHIFT_MM, DEGREES[seed % 2], seed) @ np.linalg.inv(centre)
        yield fixed, (values, motion @ affine), motion @ unmoved


def count(name, trials, seeds):
    errors, trusted = [], []
    for fixed, moving, truth in trials:
        found = register(*fixed, *moving)
        errors.append(apart(found.matrix, truth, tissue(*fixed)))
        trusted.append(found.trusted)
    missed = np.greater(errors, PET_MM if "PET" in name else LIMIT_MM)
    by_turn = (missed[np.remainder(seeds, 2) == n].sum() for n in range(2))
    counts = len(seeds), *by_turn, (missed & trusted).sum(), (~missed & ~np.array(trusted)).sum()
    return name, *map(str, counts), f"{np.median(errors):.2f}", f"{max(errors):.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--moves", type=int, default=40, help="for a real pair, a quarter as many")
    parser.add_argument("--only", default="", help="run the pairs whose name holds this")
    arguments = parser.parse_args()
    pairs = {name: (partial(simulated, *scans), 1) for name, scans in SIMULATED.items()}
    pairs |= {" and ".join(names): (partial(real, arguments.data, names), 4) for names in REAL}
    rows = []
    for n, (name, (trials, fewer)) in enumerate(pairs.items()):
        if arguments.only in name:
            seeds = arguments.first_seed + n * arguments.moves + np.arange(arguments.moves // fewer)
            rows.append(count(name, trials(seeds.tolist()), seeds))
    misses = (f"missed at {degrees} degrees" for degrees in DEGREES)
    columns = "pair", "moves", *misses, "missed and trusted", "found and not trusted"
    print_table(f"From {SHIFT_MM} mm away", (*columns, "median error, mm", "worst"), rows)


if __name__ == "__main__":
    main()
