"""The columns that the group's tables take from the dataset's own."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

from ..files.table import column_key
from ..inputs.tables import SESSIONS
from ..inputs.variables import Variable, read_variables
from .columns import Column
from .ranking import Row
from .records import Scan
from .series import Step

log = logging.getLogger(__name__)

_VISITS = {"before": "earlier", "after": "later"}


def carried_variables(raw: Path | None, scans: Iterable[Scan]) -> list[Variable]:
    """Read what the tables of the dataset ``raw`` say of these scans."""
    return read_variables(raw, {scan.name: scan.sidecar.sources for scan in scans}) if raw else []


def _named(
    variables: Sequence[Variable],
    ours: Sequence[Column],
    table: str,
    ends: Callable[[Variable], Iterable[str]] = lambda variable: [""],
) -> Iterator[tuple[str, Variable]]:
    """Yield each variable with a name that is free with all its ``ends``.

    One that is taken gets its table's name in front. Case does not count, as in SPSS or SQL.
    """

    def names(stem: str, variable: Variable) -> set[str]:
        return {f"{stem}{end}".casefold() for end in ends(variable)}

    taken = {column.name.casefold() for column in ours}
    theirs = {name for variable in variables for name in names(variable.name, variable)}
    for variable in variables:
        stem, barred = variable.name, taken
        while names(stem, variable) & barred:
            stem, barred = f"{variable.table}_{stem}", taken | theirs
        if stem != variable.name:
            message = "The column %s of %s.tsv is called %s in %s, as its name is taken."
            log.warning(message, variable.name, variable.table, stem, table)
        taken |= names(stem, variable)
        yield stem, variable


def _of_scan(variable: Variable, row: Row) -> object:
    return variable.values.get(row.scan.name)


def scan_variables(variables: Sequence[Variable], ours: Sequence[Column]) -> Iterator[Column]:
    """Yield the columns of group_volumes.tsv that follow ``ours``."""
    for name, variable in _named(variables, ours, "group_volumes.tsv"):
        yield Column(name, "", partial(_of_scan, variable), entry=variable.entry)


def _of_visit(variable: Variable, which: str, step: Step) -> object:
    return variable.values.get(getattr(step, which).scan.name)


def _ends(variable: Variable) -> list[str]:
    return [f"_{which}" for which in _VISITS] if variable.of_visit else [""]


def step_variables(variables: Sequence[Variable], ours: Sequence[Column]) -> Iterator[Column]:
    """Yield those of group_change.tsv: one for a person's variable, and two for a visit's."""
    wanted = [variable for variable in variables if column_key(variable.name) != SESSIONS.key]
    for name, variable in _named(wanted, ours, "group_change.tsv", _ends):
        if not variable.of_visit:
            yield Column(name, "", partial(_of_visit, variable, "after"), entry=variable.entry)
            continue
        for which, word in _VISITS.items():
            meaning = f"At the {word} visit: {variable.entry['Description']}"
            entry = {**variable.entry, "Description": meaning}
            yield Column(f"{name}_{which}", "", partial(_of_visit, variable, which), entry=entry)
