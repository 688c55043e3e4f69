"""A Nipype plugin for nodes that do not depend on each other.

MultiProc would do, but it polls, it forks even for one node, and a worker that the kernel kills
takes the other nodes with it.
"""

import gc
import logging
import multiprocessing
import os
import sys
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from nipype.pipeline.engine import Node
from nipype.pipeline.plugins.base import PluginBase

log = logging.getLogger(__name__)

# A forked worker starts with the parent's imports. Other systems cannot fork safely.
_CONTEXT: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


def _run(node: Node) -> str:
    """Run a node, and return its status as Nipype's callbacks name it."""
    try:
        node.run()
    except Exception as error:
        log.error("%s: %s", node.name, str(error).strip().rpartition("\n")[2].strip())
        log.debug("The node's traceback:", exc_info=True)
        return "exception"
    finally:
        gc.collect(1)  # a cycle, as in a traceback, could hold on to a scan's arrays
    return "end"


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _serve(connection: Connection) -> None:
    threading.Thread(target=_die_with_parent, daemon=True).start()
    while True:
        connection.send(_run(connection.recv()))


class _Worker:
    """A process that runs one node after another, so that it pays for start-up once."""

    def __init__(self) -> None:
        self.connection, theirs = _CONTEXT.Pipe()
        self._process = _CONTEXT.Process(target=_serve, args=(theirs,), daemon=True)
        self._process.start()
        theirs.close()

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self.connection.close()


class LocalPlugin(PluginBase):
    """Takes ``processes`` and ``status_callback``. A failed node is reported, not raised."""

    def run(self, graph: Any, config: Any, updatehash: bool = False) -> None:
        nodes = sorted(graph.nodes, key=lambda node: node.name)
        if self.plugin_args["processes"] > 1:
            self._run_in_workers(nodes)
        else:
            for node in nodes:
                self._status_callback(node, "start")
                self._status_callback(node, _run(node))

    def _run_in_workers(self, nodes: Sequence[Node]) -> None:
        waiting = deque(nodes)
        idle: list[_Worker] = []
        busy: dict[Any, tuple[_Worker, Node]] = {}
        try:
            while waiting or busy:
                while waiting and len(busy) < self.plugin_args["processes"]:
                    worker, node = idle.pop() if idle else _Worker(), waiting.popleft()
                    busy[worker.connection] = worker, node
                    with suppress(OSError):  # a dead worker shows up below
                        worker.connection.send(node)
                    self._status_callback(node, "start")
                for connection in wait(list(busy)):
                    worker, node = busy.pop(connection)
                    try:
                        status = worker.connection.recv()
                        idle.append(worker)
                    except (EOFError, OSError):
                        status = "exception"
                        worker.stop()
                    self._status_callback(node, status)
        finally:
            for worker in (*idle, *(worker for worker, _ in busy.values())):
                worker.stop()
