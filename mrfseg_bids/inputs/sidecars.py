"""Echo times and scanners from the sidecars of a raw dataset, by the inheritance principle.

pybids is not asked: it would read every sidecar, and stop at the first that is not plain UTF-8.
"""

import math
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from ..errors import InputError, reading
from ..files.text import as_list, lower_keys, read_json
from .names import Name

#: No echo comes this late in seconds, so a larger number is in milliseconds.
_MILLISECONDS_FROM = 2.0
#: The fields that tell one scanner from another, or from itself after an upgrade.
_SCANNER = {
    "manufacturer": "{}",
    "manufacturersmodelname": "{}",
    "magneticfieldstrength": "{} T",
    "deviceserialnumber": "no. {}",
    "stationname": "{}",
    "receivecoilname": "coil {}",
    "softwareversions": "software {}",
}
_AGENT = ("contrastbolusingredient", "contrastbolusagent")
_FIELDS = {"echotime", "age", *_SCANNER, *_AGENT}


def _seconds(value: Any) -> tuple[float, ...]:
    """Return one time or a list of them, numbers or text, in seconds. What is no time gives ()."""
    try:
        times = [float(str(item).replace(",", ".")) for item in as_list(value)]
    except ValueError:
        return ()
    if not all(0 < time < math.inf for time in times):
        return ()
    return tuple(time / 1000 if time >= _MILLISECONDS_FROM else time for time in times)


def _words(value: Any) -> str:
    """Return a field as text, spelled alike for all converters, or '' if it has no text."""
    if isinstance(value, list):
        return " ".join(filter(None, map(_words, value)))
    if isinstance(value, float) and math.isfinite(value):
        return f"{value:.1f}".removesuffix(".0")  # 1.494 T is the 1.5 T of another converter
    text = " ".join(str(value).replace("_", " ").split()) if isinstance(value, str | int) else ""
    return "" if text.lower() == "n/a" else text


def _list_sidecars(folder: Path) -> list[Name]:
    """Return the JSON files in a folder, the most specific first."""
    with reading(folder), os.scandir(folder) as entries:
        names = [Name.of(Path(entry.path)) for entry in entries if entry.name.endswith(".json")]
    return sorted(names, key=lambda name: (not name.ending, -len(name.pairs), name.path))


def _read_fields(path: Path) -> dict[str, Any]:
    return {key: value for key, value in lower_keys(read_json(path)).items() if key in _FIELDS}


class Sidecars:
    """The sidecars of one dataset. Each folder and file is read once, and only when needed."""

    def __init__(self, root: Path, is_ignored: Callable[[Path], bool] = lambda path: False) -> None:
        self._root, self._is_ignored = root, is_ignored
        self._list, self._read = cache(_list_sidecars), cache(_read_fields)

    def _value(self, file: Name, key: str) -> Any:
        """Return a field from the nearest and most specific of a file's sidecars that has it."""
        for folder in file.path.relative_to(self._root).parents:
            for sidecar in self._list(self._root / folder):
                applies = sidecar.suffix == file.suffix and set(sidecar.pairs) <= set(file.pairs)
                applies = applies and sidecar.ending in ("", file.ending)
                applies = applies and not self._is_ignored(sidecar.path)
                if applies and key in (fields := self._read(sidecar.path)):
                    return fields[key]
        return None

    def echo_times(self, image: Name) -> tuple[float, ...]:
        """Return an image's ``EchoTime`` in seconds: one, one for each volume, or none."""
        return _seconds(self._value(image, "echotime"))

    def scanner(self, image: Name) -> str:
        """Describe an image's scanner: make, model, field, number, coil and software, if known."""
        words = {}
        for key in _SCANNER:
            with suppress(InputError):
                words[key] = _words(self._value(image, key))
        if words.get("deviceserialnumber"):  # a station can be renamed
            words.pop("stationname", None)
        return ", ".join(_SCANNER[key].format(text) for key, text in words.items() if text)

    def agent(self, image: Name) -> str:
        """Return the contrast agent that an image's sidecars name, or ''."""
        with suppress(InputError):
            return next(filter(None, (_words(self._value(image, key)) for key in _AGENT)), "")
        return ""

    def age_units(self, table: Name) -> str:
        """Return the units of a table's column ``age``, in lower case, or ''."""
        column = self._value(table, "age")
        return _words(lower_keys(column).get("units")).lower() if isinstance(column, dict) else ""
