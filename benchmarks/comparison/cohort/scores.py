"""One result against whatever references its head has."""

from dataclasses import dataclass, field
from itertools import pairwise

import nibabel as nib
import numpy as np
from nibabel.processing import resample_from_to
from scipy import ndimage

from mrfseg_bids.core.region_table import REGIONS

from ..heads import BRAIN, LESION, overlap
from .cases import HEALTHY

CODES = {"GM": (1,), "WM": (2,), "CSF": (3,), "brain": (*BRAIN, LESION)}
_LATERAL = (4, 5, 43, 44)
_VENTRICLES = (*_LATERAL, 14, 15)
#: FreeSurfer's codes, both sides together.
STRUCTURES = {
    "cerebellum": (7, 8, 46, 47),
    "brainstem": (16,),
    "thalamus": (10, 49),
    "putamen": (12, 51),
    "lateral ventricles": _LATERAL,
    "caudate": (11, 50),
    "pallidum": (13, 52),
    "hippocampus": (17, 53),
    "amygdala": (18, 54),
    "accumbens": (26, 58),
    "third ventricle": (14,),
    "fourth ventricle": (15,),
}
STRUCTURE_LABELS, VENTRICLE_MASK = "desc-structures_dseg", "label-ventricles_mask"


@dataclass(frozen=True)
class Found:
    """What mrfseg found, on the ``grid`` of the first channel. A refusal has found nothing."""

    grid: nib.Nifti1Image
    labels: np.ndarray
    regions: np.ndarray
    volumes_ml: dict = field(default_factory=dict)
    regions_ml: dict = field(default_factory=dict)
    lesion_count: int = 0
    fields: tuple = ()

    def read(self, path):
        """An image on this grid."""
        image = nib.load(path)
        if image.shape != self.grid.shape or not np.allclose(image.affine, self.grid.affine):
            image = resample_from_to(image, self.grid, order=0)
        return np.asarray(image.dataobj)

    def ml(self, fractions):
        return fractions.sum(dtype=float) * np.prod(self.grid.header.get_zooms()) / 1000


def percent(found, truth):
    return 100 * (found / truth - 1)


def touched_share(lesions, others):
    """The share of the connected ``lesions`` that have a voxel in ``others``."""
    parts, count = ndimage.label(lesions, np.ones((3, 3, 3)))
    return np.count_nonzero(np.unique(parts[others])) / max(count, 1)


def lesionwise(found, truth):
    """Recall, precision and F1, where any overlap is a hit."""
    recall, precision = touched_share(truth, found), touched_share(found, truth)
    f1 = 2 * recall * precision / (recall + precision) if recall else 0.0
    return {"recall": recall, "precision": precision, "F1": f1}


def reference_labels(case, found):
    """With the lesions as label 7. Without a reference they are all 0."""
    path = case.reference("dseg")
    truth = found.read(path).astype(np.uint8) if path else np.zeros_like(found.labels)
    if path := case.reference("label-L_mask"):
        truth[found.read(path) > 0] = LESION
    return truth


def _tissues(case, found, truth):
    if case.reference("dseg"):
        for name in case.tissues:
            codes = (*CODES[name], *[LESION] * (name == "WM" and case.lesions_in_wm))
            masks = (np.isin(labels, codes) for labels in (found.labels, truth))
            yield f"{name} Dice", overlap(*masks)
    for name in ("GM", "WM", "CSF"):
        if path := case.reference(f"label-{name}_probseg"):
            true_ml = found.ml(found.read(path))
            yield f"{name} error, %", percent(found.volumes_ml.get(name, 0), true_ml)
    if path := case.reference("desc-biasfield_PDw"):
        brain = np.isin(truth, BRAIN)
        true = found.read(path)[brain]
        each = (np.corrcoef(found.read(own)[brain], true)[0, 1] for own in found.fields)
        yield "field correlation", min(each, default=0)


def _lesions(case, found, truth):
    ml = found.volumes_ml.get("L", 0)
    if case.disease == HEALTHY:
        yield f"{HEALTHY}s, ml", ml
        yield f"{HEALTHY}s, count", found.lesion_count
    elif case.disease:
        mask = case.reference("label-L_mask")  # a dseg's label 7 can reach a little further
        own, true = found.labels == LESION, found.read(mask) > 0 if mask else truth == LESION
        yield f"{case.disease} Dice", overlap(own, true) if true.any() else 0
        for name, value in lesionwise(own, true).items():
            yield f"{case.disease} {name}", value
        fractions = case.reference("label-L_probseg")
        if true_ml := found.ml(found.read(fractions) if fractions else true):
            yield f"{case.disease} error, %", percent(ml, true_ml)


def _regions(case, found):
    if path := case.reference(STRUCTURE_LABELS):
        truth = found.read(path)
        for name, codes in STRUCTURES.items():
            yield f"{name} Dice", overlap(np.isin(found.regions, codes), np.isin(truth, codes))
    if path := case.reference(VENTRICLE_MASK):
        truth = found.read(path) > 0
        # A volume that is not given counts as none.
        ml = sum(ml or 0 for name, ml in found.regions_ml.items() if name.endswith("Ventricle"))
        yield "ventricles Dice", overlap(np.isin(found.regions, _VENTRICLES), truth)
        yield "ventricles error, %", percent(ml, found.ml(truth))


def region_volumes(case, found):
    """Each structure's ml, ours and the experts'. One that the scan cuts off is left out."""
    if not (path := case.reference(STRUCTURE_LABELS)) or not found.regions_ml:
        return {}
    truth, pairs = found.read(path), {}
    for name, codes in STRUCTURES.items():
        own = [found.regions_ml.get(region.name) for region in REGIONS if region.code in codes]
        if None not in own:
            pairs[name] = [
                round(float(ml), 3) for ml in (sum(own), found.ml(np.isin(truth, codes)))
            ]
    return pairs


def score(case, found, truth):
    """Every measure that the case's references allow, by name."""
    parts = (_tissues(case, found, truth), _lesions(case, found, truth), _regions(case, found))
    return {name: float(value) for part in parts for name, value in part}


def score_change(volumes):
    """The largest change from one visit to the next, given each visit's volumes."""
    ml = {name: np.array([own[name] for own in volumes]) for name in ("GM", "WM", "CSF")}
    ml["brain"] = ml["GM"] + ml["WM"] + [own.get("L") or 0 for own in volumes]
    return {
        f"{name} change, %": float(max(percent(own[1:], own[:-1]), key=abs))
        for name, own in ml.items()
    }


def score_error(comparisons):
    """The largest error of the brain's change from one visit to the next."""
    shares = (
        after["Errors"][name]["Brain"]
        / (sum(before["Volumes"].values()) - before["Volumes"]["CSF"])
        for name, (before, after) in zip(
            comparisons[0]["Visits"], pairwise(comparisons), strict=False
        )
    )
    return {"error of the brain's change": 100 * max(shares)}
