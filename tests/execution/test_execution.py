"""CPUs, memory, workers and Nipype's plugins."""

import os

import numpy as np
import pytest
from tools import app, load, read_json, save

from mrfseg_bids.engine import fit as engine
from mrfseg_bids.errors import UsageError
from mrfseg_bids.execution import resources
from mrfseg_bids.execution.memory import memory_gb
from mrfseg_bids.execution.plugins import Plugin, read_plugin_file
from mrfseg_bids.inputs.scan import Scan

GB = 2**30
ACCEPT = '[ "$1" = --test-only ] && exit 0\n'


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
        (2, ("--omp-nthreads", 8), 0, 2),
        (2, ("--mem-gb", 0.7), 0, 2),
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


def test_the_memory_estimate_follows_the_header(files, tmp_path):
    large = save(tmp_path / "large.nii.gz", np.zeros((256, 256, 256), np.uint8), np.eye(4))
    small, large = (memory_gb(Scan.from_files(pd=path)) for path in (files[0], large))
    assert 0.3 < small < 1 < large < 4


@pytest.mark.parametrize(
    ("name", "args", "threads", "expected"),
    [
        ("SLURM", {"sbatch_args": "-p x-cpu"}, 2, "--cpus-per-task=2 --mem=1536M"),
        ("SLURM", {"sbatch_args": "--mem-per-cpu=4G"}, 2, "--cpus-per-task=2"),
        ("SLURM", {"template": "#!/bin/sh\n#SBATCH -c 4\nx --mem"}, 2, "--mem=1536M"),
        ("SGE", {}, 2, "-pe smp 2 -l mem_free=1536M"),
        ("SGE", {"qsub_args": "-l h_vmem=8G"}, 1, ""),
        ("PBS", {}, 2, "-l nodes=1:ppn=2 -l mem=1536mb"),
    ],
)
def test_requests_add_to_the_users_own(name, args, threads, expected):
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
        ("plugin: [", "line 1"),
        ("", "must hold the key"),
    ],
)
def test_bad_plugin_file(tmp_path, text, cause):
    (tmp_path / "p.yml").write_text(text)
    with pytest.raises(UsageError, match=f"p.yml.*{cause}"):
        read_plugin_file(tmp_path / "p.yml")


def run_with_one_bad_scan(bids, head, labels, out, plugin):
    head.add(bids, "sub-1", "sub-2")
    save(bids / "sub-2/anat/sub-2_PDw.nii.gz", 0 * head.pd, head.affine)
    out.with_name("plugin.yml").write_text(plugin)
    assert app(bids, out, "--use-plugin", out.with_name("plugin.yml"), "--no-reports") == 1
    np.testing.assert_array_equal(load(out / "sub-1/anat/sub-1_dseg.nii.gz"), labels)
    assert "constant" in read_json(out / "logs/sub-2/sub-2_failure.json")["Error"]


@pytest.mark.parametrize("plugin", ["Linear", "MultiProc"])
def test_nipypes_local_plugins(bids, head, labels, out, plugin):
    run_with_one_bad_scan(bids, head, labels, out, f"plugin: {plugin}")


@pytest.fixture
def scheduler(tmp_path, monkeypatch):
    """Stand-ins for Slurm's commands; give it what sbatch is to do."""
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.delenv("LOGNAME", raising=False)

    def install(sbatch):
        for name, script in {"sbatch": sbatch, "squeue": ""}.items():
            (tmp_path / name).write_text(f"#!/bin/bash\n{script}\n")
            (tmp_path / name).chmod(0o755)

    return install


def test_a_cluster_gets_requests_and_its_failures_come_back(bids, head, labels, out, scheduler):
    calls = out.with_name("calls")
    scheduler(f'{ACCEPT}echo "$@" >> {calls}; bash "${{!#}}" >&2; echo Submitted batch job $$')
    plugin = "{plugin: SLURM, plugin_args: {sbatch_args: --time=5}}"
    run_with_one_bad_scan(bids, head, labels, out, plugin)
    assert calls.read_text().count("--time=5 --cpus-per-task=1 --mem=") == 2


@pytest.mark.parametrize(
    ("start", "code", "words"), [("", 2, "invalid partition"), (ACCEPT, 1, "check that SLURM")]
)
def test_a_refusal_at_once_or_later(bids, head, out, scheduler, capfd, start, code, words):
    scheduler(f"{start}echo invalid partition >&2; exit 1")
    head.add(bids, "sub-1")
    out.with_name("plugin.yml").write_text("{plugin: SLURM, plugin_args: {max_tries: 0}}")
    assert app(bids, out, "--use-plugin", out.with_name("plugin.yml")) == code
    assert words in capfd.readouterr().err
