"""Writing simulated scans as loose files, and reading what the loader says of them."""

import functools

import numpy as np
from tools import save

from mrfseg_bids.core.contrasts import CONTRASTS
from mrfseg_bids.images import load_scan
from mrfseg_bids.inputs.scan import Scan
from mrfseg_bids.simulation.head import simulate_head


@functools.cache
def four_contrasts(voxel=4.0, **settings):
    """One scan of the usual head, as {contrast: array}, and its affine. Do not change them."""
    volume = simulate_head(voxel, contrasts=tuple(CONTRASTS), **settings).volume
    return dict(zip(volume.contrasts, volume.channels.round(), strict=True)), volume.affine


def load_arrays(folder, affine=None, contrasts=(), align=True, **images):
    """Load arrays, or pairs of an array and its own affine, by their arguments' names."""
    paths = {}
    for name, image in images.items():
        data, own = image if isinstance(image, tuple) else (image, affine)
        if data is not None:
            data = data.astype(np.float32) if data.dtype.kind == "f" else data
            paths[name] = save(folder / f"{name}.nii", data, own)
    return load_scan(Scan.from_files(contrasts, **paths), align=align)


def said(scan, level=None):
    """The findings' messages by code."""
    return {f.code: f.message for f in scan.findings if level in (None, f.level)}


def difference(first, second):
    """The mean difference of two images in the head, each scaled to its median there."""
    head = second > second.mean()
    first, second = first[head], second[head]
    return np.abs(first / np.median(first) - second / np.median(second)).mean()
