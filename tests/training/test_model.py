"""The model file."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from mrfseg_bids.core.tissues import GM, LESION, STANDARD, Tissue
from mrfseg_bids.errors import InputError
from mrfseg_bids.training.model import load_model, save_model

#: Frozen: every later release must open this file as it is.
VERSION_1 = Path(__file__).parent / "data" / "model-v1.json"
TEXT = VERSION_1.read_text("utf-8")


def assert_is_version_1(model):
    assert model.contrasts == ("PDw", "T2w")
    assert list(model.points) == [*STANDARD, LESION, Tissue(20, "Edema", "Ödem")]
    np.testing.assert_array_equal(model.points[GM], [[1059, 602], [1010, 640.5]])
    assert model.foreground.shape == (3, 2)


def test_version_1_opens_and_survives_saving(tmp_path):
    assert_is_version_1(load_model(VERSION_1, ("PDw", "T2w")))
    save_model(tmp_path / "again.json", load_model(VERSION_1))
    assert_is_version_1(load_model(tmp_path / "again.json"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_a_model_saved_by_an_editor_opens(tmp_path, encoding):
    text = TEXT.replace("\n", "\r\n").replace('"Classes"', '"classes"')
    (tmp_path / "m.json").write_bytes(text.encode(encoding))
    assert_is_version_1(load_model(tmp_path / "m.json"))


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ('"FormatVersion": 1', '"FormatVersion": 2', "format version 2"),
        ('"Format"', '"EchoTime"', "Format is missing"),
        ("[[1363.0, 1223.0]]", "[]", "CSF .* is empty"),
        ("[[1400.0, 850.0]]", "[]", "L .* is empty"),
        ("[[1363.0, 1223.0]]", "[[1363.0]]", "list of 2 finite numbers"),
        ("[[1363.0, 1223.0]]", "[[NaN, 1]]", "list of 2 finite numbers"),
        ("[[1363.0, 1223.0]]", "[[1, 2], [3]]", "list of 2 finite numbers"),
        ("[[1363.0, 1223.0]]", "[[0, 0]]", "CSF have no signal"),
        ('"Index": 20', '"Index": 300', "outside 0 to 254"),
        ('"Index": 20', '"Index": 2', "2 stands for WM"),
        ('"T2w"', '"PDw"', "each at most once"),
        ("Ödem", "\0dem", "stray character"),
        ("Ödem", "\ufffddem", "stray character"),
        ('"Edema"', '"gm"', "two classes are called gm"),
        ('"Edema"', '"a/b"', "letters and digits"),
    ],
)
def test_a_broken_model_is_refused_with_the_reason(tmp_path, old, new, reason):
    (tmp_path / "m.json").write_text(TEXT.replace(old, new), "utf-8")
    with pytest.raises(InputError, match=f"m.json.*{reason}"):
        load_model(tmp_path / "m.json")


def test_a_model_without_a_brain_tissue_is_refused(tmp_path):
    content = json.loads(TEXT)
    del content["Classes"][2]
    (tmp_path / "m.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=r"WM .* is empty"):
        load_model(tmp_path / "m.json")


def test_a_pickle_is_refused(tmp_path):
    (tmp_path / "m.json").write_bytes(pickle.dumps(json.loads(TEXT)))
    with pytest.raises(InputError, match="not valid JSON"):
        load_model(tmp_path / "m.json")


@pytest.mark.parametrize(
    ("old", "new", "name", "shown"),
    [(b'"0.', b'"\xe9.', "Ödem", "'é."), (b"dem", b"d\xe9m", "Ödém", "'Ödém'")],
)
def test_a_stray_byte_garbles_no_name_in_silence(tmp_path, caplog, old, new, name, shown):
    before, _, after = TEXT.encode().rpartition(old)
    (tmp_path / "m.json").write_bytes(before + new + after)
    assert list(load_model(tmp_path / "m.json").points)[-1].name == name
    assert shown in caplog.text


def test_a_model_takes_on_the_order_of_the_scans_channels():
    model, own = load_model(VERSION_1, ("T2w", "PDw")), load_model(VERSION_1)
    assert model.contrasts == ("T2w", "PDw")
    np.testing.assert_array_equal(model.points[GM], [[602, 1059], [640.5, 1010]])
    np.testing.assert_array_equal(model.foreground, own.foreground[:, ::-1])


def test_a_model_for_other_echoes_is_refused():
    with pytest.raises(InputError, match=r"trained on PDw \+ T2w, but the scan has T2w"):
        load_model(VERSION_1, ("T2w",))
