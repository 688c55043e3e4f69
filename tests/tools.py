"""Writing inputs, running commands and reading outputs, without mrfseg's own readers."""

import json
import multiprocessing
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np

from mrfseg_bids.cli.app import main
from mrfseg_bids.images import Loaded, load_scan
from mrfseg_bids.inputs.scan import Scan
from mrfseg_bids.pipeline.steps import prepare_stages
from mrfseg_bids.stages.context import Context
from mrfseg_bids.stages.registry import RunOptions

BIN = Path(sys.executable).parent
FORK = multiprocessing.get_context("fork")

#: As ``sitecustomize.py``, this ends a process before it can open a connection or look up a host.
NO_NETWORK = """
import os, sys

def refuse(event, args):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.gethostbyname", "socket.sendto"):
        os.write(2, f"network: {event} {args}".encode())
        os._exit(99)

sys.addaudithook(refuse)
"""


@dataclass(frozen=True)
class Head:
    """A small scan in whole numbers, which every data type can hold exactly."""

    pd: np.ndarray
    t2: np.ndarray
    affine: np.ndarray
    truth: np.ndarray

    @classmethod
    def of(cls, phantom):
        pd, t2 = phantom.volume.channels.round().astype(np.int16)
        return cls(pd, t2, phantom.volume.affine, phantom.labels)

    def save(self, folder, stem="scan"):
        return (
            save(folder / f"{stem}_PDw.nii.gz", self.pd, self.affine, 0.02),
            save(folder / f"{stem}_T2w.nii.gz", self.t2, self.affine, 0.12),
        )

    def add(self, root, *stems):
        """Put this scan in a dataset under each stem; return the last pair of files."""
        for stem in stems:
            folders = [part for part in stem.split("_") if part.startswith(("sub-", "ses-"))]
            files = self.save(root.joinpath(*folders, "anat"), stem)
        return files


def write_json(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content))
    return path


def read_json(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def save(path, data, affine, echo_time=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.Nifti1Image(data, affine).to_filename(path)
    if echo_time is not None:
        write_json(path.with_name(path.name.split(".")[0] + ".json"), {"EchoTime": echo_time})
    return path


def load(path):
    return np.asanyarray(nib.load(path).dataobj)


def reorient(data, affine, order, flips):
    """The same head, with its axes stored in another order and direction."""
    image = nib.Nifti1Image(data, affine).as_reoriented(np.column_stack([order, flips]))
    return np.asanyarray(image.dataobj), image.affine


def load_files(pd=None, t2=None, mask=None, **others):
    """Load loose files, such as ``t1=``. Either echo's may be a 4D file that holds both."""
    return load_scan(Scan.from_files(pd=pd, t2=t2, **others), mask and Path(mask))


def with_regions(volume, result, threads=1):
    """Give a fit its regions, as the pipeline does before it fits any visits together."""
    context = Context(Loaded(volume, None, (), "", ()), result, RunOptions(regions=True))
    return prepare_stages(context, threads).fit


def total(path):
    """The sum of an image. Nipype runs a function from its source, so the import is inside."""
    import nibabel

    return float(nibabel.load(path).get_fdata().sum())


def dice(first, second):
    return 2 * (first & second).sum() / (first.sum() + second.sum())


def agreement(first, second):
    """The share of the brain, in either label map, that has one label in both."""
    brain = np.isin(first, (1, 2, 3)) | np.isin(second, (1, 2, 3))
    return (first == second)[brain].mean()


def app(bids, out, *flags, level="participant"):
    """Run the BIDS app in this process, on one CPU unless the flags say otherwise."""
    return main([str(word) for word in (bids, out, level, "--nprocs", 1, *flags)])


def copy_study(study, bids, out):
    """Copy a study's folders ``bids`` and ``out``, and let the copied results link to their own."""
    for folder in (bids, out):
        shutil.copytree(study / folder.name, folder, dirs_exist_ok=True)
    description = out / "dataset_description.json"
    write_json(description, read_json(description) | {"DatasetLinks": {"raw": bids.as_uri()}})


def in_child(function, *args):
    """Start a forked process whose exit code is what the function returns."""
    process = FORK.Process(target=lambda: os._exit(function(*args)))
    process.start()
    return process


def exit_code(process):
    process.join(300)
    return process.exitcode


def snapshot(root):
    """The content and the time of each result under a folder."""
    files = (p for p in root.rglob("*") if p.is_file() and not p.name.endswith(".lock"))
    return {
        str(path.relative_to(root)): (path.read_bytes(), path.stat().st_mtime_ns)
        for path in files
        if "logs" not in path.relative_to(root).parts
    }


def validation_errors(root):
    run = subprocess.run(
        [BIN / "bids-validator-deno", "--format", "json", root],
        env={**os.environ, "DENO_NO_UPDATE_CHECK": "1"},
        capture_output=True,
        text=True,
    )
    report = json.loads(run.stdout)
    assert report["summary"]["totalFiles"] > 0
    return [issue for issue in report["issues"]["issues"] if issue["severity"] == "error"]


def bare(python_path):
    """An environment without a home or a user. The machine's choice of BLAS routines stays."""
    blas = {name: value for name, value in os.environ.items() if name.startswith("OPENBLAS_")}
    return {"PATH": os.defpath, "PYTHONPATH": str(python_path), **blas}
