"""Runs on small simulated heads that call each kernel, with each type that it can be given."""

import sys
from collections.abc import Callable
from pathlib import Path

from mrfseg_bids.cli import app, segment, simulate, train
from mrfseg_bids.core.options import METHODS

FOUR = "--contrasts PDw T2w T1w FLAIR"
EXTRAS = "--parcels --fill-lesions --output-spaces MNI152NLin2009aSym:res-2"
#: The flags of ``mrfseg-simulate`` for each dataset, and of ``mrfseg`` for each run on it.
DATASETS = {
    "pair": (
        "--plaques 10",
        [
            "",
            "--no-lesions",
            "--regions",
            EXTRAS,
            "--model {model}",
            "--contrasts PDw",
            "--contrasts T2w",
            *(f"--method {method}" for method in METHODS if method != "pv"),
            *(f"--method {method} --model {{model}}" for method in METHODS if method != "pv"),
            *(f"--method {method} --contrasts T2w" for method in METHODS if method != "pv"),
        ],
    ),
    "apart": ("--echoes-apart --move 3 3 --other-voxel-size 5", [""]),
    "four": (
        f"{FOUR} --plaques 10 --move 5 5 --other-voxel-size 5",
        [
            FOUR,
            f"{FOUR} {EXTRAS}",
            f"{FOUR} --no-align",
            "--contrasts PDw T2w T1w",
            "--contrasts PDw T2w FLAIR",
            "--contrasts T1w FLAIR",
            "--contrasts T1w",
        ],
    ),
    "visits": (
        "--visits 2 --plaques 10 --new-lesion 1 --move 5 5",
        ["--longitudinal", "--longitudinal --regions"],
    ),
}


def _run(main: Callable[[list[str]], int], *words: object) -> None:
    if main(list(map(str, words))):
        sys.exit(f"This run failed: {' '.join(map(str, words))}")


def exercise(folder: Path) -> None:
    """Make the inputs, and segment each in this process."""
    for name, (flags, _) in DATASETS.items():
        _run(simulate.main, folder / name, "--voxel-size", 4, *flags.split())
    scan, truth = (
        folder / root / "sub-01/anat/sub-01" for root in ("pair", "pair/derivatives/reference")
    )
    echoes = "--pd", f"{scan}_PDw.nii.gz", "--t2", f"{scan}_T2w.nii.gz"
    labels, model = f"{truth}_dseg.nii.gz", folder / "model.json"
    _run(train.main, *echoes, "--labels", labels, "-o", model)

    runs = ((name, flags) for name, (_, variants) in DATASETS.items() for flags in variants)
    for n, (name, flags) in enumerate(runs):
        words = [word.format(model=model) for word in flags.split()]
        words += ["--sweeps", "2"] if "sa" in words else []
        limits = "--nprocs", 1, "--mem-gb", 1000
        _run(app.main, folder / name, folder / f"out{n}", "participant", *limits, *words)
    mask = folder / "out0/sub-01/anat/sub-01_desc-brain_mask.nii.gz"
    for method in ("pv", "icm2"):
        flags = "--mask", mask, "--method", method, "--omp-nthreads", 1
        _run(segment.main, *echoes, *flags, "-o", folder / f"mask_{method}")
    lesions = "--lesion-mask", mask.with_name("sub-01_label-L_probseg.nii.gz")
    flags = *lesions, *EXTRAS.split(), "--omp-nthreads", 1
    _run(segment.main, *echoes, *flags, "-o", folder / "lesion_mask")
