"""Run one case, score it and draw it."""

import hashlib
import json
import logging
import multiprocessing
import os
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from unittest import mock

import nibabel as nib
import numpy as np

import mrfseg_bids
from mrfseg_bids.errors import MrfsegError

from ..heads import LESION, read
from ..processes import participant
from .scores import (
    STRUCTURE_LABELS,
    VENTRICLE_MASK,
    Found,
    reference_labels,
    region_volumes,
    score,
    score_change,
    score_error,
)
from .sheet import draw

#: The folder from which the mrfseg that is being measured was imported.
SOURCE = Path(mrfseg_bids.__file__).parents[1]


@contextmanager
def workers(processes, **variables):
    """A pool of new processes of one thread each, with these variables in their environment."""
    with mock.patch.dict(os.environ, variables, OPENBLAS_NUM_THREADS="1"):
        pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"))
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)


def segment(arguments, out, *, regions):
    """On one thread, without a report, and with the findings in the result alone."""
    logging.getLogger("mrfseg_bids").setLevel(logging.ERROR)
    return mrfseg_bids.segment(
        **arguments, output_dir=out, regions=regions, report=False, threads=1
    )


def _warnings(sidecars):
    flags = (flag for sidecar in sidecars for flag in sidecar["Quality"]["Flags"])
    return sorted({flag["Code"] for flag in flags if flag["Level"] == "warning"})


def _nothing(case):
    grid = nib.load(case.images(case.contrasts[0])[0])
    return Found(grid, *np.zeros((2, *grid.shape), np.uint8))


def _find(case, out):
    """What is found, the codes of the warnings, and the reason for a refusal."""
    regions = bool(case.reference(STRUCTURE_LABELS) or case.reference(VENTRICLE_MASK))
    nothing = _nothing(case)
    try:
        result = segment(case.arguments(), out, regions=regions)
    except MrfsegError as error:
        return nothing, [], str(error)
    sidecar = json.loads(result.provenance.read_text())
    found = Found(
        nothing.grid,
        read(result.dseg),
        read(result.regions) if regions else nothing.regions,
        result.volumes_ml,
        result.regions_ml or {},
        (sidecar["Quality"]["Lesions"] or {}).get("Count", 0),
        tuple(result.biasfield.values()),
    )
    return found, _warnings([sidecar]), None


def _run_scan(case, out, picture):
    start = time.process_time()
    found, warnings, refusal = _find(case, out / "own")
    seconds = time.process_time() - start
    truth = reference_labels(case, found)
    if case.second_opinion:
        other = _find(replace(case, contrasts=case.second_opinion), out / "other")[0]
        truth[other.labels == LESION] = LESION
    draw(found.grid, found.labels, truth).save(picture)
    return score(case, found, truth), warnings, refusal, seconds, region_volumes(case, found)


def _run_visits(case, out, picture):
    command = participant(case.dataset, out, case.subject)
    flags = ("--longitudinal", "--no-reports", "--nprocs", "1", "--contrasts", *case.contrasts)
    start = sum(os.times()[2:4])
    done = subprocess.run(
        [*command, *flags],
        env=os.environ | {"PYTHONPATH": str(SOURCE)},
        capture_output=True,
        text=True,
    )
    seconds = sum(os.times()[2:4]) - start
    if done.returncode:
        return {}, [], done.stderr.strip(), seconds
    paths = sorted(p for p in out.glob("sub-*/*/anat/*_dseg.json") if "_seg-" not in p.name)
    sidecars = [json.loads(path.read_text()) for path in paths]
    last = _nothing(replace(case, scan=f"{case.subject}_{paths[-1].parts[-3]}"))
    draw(last.grid, read(paths[-1].with_suffix(".nii.gz")), last.labels).save(picture)
    if not all(sidecar["Comparison"] for sidecar in sidecars):
        return {}, _warnings(sidecars), "The visits were not compared.", seconds
    comparisons = [sidecar["Comparison"] for sidecar in sidecars]
    scores = score_change([own["Volumes"] for own in comparisons]) | score_error(comparisons)
    return scores, _warnings(sidecars), None, seconds


def _digest(case):
    files = (path for contrast in case.contrasts for path in case.images(contrast))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:12]


def run(case, picture):
    """The case's record. Its overlay is written to ``picture``."""
    picture.unlink(missing_ok=True)
    with tempfile.TemporaryDirectory() as out:
        runner = _run_visits if case.visits else _run_scan
        scores, warnings, refusal, seconds, *regions = runner(case, Path(out), picture)
    return {
        "group": case.group,
        "inputs": _digest(case),
        "scores": {name: round(value, 5) for name, value in scores.items()},
        "regions_ml": dict(*regions),
        "warnings": warnings,
        "refusal": refusal,
        "seconds": round(seconds, 2),
    }
