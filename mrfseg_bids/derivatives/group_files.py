"""Keep what a user has changed of the group's tables and maps, which no sidecar vouches for."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError, KeptError, not_fetched
from ..files.annex import is_dropped
from ..files.atomic import leftovers, remove, write_json
from ..files.edits import keep
from ..files.locks import locked
from ..files.text import read_json
from .changes import sha256

log = logging.getLogger(__name__)

_TABLES = [f"group_{name}.{end}" for name in ("volumes", "change") for end in ("tsv", "json")]
#: How the names end of the files that the group level writes for its own use.
_PRIVATE = ("reviewed.json", "_strip.svg", "_outlier.json")
_MAPS = [f"tpl-*/anat/tpl-*_desc-mean_probseg.{end}" for end in ("nii.gz", "json")]


def _checksums(root: Path) -> dict[Path, str]:
    """Return the checksum of each of the group's files whose content is here."""
    paths = (path for pattern in (*_TABLES, *_MAPS) for path in root.glob(pattern))
    return {path: sha256([path]) for path in sorted(paths) if not is_dropped(path)}


def check_sidecars(root: Path, sidecars: Iterable[Path]) -> None:
    """Refuse to replace the group's tables with ones that lack the results which are dropped."""
    if any(path.name in _TABLES for path in root.glob("group_*")):
        for path in filter(is_dropped, sidecars):
            raise KeptError(
                f"{not_fetched(path)} The group's tables are kept; --overwrite writes them "
                "without the results that are not here."
            )


@contextmanager
def writing_group_files(root: Path) -> Iterator[None]:
    """Set changed files aside for a block that writes them, and then record their checksums."""
    record = root / "logs" / "group_checksums.json"
    with locked(record):
        for folder in (root, record.parent, *root.glob("tpl-*/anat"), *root.glob("sub-*/figures")):
            for path, name in leftovers(folder).items():
                if name.startswith(("group_", "tpl-")) or name.endswith(_PRIVATE):
                    remove(path)
        known = {}
        with suppress(InputError):
            known = read_json(record)
        if paths := [p for p, now in _checksums(root).items() if known.get(p.name) != now]:
            why = {} if known else {"why": "there without a record of its checksum"}
            log.warning("%s", keep(paths, root, **why))
        try:
            yield
        finally:
            write_json(record, {path.name: now for path, now in _checksums(root).items()})
