"""The files of a derivative dataset that all scans, and all jobs that run at once, share."""

import csv
import io
import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._version import __version__
from ..errors import InputError, OutputError, UsageError, writing
from ..files.atomic import locked, write_json, write_text
from ..files.text import read_json, read_text
from .environment import container
from .provenance import Label
from .target import Target

log = logging.getLogger(__name__)

_DESCRIPTION = "dataset_description.json"
_COLUMNS = ("index", "name", "abbreviation")

#: Written where they are missing, so that a user's edits stay.
_TEXTS = {
    ".bidsignore": "figures\n*.html\ngroup_volumes.*\n",
    "README": """\
Tissue segmentations and bias-corrected images of PD/T2 brain scans, made by mrfseg.

dseg.tsv lists the labels. The sidecar of each label map (*_dseg.json) holds its provenance and
its quality figures. Open sub-*.html to look at a subject's results.
""",
}


def _is_ours(description: Path) -> bool:
    try:
        return read_json(description)["GeneratedBy"][0]["Name"] == "mrfseg"
    except (InputError, LookupError, TypeError):
        return False


def check_output_folder(root: Path, raw: Path) -> None:
    """Refuse the input itself, and a folder of results that are not ours."""
    if root == raw or (root.is_relative_to(raw) and str(root.relative_to(raw)).startswith("sub-")):
        raise UsageError(
            f"The output folder {root} is, or is a subject of, the input dataset; "
            f"choose another, such as {raw / 'derivatives' / 'mrfseg'}."
        )
    with writing(root):
        # In this order, since a job that runs beside us writes the description first.
        has_subjects = any(path.is_dir() for path in root.glob("sub-*"))
        is_dataset = os.path.lexists(root / _DESCRIPTION)
    if (has_subjects or is_dataset) and not _is_ours(root / _DESCRIPTION):
        raise OutputError(f"{root} holds data that mrfseg did not write; choose another folder.")


def _generator() -> dict[str, Any]:
    generator: dict[str, Any] = {
        "Name": "mrfseg",
        "Version": __version__,
        "Description": "Markov random field segmentation, after Held et al. 1997.",
    }
    if inside := container():
        generator["Container"] = {"Type": inside.type, "Tag": inside.name}
    return generator


def describe_dataset(root: Path, raw: Path) -> None:
    """Make ``root`` a derivative dataset of ``raw``. Fields that a user added are kept."""
    check_output_folder(root, raw)
    path = root / _DESCRIPTION
    with locked(path):
        old = read_json(path) if path.exists() else {}
        new = {"Name": "mrfseg", "BIDSVersion": "1.10.0", "DatasetType": "derivative", **old}
        generators, ours = old.get("GeneratedBy", []), _generator()
        new["GeneratedBy"] = generators if ours in generators else [ours, *generators]
        link = os.path.relpath(raw, root) if root.is_relative_to(raw) else raw.as_uri()
        links = old.get("DatasetLinks", {})
        if links.get("raw", link) != link:
            log.warning("%s was made from %s, and now links to %s.", root, links["raw"], link)
        new["DatasetLinks"] = links | {"raw": link}
        new.setdefault("SourceDatasets", [{"URL": "bids:raw:"}])
        if new != old:
            write_json(path, new)
        for name, text in _TEXTS.items():
            if not (root / name).exists():
                write_text(root / name, text)


def label_table(labels: Sequence[Label], **columns: Sequence[str]) -> str:
    """A ``dseg.tsv`` for these labels, with any further columns."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow([*_COLUMNS, *columns])
    for label, *more in zip(labels, *columns.values(), strict=True):
        writer.writerow([*(getattr(label, column) for column in _COLUMNS), *more])
    return text.getvalue()


def register_labels(root: Path, labels: Sequence[Label]) -> None:
    """Add a scan's classes to the dataset's ``dseg.tsv``."""
    path = root / "dseg.tsv"
    with locked(path):
        lines = read_text(path).splitlines() if path.exists() else []
        rows = csv.DictReader(lines[1:], _COLUMNS, delimiter="\t")
        known = {
            int(row["index"]): Label(int(row["index"]), row["abbreviation"], row["name"])
            for row in rows
            if row["index"].isdecimal()
        }
        merged = {label.index: label for label in labels} | known
        if len(merged) > len(known):
            write_text(path, label_table([merged[index] for index in sorted(merged)]))


def failure_path(target: Target) -> Path | None:
    """Where a dataset records that a scan's last run failed. Loose files have no such record."""
    return target.root and target.root / "logs" / target.subject / f"{target.stem}_failure.json"


def record_failure(target: Target, sources: Sequence[str], message: str) -> None:
    if path := failure_path(target):
        record = {"FormatVersion": 1, "Scan": target.stem, "Sources": sources, "Error": message}
        write_json(path, record)
