"""Lesions, wide ventricles and a lone T1w, against raters, experts and truth."""

import nibabel as nib
import numpy as np
from nibabel.processing import resample_from_to
from scipy import ndimage

from mrfseg_bids import segment
from mrfseg_bids.engine.contrasts import CONTRASTS

from .heads import BRAIN, LESION, dice, overlap, print_table, read, slashed

#: Each subject with a mask of lesions, and the channels to try.
LESIONS = (
    ("simms", "PDw T2w"),
    ("ms19", "FLAIR T1w T2w"),
    ("ms19", "T2w T1w"),
    ("ms07", "FLAIR T1w T2w"),
    ("thick1", "FLAIR T1w"),
    ("thick2", "FLAIR T1w"),
)
EXPERTS = ("sub-oasis23y_ses-1", "sub-oasis23y_ses-2", "sub-oasis61y", "sub-oasis90y")


def _file(root, stem, ending):
    return root.joinpath(*stem.split("_"), "anat", f"{stem}_{ending}.nii.gz")


def _run(clinic, stem, contrasts, scratch):
    """The result, its labels, and a function that reads a reference onto their grid."""
    files = {CONTRASTS[name].argument: _file(clinic, stem, name) for name in contrasts.split()}
    out = scratch / f"{stem} {contrasts}"
    result = segment(**files, contrasts=contrasts.split(), output_dir=out, report=False)

    def reference(ending):
        image = nib.load(_file(clinic / "derivatives" / "reference", stem, ending))
        return np.asarray(resample_from_to(image, nib.load(result.dseg), order=0).dataobj)

    return result, read(result.dseg), reference


def _found(labels, truth):
    """How many of the true lesions a labelled one touches, of how many."""
    parts, count = ndimage.label(truth, np.ones((3, 3, 3)))
    return f"{np.count_nonzero(np.unique(parts[labels == LESION]))} of {count}"


def _lesions(clinic, name, contrasts, scratch):
    result, labels, reference = _run(clinic, f"sub-{name}", contrasts, scratch)
    truth = reference("label-L_mask") > 0
    true_ml = truth.sum() * np.prod(nib.load(result.dseg).header.get_zooms()) / 1000
    ml = result.volumes_ml["L"]
    score = f"{overlap(labels == LESION, truth):.3f}"
    volumes = f"{ml:.1f}", f"{true_ml:.1f}", f"{100 * (ml / true_ml - 1):+.0f} %"
    return [name, contrasts.replace(" ", ", "), score, _found(labels, truth), *volumes]


def _simulated(clinic, name, scratch):
    result, labels, reference = _run(clinic, f"sub-{name}", "PDw T2w", scratch)
    truth, ventricles = reference("dseg"), ""
    if name == "simwide":
        ventricles = f"{100 * (labels[reference('label-ventricles_mask') > 0] == 3).mean():.1f} %"
    else:
        truth[reference("label-L_mask") > 0] = LESION
    return [name, slashed(dice(labels, truth)), f"{result.volumes_ml['L']:.2f}", ventricles]


def report(clinic, scratch):
    header = ["Head", "Channels", "Lesion Dice", "Lesions found", "ml", "True ml", "Error"]
    print_table("Lesions", header, [_lesions(clinic, *case, scratch) for case in LESIONS])

    header = ["Head", "GM / WM / CSF / brain", "Lesions, ml", "Ventricles that are CSF"]
    rows = [_simulated(clinic, name, scratch) for name in ("simms", "simwide")]
    print_table("Simulated patients", header, rows)

    runs = (_run(clinic, stem, "T1w", scratch) for stem in EXPERTS)
    scores = [dice(labels, reference("dseg"))[: len(BRAIN) - 1] for _, labels, reference in runs]
    rows = zip([*EXPERTS, "mean"], map(slashed, [*scores, np.mean(scores, axis=0)]), strict=True)
    print_table("T1w alone against the experts", ["Scan", "GM / WM"], rows)
