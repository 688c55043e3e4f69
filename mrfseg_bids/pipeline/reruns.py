"""What is already in a job's place: an up-to-date result, or files that must stay."""

import hashlib
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import msgspec

from ..core.contrasts import CONTRASTS, ECHOES, PD
from ..derivatives.changes import edited, is_damaged, sha256
from ..derivatives.environment import software
from ..derivatives.provenance import (
    File,
    Input,
    LaterFormatError,
    Provenance,
    Recipe,
    read_provenance,
)
from ..errors import InputError, KeptError, OutputError, not_fetched
from ..files.annex import is_dropped
from ..files.text import read_json
from ..images import companions
from ..images.formats.read import read_header
from ..images.load import check_headers
from ..inputs.lesion_masks import drawn_on
from ..inputs.scan import name_of
from ..stages.declaration import session_label
from ..stages.segmentation import DSEG, HALLMARK, PREPROC, VISIT_TRANSFORM
from .job import Job


def _sha256(path: Path) -> str:
    """Return the checksum of a file, or of all the files of an image."""
    return sha256(companions(path))


def _file(path: Path) -> File:
    return File(name_of(path), _sha256(path))


def recipe(job: Job) -> Recipe:
    """Return all that will decide a job's result. This reads its files for their checksums."""
    check_headers(job.scan)  # what is no image deserves a better error than a checksum would give
    sources, chosen, settings = job.scan.sources, job.scan.contrasts, job.settings
    with ThreadPoolExecutor(settings.threads) as pool:
        checksums = list(pool.map(_sha256, (source.path for source in sources)))
    return Recipe(
        sources=[source.uri for source in sources],
        inputs=[
            Input(source.uri, checksum, source.contrast, list(source.echo_times))
            for source, checksum in zip(sources, checksums, strict=True)
        ],
        method=settings.options.method,
        seed=settings.options.seed,
        parameters=settings.options.in_effect() | ({"contrasts": list(chosen)} if chosen else {}),
        model=_file(settings.model) if settings.model else None,
        mask=_file(settings.mask) if settings.mask else None,
        software=software(),
        lesion_mask=_file(job.scan.lesion_mask) if job.scan.lesion_mask else None,
        corrections={name: _file(path) for name, path in job.corrections.items()},
    )


def checksums_of_corrections(recipe: Recipe) -> dict[str, str]:
    """Return what matters of a recipe's corrections: their content, and not where they lie."""
    return {name: file.sha256 for name, file in recipe.corrections.items()}


def digest(recipe: Recipe) -> str:
    """Hash what decides a scan's own fit. A model or a mask may move, but not change."""
    files = [file and file.sha256 for file in (recipe.model, recipe.given_mask, recipe.lesion_mask)]
    essence = [recipe.inputs, recipe.parameters, recipe.software.get("mrfseg"), *files]
    if recipe.lesion_mask:
        essence.append(drawn_on(Path(recipe.lesion_mask.source)))
    if recipe.corrections:
        essence.append(checksums_of_corrections(recipe))
    return hashlib.sha256(msgspec.json.encode(essence, order="sorted")).hexdigest()


def stored_result(job: Job) -> Provenance | None:
    """Read the provenance in a job's place, if there is any that can be read."""
    try:
        return read_provenance(job.target.sidecar)
    except InputError:
        return None


def _kept(cause: Exception) -> KeptError:
    return KeptError(f"{str(cause).rstrip('.')}. The result is kept; --overwrite replaces it.")


def earlier_result(job: Job) -> Provenance | None:
    """Read the provenance in a job's place, unless that is damaged or is to be overwritten.

    One that may be whole, but cannot be read here, raises ``KeptError``.
    """
    if job.settings.overwrite or not os.path.lexists(sidecar := job.target.sidecar):
        return None
    try:
        return read_provenance(sidecar)
    except InputError as error:
        is_closed = is_dropped(sidecar) or isinstance(error.__cause__, OSError)
        if is_closed or isinstance(error, LaterFormatError):
            raise _kept(error) from None
        return None


def _lists_its_files(job: Job, earlier: Provenance) -> bool:
    """Tell whether a result has any outputs, and for a later visit those that the others lack."""
    if before := earlier.comparison and earlier.comparison.before(job.target.stem):
        return job.target.name(VISIT_TRANSFORM, before=session_label(before)) in earlier.outputs
    return bool(earlier.outputs)


def is_up_to_date(job: Job, earlier: Provenance, planned: Recipe) -> bool:
    """Tell whether an earlier result was made by the same recipe, and has lost no file.

    A file that a user has edited, or whose content is dropped, is not lost.
    """
    return (
        (digest(earlier), earlier.visits) == (digest(planned), planned.visits)
        and _lists_its_files(job, earlier)
        and all(os.path.lexists(job.target.folder / name) for name in earlier.outputs)
        and not any(map(is_damaged, edited(job.target.sidecar, earlier)))
    )


def dropped_files(job: Job) -> list[Path]:
    """List the files in a job's place whose content is not here."""
    return list(filter(is_dropped, job.target.existing()))


def check_content(job: Job) -> None:
    """Refuse to replace a result of which some content is not here, as it may hold an edit."""
    if not job.settings.overwrite and (dropped := dropped_files(job)):
        raise _kept(not_fetched(dropped[0]))


def expected_contrasts(job: Job, earlier: Provenance | None) -> Sequence[str]:
    """Return the channels that a job will have, as far as that shows without reading a voxel."""
    sources = job.scan.sources
    if job.scan.contrasts:
        return job.scan.contrasts
    is_same = earlier and [source.uri for source in sources] == earlier.sources
    if earlier and is_same and "contrasts" not in earlier.parameters:
        return earlier.contrasts  # a 3D array can hold two echoes
    names = {source.contrast or PD for source in sources}
    if sum(read_header(source.path).volumes for source in sources) > len(names):
        names.update(ECHOES)
    return [name for name in CONTRASTS if name in names]


def check_channels(job: Job, earlier: Provenance | None, count: int) -> None:
    """Refuse to replace a result with one from fewer channels, even if it has lost its sidecar."""
    by_name = [name for name in CONTRASTS if job.target.path(PREPROC, contrast=name).exists()]
    contrasts = earlier.contrasts if earlier else by_name
    if count < len(contrasts) and not job.settings.overwrite:
        raise KeptError(
            f"{job.target.path(DSEG)} was made from {' + '.join(contrasts)}, and is kept, "
            f"as this run has fewer channels ({count}); give them all, or --overwrite to "
            "replace it."
        )


def _is_ours(path: Path) -> bool:
    """Tell whether a loose file shows, by its content or else its name, that mrfseg wrote it."""
    if is_dropped(path):
        return path.name.endswith(HALLMARK)
    try:
        return path.suffix == ".json" and "mrfseg" in read_json(path)["Software"]
    except (InputError, KeyError, TypeError):
        return False


def check_target(job: Job) -> None:
    """Refuse to replace an input, or files that another program wrote."""
    existing = job.target.existing()
    inputs = [
        *(source.path for source in job.scan.sources),
        job.settings.mask,
        job.scan.lesion_mask,
        *job.corrections.values(),
    ]
    for path in filter(None, inputs):
        if path.exists() and any(file.exists() and path.samefile(file) for file in existing):
            raise OutputError(f"The outputs would replace the input {path}; choose another folder.")
    # A dataset is checked once, by its description.
    is_loose = job.target.root is None
    if is_loose and existing and not any(map(_is_ours, existing)):
        raise OutputError(f"{existing[0]} was not written by mrfseg; choose another folder.")
