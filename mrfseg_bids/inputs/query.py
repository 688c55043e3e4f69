"""Select images with pybids, and the filter files that steer it."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bids.layout import BIDSLayout, Query
from bids.layout.models import BIDSFile, Config, Tag

from ..engine.contrasts import CONTRASTS, ECHOES
from ..errors import InputError, UsageError
from ..files.text import read_json
from .names import SUFFIXES

#: A pybids query for each suffix.
Queries = dict[str, dict[str, Any]]

#: The sections of a filter file, and the suffixes that each one governs.
_SECTIONS = {
    section: contrast.suffixes
    for contrast in map(CONTRASTS.__getitem__, ECHOES)
    for section in (contrast.column, contrast.argument)
}
_SECTIONS |= {"pdt2": ("PDT2",), "mese": ("MESE",)}
#: Sections that a file shared with fMRIPrep or its kin may hold.
_OTHER_SECTIONS = ("t1w", "flair", "bold", "sbref", "fmap", "dwi", "roi", "pet", "asl")
_LONG_NAMES = {
    "sub": "subject",
    "ses": "session",
    "acq": "acquisition",
    "ce": "ceagent",
    "rec": "reconstruction",
}


def _value(value: Any) -> Any:
    """As in fMRIPrep, null asks for an entity to be absent, and "*" for it to be present."""
    if isinstance(value, list):
        return [_value(item) for item in value]
    if isinstance(value, dict):
        raise ValueError(f"{value} is not a label")
    if not isinstance(value, str):
        return Query.NONE if value is None else value
    if special := re.fullmatch(r"<?Query\.(NONE|ANY|REQUIRED|OPTIONAL)\b.*", value):
        return Query[special[1]]
    return Query.ANY if value.strip() == "*" else value.strip()


def _query(filters: Mapping[str, Any]) -> dict[str, Any]:
    known = {*Config.load("bids").entities, "regex_search"}
    query = {}
    for key, value in filters.items():
        entity = _LONG_NAMES.get(key.strip().lower(), key.strip().lower())
        if entity not in known:
            raise ValueError(f"'{key}' is neither a BIDS entity nor one of pdw, t2w, pdt2 and mese")
        query[entity] = _value(value)
    return query


def parse_filters(filters: Mapping[str, Any]) -> Queries:
    """Entities at the top apply to every image, and those in a section to its images."""
    filters = {key.strip().lower(): value for key, value in filters.items()}
    common = _query({k: v for k, v in filters.items() if k not in (*_SECTIONS, *_OTHER_SECTIONS)})
    queries = {suffix: dict(common) for suffix in SUFFIXES}
    for section in filter(filters.__contains__, _SECTIONS):
        if not isinstance(filters[section], Mapping):
            raise ValueError(f"'{section}' must hold entities, in braces")
        for suffix in _SECTIONS[section]:
            queries[suffix] |= _query(filters[section])
    return queries


def read_filter_file(path: Path) -> Queries:
    try:
        return parse_filters(read_json(path))
    except InputError as error:
        raise UsageError(str(error)) from None
    except ValueError as error:
        raise UsageError(f"{path} is not a valid filter file: {error}.") from None


def _layout(root: Path, paths: Sequence[Path]) -> BIDSLayout:
    """A layout of just these files.

    pybids's own indexer visits every subject even to ignore it, and takes entities from the
    folders above the dataset too.
    """

    def index(layout: BIDSLayout) -> None:
        entities = layout.config["bids"].entities
        for path in paths:
            file = BIDSFile(str(path))
            inside = f"/{path.relative_to(root).as_posix()}"
            found = layout.parse_file_entities(inside, entities=list(entities.values()))
            layout.session.add(file)
            for name, value in found.items():
                kind = int if isinstance(value, int) else str  # an index is a subclass of int
                layout.session.add(Tag(file, entities[name], value, kind))
        layout.session.commit()

    return BIDSLayout(root, validate=False, config="bids", indexer=index)


def select(root: Path, paths: Sequence[Path], queries: Queries | None) -> list[Path]:
    """The magnitude images among ``paths`` that pass the query of their suffix."""
    layout = _layout(root, paths)

    def get(**query: Any) -> set[str]:
        return set(layout.get(return_type="file", invalid_filters="allow", **query))

    chosen = get(suffix=list(SUFFIXES), part=["mag", Query.NONE])
    for suffix, query in (queries or {}).items():
        if query:
            chosen -= get(suffix=suffix) - get(**query)
    return [path for path in paths if str(path) in chosen]
