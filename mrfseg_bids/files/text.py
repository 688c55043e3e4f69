"""Text files as editors and spreadsheets save them."""

import codecs
import json
from pathlib import Path
from typing import Any

from ..errors import InputError, not_fetched, reading

#: UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)

#: How git-annex and Git LFS begin a file that stands in for content kept elsewhere.
POINTERS = (b"/annex/objects/", b"version https://git-lfs")


def _decode(data: bytes, code_page: str) -> str:
    for marks, encoding in _MARKS:
        if data.startswith(marks):
            return data.decode(encoding)
    if b"\0" in data[:2]:  # UTF-16 without a mark
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII, so a wrong guess at the code page can only garble prose.
        return data.decode(code_page, errors="replace")


def read_text(path: str | Path, code_page: str = "cp1252") -> str:
    """Read UTF-8, UTF-16, UTF-32, or else the code page (Latin-1). Lines end in ``\\n``."""
    path = Path(path)
    with reading(path):
        data = path.read_bytes()
    if data.startswith(POINTERS):
        raise not_fetched(path)
    try:
        text = _decode(data, code_page)
    except UnicodeDecodeError:
        raise InputError(f"{path} is not a text file.") from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_json(path: str | Path) -> dict[str, Any]:
    """Read a file that holds one JSON object."""
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path} is empty.")
    try:
        content = json.loads(text, strict=False)
    except json.JSONDecodeError as error:
        try:  # in Shift JIS, half of a character can look like a backslash
            content = json.loads(read_text(path, "cp932"), strict=False)
        except json.JSONDecodeError:
            raise InputError(f"{path} is not valid JSON: {error}.") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold a JSON object, in braces.")
    return content
