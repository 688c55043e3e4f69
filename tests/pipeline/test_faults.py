"""Kills, signals, full disks, bad scans and jobs that run at once."""

import itertools
import json
import os
import resource
import shutil
import signal
import sys
import time
from multiprocessing.connection import wait

import numpy as np
import pytest
from tools import (
    FORK,
    app,
    exit_code,
    in_child,
    load,
    read_json,
    save,
    snapshot,
    validation_errors,
)

from mrfseg_bids import segment
from mrfseg_bids.engine import fit as engine
from mrfseg_bids.engine.types import FitError
from mrfseg_bids.errors import InputError
from mrfseg_bids.pipeline import steps


def contents(root):
    """A report that is redrawn from the files may differ by rounding, so it only has to parse."""
    found = {name: content for name, (content, _) in snapshot(root).items()}
    for name in found:
        if name.endswith(".html"):
            found[name] = found[name].rstrip().endswith(b"</html>")
        elif name.endswith("figures.json"):
            found[name] = tuple(json.loads(found[name]))
    return found


@pytest.mark.parametrize("nprocs", [1, 2])
def test_bad_scans_do_not_stop_the_rest(bids, head, labels, out, capfd, nprocs):
    head.add(bids, "sub-1", "sub-2_run-1", "sub-2_run-2", "sub-3", "sub-4", "sub-5")
    os.truncate(bids / "sub-1/anat/sub-1_T2w.nii.gz", 5000)
    save(bids / "sub-2/anat/sub-2_run-1_PDw.nii.gz", 0 * head.pd, head.affine)
    (bids / "sub-3/anat/sub-3_PDw.json").write_text("{")
    assert app(bids, out, "--participant-label", 5) == 0
    assert app(bids, out, "--nprocs", nprocs) == 1
    said = "".join(capfd.readouterr())
    assert said.splitlines()[-2:] == [
        "2 done, 1 skipped, 3 failed: sub-1, sub-2_run-1, sub-3.",
        f"Open the first of 5 reports: {out / 'sub-1.html'}",
    ]
    for cause in ("T2w.nii.gz is truncated", "PDw.nii.gz is a constant", "PDw.json is not valid"):
        assert said.count(cause) == 1
    assert "Traceback" not in said
    for stem in ("sub-2/anat/sub-2_run-2", "sub-4/anat/sub-4"):
        np.testing.assert_array_equal(load(out / f"{stem}_dseg.nii.gz"), labels)
    assert not list(out.glob("sub-[13]/anat/[!.]*"))
    assert any("is truncated" in log.read_text() for log in out.glob("logs/*.log"))
    assert app(bids, out, level="group") == 0
    assert "is truncated" in (out / "group_report.html").read_text()
    assert validation_errors(out) == []


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (FitError("the fit collapsed"), "T2w.nii.gz cannot be segmented: the fit collapsed."),
        (ZeroDivisionError("a bug"), "sub-01: Unexpected ZeroDivisionError: a bug"),
        (MemoryError(), "not enough memory"),
    ],
)
def test_errors_of_the_engine(bids, head, out, capfd, monkeypatch, error, words):
    def fit(*args, **keywords):
        raise error

    monkeypatch.setattr(engine, "fit", fit)
    head.add(bids, "sub-01")
    for flags in ((), ("-v",)):
        assert app(bids, out, *flags) == 1
        said = "".join(capfd.readouterr())
        assert words in said
        assert ("Traceback" in said) == bool(flags)
    assert not list(out.rglob("*.nii.gz"))


def test_a_refusal_gives_the_cause_that_loading_found(head, tmp_path, out, monkeypatch):
    def refuse(*args, **keywords):
        raise FitError("no head was found")

    monkeypatch.setattr(engine, "fit", refuse)
    clipped = save(tmp_path / "t2.nii", np.minimum(head.t2, 330), head.affine)
    with pytest.raises(InputError, match=r"cannot be segmented\. .*clipped.*: no head was found"):
        segment(t2=clipped, output_dir=out)


def test_a_killed_worker_costs_only_its_scan(bids, head, result, out, monkeypatch):
    make = steps.load_and_fit

    def killed_on_sub_2(job, earlier):
        if job.target.stem == "sub-2":
            os.kill(os.getpid(), signal.SIGKILL)
        return make(job, earlier)

    monkeypatch.setattr(steps, "load_and_fit", killed_on_sub_2)
    head.add(bids, "sub-1", "sub-2", "sub-3", "sub-4")
    assert app(bids, out, "--nprocs", 2, "--no-reports") == 1
    assert sorted(path.name[4] for path in out.rglob("*_dseg.json")) == ["1", "3", "4"]
    assert "killed" in read_json(out / "logs/sub-2/sub-2_failure.json")["Error"]


def killed_at(step, bids, out):
    """Run the app, and die just before it renames or removes a file for the ``step``-th time."""
    steps = itertools.count()

    def hook(event, args):
        changes_output = event in ("os.rename", "os.remove") and str(args[0]).startswith(str(out))
        if changes_output and next(steps) == step:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(hook)
    return app(bids, out)


def test_a_kill_leaves_whole_files_and_a_rerun_finishes(bids, head, other_head, out, tmp_path):
    """The run replaces an older result, which is when a mixture could arise."""
    other_head.add(bids, "sub-01")
    assert app(bids, out) == 0
    old = contents(shutil.copytree(out, tmp_path / "old"))
    head.add(bids, "sub-01")
    assert app(bids, out) == 0
    new = contents(out)
    for step in (0, 1, 4, 16, 23, 24, 25):
        shutil.rmtree(out)
        shutil.copytree(tmp_path / "old", out)
        assert exit_code(in_child(killed_at, step, bids, out)) == -signal.SIGKILL
        visible = {name: data for name, data in contents(out).items() if "partial" not in name}
        assert all(data in (old[name], new[name]) for name, data in visible.items())
        if "sub-01/anat/sub-01_dseg.json" in visible:
            assert visible.items() <= old.items() or visible.items() <= new.items()
        assert app(bids, out) == 0
        assert contents(out).items() >= new.items()
        assert not list(out.glob("sub-01/anat/*.partial"))


def test_a_full_disk_spares_the_earlier_result(bids, head, other_head, labels, out, capfd):
    def with_little_space():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
        return app(bids, out, "--nprocs", 2, "--no-reports")

    other_head.add(bids, "sub-01")
    assert app(bids, out) == 0
    before = snapshot(out)
    head.add(bids, "sub-01")
    assert exit_code(in_child(with_little_space)) == 73
    assert "cannot be written" in capfd.readouterr().err
    assert snapshot(out) == before
    assert app(bids, out) == 0
    np.testing.assert_array_equal(load(out / "sub-01/anat/sub-01_dseg.nii.gz"), labels)


@pytest.mark.parametrize("nprocs", [1, 2])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_signals_stop_the_workers(bids, head, out, capfd, monkeypatch, number, nprocs):
    receiver, sender = FORK.Pipe(duplex=False)

    def endless_fit(*args, **keywords):
        sender.send("fitting")
        time.sleep(600)

    monkeypatch.setattr(engine, "fit", endless_fit)
    head.add(bids, "sub-1", "sub-2", "sub-3")
    process = in_child(app, bids, out, "--nprocs", nprocs, "-w", out.with_name("work"))
    sender.close()
    assert [receiver.recv() for _ in range(nprocs)] == ["fitting"] * nprocs
    os.kill(process.pid, number)
    assert exit_code(process) == (-number if number == signal.SIGKILL else 128 + number)
    assert wait([receiver], 60)
    with pytest.raises(EOFError):  # every process that held the other end is gone
        receiver.recv()
    assert "Traceback" not in capfd.readouterr().err


@pytest.mark.slow
def test_twenty_jobs_at_once(bids, head, labels, out, tmp_path):
    subjects = [f"sub-{number:02}" for number in range(20)]
    head.add(bids, *subjects)
    start = FORK.Barrier(len(subjects))

    def job(subject):
        start.wait()
        return app(bids, out, "--participant-label", subject, "-w", tmp_path / "work")

    processes = [in_child(job, subject) for subject in subjects]
    assert [exit_code(process) for process in processes] == [0] * 20
    for subject in subjects:
        np.testing.assert_array_equal(load(out / f"{subject}/anat/{subject}_dseg.nii.gz"), labels)
    assert len(read_json(out / "dataset_description.json")["GeneratedBy"]) == 1
    assert validation_errors(out) == []


def test_jobs_on_one_scan_leave_one_whole_result(bids, head, result, out):
    head.add(bids, "sub-01")
    processes = [in_child(app, bids, out, "--overwrite") for _ in range(3)]
    assert [exit_code(process) for process in processes] == [0] * 3
    before = snapshot(out)
    assert app(bids, out) == 0
    assert snapshot(out) == before
