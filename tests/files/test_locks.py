import errno
import fcntl
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from mrfseg_bids.files import locks

HOLD = """
import sys, pathlib
from mrfseg_bids.files.locks import locked
with locked(pathlib.Path(sys.argv[1])):
    print(flush=True)
    input()
"""


def enter(path):
    with locks.locked(path):
        return True


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_locks_a_dead_jobs_marker_blocks_nobody(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    (tmp_path / ".a.json.lock").write_text("4242\nanother-node\n")
    assert enter(tmp_path / "a.json")


def test_a_long_wait_names_the_holder_and_ends_with_its_death(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(locks, "QUIET_SECONDS", 0.05)
    path, pipes = tmp_path / "a.json", dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    with (
        ThreadPoolExecutor() as pool,
        subprocess.Popen([sys.executable, "-c", HOLD, path], **pipes) as holder,
    ):
        holder.stdout.readline()
        entered = pool.submit(enter, path)
        deadline = time.monotonic() + 20
        while not caplog.messages and time.monotonic() < deadline:
            time.sleep(0.01)
        assert not entered.done()
        holder.kill()
        assert entered.result(20)
    (message,) = caplog.messages
    assert f"process {holder.pid} on " in message and str(path) in message


def test_threads_take_turns(tmp_path):
    path = tmp_path / "count"
    path.write_text("0")

    def add(_):
        with locks.locked(path):
            count = int(path.read_text())
            time.sleep(0.005)
            path.write_text(str(count + 1))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add, range(8)))
    assert path.read_text() == "8"
