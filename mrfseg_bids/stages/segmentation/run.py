"""Turn a fit into the files that every scan gets."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import chain

from numpy.typing import NDArray

from ...core.tissues import BG, colour_of
from ...files.table import as_text, format_tsv
from ...images import itk_transform
from ...images.itk import between_visits
from ...images.rounding import PROBSEG_SLOPE, Scaled, as_stored, rounded_field, rounded_image
from ..context import Context
from ..declaration import File, Product, session_label
from . import BIASFIELD, BRAIN_MASK, DSEG, PREPROC, PROBSEG, TABLE, TRANSFORM, VISIT_TRANSFORM


def _whole_field(gain: NDArray, slice_gain: NDArray | None) -> Scaled:
    """Return all that the input was divided by: the smooth field, and any gain of single slices."""
    return rounded_field(gain if slice_gain is None else gain * slice_gain)


def _label_table(context: Context) -> str:
    """Return the text of ``dseg.tsv``. The background has what the classes leave of the grid."""
    volumes, volume = context.label_volumes, context.scan.volume
    background = max(math.prod(volume.shape) * volume.voxel_ml - sum(volumes.values()), 0)
    rows = (
        (t.label, as_text(t.name), as_text(t.abbreviation), f"{ml:.3f}", colour_of(t.label))
        for t, ml in ({BG: background} | volumes).items()
    )
    return format_tsv(("index", "name", "abbreviation", "volume_ml", "color"), rows)


def _files(context: Context) -> Iterator[File]:
    """Yield the corrected channels last: they wait for the SNR, while the rest are compressed."""
    scan, fit = context.scan, context.fit
    for channel, gain in zip(scan.channels, fit.gain, strict=True):
        meaning = "The bias field, as a gain: corrected = input / field."
        sidecar = context.channel_sidecar(meaning, resampled=channel.resampled)
        content = partial(_whole_field, gain, channel.slice_gain)
        yield File(BIASFIELD, content, sidecar, contrast=channel.contrast)
    for tissue, values in fit.maps.items():
        content = partial(as_stored, values, PROBSEG_SLOPE)
        yield File(PROBSEG, content, context.map_sidecar(tissue), tissue=tissue.abbreviation)
    sidecar = {"Description": "GM, WM, CSF, lesions and any trained class.", "Type": "Brain"}
    yield File(BRAIN_MASK, lambda: as_stored(fit.brain_mask()), sidecar)
    yield File(DSEG, partial(as_stored, fit.labels))
    yield File(TABLE, _label_table(context))
    for index, channel in enumerate(scan.channels):
        meaning = "The input divided by its bias field."
        sidecar = context.channel_sidecar(meaning, resampled=channel.resampled)
        arrays = scan.volume.channels[index], fit.gain[index]
        content = partial(rounded_image, *arrays, *context.signal_and_snr(index))
        yield File(PREPROC, content, sidecar, contrast=channel.contrast)
        if channel.itk_matrix is not None:
            yield File(TRANSFORM, itk_transform(channel.itk_matrix), contrast=channel.contrast)


def run(context: Context) -> Product:
    """Give the labels, the maps, the mask, and each channel's image, field and transform.

    A later visit also gets the transform from the visit before.
    """
    if not (before := context.before):
        return Product(_files(context))
    assert context.scan.reading is not None
    matrix, findings = between_visits(before.matrix, context.scan.reading, before.reading)
    file = File(VISIT_TRANSFORM, itk_transform(matrix), before=session_label(before.name))
    return Product(chain(_files(context), [file]), findings=findings)
