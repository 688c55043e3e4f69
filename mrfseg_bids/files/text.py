"""Text files as editors and spreadsheets save them."""

import codecs
import json
import logging
import re
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from ..errors import InputError, not_fetched, reading

log = logging.getLogger(__name__)

#: The most megabytes of a table, of JSON, and of settings that a person types. Parsed, a file takes
#: some 12 times its size in memory.
TABLE_MB, JSON_MB, SETTINGS_MB = 64, 16, 1
#: The most levels of lists and objects within one another.
DEEPEST = 64

#: UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)

#: How git-annex and Git LFS begin a file that stands in for content kept elsewhere.
POINTERS = (b"/annex/objects/", b"version https://git-lfs")
#: How Python's ``surrogateescape`` keeps the bytes that are not UTF-8.
_STRAY = re.compile("[\udc80-\udcff]")
#: A warning quotes at most this many characters.
_QUOTED = 80
_NESTED = {dict, list}
_warn_once = cache(log.warning)


def _as_latin_1(text: str) -> str:
    """Take each byte that was not UTF-8 for Latin-1. The text around it stays as it is."""
    return _STRAY.sub(lambda m: bytes([ord(m[0]) - 0xDC00]).decode("cp1252", "replace"), text)


def _warn_of_guess(path: Path, text: str) -> None:
    message = "%s is not UTF-8, and line %d is read as Latin-1: %r. If that is wrong, mend it."
    first: dict[str, int] = {}  # a table may have one word in every row
    for number, line in enumerate(text.split("\n"), start=1):
        for words in filter(_STRAY.search, re.split('["\t]', line)):
            _warn_once(message, path, first.setdefault(words, number), _as_latin_1(words)[:_QUOTED])


def _decode(data: bytes, plain: str) -> str:
    for marks, encoding in _MARKS:
        if data.startswith(marks):
            return data.decode(encoding)
    if b"\0" in data[:2]:  # UTF-16 without a mark
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    return data.decode(plain, "surrogateescape")


def read_bytes(path: Path, limit_mb: int) -> bytes:
    """Read a file of at most ``limit_mb`` whose content is here, or raise ``InputError``."""
    limit = limit_mb * 10**6
    with reading(path), path.open("rb") as file:
        data = file.read(limit + 1)  # a pipe or a device does not tell its size
    if len(data) > limit:
        raise InputError(f"{path} is larger than {limit_mb} MB, the limit for such a file.")
    if data.startswith(POINTERS):
        raise not_fetched(path)
    return data


def _lines(path: Path, data: bytes, plain: str) -> str:
    try:
        text = _decode(data, plain)
    except UnicodeDecodeError:
        raise InputError(f"{path} is not a text file.") from None
    # DOS ends a file with Ctrl-Z, and some writers pad it with zeros.
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")


def _text(path: Path, data: bytes, warn: bool, plain: str = "utf-8") -> str:
    text = _lines(path, data, plain)
    if text.isascii():
        return text
    if warn:
        _warn_of_guess(path, text)
    return _as_latin_1(text)


def read_text(path: str | Path, *, warn: bool = False, limit_mb: int = TABLE_MB) -> str:
    """Read UTF-8, UTF-16, UTF-32 or Latin-1, of at most ``limit_mb``. Lines end in ``\\n``.

    Latin-1 is a guess. Keys and numbers are ASCII, so it can only garble prose: a caller that
    passes prose on asks to ``warn`` of it.
    """
    return _text(Path(path), read_bytes(Path(path), limit_mb), warn)


def too_deep(path: str | Path) -> InputError:
    """Return the error for a file whose lists and objects have more than ``DEEPEST`` levels."""
    return InputError(f"{path} is nested more than {DEEPEST} levels deep, which is the limit.")


def _is_too_deep(content: dict[str, Any]) -> bool:
    level: list[Any] = [content]
    for _ in range(DEEPEST):
        members = (one.values() if type(one) is dict else one for one in level)
        if not (level := [v for values in members for v in values if type(v) in _NESTED]):
            return False
    return True


def _parse(path: Path, data: bytes, warn: bool) -> Any:
    text = _text(path, data, warn)
    if not text.strip():
        raise InputError(f"{path} is empty.")
    try:
        return json.loads(text, strict=False)
    except json.JSONDecodeError as error:
        try:  # in Shift JIS, half of a character can look like a backslash
            return json.loads(_text(path, data, False, "cp932"), strict=False)
        except json.JSONDecodeError:
            raise InputError(f"{path} is not valid JSON: {error}.") from None


def read_json(path: str | Path, *, warn: bool = False, limit_mb: int = JSON_MB) -> dict[str, Any]:
    """Read a file that holds one JSON object, in any encoding that ``read_text`` takes."""
    path = Path(path)
    try:
        content = _parse(path, read_bytes(path, limit_mb), warn)
    except RecursionError:
        raise too_deep(path) from None
    except ValueError:  # Python's own limit
        raise InputError(f"{path} holds a number of thousands of digits.") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold a JSON object, in braces.")
    if _is_too_deep(content):
        raise too_deep(path)
    return content


def as_list(value: Any) -> Sequence[Any]:
    """Return a list or a tuple as it is, and any other value in a list of its own."""
    return value if isinstance(value, list | tuple) else [value]


def lower_keys(content: Mapping[Any, Any]) -> dict[str, Any]:
    """Return a mapping with its keys stripped and in lower case, as users type them in any."""
    return {str(key).strip().lower(): value for key, value in content.items()}


def abridged(names: Sequence[str], limit: int) -> str:
    """Join the first ``limit`` names for a message, and say how many more there are."""
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more
