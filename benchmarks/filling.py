"""How near a patient's filled images come to the same head without lesions.

Each simulated patient is segmented with ``--fill-lesions``. The filled images, the unfilled ones
and the healthy head are then segmented with ``--no-lesions``, and their volumes compared. The bar
is 0.5 %.

Usage: python benchmarks/filling.py [--cases NAME...]
"""

import argparse
import logging
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
from comparison.heads import print_table

from mrfseg_bids import segment
from mrfseg_bids.core.contrasts import CONTRASTS
from mrfseg_bids.core.tissues import LESION
from mrfseg_bids.simulation.head import simulate_head

#: Each patient's voxels in mm, channels, and plaques in ml.
CASES = {
    "pdt2-10": ((1, 1, 3), ("PDw", "T2w"), 10),
    "pdt2-30": ((1, 1, 3), ("PDw", "T2w"), 30),
    "flair-10": (1.5, ("T1w", "FLAIR"), 10),
    "flair-30": (1.5, ("T1w", "FLAIR"), 30),
    "t1-10": (1, ("T1w",), 10),
    "t1-30": (1.5, ("T1w",), 30),
}
#: A true mask has the voxels with more than this share of lesion.
MASKS = {"a generous mask": 0, "a tight mask": 0.5}


def save(path, values, affine):
    nib.Nifti1Image(values, affine).to_filename(path)
    return path


def run(files, folder, **options):
    arguments = {CONTRASTS[name].argument: path for name, path in files.items()}
    return segment(**arguments, output_dir=folder, report=False, **options)


def volumes(files, folder):
    found = run(files, folder, lesions=False).volumes_ml
    return np.array([found["GM"], found["WM"]])


def errors(seed, voxel, contrasts, plaques, folder):
    """Those of GM and WM in per cent: unfilled, filled by our lesions, and by each of MASKS."""
    heads = {
        name: simulate_head(voxel, seed=seed, contrasts=contrasts, plaques=ml)
        for name, ml in (("healthy", 0), ("patient", plaques))
    }
    affine, files = heads["patient"].volume.affine, {}
    for name, head in heads.items():
        images = zip(contrasts, head.volume.channels, strict=True)
        files[name] = {c: save(folder / f"{name}_{c}.nii", values, affine) for c, values in images}
    truth = volumes(files["healthy"], folder / "healthy")
    inputs = [
        files["patient"],
        run(files["patient"], folder / "own", fill_lesions=True).filled,
    ]
    for name, share in MASKS.items():
        drawn = np.uint8(heads["patient"].fractions[LESION] > share)
        mask = save(folder / "mask.nii", drawn, affine)
        inputs.append(
            run(files["patient"], folder / name, fill_lesions=True, lesion_mask=mask).filled
        )
    return [
        100 * (volumes(own, folder / f"again{n}") / truth - 1) if own else None
        for n, own in enumerate(inputs)
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    logging.disable()
    rows = []
    for name in parser.parse_args().cases:
        with tempfile.TemporaryDirectory() as folder:
            found = errors(list(CASES).index(name), *CASES[name], Path(folder))
        rows.append([name, *("" if e is None else "{:+.2f} / {:+.2f}".format(*e) for e in found)])
    header = ["patient", "unfilled", "our lesions", *MASKS]
    print_table("GM / WM against the healthy head, in per cent", header, rows)


if __name__ == "__main__":
    main()
