"""How two scans of one head differ, beyond their noise, field and position."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..core.tissues import BG, CSF, GM, NB, WM
from ..engine.grids.lattice import Floats, transform
from ..engine.grids.separable import blur
from .fields import smooth_noise
from .phantom import Phantom

#: The distance from the magnet's centre at which a distortion is given, in mm.
_DISTORTED_AT_MM = 100
#: The share of the lines of k-space that a restless head spoils, and those kept at its centre.
_SPOILT_LINES, _CENTRAL_LINES = 0.3, 4
#: What a full dose adds on T1w, as a share of WM's signal: to vessels and meninges, and to GM.
_ENHANCED_VESSELS, _ENHANCED_GM = 1.0, 0.02
_VESSEL_MM = 1.2
#: A mask's margin wanders by so many mm, over patches of this size.
_MASK_WANDER_MM, _MASK_PATCH_MM = 0.7, 25
#: The widths of the bright middle and of a dip, and how far a dip lies aside and below, in mm.
_BRIGHT_MM, _DIP_MM, _DIP_AT_MM = 45, 24, (50, 42)


@dataclass(frozen=True)
class Differences:
    """The artefacts of one scan.

    The gradients stretch it by the shares ``scaling`` along its axes, and their nonlinearity moves
    a point at r outward by ``distortion`` (r / 100 mm)³ mm. ``blur`` is the standard deviation of
    a loss of sharpness, in mm. ``contrast`` is the share by which GM has brightened against WM.
    During the last channel the head moves by ``shake`` mm. ``agent`` is the dose of a contrast
    agent, which shows on T1w. With a ``margin``, the scan is stripped about so many mm outside the
    inner table of the skull. ``dips`` is the share of signal lost in the temporal lobes, as at 7 T,
    where the middle of the head also brightens.
    """

    scaling: tuple[float, ...] = (0, 0, 0)
    distortion: float = 0
    blur: float = 0
    contrast: float = 0
    shake: float = 0
    agent: float = 0
    margin: float | None = None
    dips: float = 0

    @classmethod
    def usual(cls, rng: np.random.Generator, *, stripped: bool = False) -> Self:
        """Draw the artefacts of a scanner in good repair and a patient who lies nearly still."""
        return cls(
            scaling=tuple(rng.normal(0, 0.001, 3)),
            distortion=rng.normal(0, 0.1),
            blur=rng.uniform(0, 0.6),
            contrast=rng.normal(0, 0.005),
            shake=rng.uniform(0, 0.3),
            margin=rng.uniform(-1, 1) if stripped else None,
        )


def _enhancement(phantom: Phantom, rng: np.random.Generator) -> Floats:
    """Draw what an agent adds to vessels, meninges and the cortex, as a share of WM's signal."""
    spacing, fractions = phantom.volume.spacing, phantom.fractions
    spots = blur(rng.standard_normal(phantom.labels.shape), _VESSEL_MM / spacing)
    outside = 1 - sum(share for tissue, share in fractions.items() if tissue != NB)
    lit = np.maximum(spots > spots.std(), 2 * blur(np.asarray(outside), 1 / spacing)).clip(0, 1)
    return _ENHANCED_VESSELS * lit * fractions[CSF] + _ENHANCED_GM * fractions[GM]


def _standing_waves(phantom: Phantom, dips: float) -> Floats:
    affine, shape = phantom.volume.affine, phantom.labels.shape
    places = transform(affine, np.indices(shape).reshape(3, -1)).reshape(3, *shape)
    x, y, z = (own - own[phantom.labels == WM.label].mean() for own in places)
    middle = np.exp(-(x**2 + y**2 + z**2) / (2 * _BRIGHT_MM**2))
    aside, below = _DIP_AT_MM
    lobes = np.exp(-((np.abs(x) - aside) ** 2 + y**2 + (z + below) ** 2) / (2 * _DIP_MM**2))
    return np.exp(dips * middle) * (1 - dips * lobes)


def _distorted(image: Floats, spacing: NDArray, differences: Differences) -> Floats:
    middle = (np.reshape(image.shape, (3, 1, 1, 1)) - 1) / 2
    offsets = np.indices(image.shape) - middle
    radii = np.square(offsets * spacing.reshape(3, 1, 1, 1) / _DISTORTED_AT_MM).sum(axis=0)
    stretch = 1 + np.reshape(differences.scaling, (3, 1, 1, 1))
    stretch = stretch + differences.distortion / _DISTORTED_AT_MM * radii
    return ndimage.map_coordinates(image, middle + offsets / stretch, mode="nearest")


def with_ghosts(image: Floats, voxels: float, rng: np.random.Generator) -> Floats:
    """Add ghosts, by taking some lines of k-space from a head that has shifted in-plane."""
    rows, columns = map(np.fft.fftfreq, image.shape[:2])
    spoilt = (rng.random(len(rows)) < _SPOILT_LINES) & (np.abs(rows) * len(rows) > _CENTRAL_LINES)
    across, along = voxels * spoilt * rng.standard_normal((2, len(rows)))
    phase = np.exp(2j * np.pi * ((across * rows)[:, None] + along[:, None] * columns))
    lines = np.fft.fft2(image, axes=(0, 1)) * phase[..., None].astype(np.complex64)
    return np.abs(np.fft.ifft2(lines, axes=(0, 1)))


def _mask(phantom: Phantom, margin: float, rng: np.random.Generator) -> NDArray[np.bool_]:
    outside, spacing = np.isin(phantom.labels, (BG.label, NB.label)), phantom.volume.spacing
    depth = ndimage.distance_transform_edt(~outside, spacing)
    height = ndimage.distance_transform_edt(outside, spacing) - depth
    height -= np.sign(height) * spacing.min() / 2
    wander = _MASK_WANDER_MM * smooth_noise(outside.shape, spacing, _MASK_PATCH_MM, rng)
    return height < margin + wander


def disturbed(phantom: Phantom, differences: Differences, rng: np.random.Generator) -> Phantom:
    """Return a phantom with artefacts in its images. Its truth stays that of the head."""
    volume, channels = phantom.volume, []
    for name, image in zip(volume.contrasts, volume.channels, strict=True):
        white = np.median(image[phantom.labels == WM.label])
        image = image * (1 + differences.contrast * phantom.fractions[GM])
        if differences.agent and name == "T1w":
            image += differences.agent * white * _enhancement(phantom, rng)
        if differences.dips:
            image *= _standing_waves(phantom, differences.dips)
        if any(differences.scaling) or differences.distortion:
            image = _distorted(image, volume.spacing, differences)
        if differences.blur:
            # Three taps keep the variance of a blur that is narrower than a voxel.
            for axis, side in enumerate(np.square(differences.blur / volume.spacing) / 2):
                image = ndimage.convolve1d(image, [side, 1 - 2 * side, side], axis)
        channels.append(np.abs(image))
    if differences.shake:
        channels[-1] = with_ghosts(channels[-1], differences.shake / volume.spacing[0], rng)
    images = np.array(channels, np.float32)
    if differences.margin is not None:
        images *= _mask(phantom, differences.margin, rng)
    return replace(phantom, volume=replace(volume, channels=images))
