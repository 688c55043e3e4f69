"""Tell each subject's page what the group finds outlying in their scans."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ...derivatives import layout
from ...errors import MrfsegError
from ...inputs.names import group_by
from ...tables.outliers import note_outlying
from ...tables.ranking import Row
from ..subject.page import write_subject_report

log = logging.getLogger(__name__)


def tell_subjects(out_dir: Path, rows: Sequence[Row]) -> None:
    """Write again those pages, and only those, whose outliers have changed."""
    for subject, own in group_by(lambda row: layout.subject_of(row.scan.name), rows).items():
        page = layout.report_path(out_dir, subject)
        try:
            behind = [_note(row, page) for row in own]
            if any(behind) and page.exists():
                write_subject_report(out_dir, subject.removeprefix("sub-"), keep_pictures=True)
        except MrfsegError as error:
            log.warning("%s So %s may be wrong about being an outlier.", error, page.name)


def _note(row: Row, page: Path) -> bool:
    """Keep a scan's outliers, and tell whether its page lacks them, as also after a stopped run."""
    assert row.scan.path is not None
    is_news = note_outlying(row.scan, row.outliers)
    with suppress(OSError):
        return is_news or layout.outlier_path(row.scan.path).stat().st_mtime > page.stat().st_mtime
    return False
