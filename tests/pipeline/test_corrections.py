"""``--corrections``: the result follows the voxels that a user edited in copies of its outputs."""

import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage
from tools import app, load, read_json, reorient, save, snapshot

from mrfseg_bids import segment
from mrfseg_bids.engine import fit as engine
from mrfseg_bids.engine.types import FitError
from mrfseg_bids.errors import InputError, UsageError
from mrfseg_bids.interfaces import MRFSegment
from mrfseg_bids.workflow import init_subject_wf

ML = 0.064
ASEG, MASK = "desc-aseg_dseg.nii.gz", "desc-brain_mask.nii.gz"


@pytest.fixture(scope="module")
def patient(other_head, tmp_path_factory):
    return other_head.save(tmp_path_factory.mktemp("patient"))


@pytest.fixture(scope="module")
def own(patient, tmp_path_factory):
    return segment(*patient, output_dir=tmp_path_factory.mktemp("own"), regions=True, report=False)


@pytest.fixture
def edits(tmp_path):
    (folder := tmp_path / "edits").mkdir()
    return folder


@pytest.fixture
def correct(patient, other_head, edits, out):
    """Save some arrays under the names of outputs, and return the corrected result."""

    def run(copies=(), **options):
        for name, values in dict(copies).items():
            save(edits / name, values, other_head.affine)
        options = {"regions": True, "report": False} | options
        return segment(*patient, output_dir=out, corrections=edits, **options)

    return run


def finding(result, code="corrected"):
    [found] = [one for one in result.findings if one.code == code]
    return found


def some(where, count):
    """The first voxels of a mask."""
    return where & (where.cumsum().reshape(where.shape) <= count)


def fractions(result, tissue):
    return result.load(tissue).get_fdata()


def check_regions_add_up(result):
    brain = sum(result.volumes_ml[tissue] for tissue in ("GM", "WM", "CSF", "L"))
    assert sum(result.regions_ml.values()) == pytest.approx(brain, abs=0.1)


def test_edited_tissue_is_taken_whole_and_all_else_stays(own, correct):
    labels = load(own.dseg)
    labels[where := some(labels == 1, 200)] = 3
    new = correct({"dseg.nii.gz": labels}, report=True)
    np.testing.assert_array_equal(load(new.dseg), labels)
    for tissue in ("GM", "WM", "CSF", "NB", "L"):
        before, after = fractions(own, tissue), fractions(new, tissue)
        np.testing.assert_array_equal(after[~where], before[~where])
        np.testing.assert_allclose(after[where], tissue == "CSF", atol=1e-5)
        assert new.volumes_ml[tissue] == pytest.approx(after.sum() * ML, abs=0.01)
    assert np.isin(load(new.regions)[where], (4, 14, 15, 24, 43)).all()
    check_regions_add_up(new)
    assert "200 voxels (12.80 ml) from dseg.nii.gz" in finding(new).message
    assert finding(new).level == "note" and finding(new).message in new.report.read_text()
    assert read_json(new.provenance)["Corrected"] and new.to_frame()["corrected"].item()
    assert not read_json(own.provenance)["Corrected"]


def test_brain_can_be_added_beyond_the_fit_and_taken_from_it(own, correct):
    labels = load(own.dseg)
    labels[removed := some(labels == 2, 20)] = 0
    labels[added := some(labels == 6, 30)] = 1
    new = correct({"dseg.nii.gz": labels})
    brain, regions = load(new.brain_mask), load(new.regions)
    assert brain[added].all() and regions[added].all()
    assert not brain[removed].any() and not regions[removed].any()
    check_regions_add_up(new)


@pytest.mark.parametrize(("name", "label", "code"), [("dseg.nii.gz", 7, 2), (ASEG, 77, 0)])
def test_lesions_that_are_erased_leave_no_volume(own, correct, name, label, code):
    labels = load(own.dseg.with_name(name))
    assert own.volumes_ml["L"] > 1
    labels[labels == label] = code
    new = correct({name: labels})
    assert new.volumes_ml["L"] < 0.03 * own.volumes_ml["L"]
    assert new.regions_ml["WM-hypointensities"] == pytest.approx(new.volumes_ml["L"], abs=0.01)
    assert pd.read_csv(new.lesion_table, sep="\t").empty
    assert new.volumes_ml["WM"] - own.volumes_ml["WM"] > 0.7 * own.volumes_ml["L"]


def test_a_lesion_that_is_drawn_is_counted_and_filled(own, correct):
    labels = load(own.dseg)
    deep = ndimage.binary_erosion(labels == 2, np.ones((3, 3, 3)))
    labels[drawn := some(deep, 1)] = 7
    new = correct({"dseg.nii.gz": labels}, fill_lesions=True)
    assert new.volumes_ml["L"] == pytest.approx(own.volumes_ml["L"] + ML, abs=0.002)
    before, after = (len(pd.read_csv(one.lesion_table, sep="\t")) for one in (own, new))
    assert after == before + 1
    assert load(new.regions)[drawn] == 77


def test_filling_follows_an_edit_of_the_users_own_lesions(own, correct, other_head, tmp_path):
    mask = save(tmp_path / "mask.nii.gz", (load(own.dseg) == 7).astype("u1"), other_head.affine)
    labels = load(correct(lesion_mask=mask).dseg)
    labels[some(labels == 7, 10)] = 2
    new = correct({"dseg.nii.gz": labels}, lesion_mask=mask, fill_lesions=True)
    np.testing.assert_array_equal(load(new.filled["T2w"]) != other_head.t2, labels == 7)


@pytest.mark.parametrize("share", [0.5, 1])
def test_an_erased_region_loses_its_volume_and_keeps_its_tissue(own, correct, share):
    regions = load(own.regions)
    regions[some(regions == 17, share * (regions == 17).sum())] = 0
    new = correct({ASEG: regions})
    np.testing.assert_array_equal(load(new.regions), regions)
    left = own.regions_ml["Left-Hippocampus"] * (1 - share)
    assert new.regions_ml["Left-Hippocampus"] == pytest.approx(left, rel=0.2)
    assert {**new.regions_ml, "Left-Hippocampus": 0} == {**own.regions_ml, "Left-Hippocampus": 0}
    assert new.volumes_ml == own.volumes_ml


def test_a_repainted_region_hands_on_its_volume_and_the_tissues_follow(own, correct):
    regions, labels = load(own.regions), load(own.dseg)
    regions[regions == 18] = 3
    regions[white := some(regions == 41, 25)] = 42
    new = correct({ASEG: regions}, parcels=True)
    np.testing.assert_array_equal(load(new.regions), regions)
    np.testing.assert_array_equal(load(new.dseg), np.where(white, 1, labels))
    both = own.regions_ml["Left-Amygdala"] + own.regions_ml["Left-Cerebral-Cortex"]
    assert new.regions_ml["Left-Amygdala"] == 0
    assert new.regions_ml["Left-Cerebral-Cortex"] == pytest.approx(both, abs=0.1)
    left = sum(ml for name, ml in new.parcels_ml.items() if "-lh-" in name)
    assert left == pytest.approx(both, abs=0.1) and load(new.parcels)[white].all()
    check_regions_add_up(new)


def test_a_brain_mask_serves_as_the_mask_of_loose_files(own, correct, patient, edits, tmp_path):
    mask = load(own.brain_mask)
    mask[:14] = 0
    new = correct({MASK: mask})
    masked = segment(*patient, mask=edits / MASK, regions=True, report=False)
    assert (new.volumes_ml, new.regions_ml) == (masked.volumes_ml, masked.regions_ml)
    assert not load(new.brain_mask)[:14].any() and "the brain from" in finding(new).message
    assert read_json(new.provenance)["Mask"]["Source"] == str(edits / MASK) and correct().skipped


@pytest.mark.parametrize("copied", ["before", "after"])
def test_labels_are_edited_before_or_after_the_mask(own, correct, copied):
    mask = load(own.brain_mask)
    mask[:14] = 0
    masked = correct({MASK: mask})
    expected, labels = load(masked.dseg), load((own if copied == "before" else masked).dseg)
    where = some((labels == 2) & (expected == 2), 10)
    labels[where] = expected[where] = 1
    new = correct({"dseg.nii.gz": labels})
    np.testing.assert_array_equal(load(new.dseg), expected)
    assert "takes 10 voxels" in finding(new).message and finding(new).level == "note"


def test_a_mask_rescues_a_scan_that_cannot_be_fitted(own, correct, monkeypatch):
    def fit(volume, *args, real=engine.fit, **keywords):
        if volume.mask is None:
            raise FitError("no head was found")
        return real(volume, *args, **keywords)

    monkeypatch.setattr(engine, "fit", fit)
    np.testing.assert_array_equal(
        load(correct({MASK: load(own.brain_mask)}).brain_mask), load(own.brain_mask)
    )


def test_copies_without_an_edit_change_nothing(own, correct, edits, caplog):
    shutil.copytree(own.dseg.parent, edits, dirs_exist_ok=True)
    new = correct()
    assert (new.volumes_ml, new.regions_ml) == (own.volumes_ml, own.regions_ml)
    assert finding(new, "nothing_corrected") and not read_json(new.provenance)["Corrected"]
    assert "correct nothing: desc-biasfield_PDw.nii.gz" in caplog.text


def test_corrections_that_contradict_each_other_get_a_warning(own, correct):
    labels, regions = load(own.dseg), load(own.regions)
    where = some(regions == 2, 5)
    labels[where], regions[where] = 3, 10
    new = correct({"dseg.nii.gz": labels, ASEG: regions})
    assert (load(new.dseg)[where] == 1).all() and new.needs_review
    assert "dseg.nii.gz is overruled in 5 voxels" in finding(new).message


def as_itk_snap(folder, labels, affine):
    ants = pytest.importorskip("ants")
    path = save(folder / "dseg.nii.gz", labels, affine)
    ants.image_write(ants.image_read(str(path), pixeltype="unsigned int"), str(path))


def as_freeview(folder, labels, affine):
    values, affine = reorient(labels, affine, (0, 2, 1), (-1, 1, -1))
    nib.MGHImage(values.astype(np.int32), affine).to_filename(folder / "dseg.mgz")


def as_scaled(folder, labels, affine):
    image = nib.Nifti1Image(labels[..., None].astype(np.float32), affine, dtype=np.int16)
    image.to_filename(folder / "dseg.nii")


def without_a_header(folder, labels, affine):
    save(folder / "dseg.nii.gz", labels, None)


@pytest.mark.parametrize("editor", [as_itk_snap, as_freeview, as_scaled, without_a_header])
def test_what_editors_save_is_read(own, correct, edits, other_head, editor):
    labels = load(own.dseg)
    labels[some(labels == 1, 40)] = 2
    editor(edits, labels, other_head.affine)
    new = correct()
    np.testing.assert_array_equal(load(new.dseg), labels)
    assert "takes 40 voxels" in finding(new).message


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda labels: np.where(labels == 3, 9, labels), "has the label 9, which this result"),
        (lambda labels: ndimage.uniform_filter(labels.astype("f4")), "values between labels"),
        (lambda labels: labels[1:], "not on the grid"),
        (lambda labels: np.stack([labels] * 2, -1), "holds 2 volumes"),
    ],
)
def test_a_copy_that_cannot_be_followed_is_refused(own, correct, out, spoil, cause):
    shutil.copytree(own.dseg.parent, out)
    before = snapshot(out)
    with pytest.raises(InputError, match=f"edits/dseg.nii.gz .*{cause}"):
        correct({"dseg.nii.gz": spoil(load(own.dseg))})
    assert snapshot(out) == before


def test_another_scans_labels_are_not_taken_in_silence(own, correct, edits):
    others = np.roll(load(own.dseg), 2, axis=1)
    new = correct({"dseg.nii.gz": others})
    assert new.needs_review and "over 10% of the brain" in finding(new).message
    save(edits / "dseg.nii.gz", others, np.diag([4, 4, 4, 1]))
    with pytest.raises(InputError, match="neither the header nor the labels"):
        correct()


def test_the_folder_and_its_names_are_checked(own, correct, patient, edits, out):
    with pytest.raises(InputError, match="corrects the regions, so give --regions too"):
        correct({ASEG: load(own.regions)}, regions=False)
    with pytest.raises(InputError, match="correct the same output"):
        correct({"dseg.nii": load(own.dseg), "dseg.nii.gz": load(own.dseg)})
    with pytest.raises(UsageError, match="is not a folder"):
        segment(*patient, output_dir=out, corrections=edits / "none")
    with pytest.raises(UsageError, match="holds the outputs"):
        segment(*patient, output_dir=edits, corrections=edits)


def test_a_correction_that_is_taken_away_is_missed(own, correct, edits, caplog):
    labels = load(own.dseg)
    labels[some(labels == 1, 5)] = 2
    correct({"dseg.nii.gz": labels})
    (edits / "dseg.nii.gz").unlink()
    assert correct().volumes_ml == own.volumes_ml
    assert f"{edits} lacks dseg.nii.gz, so its edits no longer count." in caplog.text


def test_nipype_sees_a_new_edit(own, patient, other_head, edits, tmp_path):
    node = MRFSegment(pd_file=patient[0], t2_file=patient[1], corrections=edits, out_prefix="a")
    before, labels = node.inputs.get_hashval()[1], load(own.dseg)
    labels[some(labels == 1, 5)] = 2
    save(edits / "a_dseg.nii.gz", labels, other_head.affine)
    assert node.inputs.get_hashval()[1] != before
    np.testing.assert_array_equal(load(node.run(cwd=str(tmp_path)).outputs.dseg), labels)


def test_a_study_is_corrected_scan_by_scan(bids, head, labels, edits, out, tmp_path, capsys):
    def run(*flags):
        assert app(bids, out, "--no-reports", *flags) == 0
        return capsys.readouterr().err

    head.add(bids, "sub-01", "sub-02")
    edited = np.where(some(labels == 1, 50), 2, labels).astype(np.uint8)
    save(edits / "sub-02/anat/sub-02_dseg.nii.gz", edited, head.affine)
    save(edits / "sub-01_dseg_copy.nii.gz", edited, head.affine)
    run()
    said = run("--corrections", edits)
    assert "1 done, 1 skipped" in said and "because its corrections have changed" in said
    assert "correct nothing: sub-01_dseg_copy.nii.gz." in said
    moved = edits.rename(tmp_path / "moved")
    said = run("--corrections", moved, "--participant-label", "02")
    assert "1 skipped" in said and "warning" not in said
    workflow = init_subject_wf(bids, out, "02", corrections=moved, overwrite=True)
    workflow.base_dir = tmp_path
    workflow.run()
    assert app(bids, out, level="group") == 0
    table = pd.read_csv(out / "group_volumes.tsv", sep="\t")
    assert list(table["corrected"]) == [False, True]
    assert table["wm_ml"].diff()[1] > 25 * ML

    shutil.rmtree(moved)
    assert "Without --corrections, your edits no longer count" in run()
    [kept] = out.glob("sourcedata/edits/*/sub-02_dseg.nii.gz")
    np.testing.assert_array_equal(load(kept), edited)
    np.testing.assert_array_equal(load(out / "sub-02/anat/sub-02_dseg.nii.gz"), labels)


@pytest.fixture(scope="module")
def visits(other_head, tmp_path_factory):
    root = tmp_path_factory.mktemp("visits")
    other_head.add(root / "bids", "sub-01_ses-1", "sub-01_ses-2")
    flags = "--longitudinal", "--regions", "--no-reports", "--skip-bids-validation"
    assert app(root / "bids", root / "out", *flags) == 0

    def change(out, edits):
        assert app(root / "bids", out, *flags, "--corrections", edits) == 0
        assert app(root / "bids", out, "--skip-bids-validation", level="group") == 0
        return pd.read_csv(out / "group_change.tsv", sep="\t").iloc[0]

    return root / "out", change


def of_visit(root, session, name):
    return root / f"sub-01/ses-{session}/anat/sub-01_ses-{session}_{name}"


def test_the_change_between_visits_follows_the_edits(visits, other_head, edits, out):
    own, change = visits
    labels, regions = (load(of_visit(own, 2, name)) for name in ("dseg.nii.gz", ASEG))
    clear = ~ndimage.binary_dilation(labels == 7, iterations=4)
    deep = ndimage.binary_erosion(labels == 2, iterations=2) & clear
    labels[drawn := ndimage.binary_dilation(some(deep, 1), iterations=2)] = 7
    regions[regions == 17] = 0
    for name, values in (("dseg.nii.gz", labels), (ASEG, regions)):
        save(of_visit(edits, 2, name), values, other_head.affine)
    row = change(out, edits)
    np.testing.assert_array_equal(load(of_visit(out, 2, "dseg.nii.gz")), labels)
    assert row["lesion_change_ml"] == pytest.approx(drawn.sum() * ML, rel=0.1)
    assert (row["corrected"], row["new_lesion_count"]) == (True, 1)
    assert row["region_left_hippocampus_change_percent"] == -100
    assert row["region_right_hippocampus_change_percent"] == pytest.approx(0, abs=0.1)


@pytest.mark.slow
def test_a_visit_takes_its_brain_mask_only_if_that_is_edited(visits, other_head, edits, out):
    own, change = visits
    for session, cut in ((1, 0), (2, 12)):
        mask = load(of_visit(own, session, MASK))
        mask[:cut] = 0
        save(of_visit(edits, session, MASK), mask, other_head.affine)
    assert change(out, edits)["corrected"]
    assert [read_json(of_visit(out, n, "dseg.json"))["Corrected"] for n in (1, 2)] == [False, True]
    np.testing.assert_array_equal(load(of_visit(out, 2, MASK)), mask)
