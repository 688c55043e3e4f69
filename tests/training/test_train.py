"""``mrfseg-train``, and its models in use."""

import re

import nibabel as nib
import numpy as np
import pytest

from mrfseg_bids.cli import segment, train
from mrfseg_bids.core.tissues import BG, CSF, GM, LESION, NB, STANDARD, WM
from mrfseg_bids.interfaces import MRFSegment
from mrfseg_bids.simulation.head import simulate_head
from mrfseg_bids.training.model import load_model
from mrfseg_bids.training.summary import summarise


def save(path, values, phantom):
    nib.save(nib.Nifti1Image(values, phantom.volume.affine), path)
    return str(path)


def echo_flags(folder, phantom, gain=(1, 1)):
    folder.mkdir(exist_ok=True)
    pd, t2 = (channel * g for channel, g in zip(phantom.volume.channels, gain, strict=True))
    return [
        "--pd",
        save(folder / "pd.nii", pd, phantom),
        "--t2",
        save(folder / "t2.nii", t2, phantom),
    ]


def run_training(folder, *arguments):
    assert train.main([*map(str, arguments), "-o", str(folder / "model.json")]) == 0
    return load_model(folder / "model.json")


def some_voxels(labels, tissues, count):
    rng = np.random.default_rng(0)
    return [v for t in tissues for v in rng.choice(np.argwhere(labels == t.label), count, False)]


@pytest.fixture(scope="module")
def head():
    return simulate_head(3, lesions=25)


@pytest.fixture(scope="module")
def other():
    return simulate_head(3, seed=7, lesions=25)


@pytest.fixture(scope="module")
def echoes(head, tmp_path_factory):
    return echo_flags(tmp_path_factory.mktemp("echoes"), head)


@pytest.fixture(scope="module")
def full_model(head, echoes, tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    run_training(folder, *echoes, "--labels", save(folder / "labels.nii.gz", head.labels, head))
    return folder / "model.json"


def apply(model, phantom, folder, method):
    """Segment a phantom at another gain. Returns the Dice of each label."""
    flags = [*echo_flags(folder, phantom, (0.02, 11)), "--model", str(model), "--method", method]
    assert segment.main([*flags, "-o", str(folder / "out")]) == 0
    found, truth = np.asarray(nib.load(folder / "out" / "dseg.nii.gz").dataobj), phantom.labels
    overlap = np.bincount(truth[found == truth], minlength=8)
    sizes = np.bincount(truth.ravel(), minlength=8) + np.bincount(found.ravel(), minlength=8)[:8]
    return 2 * overlap / np.maximum(sizes, 1)


def test_the_summary_has_the_statistics_of_section_2b(head, full_model):
    means, distances = summarise(load_model(full_model)).split("Mahalanobis")
    corrected = head.volume.channels / head.gain
    gray, white = (corrected[:, head.labels == tissue.label] for tissue in (GM, WM))

    printed = np.array(re.findall(r"[\d.]+", re.search("^GM.*", means, re.M)[0]), dtype=float)
    np.testing.assert_allclose(printed[[2, 4]], gray.mean(axis=1), rtol=0.03)
    np.testing.assert_allclose(printed[[3, 5]], gray.std(axis=1), rtol=0.15)
    difference = gray.mean(axis=1) - white.mean(axis=1)
    expected = np.sqrt(difference @ np.linalg.inv((np.cov(gray) + np.cov(white)) / 2) @ difference)
    assert float(re.search("^GM.*", distances, re.M)[0].split()[3]) == pytest.approx(
        expected, rel=0.1
    )


@pytest.mark.parametrize(("method", "lesion_dice"), [("pv", 0.6), ("icm2", 0.2)])
def test_lesions_reach_the_outputs_of_another_scan(
    full_model, other, tmp_path, method, lesion_dice
):
    dice = apply(full_model, other, tmp_path, method)
    assert min(dice[GM.label], dice[WM.label]) > 0.8
    assert dice[LESION.label] > lesion_dice
    assert nib.load(tmp_path / "out" / "label-L_probseg.nii.gz").get_fdata().max() > 0.9
    assert "Lesion" in (tmp_path / "out" / "dseg.tsv").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["icm1", "sa", "as"])
def test_the_interface_runs_each_method_with_a_model(full_model, head, echoes, tmp_path, method):
    files = {"pd_file": echoes[1], "t2_file": echoes[3], "model_file": full_model}
    outputs = MRFSegment(**files, method=method, sweeps=20).run(cwd=str(tmp_path)).outputs
    found = np.asarray(nib.load(outputs.dseg).dataobj)
    assert (found[head.labels == WM.label] == WM.label).mean() > 0.85
    assert "label-L_probseg" in str(outputs.extra_probsegs)


def test_labels_of_a_scan_whose_slices_were_sorted_get_a_warning(head, tmp_path, caplog):
    order = np.r_[0 : head.labels.shape[2] : 2, 1 : head.labels.shape[2] : 2]
    pd, t2 = (
        save(tmp_path / f"{name}.nii", channel[:, :, order], head)
        for name, channel in zip(("pd", "t2"), head.volume.channels, strict=True)
    )
    labels = save(tmp_path / "labels.nii", head.labels, head)
    run_training(tmp_path, "--pd", pd, "--t2", t2, "--labels", labels)
    assert "its labels must be drawn on the outputs" in caplog.text


def test_a_few_painted_voxels_give_a_working_model(head, other, echoes, tmp_path, capsys):
    voxels = tuple(np.transpose(some_voxels(head.labels, (GM, WM, CSF), 40)))
    paint = np.zeros_like(head.labels)
    paint[voxels] = head.labels[voxels]
    painted = run_training(tmp_path, *echoes, "--labels", save(tmp_path / "paint.nii", paint, head))
    assert re.search(r"GM +1 +40 .*Mahalanobis", capsys.readouterr().out, re.S)
    assert tuple(painted.points) == STANDARD
    assert np.percentile(painted.points[BG][:, 0], 99) < painted.points[WM][:, 0].mean() / 2
    dice = apply(tmp_path / "model.json", other, tmp_path, "icm2")
    assert min(dice[t.label] for t in (GM, WM, NB)) > 0.7


def test_scans_of_different_gain_are_pooled_on_the_first_ones_scale(
    head, other, echoes, full_model, tmp_path
):
    first = save(tmp_path / "a.nii", head.labels * (head.labels != LESION.label), head)
    second = save(tmp_path / "b.nii", other.labels, other)
    flags = [*echoes, *echo_flags(tmp_path, other, (5, 0.1)), "--labels", first, second]
    pooled, single = run_training(tmp_path, *flags), load_model(full_model)
    for tissue in (GM, WM, LESION):
        points, expected = pooled.points[tissue], single.points[tissue]
        np.testing.assert_allclose(points.mean(axis=0), expected.mean(axis=0), rtol=0.06)
        np.testing.assert_allclose(points.std(axis=0), expected.std(axis=0), rtol=0.3)


def test_a_table_with_values_in_another_order_is_questioned(head, echoes, tmp_path, capsys):
    voxels = some_voxels(head.labels, (CSF, GM, WM), 20)
    rows = "".join(f"{i};{j};{k};{1 + n // 20}\n" for n, (i, j, k) in enumerate(voxels))
    (tmp_path / "points.csv").write_text(f"I;J;K;Label\n{rows}", "utf-16")
    assert (
        len(run_training(tmp_path, *echoes, "--labels", tmp_path / "points.csv").points[WM]) == 20
    )
    assert "CSF is not the brightest" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("dropped", "flags", "code", "reason"),
    [
        (3, [], 1, r"labels.nii: class CSF \(value 3\) is empty"),
        (0, ["--class", "9=Edema"], 1, r"class Edema \(value 9\) is empty"),
        (0, ["--labels", "more.nii"], 2, "each scan needs one of each"),
    ],
)
def test_training_refuses_with_the_reason(
    head, echoes, tmp_path, capsys, dropped, flags, code, reason
):
    labels = save(tmp_path / "labels.nii", head.labels * (head.labels != dropped), head)
    assert train.main([*echoes, "--labels", labels, *flags, "-o", str(tmp_path / "m.json")]) == code
    assert re.search(reason, capsys.readouterr().err)
    assert not (tmp_path / "m.json").exists()


def test_a_two_echo_model_is_refused_for_one_echo(full_model, echoes, tmp_path, capsys):
    assert segment.main([*echoes[:2], "--model", str(full_model), "-o", str(tmp_path)]) == 1
    assert "trained on PDw + T2w" in capsys.readouterr().err
