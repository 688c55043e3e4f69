"""Time and memory, as ratios within one run."""

import copy
import shutil
import statistics
import sys
import time
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from mrfseg_bids.atlas import load_atlas
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.engine.options import Options
from mrfseg_bids.images import load_files

from .heads import Head, print_table
from .processes import measure, median_cost, participant

REPEATS = 5
COHORT = 20


def _dataset(head, root, names, write=shutil.copyfile):
    for name in names:
        for contrast, path in head.echoes.items():
            target = Head(root, name).file(root, contrast)
            target.parent.mkdir(parents=True, exist_ok=True)
            write(path, target)
    shutil.copyfile(head.dataset / "dataset_description.json", root / "dataset_description.json")
    return root


def _write_tenfold(source, target):
    image, zoom = nib.load(source), 10 ** (1 / 3)
    values = ndimage.zoom(image.get_fdata(dtype=np.float32), zoom, order=1)
    affine = image.affine / (zoom, zoom, zoom, 1)
    nib.save(nib.Nifti1Image(values.astype(image.dataobj.dtype), affine), target)


def _engine_seconds(head):
    """On one thread and on two. A copy of the atlas makes each fit derive its prior anew."""
    volume = load_files(head.echoes.get("PDw"), head.echoes.get("T2w")).volume

    def seconds(threads):
        start = time.perf_counter()
        fit(volume, copy.copy(load_atlas()), Options(), threads=threads)
        return time.perf_counter() - start

    seconds(2)
    pairs = [(seconds(1), seconds(2)) for _ in range(REPEATS)]
    return [statistics.median(times) for times in zip(*pairs, strict=True)]


def report(head, peers, scratch):
    out, floor = scratch / "timed", Path(__file__).with_name("floor.py")
    command = participant(head.dataset, out, head.name)
    measure(*command)  # compiles the kernels if need be
    ours = median_cost(REPEATS, *command)
    costs = {"mrfseg, with the report": ours}
    costs["Floor: import, read, write"] = median_cost(
        REPEATS, sys.executable, "-P", floor, scratch / "floor", *head.echoes.values()
    )
    costs |= {name: run(head)[1] for name, run in peers.runs.items()}
    large = _dataset(head, scratch / "large", ["large"], _write_tenfold)
    costs["mrfseg, ten times the voxels"] = measure(*participant(large, scratch / "large-out"))
    cohort = _dataset(head, scratch / "cohort", [f"{n:02}" for n in range(COHORT)])
    costs[f"mrfseg, {COHORT} subjects"] = measure(*participant(cohort, scratch / "cohort-out"))
    rows = [
        [
            name,
            f"{cost.seconds:.1f}",
            f"{cost.seconds / ours.seconds:.1f}",
            f"{cost.megabytes:,.0f}",
            f"{cost.megabytes / ours.megabytes:.1f}",
            f"{cost.cpu_seconds / cost.seconds:.2f}",
        ]
        for name, cost in costs.items()
    ]
    header = ["Run", "Seconds", "Ratio", "Peak MB", "Ratio", "Cores busy"]
    print_table(f"{head.name} on two cores", header, rows)

    one, two = _engine_seconds(head)
    print(f"\nThe engine alone: {one:.2f} s on one thread, {two:.2f} s on two ({one / two:.2f}x).")
