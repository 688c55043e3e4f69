"""The scans and the verdicts as data, from which the page's scripts make the gallery and the table.

A browser takes minutes to lay out thousands of rows, so the scripts show a part at a time.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

from ...core.measures import Measure
from ...derivatives import layout
from ...tables.ranking import Row
from ...tables.review import Review


def _quoted(text: str) -> str:
    return quote(text, errors="surrogateescape")


def link(out_dir: Path, name: str) -> str | None:
    """Return the address of a scan in its subject's page, if there is that page."""
    report = layout.report_path(out_dir, layout.subject_of(name))
    if not report.exists():
        return None
    return _quoted(report.name) + ("" if name == report.stem else f"#{_quoted(name)}")


def listing(
    out_dir: Path,
    rows: Sequence[Row],
    measures: Sequence[Measure],
    links: Mapping[str, str | None],
    strips: Mapping[str, Path],
    review: Review,
) -> dict[str, Any]:
    """Gather the data, with the scans in the order of review. Empty fields are left out."""

    def entry(row: Row) -> dict[str, Any]:
        scan, strip = row.scan, strips.get(row.scan.name)
        fields = {
            "name": scan.name,
            "link": links[scan.name],
            "strip": strip and _quoted(strip.relative_to(out_dir).as_posix()),
            "result": scan.fingerprint,
            "verdict": scan.verdict,
            "redone": scan.redone,
            "corrected": scan.sidecar.corrected,
            "tags": row.tags,
            "warnings": scan.warnings,
            "outliers": row.outliers,
            "notes": scan.notes,
            "values": " ".join(m.text(row.values[m.column]) for m in measures),
        }
        return {key: value for key, value in fields.items() if value}

    cells = [line.cells for line in review.lines]
    return {
        "columns": [measure.column for measure in measures],
        "scans": list(map(entry, rows)),
        "header": review.header,
        "rows": cells,
        "stamp": hashlib.sha256(json.dumps(cells).encode()).hexdigest()[:12],
    }
