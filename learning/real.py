"""Blocks of the real patients that may be learnt from, with their raters' lesions."""

import pickle
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from mrfseg_bids.core.contrasts import CONTRASTS
from mrfseg_bids.core.tissues import BRAIN, WM
from mrfseg_bids.engine.grids.lattice import Affine, Floats, transform, within
from mrfseg_bids.engine.grids.separable import blur
from mrfseg_bids.engine.grids.trilinear import sample
from mrfseg_bids.engine.grids.weights import ramp
from mrfseg_bids.engine.kernels.workers import Workers
from mrfseg_bids.engine.network.inputs import LESION, OUTPUTS, SPOILT, Levels
from mrfseg_bids.engine.pv.segmentation import fit_pv
from mrfseg_bids.engine.transforms.least_squares import affine_fit
from mrfseg_bids.engine.types import FULL
from mrfseg_bids.images import load_scan
from mrfseg_bids.images.atlas import load_atlas
from mrfseg_bids.inputs.scan import Scan

from .anatomy import Shape
from .disease import Disease, blood
from .examples import Example, block_around, draw_noise, scanned
from .heads import Painting, deformed
from .lesions import borrowed, fill, spots
from .protocols import draw_protocol, one_of
from .scene import View, mixed

#: The subjects of each site whose terms allow it. No other real head may be learnt from.
SITES = {
    "ljubljana": ("ms07", "ms19"),
    "catania": ("catania14", "catania18"),
    "tabriz": ("thick1", "thick2"),
}
#: The share of the blocks that get a subdural collection. Without any, the network would learn that
#: nothing spoils a real head.
_COLLECTIONS = 0.1


@dataclass(frozen=True)
class Patient:
    """One scan, as its fit with the raters' mask left it.

    ``images`` (channels, i, j, k) are corrected for the field, in units of WM's signal. ``means``
    (4, channels) are those of GM, WM, CSF and the lesions. ``masks`` (3, i, j, k) holds the
    lesions, the WM and what was measured, up to ``FULL``. ``depth`` (1, i, j, k) is in mm beneath
    the skull, and ``sites`` (3, n) are places in the brain.
    """

    contrasts: tuple[str, ...]
    images: Floats
    means: NDArray[np.float64]
    masks: NDArray[np.uint8]
    depth: Floats
    to_atlas: Affine
    sites: Floats

    def can_give(self, contrasts: tuple[str, ...]) -> bool:
        """Tell whether it has these contrasts. A PDw can be mixed of a T2w and a FLAIR."""
        own = set(self.contrasts)
        return set(contrasts) <= own | ({"PDw"} if {"T2w", "FLAIR"} <= own else set())


def _fit(anat: Path, mask: Path) -> Patient:
    files: dict[str, Any] = {
        row.argument: path
        for row in CONTRASTS.values()
        for path in anat.glob(f"*_{row.name}.nii.gz")
    }
    volume = load_scan(replace(Scan.from_files(**files), lesion_mask=mask)).volume
    fit = fit_pv(volume, load_atlas(), Workers(), lesions=False)
    assert volume.lesions is not None and fit.to_atlas is not None
    white = fit.statistics[WM].mean
    images = volume.channels / np.asarray(fit.gain) / white.astype("f4").reshape(-1, 1, 1, 1)
    means = [
        *(fit.statistics[tissue].mean / white for tissue in BRAIN),
        images[:, volume.lesions].mean(axis=1),
    ]
    masks = np.array(
        [FULL * volume.lesions, fit.maps[WM], FULL * volume.channels.any(axis=0)], np.uint8
    )
    brain = np.argwhere(fit.brain_mask())[::97].T
    to_atlas = affine_fit(brain, fit.to_atlas.at(brain))
    within_skull = blur(fit.brain_mask(), 3 / volume.spacing) > 0.5
    depth = ndimage.distance_transform_edt(within_skull, volume.spacing).astype(np.float32)[None]
    sites = transform(to_atlas, brain)
    return Patient(volume.contrasts, images, np.array(means), masks, depth, to_atlas, sites)


def load_patients(data: Path, cache: Path, sites: Sequence[str]) -> list[list[Patient]]:
    """Return the scans of each subject of some sites, from the BIDS datasets in a folder."""
    cache.mkdir(parents=True, exist_ok=True)
    people = []
    for subject in (subject for site in sites for subject in SITES[site]):
        masks = sorted(data.glob(f"*/derivatives/reference/sub-{subject}/**/*_label-L_mask.nii.gz"))
        if not masks:
            raise SystemExit(f"No dataset in {data} has the lesion mask of sub-{subject}.")
        if not (kept := cache / f"{subject}.pickle").exists():
            folders = (
                Path(str(mask.parent).replace("/derivatives/reference/", "/")) for mask in masks
            )
            kept.with_suffix(".part").write_bytes(pickle.dumps(list(map(_fit, folders, masks))))
            kept.with_suffix(".part").replace(kept)
        people.append(pickle.loads(kept.read_bytes()))
    return people


def _recipe(patient: Patient, contrast: str, rng: np.random.Generator) -> NDArray[np.float64]:
    """Return the weights of the patient's channels that give a contrast, as steps from WM."""
    if contrast in patient.contrasts:
        return np.array([name == contrast for name in patient.contrasts], float)
    signals = draw_protocol((contrast,), rng).signals
    wanted = (
        np.array([signals["gm"][0], 1, signals["csf"][0], 1 + 0.7 * (signals["lesion"][0] - 1)]) - 1
    )
    steps = patient.means - 1
    return np.linalg.solve(steps.T @ steps + 0.01 * np.eye(steps.shape[1]), steps.T @ wanted)


def _collection(patient: Patient, rng: np.random.Generator) -> Disease:
    """Choose a place for a collection, just beneath the vault."""
    depth = sample(patient.depth, transform(np.linalg.inv(patient.to_atlas), patient.sites))[0]
    places = patient.sites[:, (depth < 5) & (patient.sites[2] > 0)]
    return Disease("collection", places[:, rng.integers(places.shape[1])], 0)


def real_example(
    patient: Patient, shapes: Sequence[Shape], contrasts: tuple[str, ...], rng: np.random.Generator
) -> Example:
    """Bend a block of a patient's scan, often add more lesions to it, and scan it again."""
    centre = patient.sites[:, rng.integers(patient.sites.shape[1], size=2)] @ rng.dirichlet(
        (0.5, 0.5)
    )
    collection = _collection(patient, rng) if rng.random() < _COLLECTIONS else None
    frame, grid = block_around(collection.focus if collection else centre, rng)
    view, gap = View(frame, deformed(frame, 0, rng), rng), None
    to_scan = np.linalg.inv(patient.to_atlas)
    voxels = transform(to_scan, view.places.reshape(3, -1))
    if collection:
        depth = sample(patient.depth, voxels).reshape(frame.shape)
        places, gap = collection.displace(view, depth)
        voxels = transform(to_scan, places.reshape(3, -1))
    images = sample(patient.images, voxels).reshape(-1, *frame.shape)
    lesions, white, measured = sample(patient.masks, voxels).reshape(-1, *frame.shape) / FULL
    kept = (measured > 0.7) & within(
        voxels + 0.5, tuple(np.add(patient.images.shape[1:], 1))
    ).reshape(frame.shape)
    if rng.random() < 0.5:
        allowed = ramp(view.blurred(white + lesions, 1), 0.4, 0.8) * (1 - lesions)
        outlines = np.maximum(borrowed(view, one_of(rng, shapes)), spots(view, allowed > 0.5))
        added = fill(view, outlines, allowed)
        images += mixed(
            np.zeros(len(images), "f4"), (added.water, 1.6 * (patient.means[3] - 1).astype("f4"))
        )
        lesions += added.share
    recipes = np.array([_recipe(patient, name, rng) for name in contrasts], np.float32)
    levels = Levels(contrasts, 1 + (patient.means[:3] - 1) @ recipes.T)
    truth = np.zeros((OUTPUTS, *frame.shape), np.float32)
    truth[LESION] = lesions
    images = 1 + np.tensordot(recipes, images - 1, 1)
    if gap is not None:
        truth[SPOILT] = gap * depth.clip(0, 1)
        truth[LESION] *= 1 - truth[SPOILT]
        kept |= truth[SPOILT] > 0.2
        protocol = draw_protocol(contrasts, rng)
        protocol.signals["gm"] = levels.means[0].astype(np.float32)
        images += truth[SPOILT] * (blood(view, protocol) - images)
    painting = Painting(images.clip(0), truth, kept)
    return scanned(
        painting, frame, grid, levels, draw_noise(levels, rng) * rng.uniform(0.1, 0.7), True, rng
    )
