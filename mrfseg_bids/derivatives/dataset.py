"""The files of a derivative dataset that all scans, and all jobs that run at once, share."""

import logging
import os
import re
from pathlib import Path
from typing import Any

from .._version import __version__
from ..errors import InputError, OutputError, UsageError, not_fetched, writing
from ..files.annex import is_dropped
from ..files.atomic import write_json, write_text
from ..files.locks import locked
from ..files.text import read_json, read_text
from ..stages.registry import OUTPUTS
from ..stages.segmentation import HALLMARK
from .environment import container
from .inheritance import COPY
from .layout import FAILURE_END

log = logging.getLogger(__name__)

DESCRIPTION = "dataset_description.json"

#: The files that BIDS has no name for.
_IGNORED = (
    *(pattern for output in OUTPUTS for pattern in output.bidsignore),
    *("group_volumes.*", "group_change.*", "group_review*", "*_dir-*", f"{COPY}_*"),
)
_README = """\
Tissue segmentations and bias-corrected images of brain scans, made by mrfseg.

dseg.tsv lists the labels. The sidecar of each map of tissues (*_dseg.json) holds its provenance and
its quality figures. Open sub-*.html to look at a subject's results.

sMRIPrep and fMRIPrep take the maps in a folder of --derivatives to lie on the T1w's grid, and do
not check. Give them only a folder made with T1w first in --contrasts, and without --parcels
or --longitudinal.
"""


def _is_ours(description: Path) -> bool:
    """Tell whether mrfseg wrote a dataset: by its description, or if that is dropped, by names."""
    if is_dropped(description):
        names = (f"sub-*/**/anat/*_{HALLMARK}", f"logs/sub-*/*{FAILURE_END}")
        if any(next(description.parent.glob(name), None) for name in names):
            return True
        raise OutputError(str(not_fetched(description)))
    try:
        return read_json(description)["GeneratedBy"][0]["Name"] == "mrfseg"
    except InputError as error:
        if description.exists():
            raise OutputError(f"{error} Mend it, or choose another folder.") from None
        return False
    except (LookupError, TypeError):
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
        is_dataset = os.path.lexists(root / DESCRIPTION)
    if (has_subjects or is_dataset) and not _is_ours(root / DESCRIPTION):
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


def _link(root: Path, raw: Path, earlier: object) -> str:
    """Return the link to the raw dataset. A user's DOI or web address stays."""
    link = os.path.relpath(raw, root) if root.is_relative_to(raw) else raw.as_uri()
    if isinstance(earlier, str) and earlier != link:
        if re.match(r"(?!file:)[a-z][a-z0-9+.-]*:|10\.", earlier, re.IGNORECASE):
            return earlier
        log.warning("%s was made from %s, and now links to %s.", root, earlier, link)
    return link


def _complete_bidsignore(path: Path) -> None:
    lines = read_text(path, warn=True).splitlines() if path.exists() else []
    if missing := [pattern for pattern in _IGNORED if pattern not in lines]:
        write_text(path, "".join(f"{line}\n" for line in lines + missing))


def _complete_description(path: Path, raw: Path) -> None:
    old = read_json(path, warn=True) if path.exists() else {}
    new = {"Name": "mrfseg", "BIDSVersion": "1.10.0", "DatasetType": "derivative", **old}
    generators, ours = old.get("GeneratedBy", []), _generator()
    new["GeneratedBy"] = generators if ours in generators else [ours, *generators]
    if not isinstance(links := old.get("DatasetLinks", {}), dict):
        raise OutputError(f"{path} has DatasetLinks that are not in braces; mend it.")
    new["DatasetLinks"] = links | {"raw": _link(path.parent, raw, links.get("raw"))}
    new.setdefault("SourceDatasets", [{"URL": "bids:raw:"}])
    if new != old:
        write_json(path, new)


def describe_dataset(root: Path, raw: Path) -> None:
    """Make ``root`` a derivative dataset of ``raw``. What a user added, or dropped, stays."""
    check_output_folder(root, raw)
    with locked(root / DESCRIPTION):
        if not is_dropped(root / DESCRIPTION):
            _complete_description(root / DESCRIPTION, raw)
        if not os.path.lexists(root / "README"):
            write_text(root / "README", _README)
        if not is_dropped(root / ".bidsignore"):
            _complete_bidsignore(root / ".bidsignore")
    if root.is_relative_to(raw) and "mrfseg" not in root.name:
        log.warning(
            "BIDS asks that a derivative folder inside a dataset has its program in its name; "
            "rename %s, as to mrfseg-%s.",
            root,
            root.name,
        )
