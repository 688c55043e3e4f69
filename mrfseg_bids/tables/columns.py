"""A table for programs and spreadsheets, with the JSON that describes its columns."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..files.atomic import write_json, write_text
from ..files.table import NUMBER, as_text, format_tsv, one_line

#: A comment to R, a quotation, or a formula to a spreadsheet that splits at commas as well.
_NEEDS_QUOTES = re.compile("[\"'#]|[,;] ?[=+@-]")


@dataclass(frozen=True)
class Column:
    """A column, whose ``value`` is read from a row. ``entry`` amends its data dictionary."""

    name: str
    description: str
    value: Callable[[Any], object]
    units: str = ""
    entry: Mapping[str, Any] = field(default_factory=dict)


def _cell(value: object) -> str | None:
    """Return a value as one line that no spreadsheet takes for a formula, or None if empty."""
    if isinstance(value, bool):
        return str(value).upper()  # the spelling that pandas, R and spreadsheets all know
    if isinstance(value, int | float):
        return f"{value:.6g}"
    if isinstance(value, str) and (NUMBER.fullmatch(value) or value in ("+", "-")):
        return value
    return None if value is None else as_text(str(value)) or None


def _described(column: Column) -> dict[str, Any]:
    units = {"Units": column.units} if column.units else {}
    return {"Description": column.description, **units, **column.entry}


def table_files(out_dir: Path, name: str) -> list[Path]:
    """Return the paths of a table and of its data dictionary."""
    return [out_dir / f"{name}.tsv", out_dir / f"{name}.json"]


def write_table(files: list[Path], columns: Sequence[Column], rows: Iterable[Any]) -> list[Path]:
    """Write the table and its data dictionary to ``table_files``."""
    lines = ([_cell(column.value(row)) for column in columns] for row in rows)
    header = (_cell(column.name) for column in columns)
    write_text(files[0], format_tsv(header, lines, _NEEDS_QUOTES))
    write_json(files[1], {one_line(column.name): _described(column) for column in columns})
    return files
