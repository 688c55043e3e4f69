"""Write the outputs of a scan, all or nothing."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, wait
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from ..engine.tissues import BRAIN, GM, NB
from ..engine.types import FULL, Segmentation
from ..files.atomic import Staging, encode_json, encode_text, remove
from ..images import Loaded, itk_transform
from ..images.write import encode_image
from .provenance import FORMAT_VERSION, Provenance, encode_provenance
from .rounding import Scaled, rounded_field, rounded_image
from .tables import region_table, tissue_table
from .target import Target, sidecar_of

#: The scale of a stored tissue map. A little under 1 / FULL, so that neither a value nor the sum
#: of a voxel's maps is rounded to more than 1 when it is read, even in single precision.
PROBSEG_SLOPE = float(np.float32((1 - 2**-21) / FULL))

_MAP_MEANINGS = {
    "fractions": "The fraction of each voxel's volume that is {}.",
    "posteriors": "The posterior probability that each voxel is {}; not a partial volume.",
}


@dataclass(frozen=True)
class _Image:
    """Its array is made only when it is written, to keep the peak of memory low.

    ``fields`` are those of its own sidecar, if it has one.
    """

    path: Path
    content: Callable[[], Scaled]
    fields: dict[str, Any] | None = None


def _ready(values: np.ndarray, slope: float = 1.0) -> Callable[[], Scaled]:
    return lambda: (values, slope)


def _field(gain: np.ndarray, slice_gain: np.ndarray | None) -> Scaled:
    """All that the input was divided by."""
    return rounded_field(gain if slice_gain is None else gain * slice_gain)


def _signal(record: Provenance, index: int, values: np.ndarray) -> float:
    """That of GM in a channel, or where there is none, the channel's mean."""
    gm = record.tissue_statistics.get(GM.abbreviation)
    signal = gm and gm.mean[index]
    return signal if signal and 0 < signal < math.inf else float(np.abs(values).mean())


def _channels(
    target: Target, scan: Loaded, fit: Segmentation, record: Provenance
) -> Iterator[_Image]:
    volumes = record.volumes
    stripped = volumes[NB.abbreviation] < 0.05 * sum(volumes[t.abbreviation] for t in BRAIN)
    for index, channel in enumerate(scan.channels):
        values, gain = scan.volume.channels[index], fit.gain[index]
        signal, snr = _signal(record, index, values), record.quality["SNR"][channel.contrast]
        echo = {"SkullStripped": stripped, "Resampled": channel.resampled}
        yield _Image(
            target.preproc(channel.contrast),
            partial(rounded_image, values, gain, signal, snr),
            {"Description": "The input divided by its bias field.", **echo},
        )
        yield _Image(
            target.biasfield(channel.contrast),
            partial(_field, gain, channel.slice_gain),
            {"Description": "The bias field, as a gain: corrected = input / field.", **echo},
        )


def _maps(target: Target, fit: Segmentation) -> Iterator[_Image]:
    for tissue, values in fit.maps.items():
        meaning = _MAP_MEANINGS[fit.map_kind].format(tissue.name.lower())
        fields = {"Description": meaning, "MapKind": fit.map_kind}
        yield _Image(target.probseg(tissue.abbreviation), _ready(values, PROBSEG_SLOPE), fields)
    fields = {"Description": "GM, WM, CSF, lesions and any trained class.", "Type": "Brain"}
    yield _Image(target.brain_mask, lambda: (fit.brain_mask(), 1.0), fields)
    yield _Image(target.dseg, _ready(fit.labels))
    if fit.regions:
        yield _Image(target.regions, _ready(fit.regions.labels))


def _texts(
    target: Target, scan: Loaded, fit: Segmentation, record: Provenance
) -> Iterator[tuple[Path, str]]:
    yield target.table, tissue_table(record, math.prod(scan.grid.shape) * scan.volume.voxel_ml)
    if fit.regions:
        yield target.regions_table, region_table(fit.regions)
    for channel in scan.channels:
        if channel.alignment:
            path = target.transform(channel.contrast, record.contrasts[0])
            yield path, itk_transform(channel.alignment.matrix)


def stage_derivatives(
    staging: Staging,
    target: Target,
    scan: Loaded,
    fit: Segmentation,
    record: Provenance,
    pool: Executor,
) -> Provenance:
    """Put every file on the disk under a hidden name, and return the provenance as written."""
    images = [*_channels(target, scan, fit, record), *_maps(target, fit)]  # the slowest first
    shared = {
        "FormatVersion": FORMAT_VERSION,
        "Sources": record.sources,
        "SpatialReference": record.spatial_reference,
        "Software": record.software,
    }
    texts = {sidecar_of(i.path): encode_json(i.fields | shared) for i in images if i.fields}
    texts |= {path: encode_text(text) for path, text in _texts(target, scan, fit, record)}
    for path in target.unfinished():
        remove(path)

    def stage(image: _Image) -> int:
        values, slope = image.content()
        return staging.add(image.path, encode_image(values, scan.grid, slope))

    sizes = {path: staging.add(path, [text]) for path, text in texts.items()}
    futures = {image.path: pool.submit(stage, image) for image in images}
    wait(futures.values())  # also after an error: no thread may add a file after the clean-up
    sizes |= {path: future.result() for path, future in futures.items()}
    record = replace(record, outputs={path.name: size for path, size in sorted(sizes.items())})
    staging.add(target.sidecar, [encode_provenance(record)])
    return record


def publish_derivatives(
    staging: Staging, results: Sequence[tuple[Target, Provenance]], obsolete: Iterable[Path]
) -> None:
    """Let staged results replace the earlier ones.

    The old sidecars go first, with the other ``obsolete`` files, and the new ones come last: no
    sidecar ever vouches for a mixture, of one scan's files or of a subject's visits.
    """
    sidecars = [target.sidecar for target, _ in results]
    new = [target.folder / name for target, record in results for name in record.outputs]
    old = {path for target, _ in results for path in target.existing()}
    for path in (*sidecars, *obsolete, *old.difference(new)):
        remove(path)
    for path in (*new, *sidecars):
        staging.publish(path)
