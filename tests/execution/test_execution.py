"""CPUs, memory, workers and Nipype's plugins."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from tools import app, load, read_json, save

from mrfseg_bids.engine import fit as engine
from mrfseg_bids.errors import UsageError
from mrfseg_bids.execution import resources
from mrfseg_bids.execution.machine import Machine
from mrfseg_bids.execution.memory import memory_gb
from mrfseg_bids.execution.plugins import Plugin, read_plugin_file
from mrfseg_bids.pipeline import visits
from mrfseg_bids.stages.registry import RunOptions

GB = 2**30
BOTH = "--cpus-per-task=2 --mem=1536M"


@pytest.mark.parametrize(
    ("files", "variables", "expected"),
    [
        ({}, {}, (48, 256)),
        ({"self": "0::/a/b", "a/b/cpu.max": "max 100000", "a/b/memory.max": "max"}, {}, (48, 256)),
        ({"self": "0::/a/b", "a/cpu.max": "250000 100000", "a/b/memory.max": 3 * GB}, {}, (3, 3)),
        (
            {
                "self": "4:cpu,cpuacct:/docker/x\n3:memory:/job\n1:name=systemd:/",
                "cpu/cpu.cfs_quota_us": 200000,
                "cpu/cpu.cfs_period_us": 100000,
                "memory/job/memory.limit_in_bytes": 5 * GB,
                "memory/memory.limit_in_bytes": 2**63 - 4096,
            },
            {},
            (2, 5),
        ),
        (
            {"self": "4:cpu:/", "cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 9},
            {},
            (48, 256),
        ),
        ({}, {"CPUS_PER_TASK": 4, "CPUS_ON_NODE": 8, "MEM_PER_CPU": 512}, (4, 2)),
        ({}, {"CPUS_ON_NODE": 8, "MEM_PER_NODE": 6144}, (8, 6)),
        ({}, {"MEM_PER_NODE": 0}, (48, 256)),
    ],
)
def test_defaults_follow_the_job_not_the_node(tmp_path, monkeypatch, files, variables, expected):
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(os, "environ", {f"SLURM_{k}": str(v) for k, v in variables.items()})
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(48), raising=False)
    monkeypatch.setattr(os, "sysconf", {"SC_PAGE_SIZE": GB, "SC_PHYS_PAGES": 256}.get)
    assert (resources.available_cpus(), resources.available_memory_gb()) == expected


@pytest.mark.parametrize(
    ("scans", "flags", "workers", "threads"),
    [
        (1, (), 0, 2),
        (5, (), 2, 1),
        (1, ("--mem-gb", 1), 1, 2),
        (2, ("--omp-nthreads", 8), 1, 2),
        (2, ("--mem-gb", 0.7), 1, 2),
    ],
)
def test_how_cpus_are_shared(bids, head, result, out, monkeypatch, scans, flags, workers, threads):
    real, notes = engine.fit, out.with_name("notes")

    def fit(*args, **keywords):
        with notes.open("a") as file:
            print(os.getpid(), keywords["threads"], file=file)
        return real(*args, **keywords)

    monkeypatch.setattr(engine, "fit", fit)
    head.add(bids, *(f"sub-{number}" for number in range(scans)))
    assert app(bids, out, "--no-reports", "--nprocs", 2, "--mem-gb", 8, *flags) == 0
    seen = np.loadtxt(notes, dtype=int, ndmin=2)
    assert len(set(seen[:, 0]) - {os.getpid()}) == workers
    assert seen[:, 1].tolist() == [threads] * scans


def test_a_lone_scan_starts_without_nipype(bids, head, result, out):
    head.add(bids, "sub-1")
    program = "import sys; from mrfseg_bids.cli.app import main; main(); print(*sys.modules)"
    flags = "participant", "--no-reports", "--mem-gb=64"
    imported = subprocess.check_output([sys.executable, "-c", program, bids, out, *flags]).split()
    assert b"numba" in imported and b"nipype" not in imported


def test_the_memory_estimate_follows_the_header(files, tmp_path):
    large = save(tmp_path / "large.nii.gz", np.zeros((256, 256, 256), np.uint8), np.eye(4))
    small, large = (memory_gb([path], RunOptions()) for path in (files[0], large))
    assert 0.3 < small < 1 < large < 4


@pytest.mark.parametrize(
    ("name", "args", "threads", "expected"),
    [
        ("SLURM", {"sbatch_args": "-p x-cpu"}, 2, "--cpus-per-task=2 --mem=1536M"),
        ("SLURM", {"sbatch_args": "--mem-per-cpu=4G"}, 2, "--cpus-per-task=2"),
        ("SLURM", {"template": "#!/bin/sh\n#SBATCH -c 4\nx --mem"}, 2, "--mem=1536M"),
        ("SLURM", {"template": "#!/bin/sh\n##SBATCH --mem=9G\n# SBATCH -c 4"}, 2, BOTH),
        ("SLURM", {"template": "#!/bin/sh\n#SBATCH -t 5 # --mem=9G\nx\n#SBATCH -c 4"}, 2, BOTH),
        ("SLURM", {"sbatch_args": "--mem-bind=local --comment='no --mem'"}, 2, BOTH),
        ("SLURM", {"sbatch_args": "-c4 $REQUEST"}, 2, ""),
        ("SGE", {"template": "#!/bin/sh\n##$ -l h_vmem=8G"}, 1, "-l mem_free=1536M"),
        ("SGE", {}, 2, "-pe smp 2 -l mem_free=1536M"),
        ("SGE", {"qsub_args": "-l h_vmem=8G"}, 1, ""),
        ("PBS", {}, 2, "-l nodes=1:ppn=2 -l mem=1536mb"),
    ],
)
def test_requests_add_to_the_users_own(name, args, threads, expected, monkeypatch):
    monkeypatch.setenv("REQUEST", "--mem 4G")
    assert list(Plugin(name, args).node_args(threads, 1.5).values()) == [expected]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_plugin_file(tmp_path, encoding):
    text = "# für alle\r\nPlugin: slurm\r\nplugin_args:\r\n\tsbatch_args: -p\xa0short\r\n"
    text += "\tmax_jobs: '20'\r\n\ttemplate:\r\n"
    (tmp_path / "p.yml").write_bytes(text.encode(encoding))
    expected = Plugin("SLURM", {"sbatch_args": "-p short", "max_jobs": 20})
    assert read_plugin_file(tmp_path / "p.yml") == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("plugin: SLURMGraph", "hide failures"),
        ("plugin: Slurp", "no plugin called Slurp"),
        ("plugin: SLURM\nargs: {}", "'args' is neither"),
        ("plugin: MultiProc\nplugin_args: {n_procs: 0}", "'n_procs' must be a number"),
        ("plugin: [", "line 1"),
        ("", "must hold the key"),
    ],
)
def test_bad_plugin_file(tmp_path, text, cause):
    (tmp_path / "p.yml").write_text(text)
    with pytest.raises(UsageError, match=f"p.yml.*{cause}"):
        read_plugin_file(tmp_path / "p.yml")


@pytest.mark.parametrize("limit", [{"n_procs": 1}, {"n_procs": 2, "memory_gb": 1}])
def test_multiprocs_limits_hold(limit):
    machine = Machine(cpus=8, memory_gb=64, plugin=Plugin("MultiProc", limit))
    assert machine.share([1.0] * 3) == machine.share([1.0]) == (1, limit["n_procs"])


def dying(monkeypatch, stem, *, after_writing=False):
    """Kill the process that segments one scan, as the kernel does for lack of memory."""
    real, tester = visits.process, os.getpid()

    def process(job):
        if job.target.stem != stem:
            return real(job)
        assert os.getpid() != tester
        if after_writing:
            real(job)
        os.kill(os.getpid(), signal.SIGKILL)

    monkeypatch.setattr(visits, "process", process)


@pytest.mark.parametrize("plugin", [None, "Linear", "MultiProc"])
def test_on_one_cpu_a_killed_scan_spares_the_rest(bids, head, labels, out, monkeypatch, plugin):
    head.add(bids, "sub-1", "sub-2")
    dying(monkeypatch, "sub-1")
    out.with_name("plugin.yml").write_text(f"plugin: {plugin}")
    flags = ["--use-plugin", out.with_name("plugin.yml")] if plugin else []
    for _ in range(2):  # the second time it is alone
        assert app(bids, out, "--no-reports", "--mem-gb", 2, *flags) == 1
        np.testing.assert_array_equal(load(out / "sub-2/anat/sub-2_dseg.nii.gz"), labels)
        record = out / "logs/sub-1/sub-1_failure.json"
        assert "lack of memory" in read_json(record)["Error"]
        record.unlink()


def test_a_whole_result_is_no_failure(bids, head, labels, out, monkeypatch):
    head.add(bids, "sub-1")
    dying(monkeypatch, "sub-1", after_writing=True)
    assert app(bids, out, "--no-reports", "--mem-gb", 1) == 0
    assert not list(out.rglob("*_failure.json"))
