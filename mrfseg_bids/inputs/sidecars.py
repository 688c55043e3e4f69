"""Echo times from the sidecars of a raw dataset, by the inheritance principle.

pybids is not asked: it would read every sidecar, and stop at the first that is not plain UTF-8.
"""

import math
import os
from pathlib import Path
from typing import Any

from ..errors import reading
from ..files.text import read_json
from .names import Name

#: No echo comes this late in seconds, so a larger number is in milliseconds.
_MILLISECONDS_FROM = 2.0


def _seconds(value: Any) -> tuple[float, ...]:
    """One time or a list of them, as numbers or text. What is no time gives ()."""
    try:
        items = value if isinstance(value, list) else [value]
        times = [float(str(item).replace(",", ".")) for item in items]
    except ValueError:
        return ()
    if not all(0 < time < math.inf for time in times):
        return ()
    return tuple(time / 1000 if time >= _MILLISECONDS_FROM else time for time in times)


class Sidecars:
    """The sidecars of one dataset. Each folder is listed once, and only when it is needed."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._listed: dict[Path, list[Name]] = {}

    def _in(self, folder: Path) -> list[Name]:
        if folder not in self._listed:
            with reading(folder), os.scandir(folder) as entries:
                names = [Name.of(Path(e.path)) for e in entries if e.name.endswith(".json")]
            self._listed[folder] = sorted(names, key=lambda name: (-len(name.pairs), name.path))
        return self._listed[folder]

    def echo_times(self, image: Name) -> tuple[float, ...]:
        """``EchoTime`` in seconds, from the nearest and most specific sidecar that has it."""
        for folder in image.path.relative_to(self._root).parents:
            for sidecar in self._in(self._root / folder):
                if sidecar.suffix == image.suffix and set(sidecar.pairs) <= set(image.pairs):
                    fields = {k.strip().lower(): v for k, v in read_json(sidecar.path).items()}
                    if "echotime" in fields:
                        return _seconds(fields["echotime"])
        return ()
