"""The simulator of the paper's section II-C, and the label maps that it was run on."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..core.contrasts import ECHOES
from ..core.tissues import BG, CSF, GM, LESION, NB, WM
from ..engine.types import Volume
from .anatomy import SLAB_CENTRE, material_counts
from .disease import Condition
from .head import majority_labels, tissue_counts
from .phantom import Phantom, centred_affine

#: Mean PD and T2 signals (section II-B). The lesion's are ours: the paper has none.
MEANS = {
    BG: (30, 30),
    GM: (1059, 602),
    WM: (823, 426),
    CSF: (1363, 1223),
    NB: (456, 167),
    LESION: (1400, 850),
}
PAPER_SHAPE = (256, 256, 16)

_GYRUS_AMPLITUDE, _GYRUS_PERIOD = 8, 64


def head_labels(
    shape: tuple[int, ...] = PAPER_SHAPE, *, seed: int = 0, lesions: int = 0
) -> NDArray[np.uint8]:
    """Return the built-in anatomy's labels at 1 mm, in an axial slab at the lateral ventricles."""
    affine = centred_affine(shape, np.ones(3))
    counts, _ = material_counts(
        shape, affine, (1, 1, 1), seed=seed, condition=Condition(lesions), centre=SLAB_CENTRE
    )
    return majority_labels(tissue_counts(counts))


def gyrus_labels(thickness: int) -> NDArray[np.uint8]:
    """Return labels of a sine wave of GM, ``thickness`` voxels along j, on top of WM (Fig. 7)."""
    i, j, _ = np.indices(PAPER_SHAPE)
    surface = np.round(_GYRUS_AMPLITUDE * np.sin(2 * np.pi * i / _GYRUS_PERIOD))
    height = j - (PAPER_SHAPE[1] - thickness) // 2 - surface
    labels = np.select([height < 0, height < thickness], [WM.label, GM.label], BG.label)
    return labels.astype(np.uint8)


def _smooth(image: NDArray[np.bool_], weight: float) -> NDArray[np.float32]:
    """Average each voxel with its six neighbours, each of relative weight S (step 2)."""
    stencil = weight * ndimage.generate_binary_structure(3, 1)
    stencil[1, 1, 1] = 1
    return ndimage.correlate(image.astype(np.float32), stencil / stencil.sum(), mode="nearest")


def _bias_field(
    head: NDArray[np.bool_], spacing: NDArray[np.float64], strength: float
) -> NDArray[np.float32]:
    """Return step 4's gain: 1 - I to 1 + I in the head, by the distance from an edge's middle."""
    i, j, k = np.ix_(*(np.arange(n) * mm for n, mm in zip(head.shape, spacing, strict=True)))
    distance = np.sqrt(i**2 + j**2 + (k - k.mean()) ** 2)
    position = (distance - distance[head].min()) / (np.ptp(distance[head]) or 1)
    # Far outside a small head the line would pass zero.
    return np.maximum(1 + strength * (2 * position - 1), (1 - strength) / 10).astype(np.float32)


def simulate_paper(
    labels: NDArray[np.uint8],
    affine: NDArray[np.float64] | None = None,
    *,
    noise: float = 50.0,
    inhomogeneity: float = 0.1,
    smoothing: float = 0.2,
    scalp: bool = True,
    seed: int = 0,
) -> Phantom:
    """Turn a label map into two echoes with the paper's N, I and S; voxels default to 1 mm.

    The noise is Gaussian, as in the paper, so background voxels can be negative.
    """
    if affine is None:
        affine = centred_affine(labels.shape, np.ones(3))
    if not scalp:
        labels = labels * (labels != NB.label)
    present = [tissue for tissue in MEANS if (labels == tissue.label).any()]
    fractions = {tissue: _smooth(labels == tissue.label, smoothing) for tissue in present}
    rng = np.random.default_rng([seed, 2])
    channels = rng.standard_normal((len(ECHOES), *labels.shape), dtype=np.float32)
    channels *= noise
    for tissue, fraction in fractions.items():
        channels += np.multiply.outer(np.array(MEANS[tissue], dtype=np.float32), fraction)
    gain = _bias_field(labels != BG.label, np.linalg.norm(affine[:3, :3], axis=0), inhomogeneity)
    channels *= gain
    fractions.pop(BG, None)
    return Phantom(Volume(channels, ECHOES, affine), labels, fractions, gain)
