"""Results made from a phantom's truth, so that these tests do not depend on a fit."""

from dataclasses import replace

import numpy as np
from nibabel import orientations

from mrfseg_bids.core.tissues import BRAIN
from mrfseg_bids.engine.types import FULL, Segmentation, Statistics, Volume


def true_result(phantom):
    volume = phantom.volume
    gain = np.stack([phantom.gain] * len(volume.contrasts))
    corrected = volume.channels / gain
    pure = {tissue: corrected[:, phantom.fractions[tissue] > 0.9] for tissue in BRAIN}
    return volume, Segmentation(
        phantom.labels,
        {t: np.rint(FULL * share).astype(np.uint8) for t, share in phantom.fractions.items()},
        "fractions",
        gain,
        {t: Statistics(v.mean(axis=1), np.atleast_2d(np.cov(v))) for t, v in pure.items()},
        [0.2, 0.02, 0.001],
        {},
    )


def changed(volume, result, function, affine=None):
    """Apply a function of a 3D array to every image of a scan and its result."""

    def each(array):
        return np.array([function(part) for part in array])

    affine = volume.affine if affine is None else affine
    return Volume(each(volume.channels), volume.contrasts, affine), replace(
        result,
        labels=np.ascontiguousarray(function(result.labels)),
        maps={tissue: function(values) for tissue, values in result.maps.items()},
        gain=each(result.gain),
    )


def reoriented(volume, result, codes):
    """The same RAS scan, stored along other axes."""
    turn = orientations.ornt_transform(*map(orientations.axcodes2ornt, ("RAS", codes)))
    affine = volume.affine @ orientations.inv_ornt_aff(turn, volume.shape)
    return changed(volume, result, lambda a: orientations.apply_orientation(a, turn), affine)


def one_echo(volume, result, echo):
    keep = slice(echo, echo + 1)
    statistics = {
        tissue: Statistics(s.mean[keep], s.covariance[keep, keep])
        for tissue, s in result.statistics.items()
    }
    return (
        Volume(volume.channels[keep], volume.contrasts[keep], volume.affine),
        replace(result, gain=result.gain[keep], statistics=statistics),
    )


def with_second_echo(volume, function):
    return replace(volume, channels=np.stack([volume.channels[0], function(volume.channels[1])]))
