"""Read tables as people and spreadsheets write them, and write tables as BIDS asks."""

import csv
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

Row = dict[str, str]

#: What people type, in any case, where a number or a date is missing.
MISSING = ("", "n/a", "na", "nan", "null", "none", "-", ".")
#: A number as every program reads it.
NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")

#: What would end a cell early unless the cell is quoted.
_BREAKS_A_CELL = re.compile('["\t\r\n]')
_DELIMITERS = ("\t", ";", ",", "|", " ")
#: A spreadsheet's errors, such as #N/A and #REF!, are no comments.
_COMMENT = re.compile(r"#(?![A-Z][A-Z/0]*[!?]?$)")
_MM = re.compile(r"(?<![\s_(\[])[\s_(\[]+mm[)\]]?$")
#: The header is among this many lines.
_PREAMBLE = 100
#: Other spaces, and ASCII in full width. To fold more would make 103 of a cubed 10.
_LOOKALIKES = re.compile("[\xa0\u2000-\u200a\u202f\u3000\uff01-\uff5e]")


class Line(NamedTuple):
    """A row of a table, with the number of its line in the file, from 1."""

    number: int
    cells: list[str]


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise ValueError(error) from None
    return [cell.strip("'") if cell.startswith("'") else cell for cell in map(str.strip, cells)]


def column_key(name: str) -> str:
    """Return a column's name in lower case, with underscores, and without the unit mm."""
    return re.sub(r"[\s-]+", "_", _MM.sub("", name.casefold()))


def _end_of_row(lines: Sequence[str], start: int, delimiter: str, width: int) -> int:
    """Return the index of the line after the row that begins at ``start``.

    A quoted cell may hold line breaks, but a stray quotation mark must swallow no row.
    """
    quotes = lines[start].count('"')
    if quotes % 2 and re.search(f'(^|[{delimiter}]) *"([^"]|"")*$', lines[start]):
        for end in range(start + 1, len(lines)):
            if lines[end].count(delimiter) >= width - 1:
                break
            quotes += lines[end].count('"')
            if quotes % 2 == 0:
                return end + 1
    return start + 1


def _body(lines: Sequence[str], first: int, delimiter: str, width: int) -> Iterator[Line]:
    start = first
    while start < len(lines):
        end = _end_of_row(lines, start, delimiter, width)
        cells = _cells(" ".join(lines[start:end]), delimiter)
        if any(cells) and not _COMMENT.match(cells[0]) and lines[start] != lines[first - 1]:
            if any(cells[width:]):
                raise ValueError(f"line {start + 1} has more columns than the header")
            yield Line(start + 1, cells[:width])
        start = end


def split_table(
    text: str, is_header: Callable[[set[str]], bool], unique: Collection[str], needs: str
) -> tuple[list[str], list[Line]]:
    """Return the header as typed and the rows, which may be shorter, or raise ``ValueError``.

    Any delimiter, a title, comments and empty rows are allowed. ``is_header`` sees a line's
    ``column_key``s, and the ``unique`` ones must not be repeated. ``needs`` describes the header,
    in case there is none.
    """
    plain = _LOOKALIKES.sub(lambda match: unicodedata.normalize("NFKC", match[0]), text)
    lines = unicodedata.normalize("NFC", plain).split("\n")
    for number, line in enumerate(lines[:_PREAMBLE], start=1):
        for delimiter in _DELIMITERS:
            header = _cells(line.lstrip("#"), delimiter)
            keys = list(map(column_key, header))
            if is_header(set(keys)):
                if repeated := [key for key in unique if keys.count(key) > 1]:
                    raise ValueError(f"there are two columns called {repeated[0]}")
                return header, list(_body(lines, number, delimiter, len(header)))
    raise ValueError(f"it needs a header with {needs}")


def read_rows(
    text: str, is_header: Callable[[set[str]], bool], unique: Collection[str], needs: str
) -> Iterator[tuple[int, Row]]:
    """Yield each row that ``split_table`` finds, as its line number and its cells by column key."""
    header, lines = split_table(text, is_header, unique, needs)
    keys = list(map(column_key, header))
    for number, cells in lines:
        yield number, dict(zip(keys, cells + [""] * len(keys), strict=False))


def one_line(text: str) -> str:
    """Return text with each run of white space and unprintable characters made one space."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def as_text(text: str) -> str:
    """Return a user's text on one line, marked if a spreadsheet would take it for a formula.

    >>> as_text("=1+1"), as_text("Tumour\\tcore")
    ("'=1+1", 'Tumour core')
    """
    line = one_line(text)
    return f"'{line}" if line.startswith(("=", "+", "-", "@")) else line


def format_tsv(
    columns: Iterable[object], rows: Iterable[Iterable[object]], quoted: re.Pattern = _BREAKS_A_CELL
) -> str:
    """Return the text of a TSV file. None becomes n/a, and a cell that has ``quoted`` is quoted.

    >>> format_tsv(["index", "name"], [(1, None), (2, "GM")])
    'index\\tname\\n1\\tn/a\\n2\\tGM\\n'
    """

    def cell(value: object) -> str:
        text = "n/a" if value is None else str(value)
        return '"' + text.replace('"', '""') + '"' if quoted.search(text) else text

    return "".join("\t".join(map(cell, line)) + "\n" for line in (columns, *rows))
