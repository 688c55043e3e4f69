"""What the reports cost: each step, their share of a run, and the group level on many subjects.

Usage: python benchmarks/reports.py [--subjects 1000] [--repeats 5]
"""

import argparse
import json
import random
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
from pathlib import Path

from mrfseg_bids.core.options import Options
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.images.atlas import load_atlas
from mrfseg_bids.quality.assess import assess
from mrfseg_bids.report.figures.scan import draw_figures
from mrfseg_bids.simulation.dataset import write_dataset
from mrfseg_bids.simulation.head import simulate_head


def seconds(*arguments):
    start = time.perf_counter()
    command = [Path(sys.executable).with_name("mrfseg"), *arguments]
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


def cost(step, repeats):
    """The least CPU time in seconds, and the peak of further memory in MB."""
    used = min(timeit.repeat(step, timer=time.process_time, repeat=repeats, number=1))
    tracemalloc.start()
    step()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return used, peak


def time_steps(volume, repeats):
    result = fit(volume, load_atlas(), Options())
    steps = {
        "The fit": lambda: fit(volume, load_atlas(), Options()),
        "The quality figures": lambda: assess(volume, result),
        "The pictures": lambda: draw_figures(volume, result.labels, result.gain),
    }
    for name, step in steps.items():
        print("{}: {:.2f} s of CPU, {:.0f} MB".format(name, *cost(step, repeats)))


def time_participant(bids, out, repeats):
    run = (bids, out, "participant", "--overwrite")
    seconds(*run)  # compiles the kernels if need be
    pairs = [(seconds(*run, "--no-reports"), seconds(*run)) for _ in range(repeats)]
    without, with_report = map(min, zip(*pairs, strict=True))  # the least disturbed runs
    size = (out / "sub-01.html").stat().st_size / 1e6
    print(f"One 1 mm head: {without:.2f} s without the report, {with_report:.2f} s with it")
    print(f"The report adds {with_report / without - 1:.0%} and has {size:.2f} MB")


def multiply(bids, out, count):
    """Add subjects that link to the first one's files, and whose volumes differ a little."""
    sidecar = json.loads((out / "sub-01" / "anat" / "sub-01_dseg.json").read_text())
    rng = random.Random(0)
    for number in range(2, count + 1):
        subject = f"sub-{number:02}"
        raw, derived = (root / subject / "anat" for root in (bids, out))
        raw.mkdir(parents=True)
        derived.mkdir(parents=True)
        for path in (bids / "sub-01" / "anat").iterdir():
            (raw / path.name.replace("sub-01", subject)).hardlink_to(path)
        (out / f"{subject}.html").hardlink_to(out / "sub-01.html")
        volumes = {name: ml * rng.gauss(1, 0.05) for name, ml in sidecar["Volumes"].items()}
        (derived / f"{subject}_dseg.json").write_text(json.dumps(sidecar | {"Volumes": volumes}))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=1000)
    parser.add_argument("--repeats", type=int, default=5)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        patient = simulate_head(1.0, plaques=20)
        time_steps(patient.volume, args.repeats)
        bids = write_dataset(Path(folder, "bids"), {"01": patient})
        out = Path(folder, "out")
        time_participant(bids, out, args.repeats)
        multiply(bids, out, args.subjects)
        elapsed = seconds(bids, out, "group")
        size = (out / "group_report.html").stat().st_size / 1e6
        print(f"The group level on {args.subjects} subjects: {elapsed:.1f} s, {size:.1f} MB")


if __name__ == "__main__":
    main()
