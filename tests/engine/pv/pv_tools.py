"""Shorthands for the tests of the default method."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from mrfseg_bids.core.options import Options
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.images.atlas import load_atlas


def segment(volume, threads=1, model=None, **options):
    return fit(volume, load_atlas(), Options(**options), model=model, threads=threads)


def only(volume, *contrasts):
    """A copy with these channels."""
    channels = volume.channels[[volume.contrasts.index(name) for name in contrasts]]
    return replace(volume, channels=channels, contrasts=contrasts)


def overlap(first, second):
    return 2 * (first & second).sum() / (first.sum() + second.sum())


def dice(found, truth):
    """Of GM, WM, CSF and the brain, which holds the lesions too."""
    classes = (1, 2, 3, (1, 2, 3, 7))
    return np.array([overlap(np.isin(found, own), np.isin(truth, own)) for own in classes])


def with_tumour(volume, labels, centre, radius):
    """The volume with a bright ball, ``centre`` mm from the middle of the WM, and its mask."""
    offset = np.indices(labels.shape).T - ndimage.center_of_mass(labels == 2)
    distance = np.linalg.norm(offset * volume.spacing - centre, axis=-1).T
    tumour = (distance < radius) & np.isin(labels, (1, 2))
    channels = volume.channels.copy()
    channels[:, tumour] *= np.float32([[1.35], [2.2]])
    return replace(volume, channels=channels), tumour
