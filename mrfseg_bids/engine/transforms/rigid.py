"""Find the rigid move between two images of one head, and judge whether it fits everywhere.

The libraries were measured on a pair at 1 mm, on one core. itk-elastix takes 10 s to import and
1.5 GB on disk. SimpleITK takes 250 MB on disk, and 2 s for one start. This takes under 1 s, with a
search over 14,000 poses and a check of the result.
"""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement, product

import numpy as np
from nibabel.affines import from_matvec
from numpy.typing import NDArray
from scipy import ndimage, optimize
from scipy.spatial.transform import Rotation

from .information import information, sample, shifted_scores
from .pyramid import Affine, Level

Points = NDArray[np.float64]

#: For each resolution: the voxel size in mm, the number of points and the number of bins.
_COARSE, _MIDDLE, _FINE = (4.0, 2_000, 12), (4.0, 10_000, 24), (2.0, 80_000, 40)
#: The search tries shifts this far to the sides, ahead and up, and follows the best few.
_REACH_MM, _STEP_MM, _STARTS = (30, 40, 80), 10, 5
#: It does so upright, and turned by 19 degrees about the axes to the corners of an icosahedron.
#: From shifts alone, a turned head's best start can lie on the way to a false optimum.
_CORNERS = [np.roll([0, a, b], n) for a in (-0.53, 0.53) for b in (-0.85, 0.85) for n in range(3)]
_TURN_MM, _SEARCH_BINS = 20.0, 8
#: A turn is measured by the arc of a point this far from the middle.
_RADIUS_MM = 60.0
_FEWEST_POINTS = 200
#: More points than this for each voxel of the head add little.
_POINTS_EACH = 1.5
#: The head is cut in 32 parts. One agrees with the whole if its own best shift is this short,
#: or within half a voxel.
_HALVINGS, _PART_POINTS, _PART_BINS, _AGREES_MM = 5, 1250, 16, 2.0
#: The last step takes fewer of a part's points over this range around that limit, as its share.
_FADE = 0.5
#: With fewer points than this, as from coarse voxels, there are 16 parts.
_ENOUGH_POINTS = 30_000
#: Real images of one person give an agreement of 0.5 to 1, and those of two people one below 0.3.
_TRUSTED = 0.42
#: The six ways to stretch and shear a head.
_STRAINS = np.array(
    [np.outer(a, b) + np.outer(b, a) for a, b in combinations_with_replacement(np.eye(3), 2)]
)
#: A stretch is believed beyond this share, if it also moves the points by so many mm (RMS).
_STRETCH, _STRETCH_MM = 0.05, 1.5
#: It needs this agreement, since stretching makes two people more alike: up to 0.4.
_TRUSTED_STRETCHED = 0.6


@dataclass(frozen=True)
class Registration:
    """``matrix`` takes a place in the fixed image to the same anatomy in the moving one, in mm.

    ``shift_mm`` is how far that moves the head's points on average. ``agreement`` is the share of
    the head's parts that would stay in place if each were registered alone. The matrix is
    rigid unless it is ``stretched``, as it must be where a voxel size is wrong.
    """

    matrix: Affine
    shift_mm: float
    agreement: float
    stretched: bool = False

    @property
    def rotation_degrees(self) -> float:
        """The angle by which the head turned."""
        return float(np.degrees(Rotation.from_matrix(self.matrix[:3, :3]).magnitude()))

    @property
    def trusted(self) -> bool:
        """False if the search failed, or if the images show different heads."""
        return self.agreement >= _TRUSTED


def _moves(parameters: NDArray[np.float64], centre: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return matrices (n, 4, 4) for rows of three shifts and three turns about a centre, in mm.

    Six strains may follow.
    """
    matrices = np.tile(np.eye(4), (len(parameters), 1, 1))
    matrices[:, :3, :3] = Rotation.from_rotvec(parameters[:, 3:6] / _RADIUS_MM).as_matrix()
    if parameters.shape[1] > 6:
        matrices[:, :3, :3] @= np.eye(3) + np.tensordot(parameters[:, 6:], _STRAINS, 1) / _RADIUS_MM
    matrices[:, :3, 3] = parameters[:, :3] + centre - matrices[:, :3, :3] @ centre
    return matrices


class _Resolution:
    """Two images at one resolution, and points of the fixed one at which they are compared."""

    def __init__(self, fixed: Level, moving: Level, mm: float, count: int, bins: int):
        self.bins, self.mm = bins, mm
        outline = fixed.shrunk(max(mm, _MIDDLE[0]))
        fixed, moving = fixed.shrunk(mm), moving.shrunk(mm)
        fixed, self.moving = fixed.blurred_like(moving), moving.blurred_like(fixed)
        voxels = _POINTS_EACH * np.count_nonzero(fixed.head)
        points = outline.scatter(min(count, max(int(voxels), _MIDDLE[1] * 2)))
        self.points = points[fixed.holds(points, padding=True)]
        self.measured = fixed.holds(self.points, padding=False)
        self.values, _ = sample(fixed.values, np.linalg.inv(fixed.affine), self.points)
        voxel_mm = np.maximum(
            *(np.abs(level.affine[:3, :3]).max(axis=1) for level in (fixed, moving))
        )
        self.tolerance = np.maximum(voxel_mm / 2, _AGREES_MM)
        self.to_voxels = np.linalg.inv(self.moving.affine)

    def shared(self, matrix: Affine, *, padding: bool = True) -> NDArray[np.intp]:
        """Return the indices of the points that the moving image holds as well."""
        held = self.moving.holds(self.points @ matrix.T, padding=padding)
        return np.flatnonzero(held if padding else held & self.measured)

    def score(self, matrix: Affine) -> float:
        """Return the mutual information, weighted so that a sliver of overlap cannot win."""
        shared = self.shared(matrix)
        if len(shared) < _FEWEST_POINTS:
            return 0.0
        values, _ = sample(self.moving.values, self.to_voxels @ matrix, self.points[shared])
        return information(self.values[shared], values, self.bins)[0] * np.sqrt(len(shared))

    def climb(self, matrix: Affine, chosen: NDArray | None = None, freedom: int = 6) -> Affine:
        """Return the best pose near this one, for some points or all that are shared."""
        shared = self.shared(matrix) if chosen is None else chosen
        if len(shared) < _FEWEST_POINTS:
            return matrix
        return matrix @ self.best_move(matrix, shared, self.bins, freedom=freedom)

    def best_move(self, matrix: Affine, chosen: NDArray, bins: int, *, freedom: int) -> Affine:
        """Return the best move to make before ``matrix``: a shift, a turn and a strain.

        With 3 or 6 freedoms in place of 12, it has only the first or the first two.
        """
        points, fixed = self.points[chosen], self.values[chosen]
        centre, axes = points[:, :3].mean(axis=0), np.eye(freedom, max(freedom, 6)) * self.mm
        nudges = 1e-4 * np.eye(freedom + 1, freedom, -1)

        def cost(parameters: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
            poses = self.to_voxels @ matrix @ _moves((parameters + nudges) @ axes, centre)
            values, gradients = sample(self.moving.values, poses[0], points)
            total, slopes = information(fixed, values, bins)
            pull = (gradients.T * slopes) @ points
            return -total, -((poses[1:, :3] - poses[0, :3]) * pull).sum(axis=(1, 2)) / 1e-4

        limits = {"maxfun": 40, "ftol": 1e-5 * self.mm**2 / 16}
        best = optimize.minimize(
            cost, np.zeros(freedom), jac=True, method="L-BFGS-B", options=limits
        )
        return _moves(best.x[None] @ axes, centre)[0]


def _search(level: _Resolution, centre: NDArray, target: NDArray) -> list[Affine]:
    """Return the best of a grid of poses, around the shift between the heads' centres."""
    axes = [np.arange(-reach, reach + 1, _STEP_MM) for reach in _REACH_MM]
    shifts, matrix = target - centre + list(product(*axes)), level.to_voxels[:3]
    turns = _moves(np.pad(_CORNERS, ((1, 0), (3, 0))) * _TURN_MM, centre)
    fixed, moving = (
        (values * _SEARCH_BINS).clip(0, _SEARCH_BINS - 1).astype(np.uint8)
        for values in (level.values, level.moving.values)
    )
    known = shifts @ matrix[:, :3].T, _SEARCH_BINS, _FEWEST_POINTS
    scores = np.reshape(
        [shifted_scores(fixed, moving, level.points @ (matrix @ turn).T, *known) for turn in turns],
        (-1, *map(len, axes)),
    )
    peaks = np.where(scores == ndimage.maximum_filter(scores, (1, 3, 3, 3)), scores, 0)
    best = np.divmod(np.argsort(-peaks, axis=None, kind="stable")[:_STARTS], len(shifts))
    return [from_matvec(np.eye(3), shifts[n]) @ turns[turn] for turn, n in zip(*best, strict=True)]


def _parts(points: Points, indices: NDArray[np.intp], halvings: int) -> list[NDArray[np.intp]]:
    """Split some points into compact groups of equal size."""
    if not halvings:
        return [indices]
    places = points[indices]
    halves = np.array_split(indices[np.argsort(places[:, places.std(axis=0).argmax()])], 2)
    return [part for half in halves for part in _parts(points, np.sort(half), halvings - 1)]


def _settle(level: _Resolution, matrix: Affine, freedom: int = 6) -> tuple[Affine, float]:
    """Return the pose of the parts that agree, as a moved jaw does not, and their share."""
    shared = level.shared(matrix)
    if len(shared) < _FEWEST_POINTS * 2**_HALVINGS:
        return matrix, 0.0
    parts = _parts(level.points, shared, _HALVINGS - (len(shared) < _ENOUGH_POINTS))
    # A number from 0 to 1 that stays with its point, whichever others come or go.
    lots = level.points[:, 0] * 10 % 1
    few = (part[lots[part] * len(part) < _PART_POINTS] for part in parts)
    shifts = [level.best_move(matrix, part, _PART_BINS, freedom=3)[:3, 3] for part in few]
    misfits = np.linalg.norm(shifts / level.tolerance, axis=1)
    agreement = float(np.mean(misfits < 1))
    if agreement < _TRUSTED:
        return matrix, agreement
    # A part fades out around the limit, so that a slight change cannot take all its points.
    shares = 0.5 + (1 - misfits) / _FADE
    agreeing = [part[lots[part] < share] for part, share in zip(parts, shares, strict=True)]
    # The outline of a stripped image has guided the search, but is too rough for the last step.
    chosen = np.intersect1d(np.concatenate(agreeing), level.shared(matrix, padding=False))
    return level.climb(matrix, chosen, freedom), agreement


def _is_stretched(level: _Resolution, matrix: Affine) -> bool:
    """Tell whether a map is clearly not rigid. Across a thin slab, a few per cent are chance."""
    _, scales, axes = np.linalg.svd(matrix[:3, :3])
    places = level.points[level.shared(matrix), :3] @ axes.T
    if len(places) < _FEWEST_POINTS:
        return False
    strains = np.abs(np.log(scales))
    return bool(((strains > _STRETCH) & (strains * places.std(axis=0) > _STRETCH_MM)).any())


def _stretch(middle: _Resolution, fine: _Resolution, matrix: Affine) -> tuple[Affine, float] | None:
    """Return the best affine map near a rigid one, and its agreement, unless it is nearly rigid."""
    for level in (middle, middle, middle, fine):
        matrix = level.climb(matrix, level.shared(matrix, padding=False), 12)
        if not _is_stretched(level, matrix):
            return None
    return _settle(fine, matrix, 12)


def _register(fixed: Level, moving: Level) -> Registration:
    coarse, middle, fine = (
        _Resolution(fixed, moving, *level) for level in (_COARSE, _MIDDLE, _FINE)
    )
    starts = [np.eye(4), *_search(coarse, fixed.centre, moving.centre)]
    # Each climb keeps to the points that were shared where it began, so each is done twice.
    best = max((coarse.climb(coarse.climb(start)) for start in starts), key=middle.score)
    matrix, agreement = _settle(fine, fine.climb(middle.climb(middle.climb(best))))
    affine, stretched = _stretch(middle, fine, matrix), False
    if affine and affine[1] >= max(agreement, _TRUSTED_STRETCHED):
        (matrix, agreement), stretched = affine, True
    shifts = np.linalg.norm(fine.points @ (matrix - np.eye(4)).T, axis=1)
    return Registration(matrix, float(shifts.sum() / max(len(shifts), 1)), agreement, stretched)


def register(
    fixed: NDArray[np.float32],
    fixed_affine: Affine,
    moving: NDArray[np.float32],
    moving_affine: Affine,
) -> Registration:
    """Register two 3D magnitude images, whose affines lead from voxels to RAS millimetres.

    Zeros are padding, as around a stripped brain. Neither image may be constant.
    """
    first, second = (
        Level.of(fixed, fixed_affine, _FINE[0]),
        Level.of(moving, moving_affine, _FINE[0]),
    )
    if first.head_ml <= second.head_ml:
        return _register(first, second)
    # Points are taken from the image that shows less, as the other can then hold them all.
    back = _register(second, first)
    return replace(back, matrix=np.linalg.inv(back.matrix).astype(float))
