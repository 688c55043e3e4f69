"""Fill the lesions of each channel, on the grid that the channel came with."""

from functools import partial

import numpy as np

from ...core.findings import WARNING, Finding
from ...core.tissues import LESION
from ...engine.filling import fill_lesions
from ...engine.types import FitError
from ...errors import InputError
from ...images import Channel
from ...images.atlas import load_atlas
from ...images.frame import Frame
from ...images.rounding import Scaled, as_stored
from ..context import Context, reference_uri
from ..declaration import File, Product
from . import FILLED


def _filled(context: Context, frame: Frame, channel: Channel) -> Scaled:
    """Fill a frame. A user's mask is filled as drawn, and the fit's own lesions with their rim."""
    to_fit, drawing = np.linalg.inv(channel.to_own).astype(float), context.scan.drawing
    given, drawn = context.scan.volume.lesions, None
    if drawing and (given == (context.fit.labels == LESION.label)).all():  # or it is corrected
        drawn = drawing.on(channel).to_fill(frame.grid.shape)
    rim = given is None
    fill = partial(fill_lesions, seed=context.options.seed, rim=rim, drawn=drawn)
    try:
        values = fill(frame.values, frame.grid.spacing, to_fit, context.fit, load_atlas())
    except FitError as error:
        raise InputError(f"{frame.source.path} cannot be filled: {error}.") from error
    if frame.slice_gain is not None:
        values *= frame.slice_gain
    return as_stored(values)


def run(context: Context) -> Product:
    """Give each channel's filled image, or a warning if the scan has no lesion map."""
    if LESION not in context.fit.maps:
        message = (
            "No filled image is written, since the scan has no lesion map. Run it without "
            "--no-lesions, or train a lesion class."
        )
        return Product(findings=[Finding("nothing_to_fill", WARNING, message)])
    meaning, files = "The input, with its lesions replaced by the normal tissue around them.", []
    for frame, channel in zip(context.scan.frames, context.scan.channels, strict=True):
        sidecar = context.channel_sidecar(meaning, resampled=False)
        sidecar["SpatialReference"] = reference_uri(channel.source)
        content = partial(_filled, context, frame, channel)
        files.append(File(FILLED, content, sidecar, frame.grid, contrast=channel.contrast))
    return Product(files)
