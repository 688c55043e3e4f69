"""A realistic double-echo scan: partial volume, spin-echo signal, bias field and Rician noise."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..engine.tissues import BG, CSF, GM, LESION, NB, WM, Tissue
from ..engine.types import Volume
from .anatomy import material_counts, smooth_noise
from .phantom import CONTRASTS, ECHO_TIMES, REPETITION_TIME, Phantom, centred_affine
from .template import Material

_FIELD_OF_VIEW_MM = (180, 228, 196)
#: The signal of fully relaxed water. It brings the tissues near the paper's values.
_WATER = 1500


class Properties(NamedTuple):
    """A material's class, proton density relative to water, and relaxation times in seconds."""

    tissue: Tissue
    density: float
    t1: float
    t2: float

    def signal(self, repetition_time: float, echo_time: float) -> float:
        """The spin-echo signal."""
        recovered = 1 - math.exp(-repetition_time / self.t1)
        return _WATER * self.density * recovered * math.exp(-echo_time / self.t2)


#: Round values in the range that is usual at 1.5 T.
PROPERTIES = {
    Material.GM: Properties(GM, 0.84, 1.0, 0.105),
    Material.WM: Properties(WM, 0.70, 0.62, 0.085),
    Material.CSF: Properties(CSF, 1.0, 3.0, 0.5),
    Material.LESION: Properties(LESION, 1.0, 1.2, 0.19),
    Material.AIR: Properties(BG, 0.0, 1.0, 1.0),
    Material.BONE: Properties(NB, 0.06, 0.5, 0.03),
    Material.MARROW: Properties(NB, 0.5, 0.5, 0.06),
    Material.MUSCLE: Properties(NB, 0.72, 0.95, 0.045),
    Material.FAT: Properties(NB, 1.0, 0.28, 0.08),
    Material.SKIN: Properties(NB, 0.65, 0.8, 0.06),
    Material.EYE: Properties(NB, 1.0, 3.0, 0.45),
    Material.SINUS: Properties(NB, 0.0, 1.0, 1.0),
}


def tissue_counts(counts: NDArray[np.uint16]) -> dict[Tissue, NDArray[np.uint16]]:
    """Add up the materials of each class."""
    totals: dict[Tissue, NDArray[np.uint16]] = {}
    for material, properties in PROPERTIES.items():
        totals[properties.tissue] = totals.get(properties.tissue, 0) + counts[material]
    return totals


def majority(counts: dict[Tissue, NDArray[np.uint16]]) -> NDArray[np.uint8]:
    """The label of each voxel's largest class."""
    labels = np.array([tissue.label for tissue in counts], dtype=np.uint8)
    return labels[np.argmax(list(counts.values()), axis=0)]


def _gain(
    brain: NDArray[np.bool_], voxel: NDArray[np.float64], field: float, rng: np.random.Generator
) -> NDArray[np.float32]:
    """A smooth field that runs from 1 - field / 2 to 1 + field / 2 inside the brain."""
    shape = smooth_noise(brain.shape, voxel, 100, rng)
    position = (shape - shape[brain].min()) / np.ptp(shape[brain])
    low, high = 1 - field / 2, 1 + field / 2
    return (low * (high / low) ** position).astype(np.float32)


def simulate_head(
    voxel: ArrayLike = 3.0,
    *,
    seed: int = 0,
    noise: float = 0.03,
    field: float = 0.2,
    repetition_time: float = REPETITION_TIME,
    echo_times: tuple[float, ...] = ECHO_TIMES,
    lesions: int = 0,
    scalp: bool = True,
) -> Phantom:
    """Scan the person that ``seed`` picks, with voxels of one or three sizes in mm.

    ``noise`` is the standard deviation as a share of each echo's brightest brain tissue.
    ``field`` is the bias field's range inside the brain: 0.2 is a gain from 0.9 to 1.1.
    Without ``scalp`` the scan is skull-stripped: zero outside the brain.
    """
    size = np.broadcast_to(np.asarray(voxel, dtype=np.float64), 3)
    shape = tuple(int(n) for n in np.ceil(_FIELD_OF_VIEW_MM / size))
    affine = centred_affine(shape, size)
    samples = tuple(max(2, math.ceil(mm)) for mm in size)
    counts = material_counts(shape, affine, samples, seed=seed, lesions=lesions)
    share = np.float32(1 / math.prod(samples))
    tissues = tissue_counts(counts)
    labels = majority(tissues)
    brain = (labels != BG.label) & (labels != NB.label)

    rng = np.random.default_rng([seed, 1])
    gain = _gain(brain, size, field, rng)
    channels = np.empty((len(echo_times), *shape), dtype=np.float32)
    for channel, echo_time in zip(channels, echo_times, strict=True):
        signal = {m: p.signal(repetition_time, echo_time) for m, p in PROPERTIES.items()}
        clean = gain * sum(counts[m] * (share * value) for m, value in signal.items())
        sigma = noise * max(signal[m] for m in (Material.GM, Material.WM, Material.CSF))
        real, imaginary = sigma * rng.standard_normal((2, *shape), dtype=np.float32)
        channel[:] = np.hypot(clean + real, imaginary)

    fractions = {t: n * share for t, n in tissues.items() if t != BG and n.any()}
    if not scalp:
        del fractions[NB]
        for values in (labels, channels, *fractions.values()):
            values *= brain
    volume = Volume(channels, CONTRASTS, affine)
    return Phantom(volume, labels, fractions, gain, repetition_time, tuple(echo_times))
