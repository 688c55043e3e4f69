import copy
import hashlib
import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from app.tools import load, save, write_json

import mrfseg_bids
from mrfseg_bids.engine import fit as engine
from mrfseg_bids.images import load_files
from mrfseg_bids.simulation.head import simulate_head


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


@pytest.fixture(scope="session")
def head():
    return Head.of(simulate_head(4.0))


@pytest.fixture(scope="session")
def other_head():
    return Head.of(simulate_head(4.0, seed=1, lesions=8))


@pytest.fixture(scope="package", autouse=True)
def remember_fits():
    """Fit equal inputs once. Most tests here are about what happens around the engine."""
    real, fits = engine.fit, {}

    def fit(volume, atlas, options, *, model=None, threads=1):
        key = hashlib.sha256(pickle.dumps((volume, options, model))).digest()
        if key not in fits:
            fits[key] = real(volume, atlas, options, model=model, threads=threads)
        return copy.deepcopy(fits[key])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(engine, "fit", fit)
        yield


@pytest.fixture(scope="session")
def files(head, tmp_path_factory):
    return head.save(tmp_path_factory.mktemp("clean"))


@pytest.fixture(scope="session")
def clean(files):
    """What the engine gets from the clean files."""
    return load_files(*files).volume


@pytest.fixture(scope="package")
def result(files, remember_fits, tmp_path_factory):
    return mrfseg_bids.segment(*files, output_dir=tmp_path_factory.mktemp("result"), threads=1)


@pytest.fixture(scope="package")
def labels(result):
    return load(result.dseg)


@pytest.fixture
def bids(tmp_path):
    """A dataset without subjects."""
    root = tmp_path / "bids"
    write_json(root / "dataset_description.json", {"Name": "test", "BIDSVersion": "1.10.0"})
    return root


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"
