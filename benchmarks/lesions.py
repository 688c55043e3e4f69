"""The default method's lesions, on heads that its network has not learnt from.

    python -m learning.unseen DATA/anatomy results/unseen
    python benchmarks/lesions.py DATA --unseen results/unseen --work results/weights

A head that the shipped weights learnt from is no test of them. With ``--work`` it is run with the
weights that ``python -m learning --without SITE`` has left there, and without it is left out.
"""

import argparse
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from unittest import mock

import nibabel as nib
import numpy as np
from comparison.cohort.cases import HEALTHY, shared_cases, simulated_cases
from comparison.cohort.scores import Found, lesionwise
from comparison.heads import LESION, overlap
from scipy import ndimage

from learning.real import SITES
from mrfseg_bids.core.options import Options
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.engine.network import beliefs, shipped
from mrfseg_bids.images import load_scan
from mrfseg_bids.images.atlas import load_atlas
from mrfseg_bids.inputs.scan import Scan


def cases_of(given):
    cases = [case for case in shared_cases([given.data]) if case.disease and not case.visits]
    cases += [
        replace(case, group="MS, T1w alone", contrasts=("T1w",))
        for case in cases
        if case.contrasts == ("FLAIR",) and case.subject in ("ms19", "catania14")
    ]
    unseen = simulated_cases(given.unseen) if given.unseen else []
    return cases + [replace(case, group="PD/T2, unseen anatomies") for case in unseen]


def weights_of(case, work):
    """The file of weights that have not learnt from this head's site, if there is one."""
    name = shipped.weights_for(case.contrasts)
    site = next((site for site, people in SITES.items() if case.subject in people), None)
    if site is None:
        return shipped.FOLDER / f"{name}.npz"
    return work and next(work.glob(f"{name}-without-{site}.npz"), None)


def lesions_of(case, work):
    """The scan's volume, and its lesions."""
    scan = Scan.from_files(**case.arguments() | {"contrasts": case.contrasts})
    volume = load_scan(scan).volume
    weights = {name: own.astype("f4") for name, own in np.load(weights_of(case, work)).items()}
    with mock.patch.object(beliefs, "load_weights", return_value=weights):
        return volume, fit(volume, load_atlas(), Options()).labels == LESION


def score(case, volume, found, truth):
    if case.disease == HEALTHY:
        return {"false ml": found.sum() * volume.voxel_ml}
    each, count = lesionwise(found, truth), ndimage.label(found, np.ones((3, 3, 3)))[1]
    false = round(count * (1 - each["precision"]))
    return {"Dice": overlap(found, truth), "F1": each["F1"], "false lesions": false}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path, help="the folder that holds the datasets")
    parser.add_argument("--unseen", type=Path, help="the dataset of python -m learning.unseen")
    parser.add_argument("--work", type=Path, help="the work folder of python -m learning")
    given, scores = parser.parse_args(), defaultdict(list)
    for case in (case for case in cases_of(given) if weights_of(case, given.work)):
        volume, found = lesions_of(case, given.work)
        truth = None
        if case.second_opinion:
            truth = lesions_of(replace(case, contrasts=case.second_opinion), given.work)[1]
        elif path := case.reference("label-L_mask"):
            grid = nib.Nifti1Image(volume.channels[0], volume.affine)
            truth = Found(grid, None, None).read(path) > 0
        for measure, value in score(case, volume, found, truth).items():
            scores[case.group, measure].append(value)
    print("| scans | number | measure | mean | range |\n" + "| --- " * 5 + "|")
    for (group, measure), own in scores.items():
        cells = f"{np.mean(own):.3f} | {min(own):.2f} to {max(own):.2f}"
        print(f"| {group} | {len(own)} | {measure} | {cells} |")


if __name__ == "__main__":
    main()
