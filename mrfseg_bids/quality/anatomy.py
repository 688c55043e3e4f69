"""The gross anatomy of a fit, on the brain's sparse sample: its ventricles, and any mass or cavity.

It needs no ``--regions``, so the figures are the same with and without them.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from nibabel.affines import apply_affine
from numpy.typing import NDArray
from scipy import ndimage

from ..core.tissues import CSF, GM, LESION, WM, Tissue
from ..engine.grids.lattice import strides, within
from ..engine.transforms.least_squares import affine_fit
from ..engine.types import FULL, Segmentation, Volume
from .sampling import SPACING, at, at_most

#: The side in mm of the cube in which a mass or a cavity is sought.
CUBE_MM = 21.0
#: The middle of a lateral ventricle of the atlas, from the frontal to the occipital horn and then
#: along the temporal horn: mm from the midline, forward and upward.
_HORNS = (
    ((15, 27, 4), (8, 10, 14), (10, -10, 24), (19, -30, 22), (26, -45, 11), (30, -56, 4)),
    ((26, -45, 11), (34, -36, -4), (34, -20, -15), (29, -8, -22)),
)
#: CSF within so many mm of those lines is in a ventricle.
_REACH_MM = 8.0
#: A slit of a ventricle fills this share of a voxel; amid open fluid, the cells around hold this.
_SLIT, _OPEN = 0.3, 0.8
#: Where this share of a cube is CSF on one side only, a ventricle has opened into a cavity.
_HOLLOW = 0.4
#: The intracranial volume in ml of a simulated head that has the atlas's size: by its brain, and
#: by its whole head, whose skull and scalp are thinner than the atlas's layers.
_ATLAS_ML, _ATLAS_HEAD_ML = 2030.0, 2125.0


@dataclass(frozen=True)
class Focus:
    """The cube that something fills most: the ``share`` of it, and the side of the head."""

    share: float
    side: str | None


def _near_horns(places: NDArray[np.float64]) -> NDArray[np.bool_]:
    near = np.zeros(len(places), bool)
    for start, end in (pair for line in _HORNS for pair in pairwise(np.array(line))):
        offsets, along = places - start, end - start
        offsets -= np.clip(offsets @ along / (along @ along), 0, 1)[:, None] * along
        near |= np.einsum("ij,ij->i", offsets, offsets) < _REACH_MM**2
    return near


class Anatomy:
    """``points`` (3, n) is the brain's sample, and not empty. Cells are that sample's voxels."""

    def __init__(self, volume: Volume, fit: Segmentation, points: NDArray[np.intp]) -> None:
        self._fit, self._points = fit, points
        self._first, self._step = points.min(axis=1), strides(volume.spacing, SPACING)
        self._box = tuple(map(slice, self._first, points.max(axis=1) + 1, self._step))
        self._cell_mm = volume.spacing * self._step
        self._cell_ml = volume.voxel_ml * float(self._step.prod())
        self._fluid = self._share(CSF)

    def _share(self, *tissues: Tissue) -> NDArray[np.float32]:
        total = np.zeros(self._fit.labels[self._box].shape, np.float32)
        for tissue in tissues:
            if tissue in self._fit.maps:
                total += self._fit.maps[tissue][self._box]
        total /= FULL
        return total

    def _cells(self, voxels: NDArray[np.intp]) -> NDArray[np.float64]:
        return (voxels - self._first[:, None]) / self._step[:, None]

    def _mean(self, values: NDArray[np.float32], millimetres: float) -> NDArray[np.float32]:
        """Average over a cube of about that side around each cell."""
        return ndimage.uniform_filter(values, strides(self._cell_mm, millimetres), mode="constant")

    @cached_property
    def _to_atlas(self) -> NDArray[np.float64] | None:
        """The affine map from cells to the atlas's mm that is nearest to the fit's warp."""
        if self._fit.to_atlas is None:
            return None
        few = at_most(self._points, 1000)
        matrix = affine_fit(self._cells(few), self._fit.to_atlas.at(few))
        return matrix if min(self._fluid.shape) > 1 and np.linalg.det(matrix) else None

    @property
    def etiv_ml(self) -> float | None:
        """The intracranial volume as the atlas's scale gives it, which needs no outer CSF.

        The brain shrinks with age and the skull does not, so the brain serves only if it must.
        """
        if self._fit.scale:
            return _ATLAS_HEAD_ML / self._fit.scale
        if self._to_atlas is None:
            return None
        return _ATLAS_ML * 1000 * self._cell_ml / abs(float(np.linalg.det(self._to_atlas)))

    @cached_property
    def _ventricles(self) -> NDArray[np.bool_] | None:
        """The CSF in their place, and the open fluid that it joins where they are wide."""
        if self._to_atlas is None:
            return None
        cells = np.argwhere(self._fluid > _SLIT)
        places = apply_affine(self._to_atlas, cells)
        places[:, 0] = np.abs(places[:, 0])
        seeds = np.zeros(self._fluid.shape, bool)
        seeds[*cells[_near_horns(places)].T] = True
        wide = (self._mean(self._fluid, 9) > _OPEN) & (self._one_sided < _HOLLOW)
        parts, _ = ndimage.label(seeds | wide)
        core = np.isin(parts, parts[seeds], kind="table")
        return ndimage.binary_dilation(core, mask=self._fluid > 0.5)

    @cached_property
    def ventricles_ml(self) -> float:
        """A rough volume of the lateral ventricles; 0 where no atlas was registered."""
        if self._ventricles is None:
            return 0.0
        return float(self._fluid[ndimage.binary_dilation(self._ventricles)].sum()) * self._cell_ml

    @cached_property
    def _distances(self) -> NDArray[np.float64] | None:
        if self._ventricles is None or not self._ventricles.any():
            return None
        return ndimage.distance_transform_edt(~self._ventricles, self._cell_mm)

    def to_ventricles(self, voxels: NDArray[np.intp]) -> NDArray[np.float64] | None:
        """Return the distance in mm from voxels (3, n) to a lateral ventricle, if any is known."""
        if (distance := self._distances) is None:
            return None
        to_cells = ndimage.map_coordinates(distance, self._cells(voxels), order=1, mode="nearest")
        return to_cells - self._cell_mm.min() / 2

    def _focus(self, shares: NDArray[np.float32]) -> Focus:
        centre = np.unravel_index(shares.argmax(), shares.shape)
        x = 0 if self._to_atlas is None else apply_affine(self._to_atlas, centre)[0]
        side = None if abs(x) < CUBE_MM / 2 else "right" if x > 0 else "left"
        return Focus(float(shares[centre]), side)

    @cached_property
    def mass(self) -> Focus | None:
        """The thickest part of the lesion class, with any core of fluid."""
        if LESION not in self._fit.maps:
            return None
        shares = self._mean(self._share(LESION), CUBE_MM)
        if self._to_atlas is not None:
            shares += self._one_sided * (shares > 0.5)
        return self._focus(shares)

    @cached_property
    def cavity(self) -> Focus | None:
        """The thickest CSF that has brain in its place on the other side, as ventricles do not."""
        return None if self._to_atlas is None else self._focus(self._one_sided)

    @cached_property
    def lost_white(self) -> Focus | None:
        """The thickest GM or CSF that has WM in its place on the other side, less any WM left."""
        if self._to_atlas is None:
            return None
        lost = self._opposite(self._share(GM, CSF), WM)
        return self._focus(lost - self._mean(self._share(WM), CUBE_MM))

    @cached_property
    def _one_sided(self) -> NDArray[np.float32]:
        """The share of the cube around each cell that is CSF, with brain on the other side."""
        return self._opposite(self._fluid, GM, WM, LESION)

    def _opposite(self, shares: NDArray[np.float32], *tissues: Tissue) -> NDArray[np.float32]:
        """Average over each cube those ``shares`` whose mirror image shows these tissues."""
        assert self._to_atlas is not None
        mirror = np.linalg.inv(self._to_atlas) @ np.diag([-1, 1, 1, 1]) @ self._to_atlas
        cells = np.argwhere(shares > 0)
        opposite = np.rint(apply_affine(mirror, cells)).astype(np.intp).T
        shares = shares.copy()
        shares[*cells.T] *= at(self._share(*tissues), opposite) * within(opposite, shares.shape)
        return self._mean(shares, CUBE_MM)
