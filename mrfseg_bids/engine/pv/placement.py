"""Search for the atlas's place on the head, and refuse an image that has no such place."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from nibabel.affines import voxel_sizes
from numpy.typing import NDArray

from ...core.contrasts import ECHOES
from ...core.findings import WARNING, Finding
from ..atlas.affine import USUAL_SCALE, AffineFit, Pose
from ..atlas.agreement import local_contrast, local_folding, roughness
from ..atlas.prior import CSF, GM, WM, Prior
from ..grids.lattice import transform
from ..kernels.workers import Workers
from ..types import FitError, Volume
from .field.seeding import seed_field
from .head import Head, draw_sample, find_head
from .intensity.tree import choose_bins
from .lesions.masses import find_masses
from .sample import Sample
from .stripping import is_stripped, is_tight, outline_match

#: Where the middle of the upper head lies in the atlas, in mm.
ATLAS_MIDDLE = (0.0, -16.0, 0.0)
#: Limits on ``Placement.agreement``. A placement above the first ends the search; one below the
#: second is doubtful, and below the third there is no brain. A head that faces backward
#: reaches 0.4, the hardest real ones 0.3, and shapes and textures 0.1.
CONVINCING, DOUBTFUL, NO_BRAIN = 0.5, 0.24, 0.16
#: Half of the last will do for a stripped scan with this ``outline_match``. Brains reach 0.35 to
#: 0.6, and ellipsoids 0.16.
BRAIN_SHAPED = 0.27
#: The least agreement with which a later attempt replaces the first.
TO_REPLACE = 0.35
#: In less brain than this, in ml, chance plays a larger part, and the last limit rises.
WHOLE_ML = 900
#: Folds are looked for from this depth on, in mm: clear of the edge that any object has.
FOLDS_FROM = 6.0
#: The least and the most by which the atlas may be larger than a head, along any direction.
SCALES = (0.7, 1.8)
#: The most that its largest scale may be of its smallest: for a head at all, and for one whose
#: voxel size is not in doubt. Real heads reach 1.2.
LONGEST, LONG = 1.45, 1.32
#: The least volume of brain in view, in ml.
LEAST_ML = 30

#: The steps of each climb on the blurred prior, and how many poses go on from it.
ROUGH = ((8, 4), (16, 2))
#: The steps of each climb on the sharp prior. Before each, the field is taken out anew.
FINE = (16, 32)

_UPRIGHT = [np.eye(3)]
_EVERY_WAY = [
    turn
    for order in itertools.permutations(range(3))
    for signs in itertools.product((1, -1), repeat=3)
    if np.linalg.det(turn := np.eye(3)[list(order)] * signs) > 0
]


@dataclass(frozen=True)
class Placement:
    """``matrix`` (4, 4) maps voxels to atlas mm. ``contrast`` is its ``local_contrast``, which is
    positive on PD and T2, ``folding`` its ``local_folding``, and ``ml`` the tissue in view. A
    ``stripped`` scan has lost its scalp, and a ``tight`` one all but the brain.
    """

    matrix: NDArray[np.float64]
    contrast: float = 0.0
    folding: float = 0.0
    ml: float = 0.0
    stripped: bool = False
    tight: bool = False

    @property
    def agreement(self) -> float:
        """How well the atlas's folds show in the image, by all measures together."""
        return abs(self.contrast) + self.folding

    @property
    def likeness(self) -> float:
        """The agreement, discounted where little is in view."""
        return self.agreement * min(1, self.ml / WHOLE_ML) ** 0.5

    def or_better(self, other: "Placement") -> "Placement":
        """Return this placement, unless the other is clearly better."""
        return other if other.agreement > max(1.3 * self.agreement, TO_REPLACE) else self

    def findings(self, volume: Volume) -> Iterator[Finding]:
        """Yield warnings of a poor match, or a wrong contrast, orientation or voxel size."""
        linear = self.matrix[:3, :3] @ np.linalg.inv(volume.affine[:3, :3])
        turned = np.trace(linear) / np.cbrt(abs(np.linalg.det(linear))) < 1.6  # by 70 degrees
        if self.agreement < DOUBTFUL:
            message = "The image matches the atlas of the brain poorly; check the overlay."
            yield Finding("poor_match", WARNING, message)
        elif self.contrast < -DOUBTFUL and set(volume.contrasts) <= set(ECHOES):
            message = "White matter is brighter than grey matter, as on a T1-weighted image."
            yield Finding("looks_t1", WARNING, message)
        if turned:
            message = "The head does not lie as the header says, so left and right are unsure."
            yield Finding("orientation", WARNING, message)
        scales = np.linalg.svd(linear)[1]
        if scales[0] > LONG * scales[2]:
            yield _voxel_size(volume, voxel_sizes(self.matrix))


def _voxel_size(volume: Volume, atlas_mm: NDArray[np.float64]) -> Finding:
    """Doubt a volume's voxel size, given that of its voxels in the atlas."""
    order = np.abs(volume.affine[:3, :3]).argmax(axis=0).argsort()
    stated, usual = (
        " x ".join(f"{mm:.2g}" for mm in sizes[order])
        for sizes in (volume.spacing, atlas_mm / USUAL_SCALE)
    )
    message = (
        f"The voxel size in the header, {stated} mm across, along and up the head, seems wrong: "
        f"a head of the usual shape would have about {usual} mm. Two spacings may be exchanged, "
        "or the gap between slices lost. Put the true spacing in the header."
    )
    return Finding("voxel_size", WARNING, message)


def _rotation(axis: int, degrees: float) -> NDArray[np.float64]:
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    about_x = np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]])
    return np.roll(about_x, axis, axis=(0, 1))


def _guesses(
    way: NDArray[np.float64], extent: NDArray[np.float64], most: int
) -> list[NDArray[np.float64]]:
    """Maps to start from. Along an axis on which the head is cut short, it may lie anywhere."""
    extent, anywhere = np.abs(way) @ extent, (-45, -30, -15, 0, 15, 30, 45, 60)
    shifts: list[tuple[int, ...]] = [anywhere if extent[axis] < 100 else (0,) for axis in (0, 1)]
    shifts.append(anywhere if extent[2] < 140 else (-24, -12, 0, 12, 24))
    turns = [_rotation(0, pitch) for pitch in (-30, -15, 0, 15, 30)]
    turns += [_rotation(axis, angle) for axis in (1, 2) for angle in (-20, 20)]
    guesses = [
        np.column_stack([USUAL_SCALE * turn @ way, np.add(ATLAS_MIDDLE, shift)])
        for turn in turns
        for shift in itertools.product(*shifts)
    ]
    return guesses[:: 1 + len(guesses) // most]


def _best(poses: list[Pose], count: int) -> list[Pose]:
    return sorted(poses, key=lambda pose: -pose.score)[:count]


def _without_shading(
    points: NDArray, values: NDArray, even: NDArray, degree: int
) -> NDArray[np.float32]:
    """Take out a polynomial shading, fitted to the points that should be evenly bright."""
    factors = np.vstack([np.ones(len(values)), points / 100])
    design = np.prod(list(itertools.combinations_with_replacement(factors, degree)), axis=1).T
    brightness = np.log(np.maximum(values[even].mean(axis=1), 0.01))
    weights = np.linalg.lstsq(design[even], brightness, rcond=0.02)[0]
    return (values * np.exp(-np.clip(design @ weights, -1, 1))[:, None]).astype(np.float32)


def _affine_fit(points: NDArray, values: NDArray, ml: float, prior: Prior, cells: int) -> AffineFit:
    """Two channels are enough to place the atlas."""
    values = values[:, :2]
    bins = choose_bins(values, np.percentile(values, 99.5, axis=0) + 1e-3, cells, 32)
    return AffineFit(points, bins.around(values), bins.count, ml, prior)


class _Search:
    """Many starts on a small sample and a blurred prior; the best go on to a larger sample."""

    def __init__(
        self, volume: Volume, head: Head, prior: Prior, blurred: Prior, workers: Workers
    ) -> None:
        places = head.lattice.points()[:, head.outline.ravel()].T @ volume.affine[:3, :3].T
        upper = places[places[:, 2] > places[:, 2].max() - 160]  # leaves out neck and shoulders
        self.extent, self.to_mm = np.ptp(upper, axis=0), volume.affine.copy()
        self.to_mm[:3, 3] = -upper.mean(axis=0)
        self.volume, self.prior, self.workers = volume, prior, workers
        self.head, self.blurred = head, blurred
        self.mesh, self.many = head.mesh(volume), draw_sample(volume, head, 20_000, 2)
        self.few = self.many.thinned(0.25)
        self.bright = (self.few.values * head.typical)[:, head.clearest] > head.threshold

    def attempt(self, ways: list[NDArray[np.float64]], shading_degree: int) -> Placement:
        points = transform(self.to_mm, self.few.voxels)
        values = _without_shading(points, self.few.values, self.bright, shading_degree)
        rough = _affine_fit(points, values, self.few.ml, self.blurred, 100)
        poses = []
        for way in ways:
            starts = self.workers.map(rough.start, _guesses(way, self.extent, 400 // len(ways)))
            poses += _best(starts, max(1, 8 // len(ways)))
        for steps, kept in ROUGH:
            poses = _best(self.workers.map(partial(rough.climb, steps=steps), poses), kept)

        matrices = [pose.matrix for pose in poses]
        stripped = is_stripped(self.volume, self._from_voxels(matrices[0]), self.prior)
        sample = self._remains if stripped else self.many
        matrix = self._refined(sample, matrices)
        placement = self._judge(self.many, matrix)
        if 0 < placement.agreement < CONVINCING:
            placement = self._judge(self._without_masses(matrix), matrix)
        if not stripped:
            return placement
        depth = self.prior.depth(transform(matrix, sample.voxels))
        tight = is_tight(sample, self._bias_corrected(sample, matrix)[0], depth)
        return replace(placement, stripped=True, tight=tight)

    @cached_property
    def _remains(self) -> Sample:
        """What stripping has left. The mask's edge would draw the edge of any layer to it."""
        return draw_sample(self.volume, replace(self.head, zeros_unmeasured=True), 20_000)

    def _from_voxels(self, matrix: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.vstack([matrix, [0, 0, 0, 1]]) @ self.to_mm

    def _refined(self, sample: Sample, starts: list[NDArray[np.float64]]) -> NDArray[np.float64]:
        """Climb on the sharp prior from some maps (3, 4), and return the best map from voxels."""
        points = transform(self.to_mm, sample.voxels)
        for steps in FINE:
            values = self._bias_corrected(sample, starts[0] @ self.to_mm)[0]
            fine = _affine_fit(points, values, sample.ml, self.prior, 400)
            poses = self.workers.map(partial(fine.climb, steps=steps), map(fine.start, starts))
            starts = [_best(poses, 1)[0].matrix]
        return self._from_voxels(starts[0])

    def _without_masses(self, matrix: NDArray[np.float64]) -> Sample:
        """Return a sample for a closer look, in which no mass or cavity hides the brain."""
        sample = draw_sample(self.volume, self.head, 60_000, 2)
        masses = find_masses(sample, self.prior.at(transform(matrix, sample.voxels)), self.mesh)
        return sample.only(masses[self.mesh.nearest(sample.voxels)] < 0.5)

    def _bias_corrected(
        self, sample: Sample, matrix: NDArray[np.float64]
    ) -> tuple[NDArray, NDArray]:
        """Return a sample's intensities under a first bias field, and its priors."""
        priors = self.prior.at(transform(matrix, sample.voxels))
        field = seed_field(sample, priors, self.mesh).field
        return sample.values * np.exp(-self.mesh.at(field, sample.voxels).T), priors

    def _judge(self, sample: Sample, matrix: NDArray[np.float64]) -> Placement:
        """Measure how well a placement fits. All measures are 0 if no head has such a map."""
        values, priors = self._bias_corrected(sample, matrix)
        tissue, measured = priors[:, GM] + priors[:, WM], values.any(axis=1)
        inside = (tissue > 0.65) & measured
        scales = np.linalg.svd(matrix[:3, :3] @ np.linalg.inv(self.to_mm[:3, :3]))[1]
        too_little = inside.sum() < max(100, LEAST_ML / sample.ml)
        if too_little or scales[0] > min(SCALES[1], LONGEST * scales[2]) or scales[2] < SCALES[0]:
            return Placement(matrix)
        places = transform(matrix, sample.voxels)
        deep = (self.prior.depth(places) > FOLDS_FROM) & measured
        rough = roughness(self.volume, sample.voxels[:, deep])
        return Placement(
            matrix,
            local_contrast(places[:, inside], priors[inside, GM] / tissue[inside], values[inside]),
            local_folding(places[:, deep], priors[deep, CSF], rough),
            float(inside.sum() * sample.ml),
        )


def _respaced(volume: Volume) -> Iterator[Volume]:
    """Yield a volume with two unlike spacings exchanged, and with a gap between thick slices."""
    spacing = volume.spacing
    swaps = (spacing[list(order)] for order in ((1, 0, 2), (2, 1, 0), (0, 2, 1)))
    is_thick = spacing > 1.01 * np.median(spacing)
    for sizes in (*swaps, np.where(is_thick, 1.5 * spacing, spacing)):
        if (sizes / spacing).max() > 1.05:
            yield replace(volume, affine=volume.affine @ np.diag([*sizes / spacing, 1]))


def place_atlas(
    volume: Volume, head: Head, prior: Prior, blurred: Prior, workers: Workers
) -> Placement:
    """Place the atlas, or raise FitError.

    If the first attempt does not convince, a second allows for a stronger bias field, and a third
    for a header with the wrong orientation. If all fail, others allow for a wrong voxel size. A
    later attempt must be clearly better.
    """
    search = _Search(volume, head, prior, blurred, workers)
    best = search.attempt(_UPRIGHT, 1)
    for ways, degree in ((_UPRIGHT, 2), (_EVERY_WAY, 1)):
        if best.agreement < CONVINCING:
            best = best.or_better(search.attempt(ways, degree))
    for other in _respaced(volume):
        if best.agreement < TO_REPLACE:
            with suppress(FitError):
                search = _Search(other, find_head(other), prior, blurred, workers)
                best = best.or_better(search.attempt(_UPRIGHT, 1))
    if best.likeness < NO_BRAIN and not (
        best.stripped
        and best.likeness > NO_BRAIN / 2
        and outline_match(volume, best.matrix, prior) > BRAIN_SHAPED
    ):
        raise FitError("the image does not look like a head: no brain was found in it")
    return best
