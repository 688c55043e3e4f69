"""What can ail a simulated person, painted into the template: lesions and perivascular spaces."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .fields import smooth_noise
from .template import STEP_MM, Material, Template, load_landmarks

#: Plaques are log-normal in volume: the median in ml, the spread of the logarithm, and the limits.
_PLAQUE_ML, _PLAQUE_SPREAD, _PLAQUE_LIMITS = 0.2, 1.1, (0.03, 3.0)
_PERIVENTRICULAR_SHARE = 0.6
#: A new plaque's middle lies this many mm, and twice its radius, from any other lesion.
_APART_MM = 5
#: The share of a plaque that is its bright core, and of a mass that is its tumour.
_CORE_SHARE, _TUMOUR_SHARE = 0.6, 0.45
#: The middle of a mass and of a cavity, in the atlas's mm. They lie in opposite hemispheres.
_MASS_CENTRE, _CAVITY_CENTRE, _SCATTER_MM = (33, -18, 32), (-40, 14, 24), 6
#: Perivascular spaces: their lengths, the share in the basal ganglia, and that two voxels wide.
_LENGTH_MM, _BASAL_SHARE, _WIDE_SHARE = (4, 16), 0.12, 0.12
#: Where the lenticulostriate arteries rise, on either side, in the atlas's mm.
_BASAL_CENTRE, _BASAL_SCATTER_MM = (23, 0, -3), (3, 7, 4)
_WIDE = np.indices((2, 2, 2)).reshape(3, -1).T

Point = NDArray[np.int64]


@dataclass(frozen=True)
class Condition:
    """A person's disease and build. Volumes are in ml.

    ``lesions`` counts bright balls in deep WM. ``plaques`` is a load of ovoid lesions of many
    sizes, most of them at the ventricles, as in multiple sclerosis; each has since grown by the
    factor ``growth``, or by each of several factors in turn. ``new_plaques`` are the volumes of
    further ones, which touch no other, and ``new_lesion`` is one more lesion in deep WM.
    ``mass`` is a tumour with its oedema, ``cavity`` a hole full of CSF, and ``infarct`` tissue lost
    around that place, whose signal lies between CSF and GM. ``atrophy`` is the share that GM and WM
    have each lost at their surfaces, and ``ventricles`` the factor by which the lateral ventricles
    have grown. ``sulci`` gives the person deep, open folds of their own, and ``perivascular``
    counts their perivascular spaces.
    """

    lesions: int = 0
    plaques: float = 0
    mass: float = 0
    cavity: float = 0
    new_lesion: float = 0
    atrophy: float = 0
    ventricles: float = 1
    sulci: bool = False
    perivascular: int = 0
    growth: float | Sequence[float] = 1
    infarct: float = 0
    new_plaques: Sequence[float] = ()


class _Canvas:
    """A copy of the template's materials, for a person who has ``per_ml`` of its voxels in a ml."""

    def __init__(self, template: Template, per_ml: float) -> None:
        self.template, self.per_ml = template, per_ml
        self.materials = self.template.materials.copy()

    def grow(
        self,
        centre: Point,
        layers: dict[Material, float],
        rng: np.random.Generator,
        *,
        stretch: Sequence[float] | NDArray[np.float64] = (0, 0, 0),
        white_only: bool = True,
    ) -> float:
        """Paint a lumpy blob from the inside out, so many ml of each material; return the ml.

        It is longer along ``stretch``, by that vector's length as a share.
        """
        sizes = [round(ml * self.per_ml) for ml in layers.values()]
        radius = (sum(sizes) / 4.2) ** (1 / 3) + 1
        box = tuple(slice(max(int(c - 2.5 * radius), 0), int(c + 2.5 * radius) + 1) for c in centre)
        materials, white = self.materials[box], self.template.wm[box].astype(np.int16)
        solid = white > 127 if white_only else white + self.template.gm[box] > 60
        free = np.nonzero((materials == Material.CSF) & solid)
        offsets = np.transpose(free) + [side.start for side in box] - centre
        squeeze = np.linalg.inv(np.eye(3) + np.outer(stretch, stretch))
        lobes = smooth_noise(materials.shape, np.full(3, 50 / radius), 40, rng)[free]
        order = np.argsort(np.linalg.norm(offsets @ squeeze, axis=1) * np.exp(0.15 * lobes))
        painted = np.repeat(list(layers), sizes)[: len(order)]
        materials[*(axis[order[: len(painted)]] for axis in free)] = painted
        return len(painted) / self.per_ml

    def near(self, point: Sequence[float], side: int, rng: np.random.Generator) -> Point:
        """Pick a voxel near a point in the atlas's mm, mirrored if ``side`` is -1."""
        mm = (point + rng.uniform(-_SCATTER_MM, _SCATTER_MM, 3)) * (side, 1, 1)
        return np.rint(mm - self.template.origin).astype(np.int64)

    def deep_white(self) -> Point:
        white = self.template.wm[::STEP_MM, ::STEP_MM, ::STEP_MM] > 230
        return STEP_MM * np.argwhere(ndimage.binary_erosion(white, iterations=2))


def _add_balls(canvas: _Canvas, count: int, rng: np.random.Generator) -> None:
    distance = np.linalg.norm(np.indices((19, 19, 19)) - 9, axis=0)
    for centre in rng.choice(canvas.deep_white(), count):
        box = tuple(slice(c - 9, c + 10) for c in centre)
        inside = (distance < rng.uniform(5, 9)) & (canvas.template.wm[box] > 127)
        canvas.materials[box][inside] = Material.LESION


def _plaque_sites() -> tuple[Point, Point]:
    """Return the landmarks' voxels (n, 3) of WM beside the ventricles, and of that farther out."""
    landmarks = load_landmarks()
    distance = landmarks.to_ventricles
    beside = np.argwhere(landmarks.white & (distance <= 5))
    return beside, np.argwhere(landmarks.white & (distance > 10) & (distance < 35))


def _add_plaque(canvas: _Canvas, site: Point, ml: float, rng: np.random.Generator) -> float:
    # They follow the veins, which run at right angles to the ventricles.
    stretch = load_landmarks().outward(site) / (2.5 * STEP_MM)
    layers = {Material.LESION: _CORE_SHARE * ml, Material.FAINT_LESION: (1 - _CORE_SHARE) * ml}
    return canvas.grow(STEP_MM * site, layers, rng, stretch=stretch)


def _add_plaques(
    canvas: _Canvas, ml: float, growths: float | Sequence[float], rng: np.random.Generator
) -> None:
    (beside, deep), factors = _plaque_sites(), cycle(np.ravel(growths).tolist())
    while ml > _PLAQUE_LIMITS[0] / 10:
        site, growth = (
            rng.choice(beside if rng.random() < _PERIVENTRICULAR_SHARE else deep),
            next(factors),
        )
        size = min(np.clip(rng.lognormal(np.log(_PLAQUE_ML), _PLAQUE_SPREAD), *_PLAQUE_LIMITS), ml)
        painted = _add_plaque(canvas, site, size * growth, rng)
        ml -= painted / growth if growth else size


def _add_new_plaques(canvas: _Canvas, volumes: Sequence[float], rng: np.random.Generator) -> None:
    from scipy.spatial import KDTree

    beside, deep = _plaque_sites()
    for ml in volumes:
        sites = rng.choice(beside if rng.random() < _PERIVENTRICULAR_SHARE else deep, 200)
        taken = KDTree(np.argwhere(canvas.materials != canvas.template.materials))
        enough = _APART_MM + 2 * (ml * canvas.per_ml / 4.2) ** (1 / 3)
        clearance = np.minimum(taken.query(STEP_MM * sites)[0], enough)
        _add_plaque(canvas, sites[np.argmax(clearance)], ml, rng)


def _add_new_lesion(canvas: _Canvas, ml: float, rng: np.random.Generator) -> None:
    from scipy.spatial import KDTree

    sites = rng.choice(canvas.deep_white(), 20)
    taken = np.argwhere(canvas.materials != canvas.template.materials)
    clearance = KDTree(taken).query(sites)[0]
    canvas.grow(sites[np.argmax(clearance)], {Material.LESION: ml}, rng)


def _add_perivascular_spaces(canvas: _Canvas, count: int, rng: np.random.Generator) -> None:
    """Paint thin tubes of CSF: upward in the basal ganglia, and from gyri to the ventricles."""
    landmarks, template, materials = load_landmarks(), canvas.template, canvas.materials
    gyral = np.argwhere(landmarks.white & (landmarks.to_ventricles > 18) & (landmarks.depth < 30))
    gyral = gyral[STEP_MM * gyral[:, 2] + template.origin[2] > 0]
    for _ in range(count):
        if basal := rng.random() < _BASAL_SHARE:
            mm = rng.normal(_BASAL_CENTRE, _BASAL_SCATTER_MM) * (rng.choice([-1, 1]), 1, 1)
            middle, course = mm - template.origin, np.array([0.0, 0.0, 1.0])
        else:
            site = rng.choice(gyral)
            middle, course = STEP_MM * site, landmarks.outward(site)
        course = course / (np.linalg.norm(course) + 1e-6) + rng.normal(0, 0.2, 3)
        half = rng.uniform(*_LENGTH_MM) / 2
        line = middle + np.outer(np.arange(-half, half), course / np.linalg.norm(course))
        voxels = np.rint(line).astype(int)
        if rng.random() < _WIDE_SHARE:
            voxels = (voxels[:, None] + _WIDE).reshape(-1, 3)
        tissue = template.wm[*voxels.T].astype(int) + basal * template.gm[*voxels.T]
        voxels = voxels[(tissue > 127) & (materials[*voxels.T] == Material.CSF)]
        materials[*voxels.T] = Material.PERIVASCULAR


def paint_condition(
    template: Template, condition: Condition, per_ml: float, rng: np.random.Generator
) -> NDArray[np.uint8]:
    """Return the template's materials with a person's lesions. ``per_ml`` voxels make a ml.

    Each kind has its own random numbers, so that adding one leaves the others where they were.
    """
    canvas = _Canvas(template, per_ml)
    for_side, for_mass, for_cavity, for_plaques, for_new, for_spaces, for_more = rng.spawn(7)
    side = int(for_side.choice([-1, 1]))
    if condition.lesions:
        _add_balls(canvas, condition.lesions, rng)
    if condition.mass:
        centre, tumour = canvas.near(_MASS_CENTRE, side, for_mass), _TUMOUR_SHARE * condition.mass
        canvas.grow(centre, {Material.TUMOUR: tumour}, for_mass, white_only=False)
        canvas.grow(centre, {Material.OEDEMA: condition.mass - tumour}, for_mass)
    if condition.cavity or condition.infarct:
        centre = canvas.near(_CAVITY_CENTRE, side, for_cavity)
        layers = {Material.CAVITY: condition.cavity, Material.INFARCT: condition.infarct}
        canvas.grow(centre, layers, for_cavity, white_only=False)
    if condition.plaques:
        _add_plaques(canvas, condition.plaques, condition.growth, for_plaques)
    if condition.new_lesion:
        _add_new_lesion(canvas, condition.new_lesion, for_new)
    if condition.new_plaques:
        _add_new_plaques(canvas, condition.new_plaques, for_more)
    if condition.perivascular:
        _add_perivascular_spaces(canvas, condition.perivascular, for_spaces)
    return canvas.materials
