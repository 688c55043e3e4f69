"""Write the outputs of one scan, all or nothing."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, wait
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from ..engine.tissues import BRAIN, NB
from ..engine.types import FULL, Segmentation
from ..files.atomic import Staging, encode_json, encode_text, remove
from ..images import Loaded
from ..images.write import encode_image
from .dataset import label_table
from .provenance import FORMAT_VERSION, Provenance, encode_provenance
from .target import Target, sidecar_of

#: The scale of a stored tissue map. A little under 1 / FULL, so that neither a value nor the sum
#: of a voxel's maps is rounded to more than 1 when it is read, even in single precision.
PROBSEG_SLOPE = float(np.float32((1 - 2**-21) / FULL))

#: The bits of a bias field's mantissa that are kept. The field moves by 0.05 % at most, and
#: compresses in a fraction of the time and space. The corrected image uses the rounded field.
_FIELD_BITS = 10

_MAP_MEANINGS = {
    "fractions": "The fraction of each voxel's volume that is {}.",
    "posteriors": "The posterior probability that each voxel is {}; not a partial volume.",
}


@dataclass(frozen=True)
class _Output:
    """An image. Its array is made only when it is written, to keep the peak of memory low."""

    path: Path
    array: Callable[[], NDArray[Any]]
    fields: dict[str, Any]
    slope: float = 1.0


def _field(gain: NDArray[np.float32]) -> NDArray[np.float32]:
    dropped = 23 - _FIELD_BITS
    bits = gain.view(np.uint32) + np.uint32(1 << (dropped - 1))
    bits &= ~np.uint32((1 << dropped) - 1)
    return bits.view(np.float32)


def _corrected(values: NDArray[np.float32], gain: NDArray[np.float32]) -> NDArray[np.float32]:
    field = _field(gain)
    return np.divide(values, field, out=field)


def _outputs(
    target: Target, scan: Loaded, fit: Segmentation, record: Provenance
) -> Iterator[_Output]:
    """Each image but the label map, the slowest first so that threads finish together."""
    volumes = record.volumes
    stripped = volumes[NB.abbreviation] < 0.05 * sum(volumes[t.abbreviation] for t in BRAIN)
    for channel, values, gain in zip(scan.channels, scan.volume.channels, fit.gain, strict=True):
        echo = {"SkullStripped": stripped, "Resampled": channel.resampled}
        yield _Output(
            target.preproc(channel.contrast),
            partial(_corrected, values, gain),
            {"Description": "The input divided by its bias field.", **echo},
        )
        yield _Output(
            target.biasfield(channel.contrast),
            partial(_field, gain),
            {"Description": "The bias field, as a gain: corrected = input / field.", **echo},
        )
    for tissue, values in fit.maps.items():
        meaning = _MAP_MEANINGS[fit.map_kind].format(tissue.name.lower())
        fields = {"Description": meaning, "MapKind": fit.map_kind}
        yield _Output(target.probseg(tissue.abbreviation), values.view, fields, PROBSEG_SLOPE)
    meaning = "GM, WM, CSF and any trained class."
    yield _Output(target.brain_mask, fit.brain_mask, {"Description": meaning, "Type": "Brain"})


def _table(record: Provenance, scan: Loaded) -> bytes:
    volumes = record.volumes
    background = np.prod(scan.grid.shape) * scan.volume.voxel_ml - sum(volumes.values())
    column = [volumes.get(row.abbreviation, max(background, 0)) for row in record.labels]
    return encode_text(label_table(record.labels, volume_ml=[f"{ml:.3f}" for ml in column]))


def write_derivatives(
    target: Target,
    scan: Loaded,
    fit: Segmentation,
    record: Provenance,
    *,
    obsolete: list[Path],
    pool: Executor,
) -> Provenance:
    """Replace any earlier result, and return the provenance as written.

    Nothing is touched until all new files are on the disk. Then the old sidecar goes, with the
    other ``obsolete`` files, and the new one comes last: no sidecar ever vouches for a mixture.
    """
    outputs = list(_outputs(target, scan, fit, record))
    shared = {
        "FormatVersion": FORMAT_VERSION,
        "Sources": record.sources,
        "Software": record.software,
    }
    texts = {sidecar_of(output.path): encode_json(output.fields | shared) for output in outputs}
    texts[target.table] = _table(record, scan)
    outputs.append(_Output(target.dseg, fit.labels.view, {}))
    for path in target.unfinished():
        remove(path)

    with Staging() as staging:

        def stage(output: _Output) -> int:
            return staging.add(output.path, encode_image(output.array(), scan.grid, output.slope))

        sizes = {path: staging.add(path, [text]) for path, text in texts.items()}
        futures = {output.path: pool.submit(stage, output) for output in outputs}
        wait(futures.values())  # also after an error: no thread may add a file after the clean-up
        sizes |= {path: future.result() for path, future in futures.items()}
        record = replace(record, outputs={path.name: n for path, n in sorted(sizes.items())})
        staging.add(target.sidecar, [encode_provenance(record)])

        for path in (target.sidecar, *obsolete, *set(target.existing()).difference(sizes)):
            remove(path)
        for path in (*sizes, target.sidecar):
            staging.publish(path)
    return record
