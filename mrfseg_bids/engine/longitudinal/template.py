"""The visits side by side in the common space, and their subject template."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...core.region_table import Regions
from ...core.tissues import BRAIN, GM, WM
from ..grids.lattice import Box, Floats, Lattice, corners, transform, within
from ..grids.trilinear import sample
from ..kernels.jit import kernel
from ..transforms.jacobian import jacobian_determinant
from ..transforms.warp import Warp
from ..types import FULL, Segmentation, Volume
from .coarse import MARGIN_MM, CoarseVisit, classes_of, shared_contrasts

#: The rows of the first three classes. Any others are kinds of lesion.
GRAY, WHITE, FLUID, LESIONS = 0, 1, 2, slice(3, None)
#: The common grid's step as a share of the smallest voxel's side, and its least value in mm. It is
#: not 1, so that no visit's voxels can fall on its nodes and escape interpolation.
_STEP, _FINEST_MM = 0.9, 1.5
#: How far the space reaches beyond the tissue that a coarse visit shows, in mm.
_REACH_MM = 4.0
#: A share of CSF that differs by this much between visits is no longer a border that has shifted.
_RESHAPED = 0.6
#: Visits with no contrast in common are compared by their maps of all tissue and of WM. These are
#: the means and the noise of such images.
_OF_MAPS = np.array([[1.0, 0], [1, 1], [0, 0]]), 0.01 * np.eye(2)


def mean(arrays: Sequence[Floats]) -> Floats:
    """Return the mean of arrays, without stacking them."""
    return functools.reduce(np.add, arrays) / np.float32(len(arrays))


@kernel
def _mix(values: NDArray, index: NDArray, stride: int, share: np.float32, scratch: NDArray) -> None:
    """Exchange a share of each value with its two neighbours along an axis, which may be empty."""
    for n in range(len(index)):
        scratch[index[n]] = values[n]
    for n in range(len(index)):
        around = scratch[index[n] - stride] + scratch[index[n] + stride]
        values[n] += share * (around - values[n] - values[n])


@dataclass(frozen=True)
class Space:
    """The nodes of a grid that lie in or near the brain. Values at them are (..., n).

    ``blur`` is the variance along each axis, in mm², of the least sharp visit. ``nodes`` is the
    coarse grid, of the same origin, that carries smooth fields.
    """

    grid: Lattice
    index: NDArray[np.intp]
    blur: NDArray[np.float64]
    nodes: Lattice

    @classmethod
    def around(cls, coarse_visits: Sequence[CoarseVisit], warps: Sequence[Warp]) -> Self:
        nodes = warps[0].nodes
        grid = nodes.with_step(max(_FINEST_MM, _STEP * min(s.voxel_mm for s in coarse_visits)))
        few = nodes.with_step(3.0)
        tissue = [s.at(w.on(few))[0][0] for s, w in zip(coarse_visits, warps, strict=True)]
        near = few.blurred(np.max(tissue, axis=0).reshape(few.shape), _REACH_MM, grid)
        inner = np.pad(near[1:-1, 1:-1, 1:-1] > 0.05, 1)  # so that each has its six neighbours
        blur = np.max([one.blur for one in coarse_visits], axis=0)
        return cls(grid, np.flatnonzero(inner), blur, nodes)

    @property
    def node_ml(self) -> float:
        return self.grid.step[0] ** 3 / 1000

    def dense(self, values: NDArray) -> NDArray:
        """Return values on the whole grid, with 0 far from the brain."""
        field = np.zeros((*values.shape[:-1], self.grid.size), values.dtype)
        for row in np.ndindex(values.shape[:-1]):
            field[row][self.index] = values[row]
        return field.reshape(*values.shape[:-1], *self.grid.shape)

    def taken(self, field: NDArray) -> NDArray:
        """Return the values at the nodes of a field on the whole grid."""
        return field.reshape(*field.shape[:-3], -1).take(self.index, axis=-1)

    def points(self, nodes: NDArray) -> NDArray[np.float64]:
        """Return the places (n, 3) in mm of some of the nodes."""
        steps = np.transpose(np.unravel_index(self.index[nodes], self.grid.shape))
        return self.grid.first + self.grid.step * steps

    def smooth(self, values: Floats, variance: NDArray | None = None) -> Floats:
        """Blur by a variance along each axis in mm²; by default, among next neighbours."""
        steps = np.full(3, 0.5) if variance is None else variance / self.grid.step[0] ** 2
        strides = (self.grid.shape[1] * self.grid.shape[2], self.grid.shape[2], 1)
        out, scratch = values.copy(), np.zeros(self.grid.size, np.float32)
        for stride, total in zip(strides, steps, strict=True):
            passes = int(np.ceil(2 * total - 0.02))
            for row, _ in product(out, range(passes)):
                _mix(row, self.index, stride, np.float32(total / passes / 2), scratch)
        return out

    def local_means(
        self, values: Floats, known: NDArray[np.bool_], variance: NDArray | None = None
    ) -> Floats:
        """Blur as ``smooth`` does, from the ``known`` nodes alone."""
        sums = self.smooth(np.vstack([values * known, known]), variance)
        return sums[:-1] / np.maximum(sums[-1], 1e-3)

    @functools.cached_property
    def cells(self) -> NDArray[np.intp]:
        """The flat index of the nearest of the coarse nodes."""
        ratio = self.grid.step[0] / self.nodes.step[0]
        steps = np.ix_(*(np.rint(ratio * np.arange(n)).astype(int) for n in self.grid.shape))
        return self.taken(np.asarray(np.ravel_multi_index(steps, self.nodes.shape, "clip")))


def _corrected(
    volume: Volume, fit: Segmentation, contrasts: Sequence[str], box: Box
) -> tuple[Floats, NDArray[np.float64], NDArray[np.float64]]:
    """Return the images without their fields, the tissues' means and the noise, with WM at 1."""
    rows = [volume.contrasts.index(contrast) for contrast in contrasts]
    white = fit.statistics[WM].mean[rows]
    images = np.array([volume.channels[row][box] / fit.gain[row][box] for row in rows])
    images /= white.reshape(-1, 1, 1, 1).astype(np.float32)
    means = np.array([fit.statistics[tissue].mean[rows] / white for tissue in BRAIN])
    noise = (fit.statistics[GM].covariance + fit.statistics[WM].covariance) / 2
    return images, means, noise[np.ix_(rows, rows)] / np.outer(white, white)


@dataclass(frozen=True)
class View:
    """A visit in the common space, as blurred as the least sharp one.

    ``images`` are free of the visit's own field, and WM is 1 in them. ``means`` (3, channels) and
    ``noise`` are the own fit's on that scale. ``fractions`` are its maps, and ``lesions`` all that
    it found, even if they count as WM. ``ml`` is the volume in the visit that each node stands for.
    ``regions`` has its codes. The nodes in its field of view are ``measured`` or ``stripped``.
    The lesions are ``outlined`` if they are the user's.
    """

    contrasts: tuple[str, ...]
    images: Floats
    means: NDArray[np.float64]
    noise: NDArray[np.float64]
    fractions: Floats
    lesions: Floats
    measured: NDArray[np.bool_]
    stripped: NDArray[np.bool_]
    ml: Floats
    regions: Regions | None
    outlined: bool

    @classmethod
    def of(
        cls,
        volume: Volume,
        fit: Segmentation,
        coarse: CoarseVisit,
        warp: Warp,
        space: Space,
        others: Sequence[CoarseVisit],
    ) -> Self:
        """The view keeps the contrasts that the ``others`` have too. Unless they all looked for
        the same lesions, these count as WM.
        """
        box, contrasts = fit.brain_box(MARGIN_MM / volume.spacing), shared_contrasts(others)
        places = space.taken(warp.on(space.grid))
        voxels = transform(np.linalg.inv(volume.affine @ Lattice.over(box).affine), places)
        seen = volume.measured(box)
        maps = [fit.maps[tissue][box] for tissue in classes_of(fit)]
        white = functools.reduce(np.add, maps[LESIONS], maps[WHITE])
        if contrasts:
            images, means, noise = _corrected(volume, fit, contrasts, box)
        else:
            images, means, noise = np.array([maps[GRAY] + white, white], "f4") / FULL, *_OF_MAPS
        lesions = white - maps[WHITE]
        if any(one.classes != coarse.classes for one in others):
            maps = [maps[GRAY], white, maps[FLUID]]
        maps += [lesions, seen * np.uint8(FULL)]
        shares = sample(np.array(maps), voxels) / np.float32(FULL)
        own = voxels + corners(box)[:1].T.astype(np.float32)
        in_view = within(own + 0.5, tuple(size + 1 for size in volume.shape))
        regions = fit.regions
        if regions is not None:
            nearest = np.ravel_multi_index(
                tuple(np.rint(own).astype(np.intp)), volume.shape, "clip"
            )
            codes = {tissue: regions.by_tissue[tissue].take(nearest) for tissue in BRAIN}
            regions = replace(regions, labels=regions.labels.take(nearest), by_tissue=codes)

        missing = space.blur - coarse.blur
        shares = space.smooth(shares * in_view, missing)
        values = space.smooth(sample(images * seen, voxels) * in_view, missing)
        # At the edge of a mask, the voxels within it stand for the whole node.
        inside = shares[-1] > 0.5
        scale = inside / shares[-1].clip(0.5)
        return cls(
            contrasts=contrasts,
            images=values * scale,
            means=means,
            noise=noise,
            fractions=shares[:-2] * scale,
            lesions=shares[-2] * scale,
            measured=inside & within(own, volume.shape),
            stripped=~inside & within(own, volume.shape),
            ml=space.taken(jacobian_determinant(warp, space.grid)) * np.float32(space.node_ml),
            regions=regions,
            outlined=volume.lesions is not None,
        )


@dataclass(frozen=True)
class SubjectTemplate:
    """The mean of the visits' ``fractions``, and the nodes that all of them have ``covered``.

    ``nearby`` holds the shares of GM, WM and CSF among each node's neighbours, which tell what kind
    of border it lies on. ``altered`` marks the nodes at or next to a lesion of any visit, a new
    cavity or any other gross change, where only the visits' own fits can tell the tissues.
    ``inner`` marks the covered nodes that are clear of the edge of any mask or field of view.
    """

    fractions: Floats
    covered: NDArray[np.bool_]
    nearby: Floats
    altered: NDArray[np.bool_]
    inner: NDArray[np.bool_]

    @classmethod
    def of(cls, views: Sequence[View], space: Space, lesions: Sequence[Floats] = ()) -> Self:
        """``lesions`` holds any further maps (visits, n), for each kind of lesion."""
        fractions = mean([view.fractions for view in views])
        covered = np.all([view.measured for view in views], axis=0)
        lesion = np.max([*(v.lesions for v in views), *(own.max(axis=0) for own in lesions)], 0)
        fluid = space.smooth(np.array([view.fractions[FLUID] for view in views]) * covered)
        reshaped = space.smooth((np.ptp(fluid, axis=0, keepdims=True) > _RESHAPED).astype("f4"))
        shares = space.local_means(
            np.vstack([fractions[: LESIONS.start], lesion + reshaped]), covered
        )
        inner = space.smooth(covered[None].astype(np.float32))[0] > 0.95
        return cls(fractions, covered, shares[:-1], shares[-1] > 0.03, inner)

    @property
    def healthy(self) -> NDArray[np.bool_]:
        return self.covered & ~self.altered
