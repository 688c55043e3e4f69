"""What all commands share: logging, signals, errors and exit codes. Imports stay light."""

import argparse
import atexit
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from types import FrameType, ModuleType

from .._version import __version__
from ..errors import describe, exit_code

log = logging.getLogger("mrfseg_bids")

#: What is entered here is undone when the command ends, also when a signal ends it.
cleanup = ExitStack()


class Formatter(logging.Formatter):
    """Plain lines, marked when they are warnings or errors. A finding has a level of its own."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        if record.levelno >= logging.WARNING:
            level = getattr(record, "finding_level", record.levelname.lower())
            record.message = f"{level}: {record.message}"
        return super().formatMessage(record)


def add_common_arguments(parser: argparse.ArgumentParser) -> None:
    """Add ``--version`` and ``--verbose``."""
    parser.add_argument("--version", action="version", version=f"mrfseg {__version__}")
    parser.add_argument(
        "-v",
        "--verbose",
        action="count",
        default=0,
        help="show details and tracebacks; twice, also Nipype's messages",
    )


@contextmanager
def logging_to(handler: logging.Handler) -> Iterator[None]:
    """Send mrfseg's messages to a handler, for the length of a block."""
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        handler.close()


@contextmanager
def _stopping_on_signals() -> Iterator[None]:
    """End the process on Ctrl-C or SIGTERM.

    The handler raises nothing, since Nipype would take the exception for one failed node and
    carry on. Dying at any moment is safe, because files appear atomically.
    """
    owner = os.getpid()

    def stop(number: int, frame: FrameType | None) -> None:
        try:
            if os.getpid() == owner:  # and not a worker that inherited this handler
                import multiprocessing

                for child in multiprocessing.active_children():
                    child.kill()
                    child.join(5)
                os.write(2, b"\nStopped. Run the same command again to finish.\n")
                cleanup.close()
        finally:
            os._exit(128 + number)

    is_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
    previous = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


class _Deferred(ModuleType):
    """A module that is imported when it is first used."""

    def __getattr__(self, name: str) -> object:
        return getattr(import_module(self.__name__), name)


def _tune_process() -> None:
    """Make the settings that only a command may make, since they hold for the whole process."""
    # Left alone, BLAS starts a thread for each CPU of the node as numpy is imported.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The imports make many objects that all live to the end. Searching them for garbage, again
    # and again and once more at exit, would take a tenth of a scan's time.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    # scipy.ndimage would import these for 0.1 s, and use none of them.
    for package, name in (("numpy", "f2py"), ("numpy", "testing"), ("scipy", "special")):
        vars(import_module(package)).setdefault(name, _Deferred(f"{package}.{name}"))
    # A thread that returns from a kernel, or from gzip, would wait 5 ms for one that runs Python.
    sys.setswitchinterval(2e-4)
    import_module("..pipeline.heap", __package__).share()


def run(
    parser: argparse.ArgumentParser,
    command: Callable[[argparse.Namespace], int | None],
    argv: Sequence[str] | None = None,
) -> int:
    """Parse the arguments, run the command and return the exit code."""
    args = parser.parse_args(argv)
    _tune_process()
    console = logging.StreamHandler(sys.stderr)
    console.setFormatter(Formatter())
    log.setLevel(logging.DEBUG if args.verbose else logging.INFO)
    with logging_to(console), _stopping_on_signals(), cleanup:
        try:
            import_module("..files.locks", __package__)  # says at once if the system will not do
            return command(args) or 0
        except Exception as error:
            log.error("%s", describe(error), exc_info=bool(args.verbose))
            return exit_code(error)
