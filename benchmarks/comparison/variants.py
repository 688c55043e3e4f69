"""The same heads, made harder. Each function takes and returns a volume and its reference."""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from mrfseg_bids.core.options import Options
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.engine.types import FitError
from mrfseg_bids.images import load_scan, read_onto
from mrfseg_bids.images.atlas import load_atlas
from mrfseg_bids.inputs.scan import Scan

from .heads import BRAIN, dice, print_table
from .processes import CORES


def _millimetres(volume, truth):
    """Each voxel's offset from the middle of the WM, along (S, A, R)."""
    axes = zip(np.ogrid[*map(slice, truth.shape)], ndimage.center_of_mass(truth == 2), strict=True)
    return [(x - middle) * mm for (x, middle), mm in zip(axes, volume.spacing, strict=True)]


def slab(volume, truth):
    kept = np.abs(_millimetres(volume, truth)[0].ravel() - 10) <= 16
    return replace(volume, channels=volume.channels[:, kept]), truth[kept]


def tilted(volume, truth):
    affine = volume.affine.copy()
    affine[:3] = Rotation.from_euler("xyz", (25, 10, -15), degrees=True).as_matrix() @ affine[:3]
    affine[:3, 3] += (80, -120, 60)
    return replace(volume, affine=affine), truth


def thickened(volume, truth):
    count = int(np.ceil(5.9 / volume.spacing[0]))

    def grouped(array):
        return array[: len(array) // count * count].reshape(-1, count, *array.shape[1:])

    channels = np.array([grouped(channel).mean(axis=1) for channel in volume.channels])
    votes = [(grouped(truth) == label).sum(axis=1) for label in range(7)]
    volume = replace(volume, channels=channels, affine=volume.affine * (count, 1, 1, 1))
    return volume, np.argmax(votes, axis=0)


def earlier_echo(volume, truth):
    """The geometric mean of two echoes is the echo halfway between them."""
    channels = volume.channels.copy()
    channels[-1] = np.sqrt(np.abs(channels[0] * channels[-1]))
    return replace(volume, channels=channels), truth


def shaded(volume, truth):
    up, front, right = (x / 100 for x in _millimetres(volume, truth))
    gain = np.exp(0.2 * up - 0.3 * front + 0.4 * (front**2 + right**2))
    return replace(volume, channels=volume.channels * gain), truth


def noisy(volume, truth):
    sigma = 0.05 * np.median(volume.channels[0][truth == 1])
    real, imaginary = np.random.default_rng(0).normal(0, sigma, (2, *volume.channels.shape))
    channels = np.hypot(volume.channels + real, imaginary) * (volume.channels != 0)
    return replace(volume, channels=channels), truth


def stripped(volume, truth):
    return replace(volume, channels=volume.channels * np.isin(truth, BRAIN)), truth


def _one_echo(part):
    def keep(volume, truth):
        only = {"channels": volume.channels[part], "contrasts": volume.contrasts[part]}
        return replace(volume, **only), truth

    return keep


VARIANTS = {
    "32 mm slab": slab,
    "tilted 30°, shifted": tilted,
    "slices of 6 mm or more": thickened,
    "earlier second echo": earlier_echo,
    "twofold shading": shaded,
    "5 % more noise": noisy,
    "skull-stripped": stripped,
    "first echo alone": _one_echo(slice(None, 1)),
    "last echo alone": _one_echo(slice(-1, None)),
}


def _score(volume, truth):
    volume = replace(volume, channels=np.ascontiguousarray(volume.channels, np.float32))
    try:
        labels = fit(volume, load_atlas(), Options(), threads=CORES).labels
    except FitError:
        return "refused"
    gm, wm, _, brain = dice(labels, truth)
    return f"{gm:.2f} / {wm:.2f} / {brain:.2f}"


def report(heads):
    columns = []
    for head in heads:
        scan = load_scan(Scan.from_files(pd=head.echoes.get("PDw"), t2=head.echoes.get("T2w")))
        truth = read_onto(head.reference(), scan.grid).astype(np.uint8)
        columns.append([_score(*change(scan.volume, truth)) for change in VARIANTS.values()])
    header = ["Variant", *(head.name for head in heads)]
    print_table("Dice: GM / WM / brain", header, zip(VARIANTS, *columns, strict=True))
