"""How well the experts' structures of different people overlap in standard space, beside ANTs.

Usage: python benchmarks/normalisation.py DATA [--heads 6] [--keep FOLDER]

Each person's first T1w is registered to the atlas on one thread, and its labels are carried along.
The score is the mean Dice over all pairs of people.
"""

import argparse
import os
import tempfile
import time
from importlib.util import find_spec
from itertools import combinations
from pathlib import Path

import nibabel as nib
import numpy as np
from comparison.cohort.cases import shared_cases
from comparison.cohort.scores import STRUCTURE_LABELS, STRUCTURES
from comparison.heads import overlap, print_table
from nibabel.affines import apply_affine
from scipy import ndimage
from threadpoolctl import threadpool_limits

from mrfseg_bids.core.options import Options
from mrfseg_bids.engine.atlas.normalisation import normalise
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.engine.grids.lattice import Lattice, whole
from mrfseg_bids.engine.kernels.workers import Workers
from mrfseg_bids.images import load_scan
from mrfseg_bids.images.atlas import load_atlas
from mrfseg_bids.inputs.scan import Scan

COMPARED = {"cerebral cortex": (3, 42), "cerebral WM": (2, 41), **STRUCTURES}
TEMPLATE = "datasets/data/mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz"


def ours(case):
    """The labels in standard space, and the CPU seconds of the warp and of the fit before it."""
    volume, atlas = load_scan(Scan.from_files(t1=case.images("T1w")[0])).volume, load_atlas()
    start = time.process_time()
    result = fit(volume, atlas, Options())
    fitted = time.process_time()
    with threadpool_limits(1):
        warp = normalise(volume, result, atlas, Workers())
    seconds = time.process_time() - fitted, fitted - start
    labels = nib.load(case.reference(STRUCTURE_LABELS))
    voxels = np.moveaxis(warp.to_scan.on(Lattice.over(whole(atlas.gm.shape))), 0, -1)
    voxels = apply_affine(np.linalg.inv(labels.affine) @ volume.affine, voxels)
    return ndimage.map_coordinates(labels.dataobj, np.moveaxis(voxels, -1, 0), order=0), seconds


def syn(case):
    """The same by antspyx's ``SyN`` with its defaults, which begins with an affine fit."""
    os.environ |= {"ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS": "1", "ANTS_RANDOM_SEED": "1"}
    import ants

    template = Path(find_spec("nilearn").origin).parent / TEMPLATE
    paths = template, case.images("T1w")[0], case.reference(STRUCTURE_LABELS)
    fixed, moving, labels = (ants.image_read(str(path)) for path in paths)
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        found = ants.registration(fixed, moving, "SyN", outprefix=f"{folder}/")
        seconds = time.process_time() - start
        moved = ants.apply_transforms(fixed, labels, found["fwdtransforms"], "nearestNeighbor")
    return moved.numpy().astype(np.uint8), (seconds,)


def kept(folder, case):
    """SyN's result, from a folder if an earlier run left it there."""
    if not (path := folder / f"{case.scan}.npz").exists():
        labels, seconds = syn(case)
        np.savez_compressed(path, labels=labels, seconds=seconds)
    with np.load(path) as stored:
        return stored["labels"], stored["seconds"]


def mean_overlaps(labels):
    """Each structure's mean Dice over all pairs."""
    labelled = np.any(labels, axis=0)
    labels = [own[labelled] for own in labels]
    masks = ([np.isin(own, codes) for own in labels] for codes in COMPARED.values())
    return [np.mean([overlap(*pair) for pair in combinations(own, 2)]) for own in masks]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="+")
    parser.add_argument("--heads", type=int, default=6, help="how many people")
    parser.add_argument("--keep", type=Path, help="a folder that keeps SyN's results for later")
    arguments = parser.parse_args()
    labelled = [case for case in shared_cases(arguments.data) if case.reference(STRUCTURE_LABELS)]
    cases = list({case.subject: case for case in reversed(labelled)}.values())[::-1]
    cases = cases[: arguments.heads]
    with tempfile.TemporaryDirectory() as scratch:
        (folder := arguments.keep or Path(scratch)).mkdir(exist_ok=True)
        theirs, their_seconds = zip(*(kept(folder, case) for case in cases), strict=True)
    ours(cases[0])  # compiles the kernels if need be
    own, seconds = zip(*map(ours, cases), strict=True)

    scores = np.transpose([mean_overlaps(own), mean_overlaps(theirs)])
    named = zip([*COMPARED, "mean"], [*scores, scores.mean(axis=0)], strict=True)
    rows = [[name, *(f"{score:.3f}" for score in pair)] for name, pair in named]
    warp, before = np.mean(seconds, axis=0)
    times = f"{warp:.1f}, after a fit of {before:.1f}", f"{np.mean(their_seconds):.0f}"
    title = f"Mean Dice between {', '.join(case.subject for case in cases)}"
    print_table(title, ["structure", "mrfseg", "SyN"], [*rows, ["CPU seconds a head", *times]])


if __name__ == "__main__":
    main()
