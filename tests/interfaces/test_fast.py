"""``FAST`` gives what Nipype's interface to FSL's program promises."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from nipype import Node
from nipype.interfaces import fsl
from nipype.interfaces.base import isdefined
from nipype.utils.misc import flatten
from tools import dice, load, reorient, save

from mrfseg_bids.core.tissues import LESION
from mrfseg_bids.errors import InputError, UsageError
from mrfseg_bids.interfaces import FAST, fast_images
from mrfseg_bids.simulation.head import simulate_head

CONTRASTS = "T1w", "T2w", "PDw"
ALL = dict.fromkeys(
    ("segments", "probability_maps", "output_biascorrected", "output_biasfield"), True
)
#: FAST's label for each of ours.
THEIRS = np.array([0, 2, 3, 1, 0, 0, 0, 3])


@pytest.fixture(scope="module")
def patient():
    return simulate_head(3.0, seed=2, contrasts=CONTRASTS, plaques=20, field=0.3)


@pytest.fixture
def images(patient, tmp_path, monkeypatch):
    """The whole head, by contrast, under names that tell nothing, in the working folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fsl.FSLCommand, "_output_type", "NIFTI_GZ")
    return {
        contrast: str(save(tmp_path / f"{name}.nii.gz", values, patient.volume.affine))
        for contrast, name, values in zip(CONTRASTS, "abc", patient.volume.channels, strict=True)
    }


def assert_in_fasts_order(labels, patient):
    for label in (1, 2, 3):
        assert dice(labels == label, THEIRS[patient.labels] == label) > 0.7


def test_it_has_the_inputs_and_outputs_of_nipypes_interface():
    assert FAST.input_spec().trait_get().keys() == fsl.FAST.input_spec().trait_get().keys()
    assert FAST.output_spec is fsl.FAST.output_spec
    assert "Wraps the executable" not in FAST.help(returnhelp=True)


@pytest.mark.parametrize(
    "inputs",
    [{}, ALL, {"no_pve": True}, {"out_basename": "fast_"}, {"output_type": "NIFTI_PAIR"}],
    ids=lambda inputs: "-".join(inputs),
)
def test_the_files_are_named_as_nipype_names_them(images, patient, tmp_path, inputs):
    before = set(tmp_path.iterdir())
    outputs = FAST(in_files=images["T1w"], **inputs).run().outputs
    expected = fsl.FAST(in_files=images["T1w"], **inputs)._list_outputs()
    assert outputs.get() == fsl.FAST.output_spec(**expected).get()
    written = {path for path in set(tmp_path.iterdir()) - before if path.suffix != ".hdr"}
    assert written == {Path(name) for name in flatten(list(expected.values())) if name}
    assert_in_fasts_order(load(outputs.tissue_class_map), patient)


@pytest.mark.parametrize(
    ("contrast", "inputs", "fsls_order"),
    [
        ("T1w", {}, None),
        ("T1w", {"img_type": 1}, None),
        ("T2w", {"img_type": 2}, None),
        ("T2w", {}, "WM, GM, CSF"),
        ("T2w", {"img_type": 1}, "WM, GM, CSF"),
    ],
)
def test_the_order_is_always_csf_gm_wm(images, patient, caplog, contrast, inputs, fsls_order):
    outputs = FAST(in_files=images[contrast], **inputs).run().outputs
    assert_in_fasts_order(load(outputs.partial_volume_map), patient)
    said = [text.partition("would give ")[2] for text in caplog.messages if "would give" in text]
    assert said == ([f"{fsls_order}."] if fsls_order else [])


def test_the_maps_sum_to_one_in_the_brain_and_lesions_are_wm(images, patient):
    outputs = FAST(in_files=[images["PDw"], images["T2w"]], **ALL).run().outputs
    labels = load(outputs.tissue_class_map)
    assert (labels[patient.labels == LESION.label] == 3).mean() > 0.8
    assert (labels[patient.labels == 6] == 0).mean() > 0.9
    for files in (outputs.partial_volume_files, outputs.probability_maps):
        maps = np.stack([load(file) for file in files])
        np.testing.assert_allclose(maps.sum(axis=0), labels > 0, atol=1e-6)
        np.testing.assert_array_equal(maps.argmax(axis=0)[labels > 0] + 1, labels[labels > 0])
    for label, file in enumerate(outputs.tissue_class_files, 1):
        np.testing.assert_array_equal(load(file), labels == label)


@pytest.mark.parametrize("order", [("PDw", "T2w"), ("T2w", "PDw"), ("T1w",)])
def test_each_restored_image_is_its_input_over_its_field(images, patient, order):
    outputs = FAST(in_files=[images[contrast] for contrast in order], **ALL).run().outputs
    brain = load(outputs.tissue_class_map) > 0
    files = zip(flatten([outputs.restored_image]), flatten([outputs.bias_field]), strict=True)
    for contrast, (restored, field) in zip(order, files, strict=True):
        np.testing.assert_allclose(load(restored) * load(field), load(images[contrast]), 1e-5)
        gain = np.log(load(field)[brain])
        assert gain.mean() == pytest.approx(0, abs=1e-3)
        assert np.corrcoef(gain, np.log(patient.gain[brain]))[0, 1] > 0.9


@pytest.mark.parametrize("inputs", [{"no_bias": True}, {"bias_iters": 0}])
def test_no_bias_leaves_the_image_as_it_is(images, inputs):
    outputs = FAST(in_files=images["T1w"], **ALL, **inputs).run().outputs
    assert (load(outputs.bias_field) == 1).all()
    np.testing.assert_array_equal(load(outputs.restored_image), load(images["T1w"]))


def test_a_stripped_brain_keeps_its_grid_and_its_edge(images, patient, tmp_path):
    brain = THEIRS[patient.labels] > 0
    turn = (2, 0, 1), (-1, 1, -1)
    values, affine = reorient(patient.volume.channels[0] * brain, patient.volume.affine, *turn)
    truth, _ = reorient(THEIRS[patient.labels].astype(np.uint8), patient.volume.affine, *turn)
    path = save(tmp_path / "data/brain.nii.gz", values, affine)
    outputs = Node(FAST(in_files=path), "fast", base_dir=str(tmp_path)).run().outputs
    assert outputs.tissue_class_map == str(tmp_path / "fast/brain_seg.nii.gz")
    assert not isdefined(outputs.bias_field) and list(path.parent.iterdir()) == [path]
    np.testing.assert_allclose(nib.load(outputs.tissue_class_map).affine, affine, atol=1e-4)
    labels = load(outputs.tissue_class_map)
    assert not labels[values == 0].any() and (labels[values > 0] > 0).mean() > 0.99
    assert dice(labels == 3, truth == 3) > 0.8


def test_what_only_tunes_fsl_is_noted(images, caplog):
    FAST(in_files=images["T1w"], number_classes=3, hyper=0.2, bias_lowpass=15).run()
    assert (
        "mrfseg's FAST ignores what only tunes FSL's fit: bias_lowpass, hyper." in caplog.messages
    )


@pytest.mark.parametrize(
    "inputs", [{"number_classes": 4}, {"number_classes": 2}, {"args": "-n 4"}], ids=str
)
def test_what_has_another_meaning_is_refused(images, inputs):
    [(name, value)] = inputs.items()
    with pytest.raises(UsageError, match=f"cannot take {name}={value}"):
        FAST(in_files=images["T1w"], **inputs).run()


@pytest.mark.parametrize(
    ("fault", "cause"), [("grid", "not on the grid"), ("4D", "2 volumes"), ("twice", "look like")]
)
def test_images_that_cannot_be_channels_are_named(images, patient, tmp_path, fault, cause):
    t1, t2, _ = patient.volume.channels
    values = {"grid": t2[1:], "4D": np.stack([t2, t2], -1), "twice": t1 * 2}[fault]
    other = save(tmp_path / "other.nii.gz", values, patient.volume.affine)
    before = set(tmp_path.iterdir())
    with pytest.raises(InputError, match=rf"other\.nii\.gz.*{cause}"):
        FAST(in_files=[images["T1w"], other]).run()
    assert set(tmp_path.iterdir()) == before


def test_mixel_types_are_numbered_as_fsls():
    shares = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (0.4, 0.6, 0), (0.7, 0, 0.3), (0, 0.5, 0.5)]
    assert list(fast_images.mixel_types(np.array([*shares, (0, 0, 0)]).T)) == [0, 1, 2, 3, 4, 5, 0]
