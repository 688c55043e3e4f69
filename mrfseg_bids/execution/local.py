"""A Nipype plugin for nodes that do not depend on each other.

MultiProc will not do. When the kernel kills one of its workers it waits for ever, and the pool
under it, Python's own, fails all other nodes as well. And it adds 210 ms to a lone node, where
this adds 22 ms.
"""

import gc
import logging
import signal
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from logging.handlers import QueueHandler
from multiprocessing.connection import Connection, wait
from types import SimpleNamespace
from typing import Any

from nipype.pipeline.engine import Node
from nipype.pipeline.plugins.base import PluginBase

from ..core.processes import CONTEXT, follow_parent

log = logging.getLogger(__name__)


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


def _serve(connection: Connection, levels: dict[str, int]) -> None:
    """Run the nodes that the parent sends, and send back log records and each node's status."""
    follow_parent()
    for name, level in levels.items():  # a spawned worker inherits neither levels nor handlers
        logging.getLogger(name).setLevel(level)
    parent: Any = SimpleNamespace(put_nowait=connection.send)
    ours = logging.getLogger("mrfseg_bids")
    ours.handlers, ours.propagate = [QueueHandler(parent)], False
    while True:
        connection.send(_run(connection.recv()))


class _Worker:
    """A process that runs one node after another, so that it pays for start-up once."""

    def __init__(self) -> None:
        loggers = logging.root.manager.loggerDict.items()
        levels = {name: one.level for name, one in loggers if isinstance(one, logging.Logger)}
        self.connection, theirs = CONTEXT.Pipe()
        self._process = CONTEXT.Process(target=_serve, args=(theirs, levels), daemon=True)
        self._process.start()
        theirs.close()

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self.connection.close()

    def cause_of_death(self) -> str:
        self._process.join(5)
        self.stop()
        code = self._process.exitcode
        if code == -signal.SIGKILL:
            return "it was killed, most likely for lack of memory"
        return f"its process ended with '{signal.strsignal(-code) if code < 0 else code}'"


class LocalPlugin(PluginBase):
    """Runs nodes in worker processes. A failure is reported, not raised.

    It calls ``report`` with a node and its status, and for a lost node also with the reason.
    """

    def __init__(self, workers: int, report: Callable[..., None]) -> None:
        super().__init__()
        self._workers, self._report = workers, report

    def run(self, graph: Any, config: Any, updatehash: bool = False) -> None:
        """Run all nodes of a graph, in the order of their names, and then stop the workers."""
        waiting = deque(sorted(graph.nodes, key=lambda node: node.name))
        idle: list[_Worker] = []
        busy: dict[Any, tuple[_Worker, Node]] = {}
        try:
            while waiting or busy:
                while waiting and len(busy) < self._workers:
                    worker, node = idle.pop() if idle else _Worker(), waiting.popleft()
                    busy[worker.connection] = worker, node
                    with suppress(OSError):  # a dead worker shows up below
                        worker.connection.send(node)
                    self._report(node, "start")
                for connection in wait(list(busy)):
                    worker, node = busy[connection]
                    try:
                        message = worker.connection.recv()
                    except (EOFError, OSError):
                        del busy[connection]
                        self._report(node, "exception", worker.cause_of_death())
                        continue
                    if isinstance(message, logging.LogRecord):
                        logging.getLogger(message.name).handle(message)
                    else:
                        idle.append(busy.pop(connection)[0])
                        self._report(node, message)
        finally:
            for worker in (*idle, *(worker for worker, _ in busy.values())):
                worker.stop()
