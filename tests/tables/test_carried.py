"""The columns that both tables of the group take from sessions.tsv and scans.tsv."""

import pandas as pd
import pytest
from report.folders import add_series
from tools import read_json, write_json

from mrfseg_bids.report.group.page import write_group

NAMES = [f"sub-0{subject}_ses-{session}" for subject in (1, 2) for session in (1, 2)]


@pytest.fixture
def study(bids, out):
    """Two subjects with two visits each, whose sidecars name the images in ``bids``."""
    for names in (NAMES[:2], NAMES[2:]):
        add_series(out, names, years=[0, 1])
    for name in NAMES:
        anat = f"{name.replace('_', '/')}/anat"
        images = [f"{anat}/{name}_{suffix}.nii.gz" for suffix in ("PDw", "T2w")]
        for image in images:
            write_json(bids / image, {})
        path = out / anat / f"{name}_dseg.json"
        write_json(path, read_json(path) | {"Sources": [f"bids:raw:{one}" for one in images]})
    return bids


def table(root, name, rows):
    """Write a table such as sub-01_sessions, from rows with commas between spaces."""
    path = root.joinpath(*name.split("_")[:-1], f"{name}.tsv")
    path.write_text(rows.replace(" ", "\n").replace(",", "\t"))


def group(raw, out):
    """The cells by column, of the table of volumes and of that of changes."""
    write_group(out, raw=raw)
    found = []
    for name in ("group_volumes", "group_change"):
        frame = pd.read_csv(out / f"{name}.tsv", sep="\t", dtype=str, keep_default_na=False)
        assert list(frame) == list(read_json(out / f"{name}.json"))
        found.append(frame.to_dict("list"))
    return found


def carried(columns):
    return dict(list(columns.items())[list(columns).index("verdict") + 1 :])


def test_a_persons_column_stands_once_and_a_visits_twice(study, out, caplog):
    table(study, "participants", "participant_id,sex sub-01,F sub-02,M")
    table(study, "sub-01_sessions", "session_id,edss,site ses-1,2,A ses-2,3.5,A ses-9,text,B")
    table(study, "sub-02_sessions", "Site,session_id,EDSS A,2,1 A,1,0")
    write_json(study / "sessions.json", {"edss": {"Description": "Disability", "Units": "step"}})
    volumes, changes = group(study, out)
    assert carried(volumes) == {"sex": [*"FFMM"], "edss": ["2", "3.5", "0", "1"], "site": [*"AAAA"]}
    assert carried(changes) == {
        "sex": ["F", "M"],
        "edss_before": ["2", "0"],
        "edss_after": ["3.5", "1"],
        "site_before": ["A", "A"],
        "site_after": ["A", "A"],
    }
    assert read_json(out / "group_volumes.json")["edss"]["Description"] == "Disability"
    later = read_json(out / "group_change.json")["edss_after"]
    assert later == {"Description": "At the later visit: Disability", "Units": "step"}
    assert not caplog.text


def test_participants_with_sessions_are_visits_but_for_what_lasts(study, out):
    table(study, "participants", "participant_id,session_id,sex,age 01,1,F,88 01,2,F,89 02,2,M,50")
    assert carried(group(study, out)[1]) == {
        "sex": ["F", "M"],
        "age_before": ["88", "n/a"],
        "age_after": ["89", "50"],
        "age_capped_before": ["FALSE", "n/a"],
        "age_capped_after": ["TRUE", "FALSE"],
    }


def test_a_scan_takes_what_the_rows_of_its_own_images_agree_on(study, out, caplog):
    rows = "filename,acq_time,coil,rating,note anat/{0}_T1w.nii.gz,2001-01-01T08,body,1,other"
    rows += " anat/{0}_T2w.nii,2001-01-01T10,head,2,moved anat/{0}_PDw.nii,2001-01-01T09,head,3,n/a"
    table(study, f"{NAMES[0]}_scans", rows.format(NAMES[0]))
    write_json(study / "scans.json", {"coil": {"Description": "Any"}, "note": "Free text"})
    write_json(study / f"sub-01/ses-1/{NAMES[0]}_scans.json", {"coil": {"Description": "Own"}})
    first = {name: cells[0] for name, cells in carried(group(study, out)[0]).items()}
    assert first == {"acq_time": "2001-01-01T09", "coil": "head", "rating": "n/a", "note": "moved"}
    entries = read_json(out / "group_volumes.json")
    assert [entries[name]["Description"] for name in ("coil", "note")] == ["Own", "Free text"]
    absent, torn = caplog.messages
    assert "scans.tsv has no row for sub-01_ses-2, sub-02_ses-1, sub-02_ses-2," in absent
    assert "column rating: the rows for sub-01_ses-1 disagree" in torn


def test_a_clash_of_names_loses_no_column(study, out, caplog):
    table(study, "participants", "participant_id,x,y_after,flags 01,1,2,3")
    table(study, "sub-01_sessions", "session_id,X,y,session 1,4,5,6 2,4,5,6")
    table(study, f"{NAMES[0]}_scans", f"filename,x {NAMES[0]}_PDw.nii.gz,7")
    volumes, changes = ({k: v[0] for k, v in carried(one).items()} for one in group(study, out))
    assert list(volumes.values()) == [*"1234567"]
    assert " ".join(volumes) == "x y_after participants_flags sessions_X y session scans_x"
    assert list(changes.values()) == [*"1234455667", "n/a"]
    stems = ("X", "sessions_y", "sessions_session", "scans_x")
    assert list(changes)[3:] == [f"{stem}_{end}" for stem in stems for end in ("before", "after")]
    assert "y of sessions.tsv is called sessions_y in group_change.tsv" in caplog.text


def test_units_and_levels_that_files_dispute_are_named_and_not_claimed(study, out, caplog):
    for subject, units, level in (("sub-01", "year", "a"), ("sub-02", "month", "b")):
        table(study, f"{subject}_sessions", "session_id,age,arm,site 1,70,1,a 2,71,1,b")
        entries = {"age": {"Units": units}, "arm": {"Levels": {"1": level}}}
        entries["site"] = {"Levels": {level: level}}
        write_json(study / subject / f"{subject}_sessions.json", entries)
    group(study, out)
    entries = read_json(out / "group_volumes.json")
    assert list(entries["age"]) == list(entries["arm"]) == ["Description"]
    assert entries["site"]["Levels"] == {"a": "a", "b": "b"}
    assert "sub-02_sessions.tsv, column age: other files have other units" in caplog.text
    assert "column arm: other files have other levels" in caplog.text


def test_a_bad_table_costs_only_its_own_cells(study, out, caplog):
    table(study, "sub-01_sessions", "session_id,x 1,1,1")
    table(study, "sub-02_sessions", "session_id,x 1,2 2,3")
    assert group(study, out)[0]["x"] == ["n/a", "n/a", "2", "3"]
    assert "sub-01_sessions.tsv is not read: line 2 has more columns" in caplog.text
