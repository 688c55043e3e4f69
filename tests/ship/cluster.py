"""A Slurm of one node, on loopback, with its own munge. It needs root."""

import os
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ship.tools import run

CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmdParameters=config_overrides
MailProg=/bin/true
MinJobAge=3600
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=100
SchedulerParameters=batch_sched_delay=0,sched_interval=1
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes=ALL Default=YES State=UP
"""
FIELDS = {"id": "%F", "task": "%K", "name": "%j", "state": "%T", "cpus": "%C", "memory": "%m"}


class Cluster:
    def __init__(self, folder):
        self.folder = folder
        self.env = {"SLURM_CONF": str(folder / "slurm.conf")}

    def jobs(self, *filters):
        """Every job so far, oldest first."""
        command = "squeue", "--noheader", "--array", "--sort=i", "--states=all", *filters
        lines = run(*command, "--format", "|".join(FIELDS.values()), env=self.env).stdout
        return [dict(zip(FIELDS, line.split("|"), strict=True)) for line in lines.splitlines()]

    def wait_for(self, condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not condition():
            logs = (f"{log.name}:\n{log.read_text()}" for log in self.folder.glob("*.log"))
            assert time.monotonic() < deadline, "\n".join(logs)
            time.sleep(0.2)

    def is_idle(self):
        command = "sinfo", "--noheader", "--format=%T"
        done = subprocess.run(command, env=os.environ | self.env, capture_output=True, text=True)
        return done.stdout.strip() == "idle"

    def drain(self):
        run("scancel", "--user=root", env=self.env)
        self.wait_for(self.is_idle)

    @contextmanager
    def daemon(self, *command):
        with (self.folder / f"{Path(command[0]).name}.log").open("w") as log:
            process = subprocess.Popen(command, env=os.environ | self.env, stdout=log, stderr=log)
        try:
            yield
        finally:
            process.terminate()
            try:
                process.wait(30)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()


def _free_ports():
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        return a.getsockname()[1], b.getsockname()[1]


@contextmanager
def slurm(*settings):
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm_")))
        folder.chmod(0o755)  # munged wants a socket that all can reach
        for name in ("state", "spool"):
            (folder / name).mkdir()
        host = socket.gethostname().partition(".")[0]
        text = CONFIGURATION.format(host=host, folder=folder, ports=_free_ports())
        (folder / "slurm.conf").write_text("\n".join([text, *settings, ""]))

        cluster = Cluster(folder)
        run("/usr/sbin/mungekey", "--create", "--keyfile", folder / "munge.key")
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        munge = "/usr/sbin/munged", "--foreground", f"--socket={folder}/munge.socket", *files
        stack.enter_context(cluster.daemon(*munge))
        cluster.wait_for((folder / "munge.pid").exists)
        stack.enter_context(cluster.daemon("/usr/sbin/slurmctld", "-D", "-c"))
        stack.enter_context(cluster.daemon("/usr/sbin/slurmd", "-D"))
        cluster.wait_for(cluster.is_idle)
        stack.callback(cluster.drain)
        yield cluster
