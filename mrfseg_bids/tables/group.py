"""Write ``group_volumes.tsv`` and ``group_change.tsv``, each with its data dictionary."""

import logging
from collections.abc import Sequence
from pathlib import Path

from ..core.measures import Measure
from ..derivatives.layout import subject_of
from ..files.atomic import remove
from ..inputs.names import natural
from ..inputs.variables import Variable
from .carried import scan_variables, step_variables
from .change import change_columns
from .columns import table_files, write_table
from .ranking import Row
from .series import Visit, is_dated, steps
from .volumes import scan_columns

log = logging.getLogger(__name__)


def write_volumes(
    out_dir: Path, rows: Sequence[Row], measures: Sequence[Measure], variables: Sequence[Variable]
) -> list[Path]:
    """Write a row for each scan, with the ``variables`` of the dataset's own tables."""
    rows = sorted(rows, key=lambda row: natural(row.scan.name))
    columns = list(scan_columns(rows, measures))
    columns += list(scan_variables(variables, columns))
    return write_table(table_files(out_dir, "group_volumes"), columns, rows)


def write_change(
    out_dir: Path, series: Sequence[list[Visit]], variables: Sequence[Variable]
) -> list[Path]:
    """Write a row for each step between visits. Without a series, an earlier table is removed."""
    files = table_files(out_dir, "group_change")
    if not series:
        for path in files:
            remove(path)
        return []
    if undated := [subject_of(s[0].scan.name) for s in series if not is_dated(s)]:
        log.warning(
            "Without dates or ages in sessions.tsv or scans.tsv, sessions are in natural order "
            "(2 before 10) and have no rates a year: %s.",
            ", ".join(dict.fromkeys(undated)),
        )
    if vague := [
        s.after.scan.name for s in steps(series) if s.interval and not s.interval.gives_rates
    ]:
        log.warning(
            "These visits have no rates a year, as half of the time since the visit before may be "
            "rounding: %s. Give acq_time, or ages with decimals.",
            ", ".join(vague),
        )
    if stale := [subject_of(s[0].scan.name) for s in series if s[0].stale]:
        log.warning(
            "These subjects' changes need review, as visits that were fitted together have since "
            "failed or gone: %s. Run them again with --longitudinal.",
            ", ".join(dict.fromkeys(stale)),
        )
    columns = change_columns([visit for visits in series for visit in visits])
    columns += list(step_variables(variables, columns))
    return write_table(files, columns, steps(series))
