"""What a run writes."""

import csv
import hashlib
import shutil
from importlib import metadata
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage
from tools import app, dice, load, read_json, save, snapshot, validation_errors

from mrfseg_bids import __version__, segment
from mrfseg_bids.core.tissues import Tissue
from mrfseg_bids.engine import fit as engine
from mrfseg_bids.simulation.dataset import write_dataset
from mrfseg_bids.simulation.head import simulate_head

IMAGES = [
    "dseg",
    "desc-brain_mask",
    *(f"label-{name}_probseg" for name in ("GM", "WM", "CSF", "NB", "L")),
    *(f"desc-{kind}_{echo}" for kind in ("preproc", "biasfield") for echo in ("PDw", "T2w")),
]
TABLES = ("dseg.tsv", "lesions.tsv", "lesions.json")
NAMES = {*TABLES, *(f"{image}{end}" for image in IMAGES for end in (".nii.gz", ".json"))}


def table(path):
    with path.open(encoding="utf-8") as file:
        return {int(row["index"]): row for row in csv.DictReader(file, delimiter="\t")}


def test_loose_files(result, head, labels):
    assert {path.name for path in result.dseg.parent.glob("[!.]*")} == {*NAMES, "report.html"}
    assert labels.dtype == np.uint8
    assert set(np.unique(labels)) - {7} == {0, 1, 2, 3, 6}
    for name, value in (("GM", 1), ("WM", 2)):
        assert dice(labels == value, head.truth == value) > 0.8
        assert dice(load(result.probseg[name]) > 0.5, labels == value) > 0.9
    np.testing.assert_array_equal(load(result.brain_mask), np.isin(labels, (1, 2, 3, 7)))
    assert result.warnings == ()
    assert result.lesion_table == result.dseg.with_name("lesions.tsv")


def test_corrected_is_input_over_field(result, head):
    for contrast, data in (("PDw", head.pd), ("T2w", head.t2)):
        field = load(result.biasfield[contrast])
        assert np.ptp(field) > 0.05
        step = data[head.truth == 1].mean() / 1024
        np.testing.assert_allclose(load(result.preproc[contrast]), data / field, 5e-4, 0.6 * step)


def test_volumes_are_the_sums_of_the_maps(result, labels):
    rows = table(result.table)
    assert [rows[index]["abbreviation"] for index in rows] == ["BG", "GM", "WM", "CSF", "NB", "L"]
    for row in list(rows.values())[1:]:
        expected = load(result.probseg[row["abbreviation"]]).sum() * 0.064
        assert float(row["volume_ml"]) == pytest.approx(expected, abs=0.01)
    assert sum(float(row["volume_ml"]) for row in rows.values()) == pytest.approx(
        labels.size * 0.064
    )


def test_the_table_of_lesions_is_that_of_the_label_map(bids, other_head, out):
    from bids import BIDSLayout

    other_head.add(bids, "sub-01")
    assert app(bids, out) == app(bids, out, level="group") == 0
    layout = BIDSLayout(out, validate=False, is_derivative=True)
    (file,) = layout.get(subject="01", suffix="lesions", extension=".tsv")
    rows = pd.read_csv(file.path, sep="\t")
    assert all("Description" in file.get_metadata()[name] for name in rows)
    image = nib.load(out / "sub-01/anat/sub-01_dseg.nii.gz")
    parts, count = ndimage.label(image.get_fdata() == 7, np.ones((3, 3, 3)))
    assert list(rows["index"]) == list(range(1, count + 1)) and count > 2
    assert rows.volume_ml.is_monotonic_decreasing
    fractions = load(out / "sub-01/anat/sub-01_label-L_probseg.nii.gz")
    for own in (parts == n + 1 for n in range(count)):
        centre = nib.affines.apply_affine(image.affine, np.argwhere(own).mean(axis=0))
        (row,) = rows[(rows[["x", "y", "z"]] - centre).abs().max(axis=1) < 0.06].itertuples()
        assert row.volume_ml == pytest.approx(0.064 * own.sum())
        assert row.mean_probability == pytest.approx(fractions[own].mean(), abs=0.001)
    (group,) = pd.read_csv(out / "group_volumes.tsv", sep="\t").to_dict("records")
    assert group["lesion_count"] == count
    for place in ("periventricular", "juxtacortical", "infratentorial", "deep"):
        volumes = rows.volume_ml[rows.place == place]
        assert group[f"lesion_{place}_count"] == len(volumes)
        assert group[f"lesion_{place}_ml"] == pytest.approx(volumes.sum())
    (figures,) = out.glob("sub-01/figures/*.json")
    marks = read_json(figures)["LesionSlices"]["Marks"]
    assert app(bids, out, "--reports-only") == 0
    assert read_json(figures)["LesionSlices"]["Marks"] == marks
    assert (out / "sub-01.html").read_text(encoding="utf-8").count("data-ring=") == count


@pytest.mark.slow
def test_the_table_of_lesions_goes_when_none_are_looked_for(files, tmp_path):
    path = segment(*files, output_dir=tmp_path, report=False).lesion_table
    assert path.read_text().startswith("index\tvolume_ml\tx\ty\tz\tside\t")
    assert segment(*files, output_dir=tmp_path, report=False, lesions=False).lesion_table is None
    assert not list(tmp_path.glob("lesions.*"))


def test_dataset_is_valid_and_names_every_scan(bids, head, labels, out):
    stems = [
        "sub-01",
        "sub-01_acq-a+b_run-01",
        "sub-01_acq-a+b_run-02",
        "sub-02_ses-1_ce-x_rec-y_chunk-1",
        "sub-02_ses-2",
    ]
    head.add(bids, *stems)
    assert app(bids, out) == 0
    assert app(bids, out, level="group") == 0
    written = {path.name: path for path in out.glob("sub-*/**/anat/[!.]*")}
    assert set(written) == {f"{stem}_{name}" for stem in stems for name in NAMES}
    assert written["sub-02_ses-2_dseg.nii.gz"].parent == out / "sub-02/ses-2/anat"
    for stem in stems:
        np.testing.assert_array_equal(load(written[f"{stem}_dseg.nii.gz"]), labels)
    assert len((out / "group_volumes.tsv").read_text().splitlines()) == 1 + len(stems)
    assert {path.name for path in out.glob("sub-*.html")} == {"sub-01.html", "sub-02.html"}
    assert list(table(out / "dseg.tsv")) == [0, 1, 2, 3, 6, 7]
    assert validation_errors(out) == []


@pytest.mark.slow
def test_the_test_heads_give_a_valid_dataset(heads, out):
    assert app(heads, out, "--nprocs", 2) == 0
    assert len(list(out.glob("sub-*/anat/*_dseg.nii.gz"))) == len(list(heads.glob("sub-*")))
    assert validation_errors(out) == []


def test_provenance_is_enough_to_repeat_the_run(bids, head, out, tmp_path):
    head.add(bids, "sub-01")
    assert app(bids, out, "--method", "icm2", "--epsilon", 0.5, "--seed", 7) == 0
    description = read_json(out / "dataset_description.json")
    assert description["GeneratedBy"][0]["Version"] == __version__
    assert description["DatasetLinks"] == {"raw": bids.as_uri()}
    sidecar = read_json(out / "sub-01/anat/sub-01_dseg.json")
    assert sidecar["Sources"] == [f"bids:raw:sub-01/anat/sub-01_{c}.nii.gz" for c in ("PDw", "T2w")]
    paths = [bids / uri.removeprefix("bids:raw:") for uri in sidecar["Sources"]]
    checksums = [hashlib.sha256(path.read_bytes()).hexdigest() for path in paths]
    assert [item["SHA256"] for item in sidecar["Inputs"]] == checksums
    assert (sidecar["FormatVersion"], sidecar["Method"], sidecar["Seed"]) == (2, "icm2", 7)
    assert sidecar["Parameters"]["epsilon"] == 0.5
    assert sidecar["Software"]["numba"] == metadata.version("numba")
    means = [sidecar["TissueStatistics"][name]["Mean"][1] for name in ("WM", "GM", "CSF")]
    assert means == sorted(means)
    assert "posterior" in read_json(out / "sub-01/anat/sub-01_label-GM_probseg.json")["Description"]

    again = segment(*paths, output_dir=tmp_path / "again", report=False, **sidecar["Parameters"])
    assert again.dseg.read_bytes() == (out / "sub-01/anat/sub-01_dseg.nii.gz").read_bytes()


def test_sidecars_say_that_pv_gives_fractions(result):
    assert read_json(result.dseg.with_name("label-WM_probseg.json"))["MapKind"] == "fractions"


def test_no_sidecar_can_inherit_from_another_scan(bids, head, out):
    head.add(bids, "sub-01")
    save(bids / "sub-01/anat/sub-01_acq-x_PDw.nii", head.pd, head.affine)
    assert app(bids, out, "--no-reports") == 0
    for own in out.glob("sub-01/anat/*acq-x*.json"):
        assert read_json(own).keys() == read_json(str(own).replace("_acq-x", "")).keys()
    lone = load(out / "sub-01/anat/sub-01_acq-x_dseg.nii.gz")
    assert dice(lone == 2, head.truth == 2) > 0.7
    assert not list(out.glob("sub-01/anat/*acq-x*T2w*"))


def test_extra_classes_and_unclassified_voxels_appear_everywhere(bids, head, out, monkeypatch):
    real, cyst, spot = engine.fit, Tissue(9, "Cyst", "Cyste à part"), np.s_[30:33, 20:24, 20:25]

    def fit(*args, **keywords):
        result = real(*args, **keywords)
        for values in result.maps.values():
            values[spot] = values[0, 0, :2] = 0
        result.maps[cyst] = np.zeros_like(result.labels)
        result.maps[cyst][spot], result.labels[spot], result.labels[0, 0, :2] = 255, 9, 255
        return result

    head.add(bids, "sub-01", "sub-02")
    assert app(bids, out, "--participant-label", "01") == 0
    monkeypatch.setattr(engine, "fit", fit)
    assert app(bids, out) == app(bids, out, level="group") == 0
    anat = out / "sub-02/anat"
    is_cyst = load(anat / "sub-02_dseg.nii.gz") == 9
    assert is_cyst.sum() == 60
    np.testing.assert_allclose(load(anat / "sub-02_label-Cyst_probseg.nii.gz"), is_cyst, atol=1e-6)
    assert load(anat / "sub-02_desc-brain_mask.nii.gz")[is_cyst].all()
    rows = table(anat / "sub-02_dseg.tsv")
    assert (rows[9]["volume_ml"], rows[255]["volume_ml"]) == ("3.840", "0.128")
    assert list(table(out / "dseg.tsv")) == [0, 1, 2, 3, 6, 7, 9, 255]
    assert "Cyste à part" in (out / "sub-02.html").read_text(encoding="utf-8")
    assert "cyst" in (out / "group_volumes.tsv").read_text().lower()
    assert validation_errors(out) == []


def test_awkward_paths_links_and_a_read_only_input(bids, head, labels, tmp_path):
    for path in head.add(bids, "sub-01"):
        content = bids / ".git/annex/objects" / hashlib.md5(path.read_bytes()).hexdigest()
        content.parent.mkdir(parents=True, exist_ok=True)
        path.rename(content)
        path.symlink_to(Path("../..") / content.relative_to(bids))
    raw, out = bids.rename(tmp_path / "données [brutes] 100%"), tmp_path / "résultats [1] d'été"
    for path in (raw, *raw.rglob("*")):
        path.chmod(0o555)
    before = snapshot(raw)
    assert app(raw, out, "-w", tmp_path / "mon travail") == 0
    np.testing.assert_array_equal(load(out / "sub-01/anat/sub-01_dseg.nii.gz"), labels)
    assert "sub-01_PDw.nii.gz" in read_json(out / "sub-01/anat/sub-01_dseg.json")["Sources"][0]
    assert snapshot(raw) == before


def test_derivatives_inside_the_dataset_link_to_it_relatively(bids, head):
    head.add(bids, "sub-01")
    out = bids / "derivatives/mrfseg"
    assert app(bids, out, "--no-reports") == 0
    assert read_json(out / "dataset_description.json")["DatasetLinks"] == {"raw": "../.."}


def test_nifti2_outputs_are_valid(bids, head, out):
    for path in head.add(bids, "sub-01"):
        nib.Nifti2Image(load(path), head.affine).to_filename(path)
    assert app(bids, out, "--no-reports") == 0
    assert validation_errors(out) == []


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, None),
        ({"MRFSEG_CONTAINER": "mrfseg:1"}, {"Type": "docker", "Name": "mrfseg:1", "Image": None}),
        (
            {"MRFSEG_CONTAINER": "mrfseg:1", "SINGULARITY_CONTAINER": "/i/m.sif"},
            {"Type": "singularity", "Name": "mrfseg:1", "Image": "/i/m.sif"},
        ),
        (
            {"APPTAINER_CONTAINER": "/i/m.sif", "SINGULARITY_CONTAINER": "/i/m.sif"},
            {"Type": "apptainer", "Name": "m.sif", "Image": "/i/m.sif"},
        ),
    ],
)
def test_provenance_names_the_container(bids, head, out, monkeypatch, variables, expected):
    for name in ("MRFSEG", "SINGULARITY", "APPTAINER"):
        monkeypatch.delenv(f"{name}_CONTAINER", raising=False)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    head.add(bids, "sub-01")
    assert app(bids, out, "--no-reports") == 0
    assert read_json(out / "sub-01/anat/sub-01_dseg.json")["Container"] == expected
    generator = read_json(out / "dataset_description.json")["GeneratedBy"][0]
    assert generator.get("Container", {}).get("Tag") == (expected and expected["Name"])


@pytest.mark.parametrize(
    ("name", "flags"),
    [("dseg_v1.json", ()), ("dseg_v2.json", ("--contrasts", "PDw", "T2w", "FLAIR", "--regions"))],
)
def test_provenance_of_every_format_still_opens(tmp_path, out, name, flags):
    """A frozen sidecar must never be regenerated."""
    bids = write_dataset(
        tmp_path / "raw", {"01": simulate_head(5.0, contrasts=("PDw", "T2w", "FLAIR"))}
    )
    assert app(bids, out, "--no-reports", *flags) == 0
    sidecar, frozen = out / "sub-01/anat/sub-01_dseg.json", Path(__file__).with_name(name)
    assert read_json(frozen).keys() <= read_json(sidecar).keys()
    shutil.copy(frozen, sidecar)
    assert app(bids, out, "--reports-only") == app(bids, out, level="group") == 0
    with (out / "group_volumes.tsv").open() as file:
        [row] = csv.DictReader(file, delimiter="\t")
    [gray] = (value for name, value in row.items() if name.lower() == "gm_ml")
    assert float(gray) == pytest.approx(read_json(frozen)["Volumes"]["GM"], abs=0.1)
