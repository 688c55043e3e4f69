"""The files that all scans share, and what BIDS asks of a derivative dataset."""

import pytest
from tools import app, read_json, write_json

from mrfseg_bids.derivatives.dataset import describe_dataset
from mrfseg_bids.derivatives.label_table import register_labels
from mrfseg_bids.derivatives.provenance import Label
from mrfseg_bids.errors import OutputError

LABELS = [Label(1, "GM", "Gray Matter"), Label(7, "L", "Lesion")]


@pytest.mark.parametrize("link", ["doi:10.1000/xyz", "https://example.org/ds1", "10.1000/xyz"])
def test_a_users_link_to_the_raw_dataset_stays(bids, out, link):
    describe_dataset(out, bids)
    path = out / "dataset_description.json"
    write_json(path, read_json(path) | {"DatasetLinks": {"raw": link}})
    describe_dataset(out, bids)
    assert read_json(path)["DatasetLinks"] == {"raw": link}


def test_an_older_bidsignore_is_completed(bids, out):
    describe_dataset(out, bids)
    (out / ".bidsignore").write_text("mine\n*.html")
    describe_dataset(out, bids)
    lines = (out / ".bidsignore").read_text().splitlines()
    assert lines[:2] == ["mine", "*.html"] and "*_xfm.txt" in lines
    assert len(set(lines)) == len(lines)


@pytest.mark.parametrize(("name", "warns"), [("tissues", True), ("mrfseg-v2", False)])
def test_a_folder_inside_the_dataset_should_name_its_program(bids, caplog, name, warns):
    describe_dataset(bids / "derivatives" / name, bids)
    assert ("rename" in caplog.text) == warns


@pytest.mark.parametrize("delimiter", "\t;,")
def test_the_label_table_is_read_by_its_header(tmp_path, delimiter):
    path = tmp_path / "dseg.tsv"
    text = "name|color| Index\r\nCortex|#ff0000|1\r\n||\r\nMine|#00ff00|99\r\n"
    path.write_text(text.replace("|", delimiter), encoding="utf-16")
    register_labels(tmp_path, LABELS)
    assert path.read_text().splitlines() == [
        "name\tcolor\tindex",
        "Cortex\t#ff0000\t1",
        "Lesion\t#009e73\t7",
        "Mine\t#00ff00\t99",
    ]


def test_the_label_table_of_an_earlier_release_gains_colours(tmp_path):
    path = tmp_path / "dseg.tsv"
    path.write_text("index\tname\tabbreviation\n1\tCortex\tGM\n7\tLesion\tL\n")
    register_labels(tmp_path, LABELS)
    assert path.read_text().splitlines() == [
        "index\tname\tabbreviation\tcolor",
        "1\tCortex\tGM\t#d55e00",
        "7\tLesion\tL\t#009e73",
    ]


@pytest.mark.parametrize(
    ("text", "cause"), [("name\nMine\n", "no column index"), ("index\n9\tMine\n", "more cells")]
)
def test_a_label_table_that_makes_no_sense_is_left_alone(tmp_path, text, cause):
    (tmp_path / "dseg.tsv").write_text(text)
    with pytest.raises(OutputError, match=cause):
        register_labels(tmp_path, LABELS)
    assert (tmp_path / "dseg.tsv").read_text() == text


def test_every_image_names_its_spatial_reference(bids, head, files, result, out):
    head.add(bids, "sub-01")
    assert app(bids, out, "--no-reports") == 0
    raw = "bids:raw:sub-01/anat/sub-01_PDw.nii.gz"
    for folder, uri in ((out / "sub-01/anat", raw), (result.dseg.parent, files[0].as_uri())):
        assert {read_json(path)["SpatialReference"] for path in folder.glob("*.json")} == {uri}


@pytest.mark.parametrize("earlier", [False, True])
def test_a_sidecar_that_applies_to_two_scans_is_named(bids, head, out, capfd, earlier):
    head.add(bids, "sub-01", "sub-02_run-1", "sub-02_run-2")
    if earlier:
        describe_dataset(out, bids)
        write_json(out / "sub-01/anat/sub-01_rec-norm_dseg.json", {})
    else:
        head.add(bids, "sub-01_rec-norm")
    assert app(bids, out, "--dry-run") == 0
    [line] = capfd.readouterr().err.splitlines()
    assert "sub-01_dseg.json also applies to the scan sub-01_rec-norm," in line
