"""The label maps of real heads, made ready to be painted, and the patients' lesion shapes."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import nibabel as nib
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from mrfseg_bids.engine.atlas.derivation import priors_of
from mrfseg_bids.engine.grids.lattice import Affine, Floats, bounding_box, corners, transform
from mrfseg_bids.engine.grids.separable import blur
from mrfseg_bids.engine.grids.trilinear import sample
from mrfseg_bids.engine.kernels.workers import Workers
from mrfseg_bids.engine.pv.head import find_head
from mrfseg_bids.engine.pv.placement import place_atlas
from mrfseg_bids.engine.types import Volume
from mrfseg_bids.images.atlas import load_atlas

#: The heads and the lesion shapes that are kept for tests, and never learnt from.
TEST_HEADS, TEST_SHAPES = ("02", "09", "14"), ("04", "05", "15")
#: The shapes of real patients who are learnt from, or left out, with their site.
_OF_PATIENTS = ("lesions07.nii.gz", "lesions19.nii.gz")

#: The codes of each part: FreeSurfer's within the skull, and SimNIBS's beyond it.
PARTS = {
    "air": (0,),
    "white": (2, 41, 85, 30, 62),
    "lesion": (25, 57),
    "cerebellar white": (7, 46),
    "brainstem": (16, 512),
    "diencephalon": (28, 60),
    "thalamus": (10, 49),
    "caudate": (11, 50, 26, 58),
    "putamen": (12, 51),
    "pallidum": (13, 52),
    "claustrum": (),
    "ventricle": (4, 43, 5, 44, 14, 15, 72),
    "plexus": (136, 137, 163, 164),
    "cortex": (3, 42),
    "cerebellum": (8, 47),
    "hippocampus": (17, 53),
    "amygdala": (18, 54),
    "fluid": (24,),
    "vessel": (502, 514),
    "bone": (515,),
    "marrow": (516,),
    "soft": (507, 508, 530),
    "skin": (511,),
    "mucosa": (509,),
    "eye": (506,),
}
PART = {name: number for number, name in enumerate(PARTS)}
#: The rows of ``Anatomy.maps``: the signed distances to the surface of the WM, to the pia, to the
#: ventricles and to the inside of the skull, all negative within. Then the middle of closed sulci.
TO_WHITE, TO_PIA, TO_VENTRICLE, TO_SKULL, SULCUS = range(5)
#: The maps are stored in steps of this size.
_STEP = 0.2
_MARGIN_MM = 26


@dataclass(frozen=True)
class Anatomy:
    """One head at 1 mm: its ``parts`` (i, j, k), its ``maps`` (5, i, j, k), and its place."""

    parts: NDArray[np.uint8]
    maps: NDArray[np.int8]
    to_atlas: Affine

    def at(self, places: Floats) -> tuple[NDArray[np.uint8], Floats]:
        """Return the parts (...) and the maps (5, ...) at places (3, ...) in the atlas's mm."""
        voxels = transform(np.linalg.inv(self.to_atlas), places.reshape(3, -1))
        index = np.ravel_multi_index(
            tuple((voxels + 0.5).astype(np.intp)), self.parts.shape, "clip"
        )
        maps = sample(self.maps, voxels) * np.float32(_STEP)
        return self.parts.take(index).reshape(places.shape[1:]), maps.reshape(-1, *places.shape[1:])

    @cached_property
    def sites(self) -> tuple[Floats, Floats]:
        """Even places (3, n) inside the skull in the atlas's mm, and their depths (n,) in mm."""
        voxels = 4 * np.argwhere(self.maps[TO_SKULL, ::4, ::4, ::4] < 0).T
        return transform(self.to_atlas, voxels), self.maps[TO_SKULL][*voxels] * np.float32(-_STEP)


def among(parts: NDArray[np.uint8], first: str, last: str | None = None) -> NDArray[np.bool_]:
    """Tell which voxels hold a part, or any from that one to another in the order of ``PARTS``."""
    return (parts >= PART[first]) & (parts <= PART[last or first])


def _signed_distance(inside: NDArray[np.bool_]) -> Floats:
    outward, inward = (ndimage.distance_transform_edt(own) for own in (~inside, inside))
    return blur(np.where(inside, 0.5 - inward, outward - 0.5), 0.5)


def _parts_of(codes: NDArray[np.integer]) -> NDArray[np.uint8]:
    table = np.zeros(max(codes.max(), 600) + 1, np.uint8)
    for name, own in PARTS.items():
        table[list(own)] = PART[name]
    return table[codes]


def plain_t1w(codes: NDArray[np.integer], affine: Affine) -> Volume:
    """Paint a label map (i, j, k) as a clean T1w."""
    table = np.full(len(PARTS), 70, np.float32)
    table[PART["white"] : PART["ventricle"]], table[PART["thalamus"] : PART["pallidum"]] = 100, 80
    table[[PART["ventricle"], PART["fluid"]]], table[[PART["air"], PART["bone"]]] = 25, 5
    image = blur(table[_parts_of(codes)], 0.6) + np.random.default_rng(0).normal(0, 2, codes.shape)
    return Volume(np.abs(image, dtype=np.float32)[None], ("T1w",), affine)


def prepare(codes: NDArray[np.integer], affine: Affine) -> Anatomy:
    """Make an anatomy of a 1 mm label map (i, j, k) whose axes are in RAS order."""
    parts, volume, workers = _parts_of(codes), plain_t1w(codes, affine), Workers()
    priors = priors_of(load_atlas(), workers)
    to_atlas = place_atlas(volume, find_head(volume), *priors, workers).matrix
    box = bounding_box(among(parts, "cortex", "cerebellum"), _MARGIN_MM)
    to_atlas[:3, 3] += to_atlas[:3, :3] @ corners(box)[0]
    parts = np.pad(parts[box][1:-1, 1:-1, :-1], ((1, 1), (1, 1), (0, 1)))

    to_white = _signed_distance(among(parts, "white", "plexus"))
    to_pia = _signed_distance(among(parts, "white", "amygdala"))
    to_ventricle = _signed_distance(among(parts, "ventricle", "plexus"))
    to_skull = _signed_distance(blur(among(parts, "white", "fluid"), 1.2) > 0.5)
    # Where two banks touch, the distance from the WM has a ridge.
    ridge = (to_white - blur(to_white, 0.9)).clip(0) * 3 * (to_white > 1.2) * among(parts, "cortex")
    # The labels lack the claustrum, a sheet of GM between the putamen and the insula.
    beside = _signed_distance(among(parts, "putamen"))
    outward = (
        np.gradient(beside, axis=0) * np.sign(np.arange(len(parts)) - len(parts) / 2)[:, None, None]
    )
    parts[(abs(beside - 2.2) < 0.7) & (outward > 0.8) & among(parts, "white")] = PART["claustrum"]
    maps = np.array([to_white, to_pia, to_ventricle, to_skull, 5 * ridge.clip(0, 1)]) / _STEP
    return Anatomy(parts, np.rint(maps).clip(-127, 127).astype(np.int8), to_atlas)


def _read(path: Path) -> tuple[NDArray, Affine]:
    image = nib.as_closest_canonical(nib.Nifti1Image.from_filename(path))
    return np.ascontiguousarray(image.dataobj).astype(np.int16), image.affine


def _files(folder: Path, stem: str, kept: tuple[str, ...], tests: bool) -> list[Path]:
    found = sorted(folder.glob(f"{stem}[0-9][0-9].nii.gz"))
    if not (own := [path for path in found if (path.name[len(stem) :][:2] in kept) == tests]):
        raise SystemExit(
            f"{folder} holds no {stem}NN.nii.gz to {'test on' if tests else 'learn from'}."
        )
    return own


def label_maps(folder: Path) -> list[tuple[NDArray, Affine]]:
    """Return the label maps that may be learnt from, in RAS order, each with its affine."""
    return [_read(path) for path in _files(folder, "head", TEST_HEADS, False)]


def load_anatomies(folder: Path, cache: Path, *, tests: bool = False) -> list[Anatomy]:
    """Return the heads to learn from, or those for ``tests``. Each is prepared once."""
    cache.mkdir(parents=True, exist_ok=True)
    anatomies = []
    for path in _files(folder, "head", TEST_HEADS, tests):
        kept = cache / path.name.replace(".nii.gz", ".npz")
        if not kept.exists():
            own, partial = prepare(*_read(path)), kept.with_suffix(".part.npz")
            np.savez(partial, parts=own.parts, maps=own.maps, to_atlas=own.to_atlas)
            partial.replace(kept)
        anatomies.append(Anatomy(**np.load(kept)))
    return anatomies


@dataclass(frozen=True)
class Shape:
    """A patient's lesions: a slightly blurred ``mask`` (1, i, j, k) to 255, and its first mm."""

    mask: NDArray[np.uint8]
    origin: NDArray[np.float64]

    def at(self, places: Floats) -> Floats:
        """Return the mask, from 0 to 1, at places (3, ...) in the atlas's mm."""
        mask = sample(self.mask, places.reshape(3, -1), self.origin) / np.float32(255)
        return mask.reshape(places.shape[1:])


def load_shapes(folder: Path, *, tests: bool = False) -> list[Shape]:
    """Return the lesion shapes to learn from, or those for ``tests``."""
    files = _files(folder, "lesions", TEST_SHAPES, tests)
    images = (_read(path) for path in files if path.name not in _OF_PATIENTS)
    return [
        Shape(np.rint(255 * blur(mask > 0, 0.6)).astype(np.uint8)[None], affine[:3, 3])
        for mask, affine in images
    ]
