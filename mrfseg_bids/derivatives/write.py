"""Write the outputs of a scan, all or nothing."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from ..core.tissues import LESION
from ..engine.types import Segmentation
from ..files.atomic import Staging, encode_json, encode_text, remove
from ..images import Grid, Loaded, itk_transform
from ..images.formats.write import encode_image
from ..quality.lesions import lesion_rows
from .content import PROBSEG_SLOPE, Image, channel_fields, map_fields, signal_and_snr
from .inheritance import copy_for_pybids
from .provenance import FORMAT_VERSION, Provenance, encode_provenance, regions_sidecar
from .rounding import Scaled, rounded_field, rounded_image
from .tables import (
    LESION_COLUMNS,
    LOBE_COLUMNS,
    lesion_table,
    parcel_table,
    region_table,
    tissue_table,
)
from .target import Target, sidecar_of


def _as_it_is(values: np.ndarray, slope: float = 1.0) -> Scaled:
    return values, slope


def _field(gain: np.ndarray, slice_gain: np.ndarray | None) -> Scaled:
    """All that the input was divided by."""
    return rounded_field(gain if slice_gain is None else gain * slice_gain)


def _descriptions(
    target: Target, scan: Loaded, fit: Segmentation, record: Provenance
) -> Iterator[tuple[Path, dict[str, Any]]]:
    """The files that have a sidecar of their own, each with its fields."""
    for channel in scan.channels:
        fields = partial(channel_fields, record=record, resampled=channel.resampled)
        yield target.preproc(channel.contrast), fields("The input divided by its bias field.")
        meaning = "The bias field, as a gain: corrected = input / field."
        yield target.biasfield(channel.contrast), fields(meaning)
    for tissue in fit.maps:
        yield target.probseg(tissue.abbreviation), map_fields(tissue, fit)
    meaning = "GM, WM, CSF, lesions and any trained class."
    yield target.brain_mask, {"Description": meaning, "Type": "Brain"}
    if fit.regions:
        meaning = "Regions of the brain"
        yield target.regions, regions_sidecar(meaning, fit.regions.volumes_ml, record.regions)
    if fit.parcels:
        meaning = "The Desikan-Killiany gyri of the cortex"
        own = regions_sidecar(meaning, fit.parcels.volumes_ml, record.parcels)
        yield target.parcels, own | LOBE_COLUMNS
    if lesion_rows(record.quality) is not None:
        yield target.lesion_table, {"Description": "One row for each lesion.", **LESION_COLUMNS}


def _texts(
    target: Target, scan: Loaded, fit: Segmentation, record: Provenance
) -> Iterator[tuple[Path, str]]:
    yield target.table, tissue_table(record, math.prod(scan.grid.shape) * scan.volume.voxel_ml)
    if fit.regions:
        yield target.regions_table, region_table(fit.regions)
    if fit.parcels:
        yield target.parcels_table, parcel_table(fit.parcels)
    if (lesions := lesion_rows(record.quality)) is not None:
        yield target.lesion_table, lesion_table(lesions)
    for channel in scan.channels:
        if channel.itk_matrix is not None:
            path = target.transform(channel.contrast, record.contrasts[0])
            yield path, itk_transform(channel.itk_matrix)


def _on_request(
    target: Target, scan: Loaded, fit: Segmentation, record: Provenance, pool: Executor
) -> Iterator[Image]:
    """The images that most runs do without, as they do without the code for them."""
    if record.spaces:
        from .standard import standard_images

        yield from standard_images(target, scan, fit, record, pool)
    if record.parameters.get("fill_lesions") and LESION in fit.maps:
        from .filled import filled_images

        yield from filled_images(target, scan, fit, record)


class Writer:
    """Puts a scan's files on the disk under hidden names. The maps and fields start at once.

    The pool must be shut down before the staging is left, also after an error: no thread may add a
    file after the clean-up.
    """

    def __init__(
        self, staging: Staging, target: Target, scan: Loaded, fit: Segmentation, pool: Executor
    ) -> None:
        self._staging, self._pool, self._result = staging, pool, (target, scan, fit)
        self._sizes: dict[Path, Future[int]] = {}
        for path in target.unfinished():
            remove(path)
        for channel, gain in zip(scan.channels, fit.gain, strict=True):
            self._start(target.biasfield(channel.contrast), _field, gain, channel.slice_gain)
        for tissue, values in fit.maps.items():
            self._start(target.probseg(tissue.abbreviation), _as_it_is, values, PROBSEG_SLOPE)
        self._start(target.brain_mask, lambda: _as_it_is(fit.brain_mask()))
        self._start(target.dseg, _as_it_is, fit.labels)
        if fit.regions:
            self._start(target.regions, _as_it_is, fit.regions.labels)
        if fit.parcels:
            self._start(target.parcels, _as_it_is, fit.parcels.labels.view(np.int16))

    def _start(
        self, path: Path, content: Callable[..., Scaled], *arguments: Any, grid: Grid | None = None
    ) -> None:
        """An image's array is made only when it is written, to keep the peak of memory low."""

        def stage() -> int:
            values, slope = content(*arguments)
            return self._staging.add(
                path, encode_image(values, grid or self._result[1].grid, slope)
            )

        self._sizes[path] = self._pool.submit(stage)

    def finish(self, record: Provenance) -> Provenance:
        """Add what depends on the provenance, and return that as it is written."""
        target, scan, fit = self._result
        for index, channel in enumerate(scan.channels):
            values, gain = scan.volume.channels[index], fit.gain[index]
            signal, snr = signal_and_snr(record, index, values)
            self._start(target.preproc(channel.contrast), rounded_image, values, gain, signal, snr)
        described = dict(_descriptions(*self._result, record))
        for image in _on_request(*self._result, record, self._pool):
            self._start(image.path, image.content, grid=image.grid)
            described[image.path] = image.fields
        shared = {
            "FormatVersion": FORMAT_VERSION,
            "Sources": record.sources,
            "SpatialReference": record.spatial_reference,
            "Software": record.software,
        }
        texts = {sidecar_of(path): encode_json(shared | own) for path, own in described.items()}
        if target.root:
            copies = {copy_for_pybids(path, target.stem): text for path, text in texts.items()}
            texts |= {path: text for path, text in copies.items() if path}
        texts |= {path: encode_text(text) for path, text in _texts(*self._result, record)}
        sizes = {path: self._staging.add(path, [text]) for path, text in texts.items()}
        sizes |= {path: size.result() for path, size in self._sizes.items()}
        record = replace(record, outputs={path.name: size for path, size in sorted(sizes.items())})
        self._staging.add(target.sidecar, [encode_provenance(record)])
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
