"""Shorthands for the tests of the default method."""

import numpy as np

from mrfseg_bids.atlas import load_atlas
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.engine.options import Options


def segment(volume, threads=1):
    return fit(volume, load_atlas(), Options(), threads=threads)


def dice(found, truth):
    """Of GM, WM, CSF and the brain."""
    pairs = [(np.isin(found, own), np.isin(truth, own)) for own in (1, 2, 3, (1, 2, 3))]
    return np.array([2 * (a & b).sum() / (a.sum() + b.sum()) for a, b in pairs])
