"""Whatever is read back from an output folder is either right, or refused by its name."""

import copy
import math
import os
import random
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from release.archives import unpack
from tools import app, read_json, write_json

from mrfseg_bids.derivatives.dataset import describe_dataset
from mrfseg_bids.derivatives.failures import read_failure, settled_failures
from mrfseg_bids.derivatives.label_table import register_labels
from mrfseg_bids.derivatives.layout import scan_name
from mrfseg_bids.derivatives.provenance import Label, read_provenance
from mrfseg_bids.derivatives.stored import how_made, usual_contrasts
from mrfseg_bids.derivatives.target import Target
from mrfseg_bids.errors import InputError, OutputError
from mrfseg_bids.pipeline import reporting
from mrfseg_bids.pipeline.replacement import _causes
from mrfseg_bids.pipeline.reruns import digest
from mrfseg_bids.report.group.page import write_group
from mrfseg_bids.report.subject.page import write_subject_report

GONE = object()
#: No figure can be one of these, and so none may reach a table.
JUNK = [GONE, None, "n/a", "", "a/b\0", "\ud800", True, [], {}, [[]], {"x": "y"}, ["n/a"], -7.5e4]
JUNK += [math.nan, math.inf, -math.inf, 1e308, 1e30, 5e-324, 10**400]
#: Each of these could be true of some key.
PLAUSIBLE = [0, 1, 2, 0.5, False, "T1w", "GM"]
MUTATIONS = int(os.environ.get("MRFSEG_MUTATIONS", 150))


@pytest.fixture(scope="module")
def releases(tmp_path_factory):
    """A sidecar of each release, in its dataset. The later two are visits of a joint fit."""
    found = {}
    for version, name in ((1, "bids"), (2, "visits"), (3, "study")):
        folder = unpack(f"stored-v{version}.tar.xz", tmp_path_factory.mktemp("stored"))
        root = folder / name / "derivatives/mrfseg"
        stem = "sub-01/anat/sub-01" if version == 1 else "sub-01/ses-2/anat/sub-01_ses-2"
        found[version] = root, root / f"{stem}_dseg.json"
    return found


@pytest.fixture
def stored(releases, request, head, bids, out):
    """An output folder that may be damaged, and its sidecar. Version 4 is today's."""
    if (version := getattr(request, "param", 3)) == 4:
        head.add(bids, "sub-01")
        assert app(bids, out) == 0
        return out, out / "sub-01/anat/sub-01_dseg.json"
    root, sidecar = releases[version]
    shutil.copytree(root, out, ignore=shutil.ignore_patterns("*space-*"))
    return out, out / sidecar.relative_to(root)


def changed(content, keys, value):
    parent = content = copy.deepcopy(content)
    for key in keys[:-1]:
        parent = parent[key]
    if value is GONE:
        del parent[keys[-1]]
    else:
        parent[keys[-1]] = value
    return content


def somewhere(content, rng):
    """The keys of a random value. The large objects that are read most are chosen most."""
    keys = [rng.choice([*content, *["Quality", "Comparison", "Parameters"] * 6])]
    node = content.get(keys[0])
    while node and isinstance(node, dict | list) and rng.random() < 0.85:
        keys.append(rng.choice(list(node) if isinstance(node, dict) else range(len(node))))
        node = node[keys[-1]]
    return keys if keys[0] in content else somewhere(content, rng)


def numbers(root):
    """Each number in the group's tables, by table, scan and column."""
    found = {}
    for name, key in (("group_volumes.tsv", "scan"), ("group_change.tsv", "scan_after")):
        if (root / name).exists():
            table = pd.read_csv(root / name, sep="\t", index_col=key)
            assert not re.search(r"\t-?(inf|nan)\b", (root / name).read_text())
            for column, values in table.select_dtypes("number").to_dict().items():
                found |= {(name, scan, column): v for scan, v in values.items() if v == v}
    return found


@pytest.mark.parametrize("stored", [1, 2, 3, 4], indirect=True)
def test_a_mutated_sidecar_is_refused_by_name_or_does_no_harm(stored, monkeypatch):
    (root, path), rng = stored, random.Random(0)
    monkeypatch.setattr("mrfseg_bids.report.group.page.write_averages", lambda *_: [])
    content, original = read_json(path), read_provenance(path)
    write_group(root)
    true, accepted = numbers(root), 0
    for _ in range(MUTATIONS):
        keys, is_junk = somewhere(content, rng), rng.random() < 0.8
        value = rng.choice(JUNK if is_junk else PLAUSIBLE)
        print(keys, repr(value)[:20])  # pytest shows the last of these if the test fails
        write_json(path, changed(content, keys, value))
        try:
            record = read_provenance(path)
        except InputError as error:
            assert str(error).startswith(str(path))
            continue
        accepted += 1
        assert digest(record) and _causes(record, original) and how_made(record)
        assert set(usual_contrasts([record])) <= set(original.contrasts)
        write_subject_report(root, "01")
        write_group(root)
        if is_junk and keys[:2] != ["Comparison", "NewLesions"]:  # none is a true count too
            assert numbers(root).items() <= true.items()
        if accepted % 25 == 0:
            reporting.redraw(Target(path.parent, scan_name(path), root))
    assert 0.1 * MUTATIONS < accepted < 0.9 * MUTATIONS


@pytest.mark.parametrize(
    ("keys", "value", "cause"),
    [
        ("Quality SNR PDw", "n/a", r"got `str` - at `\$.Quality.SNR"),
        ("Quality SNR PDw", -14, "negative SNR"),
        ("Quality BrainCut", "false", "BrainCut"),
        ("Quality CutSides", ["top"], "BrainCut is false"),
        ("Quality Flags", [], "Flags lacks"),
        ("Quality Flags 0 Level", "Warning", "Level"),
        ("Quality Lesions Count", 3, "Count"),
        ("Quality Lesions DeepShare", 0.9, "add up"),
        ("Quality Anything", [{"New": math.nan}], "Quality holds a number"),
        ("Volumes GM", -1, "Volumes"),
        ("Volumes L", 500, "Lesions is far from"),
        ("Volumes L", GONE, "different classes"),
        ("Regions Left-Thalamus", 8000, "larger than the head"),
        ("Labels 1 Index", 9, "GM as 1"),
        ("Contrasts", ["PDw"], "Echoes"),
        ("Method", "sa", "Method differs"),
        ("Parameters output_spaces", "MNI152NLin2009aSym", "output_spaces"),
        ("Software mrfseg", GONE, "lacks mrfseg"),
        ("Software mrfseg", "\ud800", "surrogates"),
        ("Outputs ../x", 1, "no file's name"),
        ("Visits 0 Name", "other", "visits of Comparison"),
        ("Comparison Volumes GM", 0, "Covered"),
        ("Comparison ToCommon 0", [0, 0, 0, 0], "not a rigid map"),
    ],
)
def test_a_flaw_is_named(releases, tmp_path, keys, value, cause):
    keys = [int(key) if key.isdecimal() else key for key in keys.split()]
    path = write_json(tmp_path / "a.json", changed(read_json(releases[3][1]), keys, value))
    with pytest.raises(InputError, match=rf"a\.json .*{cause}"):
        read_provenance(path)


def test_further_keys_are_kept(releases, tmp_path):
    content = changed(read_json(releases[3][1]), ["Quality", "New"], {"Any": ["n/a", 1, None]})
    record = read_provenance(write_json(tmp_path / "a.json", content | {"Note": "mine"}))
    assert record.quality["New"] == {"Any": ["n/a", 1, None]}


def test_group_names_a_damaged_sidecar_and_goes_on(bids, head, out):
    head.add(bids, "sub-01", "sub-02")
    assert app(bids, out) == 0
    path = out / "sub-02/anat/sub-02_dseg.json"
    whole = read_json(path)
    write_json(path, changed(whole, ["Quality", "Mahalanobis"], "n/a"))
    assert app(bids, out, level="group") == 0
    assert list(pd.read_csv(out / "group_volumes.tsv", sep="\t").scan) == ["sub-01"]
    assert "Quality.Mahalanobis" in (out / "group_report.html").read_text()
    assert app(bids, out, "--reports-only") == 1


@pytest.mark.parametrize("key", ["Sources", "Error"])
@pytest.mark.parametrize("value", [GONE, None, 3, {}, [[]]])
def test_a_damaged_record_of_failure_is_named_and_settles_nothing(out, key, value):
    target = Target.in_dataset(out, ("sub-01",), "sub-01_run-1")
    record = {"FormatVersion": 1, "Scan": "sub-01", "Sources": ["a"], "Error": "Broken."}
    path = write_json(out / "logs/sub-01/sub-01_failure.json", record)
    assert (read_failure(path).error, settled_failures(target, ["a"])) == ("Broken.", [path])
    write_json(path, changed(record, [key], value))
    with pytest.raises(InputError, match=rf"sub-01_failure\.json .*{key}"):
        read_failure(path)
    assert settled_failures(target, ["a"]) == []


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('index\tname\n1\t"Gray\n2\tWhite\n', "quotation mark"),
        ("index\tname\tName\n1\ta\tb\n", "two columns called name"),
        ("index\tname\n1\t" + "a" * 200_000, "not a table"),
    ],
    ids=range(3),
)
def test_a_damaged_table_of_labels_is_named_and_kept(tmp_path, text, cause):
    (path := tmp_path / "dseg.tsv").write_text(text)
    with pytest.raises(OutputError, match=rf"dseg\.tsv .*{cause}"):
        register_labels(tmp_path, [Label(3, "CSF", "Fluid")])
    assert path.read_text() == text


def test_odd_rows_of_labels_stay_and_the_others_are_in_order(tmp_path):
    (path := tmp_path / "dseg.tsv").write_text('index\tname\n9\t"a\nb"\nnan\tc\n1\td\n')
    register_labels(tmp_path, [Label(3, "CSF", "Fluid")])
    assert path.read_text() == 'index\tname\n1\td\n3\tFluid\n9\t"a\nb"\nnan\tc\n'


def test_a_table_of_labels_whose_content_is_elsewhere_stays(tmp_path, caplog):
    (path := tmp_path / "dseg.tsv").symlink_to("absent")
    register_labels(tmp_path, [Label(3, "CSF", "Fluid")])
    assert path.readlink() == Path("absent") and "datalad get" in caplog.text


@pytest.mark.parametrize("key", ["DatasetLinks", "GeneratedBy", "SourceDatasets", "raw"])
def test_a_mutated_description_is_mended_or_named(bids, out, key, caplog):
    caplog.set_level("ERROR", "mrfseg_bids")  # xdist cannot send a log that quotes half a character
    describe_dataset(out, bids)
    path = out / "dataset_description.json"
    whole = read_json(path)
    for value in (*JUNK[1:], "http://["):
        write_json(path, whole | ({"DatasetLinks": {key: value}} if key == "raw" else {key: value}))
        try:
            describe_dataset(out, bids)
            assert read_json(path)["DatasetLinks"]["raw"] in (bids.as_uri(), "http://[")
        except OutputError as error:
            assert str(out) in str(error)
    path.write_text("{")
    with pytest.raises(OutputError, match=r"description\.json is not valid JSON"):
        describe_dataset(out, bids)
