"""The alignment's error on simulated moves, its agreement with ANTs on real heads, and its cost.

Usage: python benchmarks/alignment.py HEADS CLINIC [--parts moves real ants people cost]
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import nibabel as nib
import numpy as np
from comparison.heads import print_table
from comparison.processes import median_cost, participant
from nibabel.affines import apply_affine

from mrfseg_bids.engine.transforms.rigid import register
from mrfseg_bids.images import load_scan, read_image
from mrfseg_bids.inputs.scan import Scan
from mrfseg_bids.simulation.anatomy import random_motion
from mrfseg_bids.simulation.head import simulate_head

AXIAL = {"voxel": (1.5, 1.5, 4)}
MOVES = {
    "T1w to PDw": (AXIAL, {"contrasts": ("T1w",), "voxel": 2}),
    "FLAIR slab of 80 mm to PDw": (
        AXIAL,
        AXIAL | {"contrasts": ("FLAIR",), "field_of_view": (220, 250, 80)},
    ),
    "axial T2w to sagittal PDw, 6 mm": (
        {"voxel": (6, 1.5, 1.5)},
        {"contrasts": ("T2w",), "voxel": (1.5, 1.5, 6)},
    ),
    "stripped T1w to PDw": (AXIAL, {"contrasts": ("T1w",), "voxel": 2, "scalp": False}),
    "T2w to PDw, 5 % noise, 60 % field": (
        AXIAL | {"noise": 0.05, "field": 0.6},
        AXIAL | {"contrasts": ("T2w",), "noise": 0.05, "field": 0.6},
    ),
}
#: Subjects or sessions, with the fixed and the moving contrast.
PAIRS = [
    ("rire003", "T2w", "T1w"),
    ("ixi002", "PDw", "T2w"),
    ("visits01_ses-1", "T2w", "T1w"),
    ("visits01_ses-2", "T2w", "FLAIR"),
    ("thick1", "FLAIR", "T1w"),
    ("ms19", "T2w", "FLAIR"),
]
STRANGERS = [
    ("rire001_PDw", "rire002_T2w"),
    ("rire001_T2w", "rire003_T1w"),
    ("ms07_T2w", "ms19_T1w"),
    ("thick1_FLAIR", "thick2_T1w"),
    ("oasis61y_T1w", "oasis90y_T1w"),
]
SEEDS = range(3)


def find(roots, name):
    return next(path for root in roots for path in root.glob(f"sub-*/**/sub-{name}.nii.gz"))


def arrays(path):
    image = read_image(path)
    return image.data[0], image.grid.affine


def tissue(values, affine):
    """Some places in the head, in mm."""
    return apply_affine(affine, np.argwhere(values > values.mean())[::97])


def apart(first, second, places):
    return np.linalg.norm(apply_affine(first, places) - apply_affine(second, places), axis=1).mean()


def moves(_):
    rows = []
    for name, (first, second) in MOVES.items():
        fixed = simulate_head(contrasts=("PDw",), **first)
        brain = apply_affine(fixed.volume.affine, np.argwhere(np.isin(fixed.labels, (1, 2, 3))))
        errors = []
        for seed in SEEDS:
            motion = random_motion(30, 15, seed)
            moving = simulate_head(scan=1 + seed, motion=motion, **second).volume
            images = ((each.channels[0], each.affine) for each in (fixed.volume, moving))
            errors.append(apart(register(*next(images), *next(images)).matrix, motion, brain))
        rows.append((name, f"{np.mean(errors):.2f}", f"{max(errors):.2f}"))
    print_table("From 30 mm and 15 degrees", ("images", "mean error, mm", "worst"), rows)


def real(roots):
    """With no truth, a move that is put in the header must be found again."""
    rows = []
    for name, *contrasts in PAIRS:
        fixed, (values, affine) = (arrays(find(roots, f"{name}_{each}")) for each in contrasts)
        found, places = register(*fixed, values, affine), tissue(*fixed)
        centre = nib.affines.from_matvec(np.eye(3), places.mean(axis=0))
        motion = centre @ random_motion(30, 15, 0) @ np.linalg.inv(centre)
        again = apart(
            register(*fixed, values, motion @ affine).matrix, motion @ found.matrix, places
        )
        rows.append((name, f"{found.shift_mm:.2f}", f"{found.agreement:.2f}", f"{again:.2f}"))
    print_table("Real heads", ("head", "move, mm", "agreement", "change when moved, mm"), rows)


def by_ants(fixed, moving, folder):
    import ants

    images = (ants.image_read(str(path)) for path in (fixed, moving))
    found = ants.registration(*images, "Rigid", outprefix=f"{folder}/", random_seed=1)
    transform = ants.read_transform(found["fwdtransforms"][0])
    corners = np.array([transform.apply_to_point(p) for p in np.eye(4, 3).tolist()])
    flip = np.diag([-1.0, -1, 1, 1])
    return flip @ nib.affines.from_matvec((corners[:3] - corners[3]).T, corners[3]) @ flip


def ants(roots):
    rows = []
    for name, *contrasts in PAIRS[:3]:
        paths = [find(roots, f"{name}_{each}") for each in contrasts]
        fixed, moving = map(arrays, paths)
        start, ours = time.process_time(), register(*fixed, *moving).matrix
        middle = time.process_time()
        with tempfile.TemporaryDirectory() as folder:
            theirs = by_ants(*paths, folder)
        figures = apart(ours, theirs, tissue(*fixed)), middle - start, time.process_time() - middle
        rows.append((name, *(f"{figure:.2f}" for figure in figures)))
    print_table("Beside ANTs", ("head", "distance, mm", "CPU s", "ANTs' CPU s"), rows)


def people(roots):
    found = (register(*arrays(find(roots, a)), *arrays(find(roots, b))) for a, b in STRANGERS)
    rows = [(*pair, f"{each.agreement:.2f}") for pair, each in zip(STRANGERS, found, strict=True)]
    print_table("Two people", ("one person", "another", "agreement"), rows)


def cpu_seconds(function, *arguments):
    def once():
        start = time.process_time()
        function(*arguments)
        return time.process_time() - start

    return min(once() for _ in range(5))


def cost(roots):
    """Loading a moved channel in a new process, with and without aligning it; and the checks."""
    code = (
        "import sys, mrfseg_bids.engine.fit; from mrfseg_bids.images import load_scan;"
        "from mrfseg_bids.inputs.scan import Scan;"
        "load_scan(Scan.from_files(pd=sys.argv[1], t2=sys.argv[2]), threads=2)"
    )
    pd, t2 = (find(roots, f"sim1mm_{echo}") for echo in ("PDw", "T2w"))
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        image, moved = nib.load(t2), Path(folder, "t2.nii.gz")
        nib.Nifti1Image(image.dataobj, random_motion(30, 15, 0) @ image.affine).to_filename(moved)
        still, aligned = (
            median_cost(3, sys.executable, "-c", code, pd, path) for path in (t2, moved)
        )
        print(f"Aligning at 1 mm: {aligned.cpu_seconds - still.cpu_seconds:.2f} s of CPU\n")
        for name in ("sim1mm", "rire001"):
            paths = [find(roots, f"{name}_{echo}") for echo in ("PDw", "T2w")]
            checks = cpu_seconds(load_scan, Scan.from_files(pd=paths[0], t2=paths[1])) - sum(
                cpu_seconds(read_image, p) for p in paths
            )
            whole = median_cost(3, *participant(roots[0], Path(folder, "out"), name)).cpu_seconds
            rows.append((name, f"{checks:.3f}", f"{whole:.2f}", f"{checks / whole:.1%}"))
    print_table("Checks", ("head", "loading less reading, CPU s", "the command", "share"), rows)


def main():
    parts = {part.__name__: part for part in (moves, real, ants, people, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("roots", type=Path, nargs=2, metavar="DATASET")
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments.roots)


if __name__ == "__main__":
    main()
