"""The paper's equations in plain NumPy, and small problems to hold the kernels to them."""

import numpy as np

from mrfseg_bids.core.tissues import BG, CSF, GM, LESION, NB, UNCLASSIFIED, WM
from mrfseg_bids.engine.paper.neighbourhood import SCALP_PENALTY
from mrfseg_bids.engine.types import TissueModel, Volume

MEANS = {
    BG: (30, 30, 30),
    GM: (1059, 602, 500),
    WM: (823, 426, 700),
    CSF: (1363, 1223, 200),
    NB: (456, 167, 600),
    LESION: (1400, 850, 450),
}
CONTRASTS = ("PDw", "T2w", "T1w")


def gaussian_model(channels, tissues=tuple(MEANS), spread=90):
    """Sixty training points for each class, with correlated channels."""
    rng = np.random.default_rng(0)
    points = {}
    for tissue in tissues:
        noise = rng.normal(size=(60, channels)) + 0.5 * rng.normal(size=(60, 1))
        points[tissue] = (MEANS[tissue][:channels] + spread * noise).astype(np.float32)
    return TissueModel(CONTRASTS[:channels], points)


def random_volume(channels, shape=(5, 6, 7), spacing=(1.0, 1.5, 4.0)):
    """Voxels of random classes, with so much noise that their neighbours matter."""
    rng = np.random.default_rng(1)
    means = np.array(list(MEANS.values()))[:, :channels]
    values = means[rng.integers(len(means), size=shape)] + rng.normal(0, 130, (*shape, channels))
    values[0, 0, 0] = 9000
    data = np.ascontiguousarray(np.moveaxis(values, -1, 0), dtype=np.float32)
    return Volume(data, CONTRASTS[:channels], np.diag([*spacing, 1]))


def parzen_energy(corrected, points, widths):
    """Minus the log of eq. 6 for (..., channels), in units of one window's peak."""
    distances = (((corrected[..., None, :] - points) / widths) ** 2).sum(axis=-1)
    return -np.log(np.exp(-distances / 2).mean(axis=-1) + 1e-300)


def potential(a, b, epsilon):
    """The pair potential of eq. 3 and footnote 5."""
    if a == b or UNCLASSIFIED in (a, b):
        return 0
    return epsilon + SCALP_PENALTY * (NB in (a, b) and BG not in (a, b))


def neighbours(voxel, shape):
    """Each of up to six neighbours, with the axis along which it lies."""
    for axis in range(3):
        for step in (-1, 1):
            other = list(voxel)
            other[axis] += step
            if 0 <= other[axis] < shape[axis]:
                yield tuple(other), axis


def red_then_black(shape):
    return sorted(np.ndindex(shape), key=lambda voxel: sum(voxel) % 2)


def conditional_energies(run, labels, voxel):
    """Minus the log of the product in eq. 11, for each class."""
    tissues, epsilon = run.intensity.tissues, run.options.epsilon
    around = [(tissues[labels[j]], run.spacing[a]) for j, a in neighbours(voxel, labels.shape)]
    pairs = [sum(potential(t, other, epsilon) / mm for other, mm in around) for t in tissues]
    return run.intensity.table[run.state.cells[voxel]] + np.array(pairs)


def label_energy(run):
    """The terms of eq. 1 that depend on the labels; each pair counts once."""
    tissues, labels = run.intensity.tissues, run.state.x
    table = np.array([[potential(a, b, run.options.epsilon) for b in tissues] for a in tissues])
    total = run.intensity.table[run.state.cells, labels].sum(dtype=np.float64)
    for axis, mm in enumerate(run.spacing):
        along = np.moveaxis(labels, axis, 0)
        total += table[along[1:], along[:-1]].sum() / mm
    return total
