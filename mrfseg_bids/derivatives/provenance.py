"""The sidecar of a label map: what went in, what was fitted, and with which software."""

import functools
import hashlib
import os
import platform
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from .._version import __version__
from ..engine.tissues import BG, UNCLASSIFIED, Tissue
from ..engine.types import Segmentation
from ..errors import InputError, OutputError, reading
from ..files.text import read_json
from ..images import Loaded
from ..pipeline.job import Job

#: Raise it when a key changes its meaning or goes away, and keep reading the older forms.
FORMAT_VERSION = 1

Record = dict[str, Any]

_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "nibabel", "nilearn", "nipype", "pybids")


@functools.cache
def software() -> Record:
    versions = {name: metadata.version(name) for name in _LIBRARIES}
    return {"mrfseg": __version__, "python": platform.python_version(), **versions}


def container() -> Record | None:
    """The container that this runs in. Our image sets ``MRFSEG_CONTAINER`` to its own name."""
    name = os.environ.get("MRFSEG_CONTAINER") or None
    for runtime in ("apptainer", "singularity"):
        if image := os.environ.get(f"{runtime.upper()}_CONTAINER"):
            return {"Type": runtime, "Name": name or Path(image).name, "Image": image}
    return {"Type": "docker", "Name": name, "Image": None} if name else None


def _sha256(path: Path) -> str:
    with reading(path), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _file(path: Path | None) -> Record | None:
    return {"Source": str(path), "SHA256": _sha256(path)} if path else None


def recipe(job: Job) -> Record:
    """The part of the provenance that is known before the fit, and that decides its result."""
    sources, settings = job.scan.sources, job.settings
    with ThreadPoolExecutor(settings.threads) as pool:
        checksums = list(pool.map(_sha256, (source.path for source in sources)))
    return {
        "FormatVersion": FORMAT_VERSION,
        "Sources": [source.uri for source in sources],
        "Inputs": [
            {"Source": s.uri, "SHA256": sha, "Contrast": s.contrast, "EchoTime": list(s.echo_times)}
            for s, sha in zip(sources, checksums, strict=True)
        ],
        "Method": settings.options.method,
        "Seed": settings.options.seed,
        "Parameters": settings.options.in_effect(),
        "Model": _file(settings.model),
        "Mask": _file(settings.mask),
        "Software": software(),
    }


def _essence(record: Record) -> list[Any]:
    """What must be equal for a result to stand. A model or a mask may move, but not change."""
    files = [record[key] and record[key]["SHA256"] for key in ("Model", "Mask")]
    return [record["Inputs"], record["Parameters"], record["Software"]["mrfseg"], *files]


def current(job: Job, planned: Record) -> Record | None:
    """The sidecar of an earlier result, if that is whole and was made by the same recipe."""
    if job.settings.overwrite:
        return None
    try:
        earlier = read_json(job.target.sidecar)
        if earlier["FormatVersion"] > FORMAT_VERSION:
            raise OutputError(
                f"{job.target.sidecar} is from a later release of mrfseg; --overwrite replaces it."
            )
        sizes = {name: (job.target.folder / name).stat().st_size for name in earlier["Outputs"]}
        same = _essence(earlier) == _essence(planned) and sizes == earlier["Outputs"]
    except (InputError, OSError, KeyError, TypeError):
        return None
    return earlier if same else None


def _volumes_ml(fit: Segmentation, voxel_ml: float) -> dict[Tissue, float]:
    volumes = fit.volumes_ml(voxel_ml)
    if count := np.count_nonzero(fit.labels == UNCLASSIFIED.label):
        volumes[UNCLASSIFIED] = int(count) * voxel_ml
    return dict(sorted(volumes.items(), key=lambda item: item[0].label))


def _echoes(scan: Loaded) -> list[Record]:
    return [
        {
            "Contrast": channel.contrast,
            "Source": channel.source.uri,
            "Volume": channel.index,
            "EchoTime": channel.echo_time,
            "Resampled": channel.resampled,
        }
        for channel in scan.channels
    ]


def describe_fit(planned: Record, scan: Loaded, fit: Segmentation, quality: Record) -> Record:
    """The whole sidecar but for ``Outputs``.

    No key is ever left out: ``sub-01_dseg.json`` also applies to ``sub-01_acq-x_dseg.nii.gz`` by
    inheritance, and would lend it any key that its own sidecar lacks.
    """
    volumes = _volumes_ml(fit, scan.volume.voxel_ml)
    return {
        "Description": "Tissue labels of a PD/T2 scan, from a Markov random field.",
        **planned,
        "Container": container(),
        "Contrasts": list(scan.volume.contrasts),
        "Echoes": _echoes(scan),
        "EchoOrder": scan.order,
        "Shape": list(scan.grid.stored_shape),
        "VoxelSize": np.linalg.norm(scan.grid.stored_affine[:3, :3], axis=0).round(6).tolist(),
        "FitParameters": fit.parameters,
        "MapKind": fit.map_kind,
        "Labels": [
            {"Index": tissue.label, "Abbreviation": tissue.abbreviation, "Name": tissue.name}
            for tissue in (BG, *volumes)
        ],
        "Volumes": {tissue.abbreviation: round(ml, 3) for tissue, ml in volumes.items()},
        "TissueStatistics": {
            tissue.abbreviation: {"Mean": s.mean.tolist(), "Covariance": s.covariance.tolist()}
            for tissue, s in fit.statistics.items()
        },
        "Convergence": [float(share) for share in fit.convergence],
        "Coverage": None if fit.coverage is None else float(fit.coverage),
        "Warnings": [*scan.warnings, *fit.warnings],
        "Quality": quality,
        "volume_ml": {"Description": "Column of the label table: a class's volume.", "Units": "mL"},
    }
