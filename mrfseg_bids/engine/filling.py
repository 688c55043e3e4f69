"""Replace the lesions in an image by the normal tissue around them.

A lesion's share of a voxel goes to GM or WM, as the atlas and the surroundings have it. The voxel
then gets

    sum over t of f(t) m(t) + r

where f(t) is its share of the tissue t, and m(t) the mean of pure t nearby, which follows the bias
field. The texture r is what a voxel of pure WM has beyond its own m. It is copied in small blocks,
and so keeps the grain of the noise.

A voxel that mixes a lesion with WM looks like GM, and a fit takes it for that. Left alone, such
voxels would ring each filled lesion. So in this rim the GM is judged as the lesion's share is.
What a lesion encloses, such as a core with the signal of CSF, is part of it.
"""

from collections.abc import Callable

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from numpy.typing import NDArray
from scipy import ndimage

from ..core.tissues import BRAIN, LESION
from .grids.lattice import Affine, Floats, Lattice, transform, whole
from .grids.parts import islands
from .grids.separable import blur
from .grids.trilinear import sample
from .types import FULL, Atlas, FitError, Segmentation

Voxels = NDArray[np.intp]

#: A voxel is filled if this share of it is lesion.
LEAST_SHARE = 0.1
#: How far around the lesions normal tissue is looked for, in mm.
_MARGIN_MM = 20.0
#: The width in mm and the weight of each mean. A wider one counts where the narrower has no voxels.
_MEANS = ((4.0, 1.0), (12.0, 0.03), (200.0, 0.001))
#: Over a blur of this many voxels, a tissue is pure from this part of its highest share, and a
#: lesion taints it from this share.
_NEXT, _PURE, _TAINTED = 0.8, 0.9, 0.01
#: The odds that a lesion replaced WM, where the atlas and the surroundings have as much of GM.
_WHITE_ODDS = 3.0
#: The side of a block of texture in mm, and how often a place is tried for it.
_BLOCK_MM, _TRIES = 6.0, 40
_WHITE, _LESION = 1, len(BRAIN)


class _Nearby:
    """Gaussian means on a grid of ``voxels``, taken at a few ``nodes``."""

    def __init__(self, shape: tuple[int, ...], spacing: NDArray[np.float64]) -> None:
        self.voxels, self.spacing = Lattice.over(whole(shape)), spacing
        self.nodes = Lattice.over(whole(shape), np.maximum(_MEANS[0][0] / spacing, 1))

    def sums(self, values: NDArray) -> Floats:
        """Return the Gaussian sums of values (..., i, j, k) at the nodes."""
        (first, _), *wider = _MEANS
        near = self.voxels.blurred(values, first / self.spacing, self.nodes)
        return near + sum(w * self.nodes.blurred(near, mm / self.spacing) for mm, w in wider)

    def means(self, values: Floats, weights: NDArray) -> Floats:
        """Weighted means (1, i, j, k) at the nodes."""
        total, weight = self.sums(values * weights), self.sums(weights)
        return (total / weight.clip(1e-30))[None]


def _shares(fit: Segmentation, to_fit: Affine, shape: tuple[int, ...]) -> Floats:
    """Resample GM, WM, CSF and lesion onto a grid, (4, i, j, k), with 0 beyond the fit's."""
    maps, corner = [fit.maps[t] for t in (*BRAIN, LESION)], np.rint(to_fit[:3, 3]).astype(int)
    is_within = (corner >= 0).all() and (corner + shape <= maps[0].shape).all()
    if is_within and np.array_equal(to_fit, from_matvec(np.eye(3), corner)):
        box = tuple(map(slice, corner, corner + shape))
        return np.array([values[box] for values in maps]) / np.float32(FULL)
    padded = np.pad(maps, [(0, 0), *[(1, 1)] * 3])
    found = sample(padded, transform(to_fit, Lattice.over(whole(shape)).points()), -1.0)
    return found.reshape(-1, *shape) / np.float32(FULL)


def _pure(shares: Floats) -> NDArray[np.bool_]:
    """Return the voxels (3, i, j, k) of each tissue that are clear of other tissues and of lesions.

    Their neighbours decide, since a choice by their own intensity would trim the noise.
    """
    clear = blur(shares[_LESION], _NEXT) < _TAINTED
    tissues = (blur(own, _NEXT) * clear for own in shares[:_LESION])
    return np.array([own > _PURE * own.max() for own in tissues])


def _gray_share(around: Floats, places: Floats, atlas: Atlas) -> Floats:
    """Estimate GM's share in a lesion, from the GM and WM (2, n) ``around`` its ``places``."""
    voxels = np.rint(transform(np.linalg.inv(atlas.affine), places)).astype(np.intp)
    index = tuple(voxels.clip(0, np.array(atlas.gm.shape)[:, None] - 1))
    gray, white = (around + 1e-6) * (np.array([atlas.gm[index], atlas.wm[index]]) / FULL + 0.02)
    return 1 / (1 + (_WHITE_ODDS * white / gray) ** 2)


def _donors(
    voxels: Voxels, pure: NDArray[np.bool_], spacing: NDArray, rng: np.random.Generator
) -> Voxels:
    """Pick a ``pure`` voxel for each of some others, side by side within a block if it can."""
    cells = (voxels * spacing[:, None] // _BLOCK_MM).astype(np.intp)
    blocks = np.unique(np.ravel_multi_index(tuple(cells), cells.max(1) + 1), return_inverse=True)[1]
    anywhere = rng.choice(np.flatnonzero(pure), len(blocks))
    donors, waiting = np.array(np.unravel_index(anywhere, pure.shape)), np.arange(len(blocks))
    last = np.array(pure.shape)[:, None] - 1
    for reach in np.linspace(_BLOCK_MM, _MARGIN_MM, _TRIES):
        shifts = np.rint(rng.normal(0, reach, (3, blocks.max() + 1)) / spacing[:, None])
        tried = voxels[:, waiting] + shifts.astype(np.intp)[:, blocks[waiting]]
        good = ((tried >= 0) & (tried <= last)).all(axis=0) & pure[*tried.clip(0, last)]
        donors[:, waiting[good]], waiting = tried[:, good], waiting[~good]
    return donors


def _restored(
    shares: Floats, nearby: _Nearby, to_atlas: Callable[[Voxels], Floats], atlas: Atlas, rim: bool
) -> tuple[Voxels, Floats]:
    """Return the voxels to fill, and their GM, WM and CSF (3, n) without the lesions."""
    zone = shares[_LESION] >= LEAST_SHARE
    if rim:
        zone[islands(~zone, np.inf)] = True
    core = ndimage.binary_erosion(zone)
    zone = ndimage.binary_dilation(zone) if rim else zone
    voxels = np.array(np.nonzero(zone))
    gm, wm, csf, lesion = np.where(
        core[*voxels], np.eye(len(shares))[:, _LESION:], shares[:, *voxels]
    )
    around = nearby.nodes.at(nearby.sums(shares[: _WHITE + 1] * ~zone), voxels)
    doubted = lesion + gm * rim
    white = doubted * (1 - _gray_share(around, to_atlas(voxels), atlas))
    changed = (lesion >= LEAST_SHARE) | (white >= LEAST_SHARE)
    return voxels[:, changed], np.array([gm + lesion - white, wm + white, csf])[:, changed]


def fill_lesions(
    image: Floats,
    spacing: NDArray[np.float64],
    to_fit: Affine,
    fit: Segmentation,
    atlas: Atlas,
    *,
    seed: int,
    rim: bool,
    drawn: Floats | None = None,
) -> Floats:
    """Return a filled copy of an image (i, j, k), whose voxels ``to_fit`` takes to the fit's.

    Without ``rim``, no voxel changes but those of the lesion map. ``drawn`` takes that map's place:
    it is the share of each voxel (i, j, k) in a user's mask, which may be finer than the fit.
    """
    warp, filled = fit.to_atlas, image.copy()
    assert warp is not None
    if drawn is None:
        found = np.argwhere(fit.maps[LESION] >= LEAST_SHARE * FULL)
        found = apply_affine(np.linalg.inv(to_fit), found)
    else:
        found = np.argwhere(drawn >= LEAST_SHARE)
    if not len(found):
        return filled
    start = (found.min(axis=0) - _MARGIN_MM / spacing).clip(0, image.shape).astype(int)
    stop = (found.max(axis=0) + _MARGIN_MM / spacing + 1).clip(0, image.shape).astype(int)
    box = tuple(map(slice, start, stop))
    values, to_fit = filled[box], to_fit @ from_matvec(np.eye(3), start)
    if not values.size:
        return filled
    shares, nearby = _shares(fit, to_fit, values.shape), _Nearby(values.shape, spacing)
    if drawn is None:
        pure = _pure(shares)
    else:
        pure = _pure(np.array([*shares[:_LESION], np.maximum(shares[_LESION], drawn[box])]))
        shares[_WHITE] += shares[_LESION]  # what the fit's coarser voxels took in beside the mask
        shares *= 1 - drawn[box]
        shares[_LESION] = drawn[box]
    voxels, own = _restored(shares, nearby, lambda v: warp.at(transform(to_fit, v)), atlas, rim)
    if not voxels.size:
        return filled
    if not pure[_WHITE].any():
        raise FitError("no normal white matter lies near the lesions")
    means = [nearby.means(values, weights) for weights in pure]
    own = own * np.array([[one.any()] for one in pure]) + 1e-9
    normal = (own * nearby.nodes.at(np.concatenate(means), voxels)).sum(axis=0) / own.sum(axis=0)
    donors = _donors(voxels, pure[_WHITE], spacing, np.random.default_rng([seed, 2]))
    values[*voxels] = (normal + values[*donors] - nearby.nodes.at(means[_WHITE], donors)[0]).clip(0)
    return filled
