"""``--longitudinal``: a subject's visits are done, skipped and replaced as one."""

import os
import shutil
import signal
import sys

import numpy as np
import pytest
from tools import app, exit_code, in_child, load, read_json, snapshot, validation_errors

from mrfseg_bids.engine.longitudinal import findings
from mrfseg_bids.errors import OutputError, UsageError
from mrfseg_bids.pipeline import visits
from mrfseg_bids.workflow import init_subject_wf

STEMS = ["sub-01_ses-2", "sub-01_ses-10"]
FLAGS = ("--longitudinal", "--no-reports")


def sidecars(out):
    paths = (p for p in out.glob("sub-01/*/anat/*_dseg.json") if "lesionchange" not in p.name)
    return {path.name.removesuffix("_dseg.json"): read_json(path) for path in paths}


def took_part(out):
    return {stem: [v["Name"] for v in one["Visits"]] for stem, one in sidecars(out).items()}


@pytest.fixture(scope="module")
def study(head, result, tmp_path_factory):
    """Two visits of sub-01 and one of sub-02, segmented."""
    root = tmp_path_factory.mktemp("visits")
    head.add(root / "bids", *STEMS, "sub-02_ses-1")
    assert app(root / "bids", root / "out", *FLAGS, "--skip-bids-validation") == 0
    return root


@pytest.fixture
def again(study, bids, out, capfd):
    """A copy of the study; returns a function that runs the app on it."""
    for folder in (bids, out):
        shutil.copytree(study / folder.name, folder, dirs_exist_ok=True)

    def run(*flags, code=0):
        capfd.readouterr()
        assert app(bids, out, *FLAGS, *flags) == code
        return "".join(capfd.readouterr())

    return run


def test_visits_keep_their_names_and_a_lone_one_is_ordinary(study, labels):
    out = study / "out"
    assert took_part(out) == dict.fromkeys(STEMS, STEMS)
    for sidecar in sidecars(out).values():
        assert sidecar["Comparison"]["Visits"] == STEMS
        assert sidecar["Comparison"]["Volumes"]["GM"] == pytest.approx(
            sidecar["Volumes"]["GM"], 0.05
        )
    earlier, later = (sidecars(out)[stem]["Comparison"]["Errors"] for stem in STEMS)
    assert (earlier, list(later), list(later[STEMS[0]])) == (
        {},
        STEMS[:1],
        ["Volumes", "Brain", "Regions"],
    )
    lone = out / "sub-02/ses-1/anat/sub-02_ses-1_dseg.json"
    assert (read_json(lone)["Visits"], read_json(lone)["Comparison"]) == ([], None)
    np.testing.assert_array_equal(load(lone.with_suffix(".nii.gz")), labels)
    assert validation_errors(out) == []


def test_a_new_visit_redoes_its_subject_and_no_other(again, bids, head, out):
    assert "0 done, 3 skipped" in again()
    head.add(bids, "sub-01_ses-11")
    assert "together with sub-01_ses-2, sub-01_ses-10" in again("--dry-run")
    assert "3 done, 1 skipped" in again()
    assert took_part(out)[STEMS[0]] == [*STEMS, "sub-01_ses-11"]


@pytest.mark.slow
def test_dates_order_the_visits(again, bids, out):
    (bids / "sub-01/sub-01_sessions.tsv").write_text("session_id\tage\nses-2\t61.5\nses-10\t60\n")
    assert "natural order" not in again()
    times = [(visit["Name"], visit["Years"]) for visit in sidecars(out)[STEMS[0]]["Visits"]]
    assert times == [(STEMS[1], 0), (STEMS[0], 1.5)]
    before = snapshot(out / "sub-01")
    drop(bids / "sub-01/sub-01_sessions.tsv")
    assert "joint fit is kept, as" in again(code=73)
    assert snapshot(out / "sub-01") == before


@pytest.mark.parametrize(
    ("dates", "years"), [(("2020-01-01", "2020-07-01"), 0.5), (("2020-01-01",) * 2, None)]
)
def test_a_change_is_judged_by_the_time_between_the_visits(again, bids, monkeypatch, dates, years):
    given = []
    monkeypatch.setattr(findings, "of_change", lambda *args: given.append(args[-1]) or ())
    table = "session_id\tacq_time\nses-2\t{}\nses-10\t{}\n".format(*dates)
    (bids / "sub-01/sub-01_sessions.tsv").write_text(table)
    again("--overwrite", "--participant-label", "01", "--nprocs", "1")
    assert given == [pytest.approx(years, abs=0.01)]


def test_a_run_that_parts_the_visits_says_so(again, bids, out, capfd):
    parted = "now fitted apart, and drop out of group_change.tsv: sub-01."
    assert parted not in again("--dry-run", "--overwrite")
    assert parted in again("--dry-run", "--session-label", "10")
    assert app(bids, out, "--dry-run") == 0
    assert parted in capfd.readouterr().err


@pytest.mark.slow
def test_a_joint_result_does_not_stand_for_one_apart(again, bids, out, capfd):
    assert app(bids, out, "--no-reports") == 0
    assert "2 done, 1 skipped" in capfd.readouterr().err
    assert took_part(out) == {stem: [] for stem in STEMS}


@pytest.mark.parametrize("size", [10, 5000], ids=["header", "voxels"])
def test_a_visit_that_fails_leaves_the_others_done(again, bids, head, out, size):
    os.truncate(head.add(bids, "sub-01_ses-3")[0], size)
    assert "0 done, 3 skipped, 1 failed: sub-01_ses-3" in again(code=1)
    shutil.rmtree(out / "sub-01")
    assert "2 done, 1 skipped, 1 failed: sub-01_ses-3" in again(code=1)
    assert took_part(out) == dict.fromkeys(STEMS, STEMS)
    assert (out / "logs/sub-01/sub-01_ses-3_failure.json").exists()


def drop(path):
    path.unlink()
    path.symlink_to("absent")


@pytest.mark.parametrize("flags", [(), ("--overwrite",)])
@pytest.mark.parametrize(
    "harm",
    [
        lambda anat: drop(next(anat.glob("*_T2w.nii.gz"))),
        lambda anat: os.truncate(next(anat.glob("*_T2w.nii.gz")), 5000),
        lambda anat: (shutil.rmtree(anat.parent), anat.parent.symlink_to("unbound")),
    ],
    ids=["dropped", "damaged", "unreachable"],
)
def test_a_joint_fit_that_cannot_be_redone_whole_stays(again, bids, out, harm, flags):
    before = snapshot(out / "sub-01")
    harm(bids / "sub-01/ses-10/anat")
    said = again("--participant-label", "01", *flags, code=73)
    assert "sub-01_ses-2: The earlier joint fit is kept, as its visit sub-01_ses-10" in said
    assert snapshot(out / "sub-01") == before
    assert [path.name for path in out.rglob("*_failure.json")] == ["sub-01_ses-10_failure.json"]
    assert "1 done" in again("--session-label", "2")


def test_a_full_disk_at_the_last_visit_spares_them_all(again, out, monkeypatch):
    def write_draft(staging, job, *args, real=visits.write_draft):
        if job.target.stem == STEMS[-1]:
            raise OutputError("No space left.")
        return real(staging, job, *args)

    before = snapshot(out / "sub-01")
    monkeypatch.setattr(visits, "write_draft", write_draft)
    assert "2 failed" in again("--overwrite", "--participant-label", "01", code=73)
    assert snapshot(out / "sub-01") == before


def killed_before(name, bids, out):
    def hook(event, args):
        if event == "os.rename" and str(args[1]).endswith(name):
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(hook)
    return app(bids, out, *FLAGS, "--participant-label", "01", "--mem-gb", 100)


@pytest.mark.slow
def test_a_kill_leaves_no_old_visit_beside_a_new_one(again, bids, head, out):
    head.add(bids, "sub-01_ses-1")
    assert (
        exit_code(in_child(killed_before, "/sub-01_ses-2_dseg.json", bids, out)) == -signal.SIGKILL
    )
    assert took_part(out) == {"sub-01_ses-1": ["sub-01_ses-1", *STEMS]}
    assert "3 done, 1 skipped" in again()
    assert not list(out.rglob("*.partial"))


@pytest.mark.slow
def test_jobs_on_one_subject_leave_one_whole_result(again, bids, out):
    shutil.rmtree(out / "sub-01")
    jobs = [in_child(app, bids, out, *FLAGS) for _ in range(3)]
    assert list(map(exit_code, jobs)) == [0, 0, 0]
    assert "0 done, 3 skipped" in again()


def test_the_workflow_has_a_node_for_each_visit(again, bids, out, tmp_path):
    workflow = init_subject_wf(bids, out, "01", longitudinal=True, reports=False, overwrite=True)
    workflow.base_dir = tmp_path
    nodes = {node.name: node for node in workflow.run().nodes}
    for stem in STEMS:
        assert nodes[stem].result.outputs.gm.endswith(f"anat/{stem}_label-GM_probseg.nii.gz")
    assert took_part(out) == dict.fromkeys(STEMS, STEMS)
    with pytest.raises(UsageError, match="only by the method pv"):
        init_subject_wf(bids, out, "01", longitudinal=True, method="icm2")
