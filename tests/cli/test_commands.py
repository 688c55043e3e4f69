"""The command lines."""

import os
import pty
import subprocess
import sys
import tempfile
import termios

import numpy as np
import pytest
from tools import BIN, NO_NETWORK, app, bare, dice, exit_code, in_child, load, read_json, save

from mrfseg_bids import __version__
from mrfseg_bids.cli import segment as segment_cli
from mrfseg_bids.cli import train as train_cli
from mrfseg_bids.cli.app import build_parser
from mrfseg_bids.core.options import METHODS
from mrfseg_bids.engine import fit as engine
from mrfseg_bids.stages.registry import DECLARATIONS, RunOptions


def loose(*words):
    return segment_cli.main([str(word) for word in words])


@pytest.mark.parametrize("flag", ["--help", "--version"])
@pytest.mark.parametrize("command", ["mrfseg", "mrfseg-segment"])
def test_help_and_version_load_nothing_heavy(command, flag):
    run = subprocess.run(
        [sys.executable, "-X", "importtime", BIN / command, flag], capture_output=True, text=True
    )
    assert run.returncode == 0
    assert (__version__ if flag == "--version" else "--method") in run.stdout
    loaded = {line.split()[-1] for line in run.stderr.splitlines()}
    assert "argparse" in loaded
    assert not loaded & {"numba", "nipype", "numpy", "bids"}


def test_a_real_run_needs_no_network_no_home_and_no_user(bids, head, labels, out, tmp_path):
    head.add(bids, "sub-01")
    unknown_uid = "import pwd; pwd.getpwuid = {}.__getitem__"
    (tmp_path / "sitecustomize.py").write_text(NO_NETWORK + unknown_uid)
    run = subprocess.run(
        [BIN / "mrfseg", "bids", "out", "participant"],
        cwd=tmp_path,
        env=bare(tmp_path),
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    assert (run.stdout, "\r" in run.stderr) == ("", False)
    assert "[1/1] sub-01: done\n" in run.stderr
    assert run.stderr.endswith(f"Open the report: {out / 'sub-01.html'}\n")
    np.testing.assert_array_equal(load(out / "sub-01/anat/sub-01_dseg.nii.gz"), labels)
    assert {p.name for p in tmp_path.iterdir()} <= {
        "bids",
        "out",
        "sitecustomize.py",
        "__pycache__",
    }


def test_a_run_needs_no_temporary_folder(bids, head, labels, out, monkeypatch):
    def read_only_root():
        raise FileNotFoundError("No usable temporary directory found")

    monkeypatch.setattr(tempfile, "gettempdir", read_only_root)
    head.add(bids, "sub-01")
    assert app(bids, out, "--no-reports") == 0
    np.testing.assert_array_equal(load(out / "sub-01/anat/sub-01_dseg.nii.gz"), labels)
    assert not list(out.glob("logs/mrfseg_*"))


def test_a_terminal_gets_a_progress_bar(bids, head, result, out):
    head.add(bids, "sub-01", "sub-02")
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))

    def on_terminal():
        sys.stderr = os.fdopen(terminal, "w")
        return app(bids, out, "--no-reports")

    assert exit_code(in_child(on_terminal)) == 0
    shown = os.read(screen, 100_000).decode()
    assert " 50%|" in shown
    assert shown.count("sub-02: done") == 1


@pytest.mark.parametrize(
    ("case", "code", "words"),
    [
        ("no folder", 16, "no such folder"),
        ("no description", 16, "dataset_description.json does not exist"),
        ("unknown subject", 18, "no subject sub-02"),
        ("unknown session", 18, "no PD/T2 scan"),
        ("only T1w", 18, "no PD/T2 scan"),
        ("output is input", 2, "input dataset"),
        ("output is a link to the input", 2, "input dataset"),
        ("output in a subject", 2, "input dataset"),
        ("output under a file", 73, "cannot be written"),
        ("no model", 2, "absent.json does not exist"),
        ("no filter", 2, "absent.json does not exist"),
        ("no plugin", 2, "absent.json does not exist"),
        ("group first", 18, "no results"),
    ],
)
def test_one_sentence_and_an_exit_code(bids, head, out, tmp_path, capfd, case, code, words):
    head.add(bids, "sub-01")
    if case == "only T1w":
        save(bids / "sub-03/anat/sub-03_T1w.nii", head.pd, head.affine)
    (tmp_path / "link").symlink_to(bids)
    arguments = {
        "no folder": (tmp_path / "absent", out),
        "no description": (bids / "sub-01", out),
        "unknown subject": (bids, out, "--participant-label", "01", "02"),
        "unknown session": (bids, out, "--session-label", "1"),
        "only T1w": (bids, out, "--participant-label", "03"),
        "output is input": (bids, bids),
        "output is a link to the input": (bids, tmp_path / "link"),
        "output in a subject": (bids, bids / "sub-01/anat"),
        "output under a file": (bids, bids / "dataset_description.json/out"),
        "no model": (bids, out, "--model", "absent.json"),
        "no filter": (bids, out, "--bids-filter-file", "absent.json"),
        "no plugin": (bids, out, "--use-plugin", "absent.json"),
        "group first": (bids, out),
    }[case]
    assert app(*arguments, level="group" if "group" in case else "participant") == code
    [line] = "".join(capfd.readouterr()).splitlines()
    assert line.startswith("error: ") and words in line
    assert not out.exists()


@pytest.mark.parametrize(
    "flags",
    [
        ("--nprocs", 0),
        ("--mem-gb", "nan"),
        ("--epsilon", -1),
        ("--method", "x"),
        ("--mem", "G"),
        ("--contrasts", "T2"),
    ],
)
def test_values_out_of_range_are_usage_errors(bids, out, flags):
    with pytest.raises(SystemExit) as stop:
        app(bids, out, *flags)
    assert stop.value.code == 2


def test_flags_as_in_fmriprep(bids, head, out):
    head.add(bids, "sub-01_ses-a", "sub-01_ses-b", "sub-02_ses-a", "sub-03_ses-a")
    (bids / "dataset_description.json").unlink()
    flags = "--participant_label sub-01 02 --session-label a --skip-bids-validation --n_cpus 1"
    assert app(bids, out, *flags.split(), "--omp-nthreads", 1, "--mem-gb", 4, "--no-reports") == 0
    names = sorted(path.name for path in out.rglob("*_dseg.json"))
    assert names == ["sub-01_ses-a_dseg.json", "sub-02_ses-a_dseg.json"]


@pytest.mark.parametrize(
    "flags", [("--mem_mb", 2048), ("--mem-mb", 2048), ("--mem", "2G"), ("--mem", "2048MB")]
)
def test_flags_that_launchers_pass(bids, head, out, monkeypatch, flags):
    given = []
    monkeypatch.setattr(
        "mrfseg_bids.execution.runner.run_jobs", lambda _, machine, *__: given.append(machine)
    )
    head.add(bids, "sub-01")
    (bids / "dataset_description.json").unlink()
    assert app(bids, out, "--skip_bids_validator", *flags) == 0
    assert given[0].memory_gb == 2


def test_a_nipype_cfg_is_not_read(bids, head, tmp_path):
    head.add(bids, "sub-01")
    (tmp_path / ".nipype").mkdir()
    for folder in (tmp_path, tmp_path / ".nipype"):
        (folder / "nipype.cfg").write_text(
            "[logging]\nlog_to_file = true\nlog_directory = /no/such"
        )
    (tmp_path / "plugin.yml").write_text("plugin: Linear")
    run = subprocess.run(
        [BIN / "mrfseg", "bids", "out", "participant", "--dry-run", "--use-plugin=plugin.yml"],
        cwd=tmp_path,
        env=os.environ | {"HOME": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert (run.returncode, run.stderr) == (0, "")


def test_every_option_reaches_both_commands(bids, head, files, out, tmp_path, monkeypatch):
    received = []
    monkeypatch.setattr(engine, "fit", lambda _, __, options, **___: received.append(options))
    values = {o.name: o.choices[-1] if o.choices else o.type(o.default + 1) for o in DECLARATIONS}
    values |= {o.name: not o.default for o in DECLARATIONS if o.type is bool}
    flags = [o.flag if o.type is bool else f"{o.flag}={values[o.name]}" for o in DECLARATIONS]
    head.add(bids, "sub-01")
    app(bids, out, *flags)
    loose("--pd", files[0], "-o", tmp_path / "loose", *flags)
    assert received == [RunOptions(**values)] * 2


def test_segment_command(files, labels, out, capfd):
    assert loose("-o", out) == 2
    assert loose("--pd", out / "absent.nii", "-o", out) == 1
    assert not out.exists()
    assert loose("--pd", files[0], "--t2", files[1], "-o", out, "--epsilon", 1) == 0
    assert "pv does not use the option epsilon" in capfd.readouterr().err
    np.testing.assert_array_equal(load(out / "dseg.nii.gz"), labels)


def test_a_run_ends_with_its_report_if_it_has_one(files, out, capfd):
    flags = "--pd", files[0], "--t2", files[1], "-o", out, "--prefix"
    assert loose(*flags, "one") == 0
    assert capfd.readouterr().err.endswith(f"Open the report: {out / 'one_report.html'}\n")
    assert loose(*flags, "two", "--no-reports") == 0
    assert "Open" not in capfd.readouterr().err and (out / "two_dseg.nii.gz").exists()


def test_the_help_ends_with_examples_that_parse():
    parser = build_parser()
    examples = parser.format_help().partition("\nexamples:\n")[2].replace("\\\n", "")
    commands = [line.split() for line in examples.splitlines() if line.startswith("    mrfseg")]
    assert len(commands) > 2 and commands[-1] == examples.splitlines()[-1].split()
    for _, *words in commands:
        assert parser.parse_args(words).bids_dir.name == "bids"


def test_a_lone_t2_runs_with_a_notice(files, head, out, capfd):
    assert loose("--t2", files[1], "-o", out) == 0
    notice = f"note: {files[1]}: Only {files[1].name} is given, so it runs as a single echo (T2w)."
    assert notice in capfd.readouterr().err
    assert dice(load(out / "dseg.nii.gz") == 2, head.truth == 2) > 0.7


def test_a_mask_on_another_grid_bounds_the_brain(files, head, out, tmp_path):
    brain = np.isin(head.truth, (1, 2, 3))
    shift = np.eye(4)
    shift[0, 3] = 2
    mask = save(tmp_path / "mask.nii", brain[2:].astype(np.uint8), head.affine @ shift)
    assert loose("--pd", files[0], "--t2", files[1], "--mask", mask, "-o", out) == 0
    found = load(out / "desc-brain_mask.nii.gz") > 0
    assert not found[~brain].any()
    assert dice(found, brain) > 0.99


@pytest.fixture(scope="module")
def model(other_head, tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    pd, t2 = other_head.save(folder)
    truth = save(folder / "labels.nii", other_head.truth, other_head.affine)
    words = ["--pd", pd, "--t2", t2, "--labels", truth, "-o", folder / "model.json"]
    assert train_cli.main([str(word) for word in words]) == 0
    return folder / "model.json"


@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_a_model_with_its_extra_class(bids, head, model, out, method):
    head.add(bids, "sub-01")
    assert app(bids, out, "--method", method, "--model", model, "--sweeps", 30) == 0
    anat = out / "sub-01/anat"
    assert dice(load(anat / "sub-01_dseg.nii.gz") == 2, head.truth == 2) > 0.7
    assert (anat / "sub-01_label-L_probseg.nii.gz").exists()
    assert read_json(anat / "sub-01_dseg.json")["Model"]["Source"] == str(model)


def test_a_model_counts_by_its_content(files, model, out, tmp_path, capfd):
    def skips(text, name):
        (tmp_path / name).write_text(text)
        assert loose("--pd", files[0], "--t2", files[1], "-o", out, "--model", tmp_path / name) == 0
        return "Skipped" in capfd.readouterr().err

    text = model.read_text()
    assert [skips(text, "a"), skips(text, "b"), skips(text + " ", "b")] == [False, True, False]
