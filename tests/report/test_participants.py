"""The columns that group_volumes.tsv takes from participants.tsv."""

import csv
import json

import pandas as pd
import pytest
from report.folders import add_scan

from mrfseg_bids.inputs.variables import read_variables
from mrfseg_bids.report.group.page import write_group

SUBJECTS = ["sub-01", "sub-02"]
PLAIN = "participant_id\tScore\tnotes\nsub-01\t-1.5\tleft handed\nsub-02\t20\t10³ Joneses'\n"


def read(folder, text, scans=SUBJECTS, encoding="utf-8"):
    (folder / "participants.tsv").write_bytes(text.encode(encoding))
    variables = read_variables(folder, dict.fromkeys(scans, ()))
    return {v.name: [v.values.get(scan, "") for scan in scans] for v in variables}


def column(folder, *cells):
    rows = (f"{subject}\t{cell}\n" for subject, cell in zip(SUBJECTS, cells, strict=True))
    return read(folder, "participant_id\tx\n" + "".join(rows))["x"]


def group(folder, text, scans=SUBJECTS):
    """The table's columns as they are written, and its data dictionary."""
    for scan in scans:
        add_scan(folder / "out", scan)
    (folder / "participants.tsv").write_text(text, encoding="utf-8")
    table, dictionary, _ = write_group(folder / "out", raw=folder)
    lines = csv.reader(table.read_text("utf-8").splitlines(), delimiter="\t")
    columns = [(name, cells) for name, *cells in zip(*lines, strict=True)]
    assert len(dict(columns)) == len(columns)
    return dict(columns), json.loads(dictionary.read_text("utf-8"))


@pytest.fixture(autouse=True)
def warnings_only(caplog):
    caplog.set_level("WARNING")


def test_the_table_ends_with_the_columns_and_their_descriptions(tmp_path, caplog):
    sex = {"Description": "As reported", "Levels": {"F": "female", "M": "male"}}
    (tmp_path / "participants.json").write_text(json.dumps({"sex": sex, "AGE": {"Units": "year"}}))
    text = "participant_id\tage\tsex\nsub-03\t9\tM\nsub-02\tn/a\tM\nsub-01\t34.5\tF\n"
    columns, dictionary = group(tmp_path, text, ["sub-01_run-1", "sub-01_run-2", "sub-02"])
    assert list(columns) == list(dictionary)
    assert list(columns)[-4:] == ["verdict", "age", "sex", "age_capped"]
    assert columns["sex"] == ["F", "F", "M"]
    assert pd.read_csv(tmp_path / "out/group_volumes.tsv", sep="\t").age.sum() == 69
    assert dictionary["sex"] == sex
    assert dictionary["age"]["Units"] == "year"
    assert dictionary["age"]["Description"] == "The column age of participants.tsv"
    assert not caplog.text


def test_a_clash_of_names_loses_no_column(tmp_path, caplog):
    text = "participant_id,gm_ml,Method,participants_gm_ml,a,a\nsub-01,1,2,3,4,5\n"
    columns, dictionary = group(tmp_path, text, ["sub-01"])
    assert (columns["gm_ml"], columns["method"]) == (["700"], ["pv"])
    assert list(columns.items())[-5:] == [
        ("participants_participants_gm_ml", ["1"]),
        ("participants_Method", ["2"]),
        ("participants_gm_ml", ["3"]),
        ("a", ["4"]),
        ("participants_a", ["5"]),
    ]
    assert dictionary["gm_ml"]["Units"] == "mL"
    assert "Method of participants.tsv is called participants_Method" in caplog.text


def test_values_keep_every_digit_and_none_is_a_formula(tmp_path):
    text = "participant_id\tid\tz\tamyloid\t=x\n01\t007\t-1.23456789\t+\t=1\n02\t1e3\t+2\t-\tNone\n"
    assert list(group(tmp_path, text)[0].items())[-4:] == [
        ("id", ["007", "1e3"]),
        ("z", ["-1.23456789", "+2"]),
        ("amyloid", ["+", "-"]),
        ("'=x", ["'=1", "None"]),
    ]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN.replace("\n", "\r\n"), "utf-16"),
        ("Our study\n\n" + PLAIN.replace("\t", ";") + "Total;18,5\n", "utf-8-sig"),
        (PLAIN.replace("\n", "\t\n").replace("participant_id", "Participant ID"), "utf-8"),
        (PLAIN.replace("left handed", '"left\n\nhanded"'), "utf-8"),
        (PLAIN.replace("-1.5", "\u2212\uff11.5").replace("left ", "left\xa0"), "utf-8"),
    ],
)
def test_dialects_give_the_same_values(tmp_path, caplog, text, encoding):
    expected = {"Score": ["-1.5", "20"], "notes": ["left handed", "10³ Joneses'"]}
    assert read(tmp_path, text, encoding=encoding) == expected
    assert not caplog.text


@pytest.mark.parametrize(
    ("cells", "expected", "said"),
    [
        (("34,5", "1,234"), ["34.5", "1.234"], "line 2: '34,5' is read as 34.5"),
        (("12", "1,234"), ["12", "1,234"], "line 3: '1,234' is not a plain number"),
        (("70", "89+"), ["70", "89+"], "line 3: '89+' is not a plain number"),
        (("patient", "Patient."), ["patient", "Patient."], "for two categories"),
        (("NaN", "3"), ["", "3"], None),
        (("none", "#N/A"), ["none", ""], None),
        (('"', '"'), ["", ""], None),
    ],
)
def test_what_would_mislead_a_model_is_named(tmp_path, caplog, cells, expected, said):
    assert column(tmp_path, *cells) == expected
    assert said in caplog.text if said else not caplog.text


def test_declared_lists_are_no_decimals(tmp_path):
    (tmp_path / "participants.json").write_text('{"x": {"Delimiter": ","}}')
    assert column(tmp_path, "1,2", "3") == ["1,2", "3"]


def test_rows_go_by_session_and_a_disagreement_is_not_settled(tmp_path, caplog):
    text = "participant_id,session_id,age,sex\nsub-01,ses-a,40,F\nsub-01,b,42,F\n"
    found = read(tmp_path, text, ["sub-01_ses-a", "sub-01_ses-b", "sub-01_ses-c"])
    assert (found["age"], found["sex"]) == (["40", "42", ""], ["F"] * 3)
    assert "no row for sub-01_ses-c," in caplog.text
    assert read(tmp_path, text + "sub-01,b,43,F\n", ["sub-01_ses-b"])["age"] == [""]
    assert "column age: the rows for sub-01_ses-b disagree" in caplog.text


@pytest.mark.parametrize("rows", [1, 2])
def test_a_visits_row_says_nothing_of_other_visits_but_what_lasts(tmp_path, caplog, rows):
    text = "participant_id,session_id,age,mmse,sex\n01,a,70,30,F\n" + "01,z,70,30,\n" * (rows - 1)
    found = read(tmp_path, text, ["sub-01_ses-a", "sub-01_ses-b"])
    assert (found["age"], found["mmse"], found["sex"]) == (["70", ""], ["30", ""], ["F", "F"])
    assert "no row for sub-01_ses-b," in caplog.text


def test_a_row_without_a_session_and_a_scan_without_one_still_match(tmp_path, caplog):
    text = "participant_id,session_id,x\n01,n/a,1\n01,b,2\n02,a,3\n"
    assert read(tmp_path, text, ["sub-01_ses-a", "sub-01_ses-b", "sub-02"])["x"] == ["1", "2", "3"]
    assert not caplog.text


@pytest.mark.parametrize(
    ("cell", "units", "age", "capped", "said"),
    [
        ("89", "", "89", "TRUE", "'89' may stand for any higher age"),
        ("89.0", "years", "89.0", "TRUE", "may stand for"),
        ("89+", "", "89", "TRUE", "'89+' may stand for"),
        (">90", "", "90", "TRUE", "may stand for"),
        ("1068", "month", "1068", "TRUE", "may stand for"),
        ("89", "month", "89", "FALSE", None),
        ("89.4", "", "89.4", "FALSE", None),
        ("93", "", "93", "FALSE", None),
        ("999", "day", "999", "FALSE", None),
        ("999", "", "n/a", "n/a", "line 2: '999' becomes n/a"),
        ("-1", "", "n/a", "n/a", "line 2: '-1' becomes n/a"),
        ("n/a", "", "n/a", "n/a", None),
    ],
)
def test_a_capped_age_is_marked_and_an_impossible_one_dropped(
    tmp_path, caplog, cell, units, age, capped, said
):
    (tmp_path / "participants.json").write_text(json.dumps({"age": {"Units": units}}))
    columns, dictionary = group(tmp_path, f"participant_id\tage\n01\t{cell}\n02\t70\n")
    assert (columns["age"], columns["age_capped"]) == ([age, "70"], [capped, "FALSE"])
    assert "BIDS caps" in dictionary["age_capped"]["Description"]
    assert said in caplog.text if said else not caplog.text


def test_absent_and_short_rows_are_named(tmp_path, caplog):
    found = read(tmp_path, "participant_id\ta\tb\n1\t5\t6\nsub-02\t7\n")
    assert found == {"a": ["", "7"], "b": ["", ""]}
    assert "no row for sub-01," in caplog.text
    assert "too few cells in line 3" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [("", "needs a header"), (PLAIN + "sub-03\t1\t2\t3\n", "line 4 has more columns")],
)
def test_a_bad_table_costs_only_its_columns(tmp_path, caplog, text, cause):
    columns, _ = group(tmp_path, text)
    assert list(columns)[-1] == "verdict"
    assert "participants.tsv is not read" in caplog.text
    assert cause in caplog.text


def test_a_bad_dictionary_costs_only_the_descriptions(tmp_path, caplog):
    (tmp_path / "participants.json").write_text("{")
    assert read(tmp_path, PLAIN)["Score"] == ["-1.5", "20"]
    assert "participants.json is not valid JSON" in caplog.text
