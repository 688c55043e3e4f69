"""What the reports cost: each step, their share of a run, and the group level on many subjects.

Usage: python benchmarks/reports.py [--subjects 2000 20000] [--repeats 5] [--group-only]
       python benchmarks/reports.py --ranges OUT...

The subjects are copies of a patient with regions and parcels. The page is timed in Chromium.
"""

import argparse
import json
import random
import shutil
import tempfile
import time
import timeit
import tracemalloc
from collections import defaultdict
from pathlib import Path

from comparison.processes import MRFSEG, measure

from mrfseg_bids.core.options import Options
from mrfseg_bids.derivatives.layout import subjects_in
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.files.seals import BLANK, sealed
from mrfseg_bids.images.atlas import load_atlas
from mrfseg_bids.quality.assess import assess
from mrfseg_bids.report.figures.scan import draw_figures
from mrfseg_bids.simulation.dataset import write_dataset
from mrfseg_bids.simulation.head import simulate_head
from mrfseg_bids.tables.measures import alignment_measures, quality_measures
from mrfseg_bids.tables.records import read_subjects


def run(*arguments):
    return measure(MRFSEG, *arguments)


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
    words = (bids, out, "participant", "--overwrite")
    run(*words)  # compiles the kernels if need be
    pairs = [(run(*words, "--no-reports").seconds, run(*words).seconds) for _ in range(repeats)]
    without, with_report = map(min, zip(*pairs, strict=True))  # the least disturbed runs
    size = (out / "sub-01.html").stat().st_size / 1e6
    print(f"One 1 mm head: {without:.2f} s without the report, {with_report:.2f} s with it")
    print(f"The report adds {with_report / without - 1:.0%} and has {size:.2f} MB")


def multiply(bids, out, count):
    """Add subjects that link to the first one's files. One in 50 has an outlying volume."""
    first = out / "sub-01" / "anat" / "sub-01_dseg.json"
    sidecar = json.loads(first.read_text()) | {"Seal": BLANK}
    shared = [(bids, path) for path in (bids / "sub-01" / "anat").iterdir()]
    shared += [(out, out / "sub-01.html"), (out, out / "sub-01/figures/sub-01_figures.json")]
    shared += [(out, first.with_name(name)) for name in sidecar["Outputs"]]
    for number in range(2, count + 1):
        subject, rng = f"sub-{number:02}", random.Random(number)
        if (out / subject).exists():
            continue
        for root, path in shared:
            link = root / str(path.relative_to(root)).replace("sub-01", subject)
            link.parent.mkdir(parents=True, exist_ok=True)
            link.hardlink_to(path)
        volumes = {name: ml * rng.gauss(1, 0.05) for name, ml in sidecar["Volumes"].items()}
        volumes["WM"] *= 1 if number % 50 else 0.5
        path = out / subject / "anat" / f"{subject}_dseg.json"
        text = json.dumps(sidecar | {"Volumes": volumes}, indent=2).replace("sub-01", subject)
        path.write_bytes(sealed(text.encode()))


def time_opening(report):
    """The seconds until Chromium has loaded and painted a page, at best of three."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser, times = driver.chromium.launch(executable_path=shutil.which("chromium")), []
        for _ in range(3):
            page, start = browser.new_page(), time.perf_counter()
            page.goto(report.as_uri(), timeout=0)
            page.evaluate("new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")
            times.append(time.perf_counter() - start)
            page.close()
    return min(times)


def time_group(bids, out, count):
    multiply(bids, out, count)
    (first, _, peak), (again, _, later_peak) = (run(bids, out, "group") for _ in range(2))
    report = out / "group_report.html"
    print(
        f"The group level on {count} subjects: {first:.1f} s, and {again:.1f} s when run again; "
        f"{max(peak, later_peak):.0f} MB of memory; a page of {report.stat().st_size / 1e6:.1f} MB",
        flush=True,
    )
    print(f"The page opens in {time_opening(report):.2f} s", flush=True)


def print_ranges(folders):
    """Print each quality figure's range over the results without a warning. sri24 is an average."""
    scans = [scan for out in folders for scan in read_subjects(out, subjects_in(out))[0]]
    records = [scan.sidecar for scan in scans if not scan.warnings and scan.name != "sub-sri24"]
    values = defaultdict(list)
    for record in records:
        for one in (*quality_measures([record]), *alignment_measures([record])):
            if (value := one.value(record)) is not None:
                by = record.contrasts if one.column == "mahalanobis_gm_wm" else ()
                values[" ".join([one.column, *by])].append(value)
    print(f"{len(records)} of {len(scans)} results")
    for column, own in sorted(values.items()):
        print(f"{column}: {min(own):.3g} to {max(own):.3g} in {len(own)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, nargs="+", default=[2000])
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--group-only", action="store_true")
    parser.add_argument("--ranges", type=Path, nargs="+", metavar="OUT")
    args = parser.parse_args()
    if args.ranges:
        return print_ranges(args.ranges)
    with tempfile.TemporaryDirectory() as folder:
        patient = simulate_head(1.0, plaques=20)
        bids, out = write_dataset(Path(folder, "bids"), {"01": patient}), Path(folder, "out")
        if not args.group_only:
            time_steps(patient.volume, args.repeats)
            time_participant(bids, out, args.repeats)
        run(bids, out, "participant", "--parcels")
        for count in sorted(args.subjects):
            time_group(bids, out, count)


if __name__ == "__main__":
    main()
