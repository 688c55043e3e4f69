"""What is already in a job's place: an up-to-date result, or files that must stay."""

import hashlib
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import msgspec

from ..core.contrasts import CONTRASTS, ECHOES, PD
from ..derivatives.environment import software
from ..derivatives.provenance import (
    File,
    Input,
    LaterFormatError,
    Provenance,
    Recipe,
    read_provenance,
)
from ..errors import InputError, KeptError, OutputError, reading
from ..files.text import read_json
from ..images import companions
from ..images.formats.read import read_header
from ..images.load import check_headers
from ..inputs.lesion_masks import drawn_on
from ..inputs.scan import name_of
from ..stages.segmentation import DSEG
from .job import Job


def _sha256(path: Path) -> str:
    """Return the checksum of a file, or of all the files of an image, one after the other."""
    checksum = hashlib.sha256()
    for part in companions(path):
        with reading(part), part.open("rb") as file:
            hashlib.file_digest(file, lambda: checksum)
    return checksum.hexdigest()


def _file(path: Path | None) -> File | None:
    return File(name_of(path), _sha256(path)) if path else None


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
        model=_file(settings.model),
        mask=_file(settings.mask),
        software=software(),
        lesion_mask=_file(job.scan.lesion_mask),
    )


def digest(recipe: Recipe) -> str:
    """Hash what decides a scan's own fit. A model or a mask may move, but not change."""
    files = [file and file.sha256 for file in (recipe.model, recipe.mask, recipe.lesion_mask)]
    essence = [recipe.inputs, recipe.parameters, recipe.software.get("mrfseg"), *files]
    if recipe.lesion_mask:
        essence.append(drawn_on(Path(recipe.lesion_mask.source)))
    return hashlib.sha256(msgspec.json.encode(essence, order="sorted")).hexdigest()


def earlier_result(job: Job) -> Provenance | None:
    """Read the provenance in a job's place, unless that is damaged or is to be overwritten."""
    if job.settings.overwrite:
        return None
    try:
        return read_provenance(job.target.sidecar)
    except LaterFormatError as error:
        raise KeptError(f"{str(error).rstrip('.')}; --overwrite replaces it.") from None
    except InputError:
        return None


def is_up_to_date(job: Job, earlier: Provenance, planned: Recipe) -> bool:
    """Tell whether an earlier result is whole, and was made by the same recipe."""
    if (digest(earlier), earlier.visits) != (digest(planned), planned.visits):
        return False
    try:
        sizes = {name: (job.target.folder / name).stat().st_size for name in earlier.outputs}
    except OSError:
        return False
    return bool(sizes) and sizes == earlier.outputs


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
    """Refuse to replace a result with one from fewer channels."""
    if earlier and count < len(earlier.contrasts):
        raise KeptError(
            f"{job.target.path(DSEG)} was made from {' + '.join(earlier.contrasts)}, and is kept, "
            f"as this run has fewer channels ({count}); give them all, or --overwrite to "
            "replace it."
        )


def _is_ours(sidecar: Path) -> bool:
    try:
        return "mrfseg" in read_json(sidecar)["Software"]
    except (InputError, KeyError, TypeError):
        return False


def check_target(job: Job) -> None:
    """Refuse to replace an input, or files that another program wrote."""
    existing = job.target.existing()
    inputs = [
        *(source.path for source in job.scan.sources),
        job.settings.mask,
        job.scan.lesion_mask,
    ]
    for path in filter(None, inputs):
        if path.exists() and any(file.exists() and path.samefile(file) for file in existing):
            raise OutputError(f"The outputs would replace the input {path}; choose another folder.")
    # A dataset is checked once, by its description.
    is_loose = job.target.root is None
    if is_loose and existing and not any(_is_ours(p) for p in existing if p.suffix == ".json"):
        raise OutputError(f"{existing[0]} was not written by mrfseg; choose another folder.")
