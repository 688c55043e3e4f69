"""Time a fresh container against a warm pip install, and cost a study from a task of the array.

The container runs under Singularity's conditions. It needs what container/build.sh needs.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from mrfseg_bids.simulation.dataset import write_dataset
from mrfseg_bids.simulation.head import simulate_head

SCRIPTS = Path(__file__).parents[1] / "container"
TAG = "localhost/mrfseg:test"
LIMIT = 1.5
STUDY = 10_000
GRIDS = {"1 x 1 x 1": (1, 1, 1), "1 x 1 x 3": (1, 1, 3)}


def timed(command: list, out: Path) -> float:
    shutil.rmtree(out, ignore_errors=True)
    out.mkdir()
    out.chmod(0o777)
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - start


def copy_subject(bids: Path, count: int) -> None:
    """Hard links to sub-01, up to ``count`` subjects."""
    for number in range(2, count + 1):
        folder = bids / f"sub-{number:02}" / "anat"
        folder.mkdir(parents=True)
        for path in bids.glob("sub-01/anat/*"):
            os.link(path, folder / path.name.replace("sub-01", f"sub-{number:02}"))


def measure(engine: str, voxel: tuple, folder: Path, repeats: int, per_task: int) -> tuple:
    """Seconds of a native run and of a container's, and a task's seconds and MB a subject."""
    bids, out = write_dataset(folder / "bids", {"01": simulate_head(voxel)}), folder / "out"
    native = [Path(sys.executable).with_name("mrfseg"), bids, out, "participant"]
    # As the caller, who must be able to delete the results.
    options = [f"--user={os.getuid()}", f"--volume={bids}:/data:ro", f"--volume={out}:/out"]
    container = [SCRIPTS / "confined.sh", engine, *options, TAG, "/data", "/out", "participant"]

    timed(native, out)  # compiles the kernels
    pairs = [(timed(native, out), timed(container, out)) for _ in range(repeats)]
    copy_subject(bids, per_task)
    task = timed([*container, "--nprocs", "1"], out)
    size = sum(path.stat().st_size for path in out.rglob("*") if path.is_file())
    medians = map(statistics.median, zip(*pairs, strict=True))
    return *medians, task / per_task, size / per_task / 1e6


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5, help="runs of each, in turn (5)")
    parser.add_argument("--per-task", type=int, default=20, help="subjects in the task (20)")
    args = parser.parse_args()
    engine = subprocess.check_output([SCRIPTS / "build.sh", TAG], text=True).strip()
    rows = {}
    for name, voxel in GRIDS.items():
        with tempfile.TemporaryDirectory() as folder:
            rows[name] = measure(engine, voxel, Path(folder), args.repeats, args.per_task)

    print("| voxel, mm | warm pip install, s | fresh container, s | ratio |\n" + "| --- " * 4 + "|")
    for name, (native, container, *_) in rows.items():
        print(f"| {name} | {native:.1f} | {container:.1f} | {container / native:.2f} |")
    print(f"\n| voxel, mm | s a subject | MB a subject | core-hours for {STUDY:,} | GB |")
    print("| --- " * 5 + "|")
    for name, (*_, seconds, mb) in rows.items():
        study = f"{seconds * STUDY / 3600:.0f} | {mb * STUDY / 1000:.0f}"
        print(f"| {name} | {seconds:.1f} | {mb:.0f} | {study} |")
    return int(any(container > LIMIT * native for native, container, *_ in rows.values()))


if __name__ == "__main__":
    sys.exit(main())
