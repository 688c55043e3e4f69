import hashlib
import os
import pickle
import uuid
from contextlib import suppress
from dataclasses import fields
from pathlib import Path

import pytest
from report.truth import true_result
from tools import Head, load, load_files, write_json

import mrfseg_bids
from mrfseg_bids.core.options import Options
from mrfseg_bids.engine import fit as engine
from mrfseg_bids.simulation.head import simulate_head


def shared_dataset(variable):
    if not os.environ.get(variable):
        pytest.skip(f"{variable} is not set")
    return Path(os.environ[variable])


@pytest.fixture(scope="session")
def heads():
    """The BIDS dataset of real and simulated test heads, which is not part of the repository."""
    return shared_dataset("MRFSEG_HEADS")


@pytest.fixture(scope="session")
def clinic():
    """Likewise, the dataset of patients, other contrasts and experts' labels."""
    return shared_dataset("MRFSEG_CLINIC")


@pytest.fixture(scope="session")
def cohort():
    """Likewise, the dataset of further patients, rescans and experts' labels."""
    return shared_dataset("MRFSEG_COHORT")


@pytest.fixture(scope="session")
def head():
    return Head.of(simulate_head(4.0))


@pytest.fixture(scope="session")
def other_head():
    return Head.of(simulate_head(4.0, seed=1, lesions=8))


@pytest.fixture(scope="session")
def doubted_head():
    """A head that gets the warning ``mass``."""
    return Head.of(simulate_head(4.0, mass=80))


@pytest.fixture(scope="session")
def truth():
    """A 3 mm head, as a Volume and a Segmentation. Do not change them."""
    return true_result(simulate_head(3.0))


@pytest.fixture(scope="session", autouse=True)
def remember_fits(tmp_path_factory):
    """Fit equal inputs once. Most tests are about what happens around the engine.

    The fits are kept in files, since many are made in forked workers. The engine's own tests
    import the real ``fit`` as they are collected, before this.
    """
    real, folder = engine.fit, tmp_path_factory.mktemp("fits")

    def fit(volume, atlas, options, *, model=None, threads=1):
        own = [getattr(options, field.name) for field in fields(Options)]  # not the stages'
        path = folder / hashlib.sha256(pickle.dumps((volume, own, model))).hexdigest()
        if path.exists():
            return pickle.loads(path.read_bytes())
        result = real(volume, atlas, options, model=model, threads=threads)
        with suppress(OSError):  # a test may limit the size of files
            (draft := folder / uuid.uuid4().hex).write_bytes(pickle.dumps(result))
            draft.rename(path)
        return result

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


@pytest.fixture(scope="session")
def result(files, remember_fits, tmp_path_factory):
    return mrfseg_bids.segment(*files, output_dir=tmp_path_factory.mktemp("result"), threads=1)


@pytest.fixture(scope="session")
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
