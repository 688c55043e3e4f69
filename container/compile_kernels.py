"""Compile every kernel into the installed package, for CPUs of any model.

Run it with the Python of an installation, as someone who can write to that installation.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from mrfseg_bids import segment
from mrfseg_bids.cli import simulate, train
from mrfseg_bids.engine.kernel_cache.cache import portable_targets
from mrfseg_bids.engine.kernel_cache.folders import PREBUILT
from mrfseg_bids.engine.options import METHODS
from mrfseg_bids.execution.resources import available_cpus


def exercise(folder: Path) -> None:
    """Call each kernel with each type of argument that a command can give it."""
    scan, truth = (
        folder / root / "sub-01/anat/sub-01" for root in ("bids", "bids/derivatives/reference")
    )
    pd, t2, labels = f"{scan}_PDw.nii.gz", f"{scan}_T2w.nii.gz", f"{truth}_dseg.nii.gz"
    model = str(folder / "model.json")
    if simulate.main([str(folder / "bids"), "--voxel-size", "4"]) or train.main(
        ["--pd", pd, "--t2", t2, "--labels", labels, "-o", model]
    ):
        sys.exit(1)
    mask = segment(pd, t2, output_dir=folder / "first").brain_mask
    for method in METHODS:
        common = {"method": method, **({"sweeps": 2} if method == "sa" else {})}
        segment(pd, t2, model=model, output_dir=folder / method / "trained", **common)
        segment(pd, mask=mask, output_dir=folder / method / "one_echo", **common)


def compile_for(target: str | None, scratch: Path) -> list[Path]:
    """numba fixes its target as it is imported, so each target takes a process of its own."""
    settings = {"NUMBA_CPU_NAME": target, "NUMBA_CPU_FEATURES": ""} if target else {}
    folder = scratch / (target or "host")
    environment = os.environ | settings | {"NUMBA_CACHE_DIR": str(folder / "kernels")}
    command = [sys.executable, __file__, "--exercise", str(folder)]
    subprocess.run(command, env=environment, stdout=subprocess.DEVNULL, check=True)
    return list(folder.glob("kernels/*.kernel"))


def main() -> None:
    # Other architectures have no portable target, and get the code for this CPU.
    targets = portable_targets() or [None]
    shutil.rmtree(PREBUILT, ignore_errors=True)  # or they would be loaded, not compiled
    PREBUILT.mkdir()
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(available_cpus()) as pool:
        compiled = list(pool.map(partial(compile_for, scratch=Path(scratch)), targets))
        for target, paths in zip(targets, compiled, strict=True):
            for path in paths:
                shutil.copy(path, PREBUILT)
            print(f"{len(paths)} kernels for {target or 'this CPU'} are in {PREBUILT}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--exercise", type=Path, help=argparse.SUPPRESS)
    if folder := parser.parse_args().exercise:
        exercise(folder)
    else:
        main()
