"""Real heads, each with later visits that are made from it by a known warp or artefact."""

from dataclasses import replace

import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from mrfseg_bids.core.region_table import REGIONS
from mrfseg_bids.core.tissues import CSF, GM, LESION, WM
from mrfseg_bids.engine.grids.lattice import transform
from mrfseg_bids.engine.grids.separable import blur
from mrfseg_bids.engine.grids.trilinear import sample
from mrfseg_bids.engine.grids.weights import ramp
from mrfseg_bids.engine.types import FULL
from mrfseg_bids.simulation.fields import smooth_noise

from .visit_cases import Case, fitted
from .visit_rescans import read_visit

#: The heads on which the errors were fitted, and the others, with their contrasts.
TRAINING = {
    "wholehead": ("T1w",),
    "rire001": ("PDw", "T2w"),
    "thick1": ("T1w", "FLAIR"),
    "simharsh": ("PDw", "T2w"),
    "oasis61y": ("T1w",),
    "oasis1000": ("T1w",),
}
FRESH = {
    "rire002": ("PDw", "T2w"),
    "thick2": ("T1w", "FLAIR"),
    "pdonly": ("PDw",),
    "simtse05": ("PDw", "T2w"),
    "oasis90y": ("T1w",),
    "oasis1001": ("T1w",),
    "oasis1104": ("T1w",),
}
CHANGES = ("shrunk", "warped", "blurred", "other contrast")
#: The share of the brain that is lost, the SD of the blur in mm, and that of the noise over WM.
SHRINKAGE, BLUR_MM, NOISE = 0.02, 0.6, 0.02
VENTRICLES = [region.code for region in REGIONS if region.name.endswith("Ventricle")]


def _distance(mask, spacing):
    return ndimage.distance_transform_edt(~mask, spacing).astype(np.float32)


def _displacement(change, volume, own, rng):
    """Where each voxel takes its content from, in mm along the axes. The skull stays."""
    spacing, tissue = volume.spacing, np.isin(own.labels, (GM.label, WM.label, LESION.label))
    brain = ndimage.binary_fill_holes(blur(tissue.astype(np.float32), 2 / spacing) > 0.5)
    if change == "warped":
        room = ramp(_distance(~brain, spacing), 0, 12)
        return 0.5 * room * np.array([smooth_noise(room.shape, spacing, 25, rng) for _ in spacing])
    radii = (np.indices(brain.shape, np.float32).T - np.argwhere(brain).mean(axis=0)) * spacing
    spared = ramp(_distance(np.isin(own.regions.labels, VENTRICLES), spacing), 4, 20)
    return SHRINKAGE / 3 * radii.T * spared * ramp(_distance(brain, spacing), 3, 0.5)


def _posed(volume, rng):
    """The voxels (3, n) that a new pose shows. Thick slices can only move within their plane."""
    spacing, thin = volume.spacing, volume.spacing < 2
    axis = rng.standard_normal(3) if thin.all() else 1.0 * ~thin
    turn = Rotation.from_rotvec(3 * axis / np.linalg.norm(axis), degrees=True).as_matrix()
    matrix, middle = turn * spacing / spacing[:, None], np.divide(volume.shape, 2)
    shift = middle - matrix @ middle + rng.uniform(-1, 1, 3) * thin
    return transform(from_matvec(matrix, shift), np.indices(volume.shape).reshape(3, -1))


def _truth(own, voxel_ml, voxels=None):
    """The volumes of the head's own fit, as the warp that samples it at ``voxels`` leaves them."""
    shares = {t.abbreviation: own.maps[t] for t in (GM, WM, LESION) if t in own.maps}
    for region in REGIONS:
        if region.name.endswith(("Lateral-Ventricle", "Thalamus", "Hippocampus")):
            (tissue,) = region.tissues
            shares[region.name] = own.maps[tissue] * (own.regions.by_tissue[tissue] == region.code)
    if voxels is not None:
        shares = {name: sample(values[None], voxels) for name, values in shares.items()}
    ml = {name: values.sum(dtype=float) * voxel_ml / FULL for name, values in shares.items()}
    whole = own.volumes_ml(voxel_ml)
    cavity = sum(whole.get(tissue, 0) for tissue in (GM, WM, LESION, CSF))
    return ml | {"CSF": cavity - sum(ml.get(t.abbreviation, 0) for t in (GM, WM, LESION))}


def _noisy(volume, images, white, rng):
    sigmas = NOISE * np.median(images[:, white], axis=1).reshape(-1, 1, 1, 1)
    real, imaginary = sigmas * rng.standard_normal((2, *images.shape), np.float32)
    return replace(
        volume, channels=(np.hypot(images + real, imaginary) * (images > 0)).astype("f4")
    )


def first_visit(data, head):
    volume = read_visit(data, head, (TRAINING | FRESH)[head])
    own = fitted(volume)
    return volume, own, _truth(own, volume.voxel_ml)


def _later_visit(volume, own, change, rng):
    places, images = np.indices(volume.shape, np.float32), volume.channels
    if change in ("shrunk", "warped"):
        places += _displacement(change, volume, own, rng) / volume.spacing.reshape(3, 1, 1, 1)
    elif change == "blurred":
        sides = np.square(BLUR_MM / volume.spacing) / 2
        for axis, side in enumerate(sides, start=1):
            images = ndimage.convolve1d(images, [side, 1 - 2 * side, side], axis)
    else:
        images = images.clip(0) ** np.float32(rng.choice([0.8, 1.25]))
    voxels = sample(places, _posed(volume, rng))
    seen = sample(volume.measured((slice(None),) * 3)[None].astype(np.float32), voxels) > 0.5
    images = np.array([ndimage.map_coordinates(one, voxels, mode="nearest") for one in images])
    later = _noisy(volume, (images * seen).reshape(-1, *volume.shape), own.labels == WM.label, rng)
    return later, fitted(later), _truth(own, volume.voxel_ml, places.reshape(3, -1))


def head_cases(data, heads, kept):
    """Each head with each of the ``CHANGES``, in a new pose and with more noise."""
    for head in heads:
        first = kept(first_visit, data, head)

        def later_visit(head, change, first=first):
            rng = np.random.default_rng(list((head + change).encode()))
            return _later_visit(*first[:2], change, rng)

        for change in CHANGES:
            yield Case(f"{head}, {change}", (change,), first, kept(later_visit, head, change))
