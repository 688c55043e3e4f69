"""Training on other channels than a double echo's, and on other formats than NIfTI."""

import nibabel as nib
import numpy as np
import pytest
from tools import app, dice, load, save

from mrfseg_bids.cli import segment, train
from mrfseg_bids.core.contrasts import CONTRASTS
from mrfseg_bids.core.options import METHODS
from mrfseg_bids.core.tissues import GM, WM
from mrfseg_bids.simulation.visits import simulate_session
from mrfseg_bids.training.model import load_model

ORDER = ("T1w", "FLAIR", "PDw", "T2w")


@pytest.fixture(scope="module")
def session():
    """By contrast, the scan that holds it. The head moves after the first."""
    scans = simulate_session(4.0, contrasts=ORDER, move=(8, 5), other_voxel=(3, 3, 4))
    return {name: scan for scan in scans for name in scan.volume.contrasts}


@pytest.fixture(scope="module")
def images(session, tmp_path_factory):
    """The flags that give all four images."""
    folder, flags = tmp_path_factory.mktemp("images"), []
    for name, scan in session.items():
        channel = scan.volume.channels[scan.volume.contrasts.index(name)]
        path = save(folder / f"{name}.nii", channel, scan.volume.affine)
        flags += [CONTRASTS[name].flag, path]
    return flags


def run(command, *words):
    return command.main([str(word) for word in words])


def labels_of(scan, folder):
    return save(folder / "labels.nii", scan.labels, scan.volume.affine)


@pytest.fixture(scope="module")
def model(session, images, tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    flags = "--contrasts", *ORDER, "--labels", labels_of(session["T1w"], folder)
    assert run(train, *images, *flags, "-o", folder / "model.json") == 0
    return folder / "model.json"


def test_the_points_come_from_aligned_channels(session, model):
    model = load_model(model)
    assert model.contrasts == ORDER
    for index, name in enumerate(ORDER):
        scan = session[name]
        own = (scan.volume.channels / scan.gain)[scan.volume.contrasts.index(name)]
        gray, white = (np.median(own[scan.labels == tissue.label]) for tissue in (GM, WM))
        found = np.median(model.points[GM][:, index]) / np.median(model.points[WM][:, index])
        assert found - 1 == pytest.approx(gray / white - 1, rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_model_serves_its_channels_in_another_order(session, images, model, tmp_path, method):
    assert run(segment, *images, "--model", model, "--method", method, "-o", tmp_path) == 0
    found, truth = load(tmp_path / "dseg.nii.gz"), session["PDw"].labels
    assert min(dice(found == t.label, truth == t.label) for t in (GM, WM)) > 0.75


def test_a_model_given_other_channels_names_its_own(images, model, tmp_path, capsys):
    assert run(segment, *images[:2], "--model", model, "-o", tmp_path) == 1
    assert "the scan has T1w; run it with --contrasts T1w FLAIR PDw T2w" in capsys.readouterr().err


@pytest.mark.parametrize("flags", [(), ("--contrasts", "T2w")])
def test_a_dataset_is_refused_at_once_for_such_a_model(bids, head, model, out, flags, capsys):
    head.add(bids, "sub-01")
    assert app(bids, out, "--model", model, "--dry-run", *flags) == 2
    assert "run it with --contrasts T1w FLAIR PDw T2w" in capsys.readouterr().err


def test_labels_drawn_on_a_channel_that_moved_are_refused(session, images, tmp_path, capsys):
    flags = "--labels", labels_of(session["FLAIR"], tmp_path), "-o", tmp_path / "m.json"
    assert run(train, *images[:4], *flags) == 1
    assert "name FLAIR first in --contrasts" in capsys.readouterr().err


def test_a_t1w_in_mgz_with_labels_in_the_order_of_fast(session, tmp_path, capsys):
    scan, image, labels = session["T1w"], tmp_path / "t1.mgz", tmp_path / "labels.mgz"
    as_fast = np.array([0, 2, 3, 1, 0, 0, 0], np.uint8)[scan.labels]
    as_fast[:, :, ::5][as_fast[:, :, ::5] == 3] = 7
    for path, values in ((image, scan.volume.channels[0]), (labels, as_fast)):
        nib.MGHImage(values, scan.volume.affine).to_filename(path)
    assert run(train, "--t1", image, "--labels", labels, "-o", tmp_path / "m.json") == 0
    doubts = capsys.readouterr().err
    assert "CSF is not the darkest tissue on T1w" in doubts
    assert "Lesions are not bright on T1w" in doubts
