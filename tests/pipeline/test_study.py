"""Lesion masks, filling, parcels and standard space, from the command line to the files."""

import shutil
import subprocess
import sys

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage
from tools import Head, app, dice, load, read_json, save, validation_errors

from mrfseg_bids import segment
from mrfseg_bids.cli import segment as segment_cli
from mrfseg_bids.cli import train as train_cli
from mrfseg_bids.derivatives.layout import sidecars
from mrfseg_bids.errors import UsageError
from mrfseg_bids.images.atlas import load_atlas
from mrfseg_bids.interfaces import MRFSegment
from mrfseg_bids.simulation.anatomy import random_motion
from mrfseg_bids.simulation.dataset import start_dataset
from mrfseg_bids.simulation.head import simulate_head
from mrfseg_bids.simulation.visits import simulate_session, simulate_visits
from mrfseg_bids.stages.registry import STAGES
from mrfseg_bids.workflow import init_subject_wf

MNI = "MNI152NLin2009aSym"
STEM, COARSE = "sub-01_chunk-1", f"sub-01_space-{MNI}_chunk-1_res-2"
FLAGS = ("--parcels", "--fill-lesions", "--output-spaces", f"{MNI}:res-2")


@pytest.fixture(scope="module")
def drawn(other_head):
    return other_head.truth == 7


@pytest.fixture(scope="module")
def study(other_head, drawn, tmp_path_factory):
    root = tmp_path_factory.mktemp("study")
    other_head.add(root / "bids", STEM)
    save(root / "masks/sub-01_label-lesion_roi.nii.gz", drawn.astype(np.uint8), other_head.affine)
    assert run(root, *FLAGS) == 0
    return root


def run(root, *flags, masks=True):
    given = ("--lesion-masks", root / "masks") if masks else ()
    return app(root / "bids", root / "out", "--skip-bids-validation", *given, *flags)


def output(root, ending, stem=STEM):
    return root / f"out/sub-01/anat/{stem}_{ending}"


def ml(path):
    image = nib.load(path)
    return image.get_fdata().sum() * abs(np.linalg.det(image.affine)) / 1000


def test_the_mask_is_label_7_and_is_recorded(study, drawn):
    np.testing.assert_array_equal(load(output(study, "dseg.nii.gz")) == 7, drawn)
    sidecar = read_json(output(study, "dseg.json"))
    assert sidecar["Volumes"]["L"] == pytest.approx(0.064 * drawn.sum())
    assert sidecar["LesionMask"]["Source"] == str(study / "masks/sub-01_label-lesion_roi.nii.gz")
    assert not [flag for flag in sidecar["Quality"]["Flags"] if flag["Level"] == "warning"]
    page = " ".join((study / "out/sub-01.html").read_text(encoding="utf-8").split())
    for words in ("from a mask supplied", "In the filled images", MNI, "precuneus", "Occipital"):
        assert words in page


def test_filling_changes_the_lesions_into_white_matter_and_nothing_else(study, other_head, drawn):
    white = ndimage.binary_erosion(other_head.truth == 2)
    for contrast, raw in (("PDw", other_head.pd), ("T2w", other_head.t2)):
        filled = load(output(study, f"desc-filled_{contrast}.nii.gz"))
        np.testing.assert_array_equal(filled != raw, drawn)
        assert filled[drawn].mean() == pytest.approx(raw[white].mean(), rel=0.04)


def test_parcels_add_up_to_their_lobes_and_to_the_cortex(study):
    sidecar, codes = (
        read_json(output(study, "dseg.json")),
        load(output(study, "seg-aparc_dseg.nii.gz")),
    )
    rows = pd.read_csv(output(study, "seg-aparc_dseg.tsv"), sep="\t")
    assert len(rows) == 68 and set(np.unique(codes)) <= {0, *rows["index"]}
    assert dict(zip(rows.name, rows.volume_ml, strict=True)) == sidecar["Parcels"]
    assert dict(zip(rows.lobe, rows.lobe_ml, strict=True)) == sidecar["Lobes"]
    assert dict(rows.groupby("lobe").volume_ml.sum()) == pytest.approx(sidecar["Lobes"], abs=0.01)
    cortex = sum(sidecar["Regions"][f"{side}-Cerebral-Cortex"] for side in ("Left", "Right"))
    assert rows.volume_ml.sum() == pytest.approx(cortex, abs=0.05)
    regions = load(output(study, "desc-aseg_dseg.nii.gz"))
    np.testing.assert_array_equal(codes // 1000, (regions == 3) + 2 * (regions == 42))
    assert sidecars(study / "out", "sub-01") == [output(study, "dseg.json")]


def test_maps_lie_on_the_atlas_and_modulated_ones_keep_the_volume(study):
    atlas, volumes = load_atlas(), read_json(output(study, "dseg.json"))["Volumes"]
    for name, theirs in (("GM", atlas.gm), ("WM", atlas.wm)):
        image = nib.load(output(study, f"label-{name}_probseg.nii.gz", COARSE))
        np.testing.assert_array_equal(image.affine, atlas.affine @ np.diag([2, 2, 2, 1]))
        assert dice(image.get_fdata() > 0.5, theirs[::2, ::2, ::2] > 127) > 0.8
        modulated = output(study, f"label-{name}_desc-modulated_probseg.nii.gz", COARSE)
        assert ml(modulated) == pytest.approx(volumes[name], rel=0.01)


def check_with_ants(raw, native, standard, there, back):
    """ANTs takes the input to where we put it, and the atlas's WM onto the scan's."""
    import ants

    def apply(moving, fixed, field):
        images = (ants.image_read(str(path)) for path in (fixed, moving))
        return ants.apply_transforms(*images, [str(field)]).numpy()

    ours = load(standard["WM"])
    assert np.abs(apply(native["WM"], standard["WM"], there) - ours)[ours > 0].mean() < 0.02
    image, head = load(standard["T2w"]), load(standard["T2w"]) > 0
    assert np.corrcoef(apply(raw, standard["T2w"], there)[head], image[head])[0, 1] > 0.97
    returned = apply(standard["WM"], native["WM"], back)
    assert dice(returned > 0.5, load(native["WM"]) > 0.5) > 0.94


def test_ants_applies_the_warp_both_ways(study):
    maps = {"WM": "label-WM_probseg.nii.gz", "T2w": "desc-preproc_T2w.nii.gz"}
    check_with_ants(
        study / f"bids/sub-01/anat/{STEM}_T2w.nii.gz",
        *(
            {name: output(study, end, stem) for name, end in maps.items()}
            for stem in (STEM, COARSE)
        ),
        output(study, f"from-PDw_to-{MNI}_mode-image_xfm.nii.gz"),
        output(study, f"from-{MNI}_to-PDw_mode-image_xfm.nii.gz"),
    )


def check_metadata(out):
    from bids import BIDSLayout

    layout = BIDSLayout(out, validate=False, is_derivative=True)
    images = layout.get(extension=".nii.gz", subject="01", return_type="file")
    assert len(images) == len(list(out.glob("sub-01/**/anat/*.nii.gz")))
    for image in images:
        own, found = read_json(image.replace(".nii.gz", ".json")), layout.get_metadata(image)
        assert {key: found.get(key) for key in own} == own
    assert validation_errors(out) == []
    return layout


def test_the_dataset_is_valid_and_pybids_gives_each_file_its_own_metadata(study):
    layout = check_metadata(study / "out")
    [parcels] = layout.get(segmentation="aparc", extension=".nii.gz", return_type="file")
    assert layout.get_nearest(parcels, extension=".tsv").endswith("seg-aparc_dseg.tsv")
    tissues = output(study, "dseg.nii.gz")
    nearest = layout.get_nearest(tissues, extension=".tsv", desc=None, segmentation=None)
    assert nearest == str(output(study, "dseg.tsv"))
    assert len(layout.get(space=MNI, res="2", desc="modulated", extension=".nii.gz")) == 2


def test_an_edited_mask_redoes_its_scan_and_flags_that_are_off_leave_no_file(
    study, other_head, drawn, tmp_path, capfd
):
    root = shutil.copytree(study, tmp_path / "copy")
    assert run(root, *FLAGS, "--dry-run") == 0 and "would skip" in capfd.readouterr().out
    save(root / "masks/sub-01_label-lesion_roi.nii.gz", drawn[::-1] * 1.0, other_head.affine)
    assert run(root, *FLAGS, "--dry-run") == 0
    assert "would segment" in (said := capfd.readouterr().out) and "label-lesion_roi" in said
    assert run(root, "--no-reports", masks=False) == 0
    sidecar = read_json(output(root, "dseg.json"))
    assert sidecar["LesionMask"] is sidecar["Parcels"] is None
    left = {path.name for path in (root / "out/sub-01/anat").glob("[!.]*")}
    assert left == {*sidecar["Outputs"], f"{STEM}_dseg.json"}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--method", "icm2"), "only by the method pv"),
        (("--no-lesions",), "does not go with --no-lesions"),
        (("--no-lesions", "--fill-lesions"), "nothing for --fill-lesions"),
    ],
)
def test_flags_that_do_not_go_together(study, flags, cause, capfd):
    assert run(study, *flags) == 2 and cause in capfd.readouterr().err


def test_another_space_is_refused_with_advice(study, files, out, capfd):
    with pytest.raises(SystemExit):
        run(study, "--output-spaces", "MNI152NLin2009cAsym")
    assert f"{MNI}:res-2" in (said := capfd.readouterr().err) and "TemplateFlow" in said
    with pytest.raises(UsageError, match="TemplateFlow"):
        segment(*files, output_dir=out, output_spaces="fsaverage")


@pytest.mark.slow
def test_what_is_off_is_not_imported(files, out):
    program = (
        "import sys, mrfseg_bids; mrfseg_bids.segment(*sys.argv[1:3], output_dir=sys.argv[3]);"
        "print(*sys.modules)"
    )
    modules = subprocess.check_output([sys.executable, "-c", program, *files, out], text=True)
    assert "engine.fit " in modules
    for name in (
        "engine.filling",
        "images.standard",
        "normalisation",
        "parcel_table",
        "images.lesions",
        *(f"stages.{stage.name}.run" for stage in STAGES if not stage.always),
    ):
        assert name not in modules


@pytest.mark.slow
@pytest.mark.parametrize("header", ["oblique", "coregistered"])
def test_nipype_names_the_files_and_ants_reads_any_header(tmp_path, header):
    motion, volume = random_motion(15, 10, 0), simulate_head(3.0, plaques=10).volume
    files = {}
    for name, values in zip(("pd", "t2"), volume.channels, strict=True):
        image = nib.Nifti1Image(values, motion @ volume.affine).as_reoriented(
            [[2, -1], [0, 1], [1, -1]]
        )
        if header == "coregistered":
            image.header.set_qform(np.linalg.inv(motion) @ image.affine, 1)
        image.to_filename(files.setdefault(f"{name}_file", tmp_path / f"{name}.nii"))
    (tmp_path / "work").mkdir()
    interface = MRFSegment(
        **files, output_spaces=[MNI, f"{MNI}:res-2"], parcels=True, fill_lesions=True
    )
    made = interface.run(cwd=str(tmp_path / "work")).outputs
    assert [nib.load(path).shape[0] for path in made.std_gm_modulated] == [197, 99]
    assert ml(made.std_gm_modulated[0]) == pytest.approx(ml(made.gm), rel=0.01)
    assert made.parcels.endswith("seg-aparc_dseg.nii.gz") and "filled_T2w" in made.t2_filled
    standard = {"WM": made.std_wm[0], "T2w": made.std_t2_preproc[0]}
    check_with_ants(
        files["t2_file"], {"WM": made.wm}, standard, made.anat2std_xfm, made.std2anat_xfm
    )
    codes = [flag["Code"] for flag in read_json(made.provenance)["Quality"]["Flags"]]
    assert ("itk_geometry" in codes) == (header == "coregistered")


@pytest.mark.slow
def test_a_channel_is_filled_on_its_own_grid_and_only_with_a_lesion_map(tmp_path):
    scans = simulate_session(
        3.0, contrasts=("FLAIR", "T1w"), move=(8, 5), other_voxel=2.5, lesions=8
    )
    t1, sick = scans[1].volume, scans[1].labels == 7
    flair = save(tmp_path / "flair.nii", scans[0].volume.channels[0], scans[0].volume.affine)
    given = {"t1": save(tmp_path / "t1.nii", t1.channels[0], t1.affine), "fill_lesions": True}
    both = segment(**given, flair=flair, contrasts=("FLAIR", "T1w"), output_dir=tmp_path / "both")
    assert dice(load(both.filled["T1w"]) != t1.channels[0], ndimage.binary_dilation(sick)) > 0.6
    white = t1.channels[0][ndimage.binary_erosion(scans[1].labels == 2)].mean()
    assert load(both.filled["T1w"])[sick].mean() == pytest.approx(white, rel=0.04)

    assert list(segment(**given, output_dir=tmp_path / "lone").filled) == ["T1w"]
    labels = save(tmp_path / "labels.nii", scans[1].labels * ~sick, t1.affine)
    words = "--t1", given["t1"], "--labels", labels, "-o", tmp_path / "model.json"
    assert train_cli.main(list(map(str, words))) == 0
    lone = segment(**given, lesions=False, model=words[-1], output_dir=tmp_path / "trained")
    assert not lone.filled and "nothing_to_fill" in [finding.code for finding in lone.findings]
    mask = save(tmp_path / "mask.nii", sick.astype(np.uint8), t1.affine)
    words = "--t1", given["t1"], "--lesion-mask", mask, "--fill-lesions", "--out", tmp_path / "lone"
    assert segment_cli.main(list(map(str, words))) == 0
    filled = load(tmp_path / "lone/desc-filled_T1w.nii.gz")
    np.testing.assert_array_equal(filled != t1.channels[0], sick)


def test_a_fine_channel_is_filled_as_drawn_after_a_thick_one(tmp_path):
    head = simulate_head(3.0, contrasts=("T2w", "T1w"), lesions=8)
    (t2, t1), affine, sick = head.volume.channels, head.volume.affine, head.labels == 7
    thick = t2[..., : t2.shape[2] // 2 * 2].reshape(*t2.shape[:2], -1, 2).mean(axis=-1)
    between = affine @ nib.affines.from_matvec(np.diag([1.0, 1, 2]), (0, 0, 0.5))
    result = segment(
        t2=save(tmp_path / "t2.nii", thick, between),
        t1=save(tmp_path / "t1.nii", t1, affine),
        lesion_mask=save(tmp_path / "mask.nii", sick.astype(np.uint8), affine),
        fill_lesions=True,
        output_dir=tmp_path / "out",
        report=False,
    )
    np.testing.assert_array_equal(load(result.filled["T1w"]) != t1, sick)


@pytest.mark.slow
def test_a_method_of_the_paper_says_what_standard_space_lacks(files, out):
    result = segment(*files, output_dir=out, method="icm2", parcels=True, output_spaces=MNI)
    assert len(result.parcels_ml) == 68
    [message] = (
        finding.message for finding in result.findings if finding.code == "beyond_template"
    )
    kept = ml(result.spaces[MNI].modulated["GM"]) / result.volumes_ml["GM"]
    assert kept == pytest.approx(1 - int(message.partition("%")[0]) / 100, abs=0.015)


@pytest.mark.slow
def test_a_mask_in_the_scalp_gets_a_warning_and_a_renamed_one_is_read_again(head, files, out):
    scalp = (head.truth == 6) & (np.indices(head.truth.shape)[0] < 4)
    mask = save(out / "mask.nii", scalp.astype(np.uint8), head.affine)
    result = segment(*files, output_dir=out, lesion_mask=mask, report=False)
    assert any("of the lesion mask lies outside the brain" in text for text in result.warnings)
    for name, skipped in (("moved.nii", True), ("mask_space-T2w.nii", False)):
        mask = mask.rename(out / name)
        assert segment(*files, output_dir=out, lesion_mask=mask, report=False).skipped == skipped


@pytest.mark.slow
def test_visits_keep_their_masks(tmp_path):
    visits = simulate_visits(2, 3.0, plaques=10, new_lesion=2)
    bids, out, stems = tmp_path / "bids", tmp_path / "out", ["sub-01_ses-1", "sub-01_ses-2"]
    start_dataset(bids)
    masks = {}
    for stem, [scan] in zip(stems, visits, strict=True):
        Head.of(scan).add(bids, stem)
        masks[stem] = scan.labels == 7
        path = tmp_path / f"masks/{stem}_label-lesion_roi.nii.gz"
        save(path, masks[stem].astype(np.uint8), scan.volume.affine)
    options = {"parcels": True, "fill_lesions": True, "output_spaces": [MNI, f"{MNI}:res-2"]}
    workflow = init_subject_wf(
        bids, out, "01", longitudinal=True, lesion_masks=path.parent, **options
    )
    workflow.base_dir = tmp_path / "work"
    workflow.run()
    for stem, mask in masks.items():
        [sidecar] = out.rglob(f"{stem}_dseg.json")
        np.testing.assert_array_equal(load(sidecar.with_suffix(".nii.gz")) == 7, mask)
        own = read_json(sidecar)
        assert own["Volumes"]["L"] == pytest.approx(0.027 * mask.sum())
        assert own["Comparison"]["Volumes"]["L"] == pytest.approx(own["Volumes"]["L"], rel=0.02)
        cortex = sum(own["Regions"][f"{side}-Cerebral-Cortex"] for side in ("Left", "Right"))
        assert sum(own["Parcels"].values()) == pytest.approx(cortex, abs=0.05)
    assert own["Comparison"]["NewLesions"][0]["Volume"] == pytest.approx(2, rel=0.25)
    check_metadata(out)

    path.unlink()
    assert app(bids, out, "--longitudinal", "--lesion-masks", path.parent, "--no-reports") == 0
    codes = {flag["Code"] for flag in read_json(sidecar)["Quality"]["Flags"]}
    assert {"no_lesion_mask", "visits_masks"} <= codes
