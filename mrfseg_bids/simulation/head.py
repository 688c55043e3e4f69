"""A realistic scan: partial volume, the signal of a sequence, bias field and Rician noise."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.tissues import BG, NB, Tissue
from ..engine.types import Volume
from .anatomy import head_fixed_field, material_counts
from .disease import Condition
from .fields import smooth_noise
from .phantom import Phantom, centred_affine
from .signal import ECHO_TIMES, PROPERTIES, REPETITION_TIME, echo_names, properties_at, sequences
from .template import Material

FIELD_OF_VIEW_MM = (180, 228, 196)
#: The size of the patches of WM's texture.
_TEXTURE_MM = 6


def tissue_counts(counts: NDArray[np.uint16]) -> dict[Tissue, NDArray[np.uint16]]:
    """Add up the counts (materials, i, j, k) of each class's materials, to a map (i, j, k) each."""
    totals: dict[Tissue, NDArray[np.uint16]] = {}
    for material, properties in PROPERTIES.items():
        totals[properties.tissue] = totals.get(properties.tissue, 0) + counts[material]
    return totals


def majority_labels(counts: dict[Tissue, NDArray[np.uint16]]) -> NDArray[np.uint8]:
    """Return the label (i, j, k) of the class that has the most counts in each voxel."""
    labels = np.array([tissue.label for tissue in counts], dtype=np.uint8)
    return labels[np.argmax(list(counts.values()), axis=0)]


def _bias_field(
    brain: NDArray[np.bool_], voxel: NDArray[np.float64], field: float, rng: np.random.Generator
) -> NDArray[np.float32]:
    """Draw a smooth gain that runs from 1 - field / 2 to 1 + field / 2 inside the brain."""
    shape = smooth_noise(brain.shape, voxel, 100, rng)
    position = (shape - shape[brain].min()) / np.ptp(shape[brain])
    low, high = 1 - field / 2, 1 + field / 2
    return (low * (high / low) ** position).astype(np.float32)


def _acquire(
    counts: NDArray[np.uint16],
    gain: NDArray[np.float32],
    signals: dict[Material, float],
    watery: NDArray[np.float32] | None,
    noise: float,
    draws: NDArray[np.float32],
) -> NDArray[np.float32]:
    """Return a magnitude image. ``draws`` (2, i, j, k) is its complex standard normal noise.

    ``watery`` is how far each voxel's WM has gone toward a faint lesion; it may be negative.
    """
    share = np.float32(1 / counts[:, 0, 0, 0].sum())
    present = (material for material in PROPERTIES if counts[material].any())
    clean = gain * sum(counts[m] * (share * signals[m]) for m in present)
    if watery is not None:
        step = share * (signals[Material.FAINT_LESION] - signals[Material.WM])
        clean += gain * watery * counts[Material.WM] * step
    sigma = noise * max(signals[m] for m in (Material.GM, Material.WM, Material.CSF))
    real, imaginary = sigma * draws
    return np.hypot(clean + real, imaginary)


def simulate_head(
    voxel: ArrayLike = 3.0,
    *,
    seed: int = 0,
    noise: float = 0.03,
    field: float = 0.2,
    repetition_time: float = REPETITION_TIME,
    echo_times: tuple[float, ...] = ECHO_TIMES,
    scalp: bool = True,
    contrasts: Sequence[str] = (),
    scan: int = 0,
    motion: NDArray[np.float64] | None = None,
    field_of_view: ArrayLike = FIELD_OF_VIEW_MM,
    gap: float = 0,
    tesla: float = 1.5,
    scatter: float = 0,
    texture: float = 0,
    **condition: Any,
) -> Phantom:
    """Scan the person that ``seed`` picks, with voxels of one or three sizes in mm.

    ``noise`` is the standard deviation as a share of each channel's brightest brain tissue.
    ``field`` is the bias field's range inside the brain: 0.2 is a gain from 0.9 to 1.1.
    Without ``scalp`` the scan is skull-stripped: zero outside the brain.
    ``contrasts`` picks from PDw, T2w, T1w and FLAIR; by default there is an image for each echo.
    Each number of ``scan`` has its own noise and field. ``motion`` moves the head, in RAS mm.
    ``gap`` is the share of the slices' spacing that gives no signal. The relaxation times are those
    at ``tesla``, each off by a share whose spread is ``scatter``. ``texture`` is the spread of WM's
    signal, as a share of the step to a faint lesion.
    The remaining arguments are those of ``Condition``.
    """
    protocol = sequences(repetition_time, echo_times)
    contrasts = contrasts or echo_names(len(echo_times))
    size = np.broadcast_to(np.asarray(voxel, dtype=np.float64), 3)
    shape = tuple(int(n) for n in np.ceil(np.asarray(field_of_view) / size))
    affine = centred_affine(shape, size)
    samples = tuple(max(2, math.ceil(mm)) for mm in size)
    counts, regions = material_counts(
        shape, affine, samples, seed=seed, condition=Condition(**condition), motion=motion, gap=gap
    )
    tissues = tissue_counts(counts)
    labels = majority_labels(tissues)
    brain = (labels != BG.label) & (labels != NB.label)

    for_times, for_texture = np.random.default_rng([seed, 4]).spawn(2)
    properties = properties_at(tesla, scatter, for_times)
    watery = None
    if texture:
        watery = head_fixed_field(shape, affine, motion, texture, _TEXTURE_MM, for_texture)

    rng = np.random.default_rng([seed, 1, scan] if scan else [seed, 1])
    gain = _bias_field(brain, size, field, rng)
    # Noise is drawn in the protocol's order, so that an image is the same in any company.
    turns = [list(protocol).index(contrast) for contrast in contrasts]
    draws = rng.standard_normal((max(turns) + 1, 2, *shape), dtype=np.float32)
    channels = np.empty((len(contrasts), *shape), dtype=np.float32)
    for channel, contrast, turn in zip(channels, contrasts, turns, strict=True):
        signals = {m: protocol[contrast].signal(own) for m, own in properties.items()}
        channel[:] = _acquire(counts, gain, signals, watery, noise, draws[turn])

    share = np.float32(1 / math.prod(samples))
    fractions = {t: n * share for t, n in tissues.items() if t != BG and n.any()}
    if not scalp:
        del fractions[NB]
        for values in (labels, channels, *fractions.values()):
            values *= brain
    volume = Volume(channels, tuple(contrasts), affine)
    moved = np.eye(4) if motion is None else motion
    times = repetition_time, tuple(echo_times)
    return Phantom(volume, labels, fractions, gain, *times, moved, regions)
