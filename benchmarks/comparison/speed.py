"""Time and memory, as ratios within one run."""

import compileall
import copy
import hashlib
import shutil
import sys
import time
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

import mrfseg_bids
from mrfseg_bids.core.options import Options
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.engine.kernels.workers import Workers
from mrfseg_bids.images import load_scan
from mrfseg_bids.images.atlas import load_atlas
from mrfseg_bids.inputs.scan import Scan

from .heads import Head, print_table
from .processes import interleaved, measure, participant, print_costs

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


def _print_scaling(head):
    """The engine on one thread and on two, beside a control that shows what the machine allows.

    The fastest of several turns counts: on a shared host, others disturb two threads more.
    """
    volume = load_scan(Scan.from_files(pd=head.echoes.get("PDw"), t2=head.echoes.get("T2w"))).volume
    block = bytes(2**20)

    def engine(threads):  # a copy of the atlas makes each fit derive its prior anew
        fit(volume, copy.copy(load_atlas()), Options(), threads=threads)

    def control(threads):
        with Workers(threads) as workers:
            workers.map(lambda _: [hashlib.sha512(block) for _ in range(25)], range(16))

    def seconds(task, threads):
        start = time.perf_counter()
        task(threads)
        return time.perf_counter() - start

    tasks = {"The engine": engine, "Control: hashing": control}
    turns = [[[seconds(t, n) for n in (1, 2)] for t in tasks.values()] for _ in range(2 * REPEATS)]
    rows = [
        [name, f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}", f"{usual[0] / usual[1]:.2f}"]
        for name, (one, two), usual in zip(
            tasks, np.min(turns, 0), np.median(turns, 0), strict=True
        )
    ]
    header = ["Work", "One thread, s", "Two threads, s", "Speed-up", "Speed-up of the medians"]
    print_table("Threads", header, rows)


def _first_run(command, scratch):
    """The command with no kernel compiled: a copy of the package has none beside it."""
    package, copied = Path(mrfseg_bids.__file__).parent, scratch / "new" / "mrfseg_bids"
    shutil.copytree(package, copied, ignore=shutil.ignore_patterns("*.kernel", "prebuilt"))
    compileall.compile_dir(copied, quiet=1)  # as pip does
    afresh = 'PYTHONPATH="$0" NUMBA_CACHE_DIR="$(mktemp -d -p "$0")" exec "$@"'
    return "sh", "-c", afresh, copied.parent, *command


def report(head, peers, scratch, baseline=None):
    out, floor = scratch / "timed", Path(__file__).with_name("floor.py")
    command, echoes = participant(head.dataset, out, head.name), head.echoes.values()
    commands = {
        "mrfseg, with the report": command,
        "Floor: import, read, write": (sys.executable, "-P", floor, scratch / "floor", *echoes),
    }
    if baseline:
        commands["The baseline"] = (
            baseline,
            *participant(head.dataset, scratch / "old", head.name)[1:],
        )
    large = _dataset(head, scratch / "large", ["large"], _write_tenfold)
    commands["mrfseg, ten times the voxels"] = participant(large, scratch / "large-out")
    commands["mrfseg, the first run"] = _first_run(command, scratch)
    costs = interleaved(REPEATS, commands)
    costs |= {name: run(head)[1] for name, run in peers.runs.items()}
    cohort = _dataset(head, scratch / "cohort", [f"{n:02}" for n in range(COHORT)])
    costs[f"mrfseg, {COHORT} subjects"] = measure(*participant(cohort, scratch / "cohort-out"))
    print_costs(f"{head.name} on two cores", costs)
    size = sum(path.stat().st_size for path in out.rglob("*") if path.is_file())
    print(f"\nIts outputs take {size / 1e6:.1f} MB.")

    _print_scaling(head)
