"""Subjects, sessions, and what must not reach the dataset."""

import re
from dataclasses import replace
from datetime import datetime

import pytest
from dicom.archives import table
from tools import read_json, validation_errors

from benchmarks.comparison.dicom_writer import DUAL, T1, Study
from mrfseg_bids.dicom.people import Patient
from mrfseg_bids.dicom.privacy import safe_description
from mrfseg_bids.inputs.find import Dataset
from mrfseg_bids.inputs.visits import visit_times

HER = Study()
NO_DATE = {"born": ""}
NO_ONE = {"name": "", "born": "", "sex": ""}


def aged(years):
    return NO_ONE | {"tags": {"PatientAge": f"{years:03d}Y"}}


PAIRS = {
    "all alike": ({}, {}, True),
    "another spelling": ({}, {"name": "QUILLFEATHER OTTOLINE M."}, True),
    "an initial": (NO_DATE, NO_DATE | {"name": "Quillfeather^O"}, True),
    "accents": ({"name": "Münch^Zoë"}, {"name": "Munch^Zoe"}, True),
    "married": ({}, {"name": "Thistlewood^Ottoline"}, True),
    "a slip of the sex": ({}, {"sex": "M"}, True),
    "a birth date left out": ({}, NO_DATE, True),
    "a pseudonym alone": (NO_ONE, NO_ONE, True),
    "ages that fit": (aged(43), aged(45), True),
    "no ID, but a name and a birthday": ({"patient_id": ""}, {"patient_id": ""}, True),
    "another ID": ({}, {"patient_id": "MRN4712"}, False),
    "another birthday": ({}, {"born": "19610318"}, False),
    "twins": ({}, {"name": "Quillfeather^Philippa"}, False),
    "another name": (NO_DATE, NO_DATE | {"name": "Thistlewood^Ottoline"}, False),
    "codes": ({"name": "P01^Study"}, {"name": "P02^Study"}, False),
    "another sex": (NO_ONE | {"sex": "F"}, NO_ONE | {"sex": "M"}, False),
    "ages that do not fit": (aged(43), aged(60), False),
    "a birthday that the ages belie": (
        *({"name": "", "born": "19991231", "tags": aged(years)["tags"]} for years in (30, 70)),
        False,
    ),
    "no UID": (
        *[NO_ONE | {"patient_id": "ANON", "tags": {"StudyInstanceUID": "", "StudyDate": ""}}] * 2,
        False,
    ),
    "blank": (NO_ONE | {"patient_id": ""}, NO_ONE | {"patient_id": ""}, False),
    "no ID, and only a name": (NO_DATE | {"patient_id": ""}, NO_DATE | {"patient_id": ""}, False),
    "anonymised": (*[{"patient_id": "ANON", "name": "Anonymous", "born": "19000101"}] * 2, False),
    "zeros": (*[NO_ONE | {"patient_id": "000000"}] * 2, False),
}


@pytest.mark.parametrize("pair", PAIRS)
def test_who_is_one_person(archive, pair):
    first, second, is_one = PAIRS[pair]
    archive.add(DUAL, replace(HER, **first))
    archive.run()
    archive.add(DUAL, replace(HER.on("20060310"), **second))
    archive.run()
    places = [(row["subject"], row["session"]) for row in archive.rows()]
    assert places[1] == (("sub-001", "ses-02") if is_one else ("sub-002", "ses-01"))


def test_under_a_shared_id_a_nameless_study_joins_no_one(archive, caplog):
    archive.add(DUAL, replace(HER, **NO_ONE))
    archive.add(DUAL, HER.on("20050101"))
    archive.add(DUAL, replace(HER.on("20060101"), name="Thistlewood^Barnaby", born="19480229"))
    archive.add(DUAL, HER.on("20070101"))
    archive.run()
    assert archive.column("subject") == ["sub-001", "sub-002", "sub-002", "sub-003"]
    assert "sub-001, sub-002, sub-003 share an ID" in caplog.text


def test_two_people_with_one_study_uid_stay_apart(archive):
    tags = {"StudyInstanceUID": "1.2.3", "SeriesInstanceUID": "1.2.3.4"}
    for name in ("A1", "B2"):
        archive.add(DUAL, Study(name, "", "", tags=tags), 2)
    archive.run()
    assert archive.column("subject") == ["sub-001", "sub-002"]


def test_visits_keep_their_intervals_and_ages_but_not_their_dates(archive):
    days = "20060310", "20040923", "20111130"
    for study in (HER, Study("MRN9", "Thistlewood^Barnaby", "19120229", sex="M")):
        for day in days:
            archive.add(DUAL, study.on(day))
    assert archive.run() == 0
    assert validation_errors(archive.bids) == []
    people = {row["sex"]: row["participant_id"] for row in table(archive.bids / "participants.tsv")}
    hers, his = (table(archive.bids / people[s] / f"{people[s]}_sessions.tsv") for s in "FM")
    assert [row["age"] for row in hers] == ["43.5", "45.0", "50.7"]
    assert {row["age"] for row in his} == {"89.0"}
    for rows in (hers, his):
        times = [datetime.fromisoformat(row["acq_time"]) for row in rows]
        assert [(time - times[0]).days for time in times] == [0, 533, 2624]
        assert times[-1].year < 1925
    read = visit_times(archive.bids, Dataset(archive.bids).find())
    assert read["sub-001_ses-02"].since(read["sub-001_ses-01"]).years == pytest.approx(533 / 365.25)


@pytest.mark.parametrize(
    ("born", "given", "years"),
    [
        ("19610317", "043Y", 43.5),
        ("19610317", "060Y", 60),
        ("19610101", "043Y", 43),
        ("19700101", "", None),
        ("20040923", "000Y", None),
        ("", "018M", 1.5),
    ],
)
def test_no_age_is_counted_from_a_false_date(born, given, years):
    found = Patient(birth_date=born, age=given, study_date="20040923").years
    assert found == (years and pytest.approx(years, abs=0.05))


def test_a_visit_that_comes_late_keeps_the_shift_and_the_numbers(archive):
    archive.add(DUAL, HER.on("20060310"))
    archive.run()
    archive.add(DUAL, HER.on("20040923"))
    archive.run()
    rows = table(archive.bids / "sub-001/sub-001_sessions.tsv")
    first, second = (datetime.fromisoformat(row["acq_time"]) for row in rows)
    assert [row["session_id"] for row in rows] == ["ses-01", "ses-02"]
    assert (first - second).days == 533


def test_nothing_that_identifies_reaches_the_dataset_or_the_log(archive, capfd):
    typed = "T1 Quillfeather MRN4711 23.09.2004 for Dr Thistlewood"
    texts = "SeriesDescription ProtocolName ImageComments StudyDescription ContrastBolusAgent"
    tags = dict.fromkeys(f"{texts} InstitutionName ManufacturerModelName".split(), typed)
    tags |= {"AccessionNumber": "ACC90210", "StationName": "Thistlewood"}
    archive.source = archive.source.rename(archive.source.with_name("Quillfeather_19610317"))
    archive.add(T1, replace(HER, tags=tags))
    archive.add(T1, replace(HER, tags=tags))[4].write_bytes(bytes(128) + b"DICM\2")
    assert archive.run("-v") == 1
    archive.run("--dry-run")
    shown = archive.everything().decode("latin-1") + "".join(capfd.readouterr())
    secrets = r"quill|ottoline|thistle|mrn|4711|acc90|77123|1961-?03|2004[-.]?09|09\.2004|1\.2\.826"
    assert not re.findall(secrets, shown.replace(str(archive.bids.parent), ""), re.IGNORECASE)
    (sidecar,) = archive.bids.rglob("*T1w.json")
    assert read_json(sidecar)["RepetitionTime"] == 0.55
    entry = table(archive.key)[0]
    assert (entry["patient_id"], entry["name"], entry["subject"]) == (
        "MRN4711",
        HER.name,
        "sub-001",
    )
    assert archive.key.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(
    ("typed", "shown"),
    [
        ("t2_tse_tra_512 FS", "t2_tse_tra_512 FS"),
        ("AX T2 Head", "AX T2 *"),
        ("PD 3/7/04 P17", "PD * *"),
        ("T1 7Mar2004 山田", "T1 * *"),
        ("T2 17. 5. 03 G.V.", "T2 * **"),
        ("t1_17MAY03", "t1_*"),
        ("t1_mprage_1_2", "t1_mprage_1_2"),
        ("=cmd|'x'", "*  x"),
    ],
)
def test_a_description_keeps_only_the_words_of_mri(typed, shown):
    assert safe_description(Patient("P17", "Head^Tom"), {"SeriesDescription": typed}) == shown
