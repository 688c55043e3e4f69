"""``--use-plugin`` with stand-ins for a scheduler's commands. tests/ship has a real Slurm."""

import os
import signal
import time

import numpy as np
import pytest
from nipype.utils.filemanip import loadpkl
from tools import app, exit_code, in_child, load, read_json, save, write_json

from mrfseg_bids.execution import batch, schedulers
from mrfseg_bids.execution.plugins import Plugin

#: Each notes its arguments, and then runs a test's own lines. $N counts its calls.
COMMAND = """#!/bin/bash
cd {folder}
case "$1" in --test-only) echo "$@" > trial; {trial}; exit;; esac
echo "$@" >> {name}.calls
N=$(wc -l < {name}.calls)
{lines}
"""
SUBMITTED = 'echo "Submitted batch job $N"'
LIMIT = "sbatch: error: QOSMaxSubmitJobPerUserLimit"
#: How each scheduler takes a job; and how it tells of one that is queued, and of one that is gone.
OTHERS = {
    "SGE": (
        {"qsub": "echo Your job $N '(\"name\")' has been submitted"},
        "qstat",
        "echo '<job_info/>'",
        "echo 'Following jobs do not exist: ' >&2; exit 1",
    ),
    "PBS": (
        {"qsub": "echo $N.server"},
        "qstat",
        "echo 'job_state = Q'",
        "echo 'qstat: Unknown Job Id' >&2; exit 153",
    ),
    "LSF": (
        {"bsub": 'echo "Job <$N> is submitted"'},
        "bjobs",
        "echo $1 me PEND",
        'echo "Job <$1> is not found" >&2',
    ),
    "OAR": (
        {"oarsub": """printf '{\\n"job_id": %d\\n}' $N"""},
        "oarstat",
        "echo $3: Waiting",
        "echo $3: Error",
    ),
    "Condor": (
        {"condor_qsub": "echo Your job $N has been submitted"},
        "condor_q",
        'if [[ $2 == -af ]]; then echo $1; else echo "me ID: $1 _ _ 1 1 $1.0"; fi',
        "",
    ),
}


class Cluster:
    """Its jobs run in this process, at the turn of the command's loop that the test chooses."""

    def __init__(self, folder, bids, out, monkeypatch):
        self.folder, self.bids, self.out = folder, bids, out
        self.turn, self.finish_at = 0, 1
        self.install(sbatch=SUBMITTED, squeue="", scancel="")
        collect = batch.BatchPlugin._collect

        def one_turn(plugin):
            self.turn += 1
            assert self.turn < 100, "the wait does not end"
            if self.turn >= self.finish_at:
                for node in plugin._jobs.values():
                    if not batch._has_result(node):
                        stored = max(out.rglob(f"node_*_{node.name}.pklz"))
                        loadpkl(stored)["node"].run()
            collect(plugin)

        monkeypatch.setattr(batch.BatchPlugin, "_collect", one_turn)

    def install(self, trial="true", **commands):
        for name, lines in commands.items():
            text = COMMAND.format(folder=self.folder, name=name, lines=lines, trial=trial)
            (self.folder / name).write_text(text)
            (self.folder / name).chmod(0o755)

    def calls(self, name):
        path = self.folder / f"{name}.calls"
        return path.read_text().splitlines() if path.exists() else []

    def run(self, plugin="SLURM", flags=(), **arguments):
        path = self.folder / "plugin.json"
        write_json(path, {"plugin": plugin, "plugin_args": {"retry_timeout": 0.001} | arguments})
        return app(self.bids, self.out, "--use-plugin", path, "--no-reports", *flags)

    def failures(self):
        return [read_json(path)["Error"] for path in sorted(self.out.rglob("*_failure.json"))]


@pytest.fixture
def cluster(tmp_path, bids, head, result, out, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.delenv("LOGNAME", raising=False)
    monkeypatch.setattr(batch, "POLL_SECONDS", 0.01)
    head.add(bids, "sub-1", "sub-2")
    return Cluster(tmp_path, bids, out, monkeypatch)


def test_the_scripts_run_and_failures_come_back(cluster, bids, head, labels, out):
    save(bids / "sub-2/anat/sub-2_PDw.nii.gz", 0 * head.pd, head.affine)
    cluster.install(sbatch=f'(($N == 1)) || bash "${{!#}}" >&2; {SUBMITTED}')
    assert cluster.run(sbatch_args="--time=5") == 1
    np.testing.assert_array_equal(load(out / "sub-1/anat/sub-1_dseg.nii.gz"), labels)
    assert "constant" in "".join(cluster.failures())
    assert all("--time=5 --cpus-per-task=1 --mem=" in call for call in cluster.calls("sbatch"))


@pytest.mark.parametrize(
    "squeue",
    [
        "printf '1 COMPLETED\\n2 COMPLETED\\n'",
        "echo 'slurm_load_jobs error: Invalid job id specified' >&2; exit 1",
    ],
)
def test_a_result_that_shows_late(cluster, squeue, monkeypatch):
    clock = time.monotonic
    monkeypatch.setattr(batch.time, "monotonic", lambda: clock() + 20 * cluster.turn)
    cluster.install(squeue=squeue)
    cluster.finish_at = 5  # 80 s after the jobs were seen to end
    assert (cluster.run(), cluster.failures()) == (0, [])


@pytest.mark.parametrize(
    "squeue",
    [
        "echo 'slurm_load_jobs error: Socket timed out on send/recv operation' >&2; exit 1",
        "echo 'Unable to contact slurm controller (connect failure)' >&2; exit 1",
        "printf '1 PENDING\\n2 REQUEUE_HOLD\\n'",
        "[[ $SQUEUE_STATES ]] || printf '1 PENDING\\n2 RUNNING\\n'",
    ],
)
def test_jobs_that_are_not_over_are_waited_for(cluster, squeue, monkeypatch):
    monkeypatch.setenv("SQUEUE_STATES", "FAILED")
    cluster.install(squeue=f"(($N < 3)) || exit 0\n{squeue}")
    cluster.finish_at = 3
    assert (cluster.run(job_finished_timeout=0), cluster.failures()) == (0, [])
    assert len(cluster.calls("squeue")) == 2  # one for all jobs, until their results are there


@pytest.mark.parametrize("answer", ["Submitted batch job $N on cluster far", "$N;far"])
def test_jobs_on_another_cluster(cluster, answer):
    listing = "printf 'CLUSTER: far\\n1 RUNNING\\n2 RUNNING\\n'"
    squeue = f"[[ $1 != --clusters=far ]] || (($N > 2)) || {listing}"
    cluster.install(sbatch=f'echo "{answer}"', squeue=squeue)
    cluster.finish_at = 3
    assert cluster.run(sbatch_args="--clusters=near,far", job_finished_timeout=0) == 0


def test_a_lost_job_is_reported_with_its_state(cluster):
    cluster.install(squeue="echo 1 OUT_OF_MEMORY")
    cluster.finish_at = np.inf
    assert cluster.run(job_finished_timeout=0.05) == 1
    first, second = cluster.failures()
    assert "ended as OUT_OF_MEMORY" in first and "was killed" in second


def test_a_result_ends_the_wait_whatever_the_scheduler_says(cluster):
    cluster.install(squeue="printf '1 RUNNING\\n2 COMPLETING\\n'")
    assert cluster.run() == 0
    assert (cluster.turn, cluster.calls("scancel")) == (1, [])


@pytest.mark.parametrize("plugin", OTHERS)
def test_other_schedulers_jobs_are_awaited_until_they_are_gone(
    cluster, plugin, tmp_path_factory, monkeypatch
):
    submit, query, queued, gone = OTHERS[plugin]
    cluster.install(**submit, **{query: f"if (($N < 4)); then {queued}\nelse :\n{gone}\nfi"})
    cluster.finish_at = np.inf
    monkeypatch.chdir(here := tmp_path_factory.mktemp("here"))
    assert cluster.run(plugin, ("--participant-label", 1), job_finished_timeout=0) == 1
    (failure,) = cluster.failures()
    assert "was killed" in failure and len(cluster.calls(query)) == 4
    assert not list(here.iterdir())


def test_lsf_reads_no_requests_from_a_template(caplog):
    plugin = Plugin("LSF", {"template": "#!/bin/sh\n#BSUB -n 4 -R rusage[mem=9]"})
    ours = "-n 2 -R 'span[hosts=1]' -R 'rusage[mem=1024]'"
    assert plugin.node_args(2, 1) == {"bsub_args": ours}
    schedulers.ThroughNipype(plugin)
    assert "bsub_args" in caplog.text


def test_a_full_queue_is_waited_out(cluster, capfd, monkeypatch):
    monkeypatch.setattr(batch, "QUIET_SECONDS", 0)
    cluster.install(
        sbatch=f"if (($N > 1)) && [[ ! -e room ]]; then echo {LIMIT} >&2; exit 1; fi; {SUBMITTED}",
        squeue="(($N < 3)) || touch room; printf '1 RUNNING\\n2 RUNNING\\n'",
    )
    cluster.finish_at = 4
    assert cluster.run(max_tries=0) == 0
    said = capfd.readouterr().err
    assert said.count(LIMIT) == 1 and "Waiting for SLURM: 1 job(s) submitted, 1 to" in said


@pytest.mark.parametrize(("plugin", "command"), [("SLURM", "sbatch"), ("PBS", "qsub")])
def test_a_job_that_is_always_refused_fails_alone(cluster, out, plugin, command):
    accept = SUBMITTED if plugin == "SLURM" else 'echo "$N.server"'
    lines = f"if [[ $* == *sub-1* ]]; then echo too large >&2; exit 1; fi; {accept}"
    cluster.install(**{command: lines}, qstat="echo Unknown Job Id >&2")
    assert cluster.run(plugin, max_tries=2) == 1
    (failure,) = cluster.failures()
    assert failure.endswith(f"{plugin} refused it: too large.")
    assert (out / "sub-2/anat/sub-2_dseg.json").exists()


def test_the_trial_is_the_real_submission(cluster, monkeypatch):
    monkeypatch.setenv("ACCOUNT", "lab")
    assert cluster.run(sbatch_args="--account=$ACCOUNT") == 0
    trial = (cluster.folder / "trial").read_text().removeprefix("--test-only").strip()
    assert trial.startswith("--account=lab --cpus-per-task=1 --mem=")
    assert all(trial in call for call in cluster.calls("sbatch"))


@pytest.mark.parametrize(("reason", "code"), [("invalid partition", 2), (LIMIT, 0)])
def test_a_refused_trial_stops_the_run_unless_the_queue_is_full(cluster, out, capfd, reason, code):
    cluster.install(sbatch=SUBMITTED, trial=f"echo {reason} >&2; exit 1")
    assert cluster.run() == code
    assert (reason in capfd.readouterr().err) == (not out.exists()) == bool(code)


def test_a_command_that_hangs(monkeypatch):
    monkeypatch.setattr(schedulers, "_TIMEOUT_SECONDS", 0.05)
    with pytest.raises(schedulers.SchedulerError, match="timed out"):
        schedulers._run("sleep 5")


@pytest.mark.parametrize(
    ("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGHUP, -1)]
)
def test_stopping_cancels_the_jobs(cluster, number, code):
    """The signal comes in the midst of the second submission."""
    cluster.install(sbatch=f"(($N < 2)) || kill -{int(number)} $(cat pid); {SUBMITTED}")

    def run():
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
        (cluster.folder / "pid").write_text(str(os.getpid()))
        return cluster.run()

    assert exit_code(in_child(run)) == code
    assert (cluster.calls("scancel"), cluster.failures()) == (["1 2"], [])
