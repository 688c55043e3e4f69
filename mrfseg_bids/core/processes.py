"""Worker processes that start quickly, and never outlive their parent."""

import multiprocessing
import os
import signal
import sys
import threading
from typing import Any

#: A forked worker starts with the parent's imports. Other systems cannot fork safely.
CONTEXT: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def follow_parent() -> None:
    """Make this worker end when its parent does, and leave Ctrl-C to the parent."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_die_with_parent, daemon=True).start()
