"""The table of what each subject of a cohort was given, and of their true volumes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..core.tissues import BRAIN, LESION
from ..files.atomic import write_text
from ..files.table import format_tsv
from .dataset import PARTICIPANTS
from .phantom import Phantom


def describe(settings: Mapping[str, Any], scan: Phantom) -> dict[str, float]:
    """A subject's row, from the arguments of their simulation and their first scan."""
    pixel, _, spacing = scan.volume.spacing
    return {
        "tr_ms": 1000 * scan.repetition_time,
        **{f"te{n}_ms": 1000 * time for n, time in enumerate(scan.echo_times, start=1)},
        "tesla": settings["tesla"],
        "pixel_mm": pixel,
        "slice_mm": round(spacing * (1 - settings["gap"]), 1),
        "gap_mm": round(spacing * settings["gap"], 1),
        **{
            f"{name}_percent": 100 * settings[name]
            for name in ("noise", "field", "texture", "atrophy")
        },
        **{name: settings[name] for name in ("ventricles", "perivascular")},
        **{f"{name}_ml": settings[name] for name in ("plaques", "mass", "cavity")},
        **{f"true_{t.abbreviation}_ml": scan.volume_ml(t) for t in (*BRAIN, LESION)},
    }


def write_participants(root: Path, rows: Mapping[str, Mapping[str, float]]) -> None:
    """Write the rows, which are keyed by the subjects' labels."""
    columns = ["participant_id", *next(iter(rows.values()))]
    lines = ([f"sub-{name}", *(f"{v:g}" for v in row.values())] for name, row in rows.items())
    write_text(root / PARTICIPANTS, format_tsv(columns, lines))
