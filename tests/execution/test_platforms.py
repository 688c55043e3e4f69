"""What differs on macOS and Windows, as far as Linux can show it."""

import logging
import multiprocessing
import subprocess
import sys

import pytest
from nipype import Function, Node, Workflow

from mrfseg_bids.execution import local


def speak():
    import logging

    logging.getLogger("mrfseg_bids.pipeline").debug("A detail of %s.", "the fit")


@pytest.mark.parametrize("method", ["fork", pytest.param("spawn", marks=pytest.mark.slow)])
def test_workers_log_as_their_parent_does(tmp_path, monkeypatch, caplog, capfd, method):
    monkeypatch.setattr(local, "CONTEXT", multiprocessing.get_context(method))
    for name in ("nipype.workflow", "nipype.interface", "nipype.utils"):
        caplog.set_level(logging.CRITICAL, name)
    caplog.set_level(logging.DEBUG, "mrfseg_bids")
    workflow, statuses = Workflow("wf", base_dir=tmp_path), []
    workflow.add_nodes([Node(Function(function=speak), "speaker")])
    workflow.run(local.LocalPlugin(1, lambda _, status: statuses.append(status)))
    assert statuses == ["start", "end"]
    assert caplog.messages == ["A detail of the fit."]
    assert capfd.readouterr() == ("", "")


def test_without_posix_a_command_says_what_it_needs(tmp_path):
    program = (
        "import sys; sys.modules['fcntl'] = None;"
        "from mrfseg_bids.cli.app import main; sys.exit(main())"
    )
    command = sys.executable, "-c", program, tmp_path, tmp_path / "out", "participant"
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.startswith("error: mrfseg needs Linux or macOS") and "WSL" in done.stderr
