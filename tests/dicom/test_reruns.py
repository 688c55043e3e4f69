"""Running again: on a grown archive, after an edit, after damage, and after a kill."""

import os
import shutil
import signal
import tempfile
from dataclasses import replace
from datetime import date, timedelta
from itertools import count
from pathlib import Path

import pytest
from dicom.archives import Archive, table
from tools import exit_code, in_child, snapshot, validation_errors

from benchmarks.comparison.dicom_writer import DIFFUSION, DUAL, FLAIR, T1, Study
from mrfseg_bids.cli import app, importer, segment

HER, HIM = Study(), Study("MRN0815", "Thistlewood^Barnaby", "19480229", "20050102", "M")
DOUBTFUL = {"TE": (20,), "RepetitionTime": 1200}


@pytest.fixture
def imported(archive):
    for sequence, study in ((DUAL, HER), (T1, HER), (DOUBTFUL, HER), (DUAL, HIM)):
        archive.add(sequence, study)
    assert archive.run() == 0
    return archive


def test_a_second_run_writes_nothing(imported, tmp_path):
    before = snapshot(tmp_path)
    assert imported.run() == 0
    assert snapshot(tmp_path) == before


def test_a_grown_archive_adds_only_what_is_new(imported):
    before, rows = snapshot(imported.bids / "sub-002"), imported.rows()
    imported.source = imported.source.rename(imported.source.with_name("moved"))
    shutil.rmtree(imported.source / "S0")
    imported.add(FLAIR, HER)
    imported.add(DUAL, Study("A1", "Abbot^Al", "19500505", "19990101"))
    assert imported.run() == 0
    assert imported.rows()[:4] == rows and snapshot(imported.bids / "sub-002") == before
    assert imported.column("output")[4:] == [
        "sub-001_ses-01_FLAIR.nii.gz",
        "sub-003_ses-01_PDw.nii.gz sub-003_ses-01_T2w.nii.gz",
    ]
    assert validation_errors(imported.bids) == []


def test_a_series_that_was_half_copied_is_imported_anew(archive):
    datasets = archive.datasets()
    for some, became in (
        (datasets[:3], "skip"),
        (datasets[3:12], "PDw"),
        (datasets[12:], "PDw+T2w"),
    ):
        archive.put(some)
        archive.run()
        assert archive.column("becomes") == [became]
    assert archive.images() == ["sub-001_ses-01_PDw", "sub-001_ses-01_T2w"]


def test_a_deleted_image_comes_back_and_a_changed_one_stays(imported):
    anat = imported.bids / "sub-001/ses-01/anat"
    content = (anat / "sub-001_ses-01_T2w.nii.gz").read_bytes()
    (anat / "sub-001_ses-01_T2w.nii.gz").unlink()
    (anat / "sub-001_ses-01_T1w.nii.gz").write_bytes(b"defaced")
    assert imported.run() == 0
    assert (anat / "sub-001_ses-01_T2w.nii.gz").read_bytes() == content
    assert (anat / "sub-001_ses-01_T1w.nii.gz").read_bytes() == b"defaced"


def test_a_dry_run_prints_the_table_and_writes_nothing(archive, tmp_path, capsys):
    archive.add(DUAL)
    archive.add(DIFFUSION)
    before = set(tmp_path.rglob("*"))
    assert archive.run("--dry-run") == 0
    printed = capsys.readouterr().out
    assert set(tmp_path.rglob("*")) == before
    archive.run()
    assert printed == archive.table.read_text()


def test_a_printed_table_can_be_edited_before_the_first_run(archive, capsys):
    archive.add(DUAL)
    archive.add(T1)
    archive.run("--dry-run")
    archive.table.parent.mkdir(parents=True)
    archive.table.write_text(capsys.readouterr().out)
    archive.edit(1, becomes="skip", subject="sub-017")
    assert archive.run() == 0
    assert archive.images() == ["sub-017_ses-01_T1w"]


def test_a_table_that_was_printed_for_other_files_is_refused(archive, capsys, caplog):
    archive.add(DUAL, HIM, 2)
    archive.run("--dry-run")
    archive.table.parent.mkdir(parents=True)
    archive.table.write_text(capsys.readouterr().out)
    archive.add(DUAL, HER, 2)
    assert archive.run() == 1 and "printed it for other files" in caplog.text
    assert not archive.key.exists()


def test_sessions_that_change_places_take_their_times_along(archive, caplog):
    for day in ("20040923", "20100923"):
        archive.add(DUAL, HER.on(day))
    archive.run()
    path = archive.bids / "sub-001/sub-001_sessions.tsv"
    path.write_text(path.read_text().replace("\n", "\tnote\n"))
    archive.edit(1, session="2")
    archive.edit(2, session="1")
    assert archive.run() == 0 and "your cells stay" in caplog.text
    assert [row["age"] for row in table(path)] == ["49.5", "43.5"]


def test_edits_are_obeyed_and_kept(imported):
    imported.edit(1, becomes="T2w", remark="moved; asked again")
    imported.edit(2, agent="Yes")
    imported.edit(3, becomes="t1")
    imported.edit(4, becomes="")
    wanted = ["sub-001_ses-01_T1w", "sub-001_ses-01_T2w", "sub-001_ses-01_ce-agent_T1w"]
    for _ in range(2):
        assert imported.run() == 0
        assert imported.images() == wanted
        assert set(imported.column("reason")) == {"edited"}
    assert imported.column("remark")[0] == "moved; asked again"
    assert not (imported.bids / "sub-002").exists()
    assert validation_errors(imported.bids) == []
    imported.edit(4, becomes="auto")
    imported.run()
    assert imported.column("becomes")[3] == "PDw+T2w"


def test_a_study_moves_to_the_subject_that_the_user_names(imported):
    imported.edit(4, subject="sub-001")
    before = snapshot(imported.bids)
    assert imported.run("--dry-run") == 0 and snapshot(imported.bids) == before
    assert imported.run() == 0
    assert imported.images()[-2:] == ["sub-001_ses-02_PDw", "sub-001_ses-02_T2w"]
    assert not (imported.bids / "sub-002").exists()
    assert validation_errors(imported.bids) == []
    imported.add(DUAL, HIM.on("20080808"))
    imported.add(DUAL, replace(HIM, patient_id="new", day="20090909"))
    imported.run()
    assert imported.column("subject")[3:] == ["sub-001", "sub-001", "sub-003"]


def test_a_session_can_be_renamed_by_one_of_its_rows(imported):
    imported.edit(2, session="baseline")
    assert imported.run() == 0
    assert imported.column("session")[:3] == ["ses-baseline"] * 3
    rows = table(imported.bids / "sub-001/sub-001_sessions.tsv")
    assert [row["session_id"] for row in rows] == ["ses-baseline"]
    assert validation_errors(imported.bids) == []


def test_no_edit_removes_an_image_that_the_archive_no_longer_has(imported, caplog):
    shutil.rmtree(imported.source / "S3")
    images = imported.images()
    imported.edit(4, becomes="skip")
    assert imported.run() == 0 and "its edit waits" in caplog.text
    imported.edit(4, subject="sub-001")
    assert imported.run() == 1 and "not in this archive" in caplog.text
    assert imported.images() == images


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"becomes": "DWI"}, "line 3: a series becomes PDw+T2w"),
        ({"agent": "perhaps"}, "line 3: agent is yes or no"),
        ({"subject": "../../x"}, "line 3: a label is written as sub-001"),
        ({"series": "1"}, "line 3: series 1 has a row already"),
        ({"series": "99"}, "has a series 99 that is not that of"),
    ],
)
def test_a_wrong_edit_is_refused_and_changes_nothing(imported, tmp_path, caplog, cells, cause):
    imported.edit(2, **cells)
    before = snapshot(tmp_path)
    assert imported.run() == 1
    assert cause in caplog.text and snapshot(tmp_path) == before


def test_an_edit_that_cannot_be_met_keeps_the_image(imported):
    imported.edit(2, becomes="PDw+T2w")
    assert imported.run() == imported.run() == 1
    assert imported.column("reason")[1] == "edited, but failed: it has only one echo"
    assert "sub-001_ses-01_T1w" in imported.images()


def test_the_users_columns_of_people_and_visits_stay(imported):
    people, visits = imported.bids / "participants.tsv", next(imported.bids.glob("sub-001/*.tsv"))
    people.write_text("participant_id\tgroup\tsex\nsub-002\tMS\tO\n")
    visits.write_text("session_id\tedss\nses-01\t2.5\n")
    imported.add(DUAL, HER.on("20100101"))
    imported.run()
    assert people.read_text() == "participant_id\tgroup\tsex\nsub-002\tMS\tO\nsub-001\tn/a\tF\n"
    assert [(row["edss"], row["age"]) for row in table(visits)] == [
        ("2.5", "43.5"),
        ("n/a", "48.8"),
    ]


def cut(path, size):
    path.write_bytes(path.read_bytes()[:size])


DAMAGE = {
    "a slice is missing": (lambda files: files[5].unlink(), "slices are missing"),
    "it is missing in both echoes": (
        lambda files: (files[5].unlink(), files[17].unlink()),
        "slices are missing",
    ),
    "one echo ends early": (lambda files: files[-1].unlink(), "its echoes have 12 and 11"),
    "one echo is a stump": (lambda files: [f.unlink() for f in files[15:]], "have 12 and 3"),
    "most files are cut off": (lambda files: [cut(f, -300) for f in files[3:]], "truncated"),
    "a file is empty": (lambda files: cut(files[5], 0), "slices are missing"),
    "pixels are cut off": (lambda files: cut(files[5], -300), "truncated"),
    "those of the last slice": (
        lambda files: (cut(files[11], -9), cut(files[23], -9)),
        "truncated",
    ),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_series_fails_alone_until_it_is_mended(archive, caplog, damage):
    datasets = archive.datasets()
    DAMAGE[damage][0](archive.put(datasets))
    archive.add(T1)
    assert archive.run() == 1
    assert archive.column("becomes") == ["failed", "T1w"]
    assert DAMAGE[damage][1] in archive.column("reason")[0] and DAMAGE[damage][1] in caplog.text
    assert archive.images() == ["sub-001_ses-01_T1w"]
    archive.put(datasets)
    assert archive.run() == 0
    assert archive.column("becomes") == ["PDw+T2w", "T1w"]


def test_the_user_may_have_a_missing_slice_interpolated(archive):
    archive.add(T1)[5].unlink()
    archive.run()
    archive.edit(1, becomes="T1w")
    assert archive.run() == 0 and archive.images() == ["sub-001_ses-01_T1w"]


def test_an_unreadable_file_has_a_row_until_it_is_gone(imported):
    broken = imported.source / "broken.zip"
    broken.write_bytes(b"PK\3\4" + bytes(200))
    assert imported.run() == 1
    assert "zip file is damaged" in imported.column("reason")[4]
    assert table(imported.key)[4]["source"] == str(broken)
    imported.edit(5, becomes="skip")
    assert imported.run() == 0
    broken.unlink()
    assert imported.run() == 0 and len(imported.rows()) == 4


def killed_at(step, archive):
    """Import, and die just before the file operation with this number."""
    steps = count()

    def dying(real):
        def call(path, *arguments, **keywords):
            if path.is_relative_to(archive.bids.parent) and next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)
            return real(path, *arguments, **keywords)

        return call

    Path.replace, Path.unlink = dying(Path.replace), dying(Path.unlink)
    return archive.run()


@pytest.mark.parametrize("edited", [False, True])
def test_a_kill_at_any_write_loses_nothing(tmp_path_factory, monkeypatch, edited):
    monkeypatch.setattr(tempfile, "tempdir", str(scratch := tmp_path_factory.mktemp("scratch")))
    results = []
    for step in count():
        archive = Archive(tmp_path_factory.mktemp("kill"))
        for sequence, study in ((DUAL, HER), (T1, HER), (T1, HIM)):
            archive.add(sequence, study)
        if edited:
            archive.run()
            archive.edit(2, becomes="FLAIR")
            archive.edit(3, subject="sub-001")
        status = exit_code(in_child(killed_at, step, archive))
        assert archive.run() == 0
        dated = ("sessions.tsv", "import.json")
        files = snapshot(archive.bids).items()
        results.append({name: name.endswith(dated) or content for name, (content, _) in files})
        assert not list(scratch.iterdir())
        if status == 0:
            break
    assert len(results) > 10
    for result in results:
        assert result == results[-1]


def test_a_dataset_grows_only_with_its_own_key(imported, tmp_path, caplog):
    old = imported.key.read_text()
    imported.add(DUAL, HIM.on("20100101"))
    imported.run()
    before = snapshot(imported.bids)
    faults = {"older copy": old, "another dataset": old.replace("dataset=x", "dataset=y")}
    for cause, text in (*faults.items(), ("is not a key", "a\tb\n")):
        imported.key.write_text(text)
        assert imported.run() == 1 and cause in caplog.text
    imported.key.unlink()
    assert imported.run() == 1 and "does not exist" in caplog.text
    assert snapshot(imported.bids) == before


def test_subjects_that_the_dataset_has_keep_their_numbers(archive, head):
    head.add(archive.bids, "sub-04_ses-1")
    archive.add(DUAL)
    archive.run()
    assert archive.column("subject") == ["sub-005"]


def test_a_temporary_folder_in_the_archive_is_not_used(archive, monkeypatch):
    archive.add(DUAL)
    monkeypatch.setattr(tempfile, "tempdir", str(archive.source))
    before = archive.source.stat().st_mtime_ns
    assert archive.run() == 0
    assert archive.source.stat().st_mtime_ns == before
    assert not list(archive.key.parent.glob("mrfseg-import-*"))


def test_the_places_are_checked(archive, caplog):
    source, bids = str(archive.source), str(archive.bids)
    assert importer.main([source, bids]) == 18 and "no DICOM" in caplog.text
    assert importer.main([source, f"{source}/bids"]) == 2
    assert importer.main([f"{source}/none", bids]) == 2
    assert archive.run("--key", archive.source / "key.tsv") == 2
    assert archive.run("--key", archive.bids / "code/key.tsv") == 2
    assert not list(archive.source.iterdir()) and not archive.bids.exists()


@pytest.mark.parametrize("flags", [(), ("--skip-bids-validation",)])
@pytest.mark.parametrize("as_zip", [False, True])
def test_the_other_commands_name_this_one(archive, out, caplog, flags, as_zip):
    archive.add(DUAL)
    given = shutil.make_archive(f"{out}-in", "zip", archive.source) if as_zip else archive.source
    assert app.main([str(given), str(out), "participant", *flags]) == 16
    assert segment.main(["--t2", str(given), "-o", str(out)]) == 1
    assert caplog.text.count("mrfseg-import DICOM_DIR BIDS_DIR") == 2
    assert "skip-bids-validation" not in caplog.text


def fill(archive):
    for sequence, study in ((DUAL, HER), (DOUBTFUL, HER), (T1, HIM), (DUAL, HER.on("20100101"))):
        archive.add(sequence, study)


def test_a_key_of_format_1_knows_its_archive(archive):
    """Never edit the frozen files. In them, the user has made a T1w and joined two subjects."""
    frozen = Path(__file__).with_name("format1")
    shutil.copy(frozen / "key.tsv", archive.key)
    shutil.copytree(frozen, archive.table.parent, ignore=shutil.ignore_patterns("key.tsv"))
    fill(archive)
    assert archive.run() == 0
    assert archive.key.read_bytes() == (frozen / "key.tsv").read_bytes()
    assert archive.column("output") == [row["output"] for row in table(frozen / "import.tsv")]
    assert len(archive.images()) == 6
    rows = table(archive.bids / "sub-001/sub-001_sessions.tsv")
    shifted = date(2004, 9, 23) + timedelta(int(table(archive.key)[0]["shift_days"]))
    assert rows[0]["acq_time"] == f"{shifted}T10:15:00"
