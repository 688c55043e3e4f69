"""Tables as people and spreadsheets write them, and cells that spreadsheets leave alone."""

import csv
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator

Row = dict[str, str]

_DELIMITERS = ("\t", ";", ",", "|", " ")
#: A spreadsheet's errors, such as #N/A and #REF!, are no comments.
_COMMENT = re.compile(r"#(?![A-Z][A-Z/0]*[!?]?$)")
#: The header is among this many lines.
_PREAMBLE = 100


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise ValueError(error) from None
    return [cell.strip().strip("'") for cell in cells]


def _column(cell: str) -> str:
    """A column's name in lower case, without the unit mm."""
    return re.sub(r"[\s-]+", "_", re.sub(r"[\s_(\[]+mm[)\]]?$", "", cell.casefold()))


def read_rows(
    text: str, is_header: Callable[[set[str]], bool], unique: Collection[str], needs: str
) -> Iterator[tuple[int, Row]]:
    """Each row below the header, with its line number, or ``ValueError``.

    Any delimiter, a title, comments and empty rows are allowed. The ``unique`` columns must not be
    repeated. ``needs`` describes the header, in case there is none.
    """
    lines = unicodedata.normalize("NFKC", text).split("\n")
    headers = (
        (number, delimiter, list(map(_column, _cells(line.lstrip("#"), delimiter))))
        for number, line in enumerate(lines[:_PREAMBLE], start=1)
        for delimiter in _DELIMITERS
    )
    if not (header := next((one for one in headers if is_header(set(one[2]))), None)):
        raise ValueError(f"it needs a header with {needs}")
    first, delimiter, names = header
    for name in unique:
        if names.count(name) > 1:
            raise ValueError(f"there are two columns called {name}")
    for number, line in enumerate(lines[first:], start=first + 1):
        cells = _cells(line, delimiter)
        if not any(cells) or _COMMENT.match(cells[0]) or line == lines[first - 1]:
            continue
        if any(cells[len(names) :]):
            raise ValueError(f"line {number} has more columns than the header")
        yield number, dict(zip(names, cells + [""] * len(names), strict=False))


def one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def as_text(text: str) -> str:
    """A user's text on one line, marked if a spreadsheet would take it for a formula.

    >>> as_text("=1+1"), as_text("Tumour\\tcore")
    ("'=1+1", 'Tumour core')
    """
    line = one_line(text)
    return f"'{line}" if line.startswith(("=", "+", "-", "@")) else line
