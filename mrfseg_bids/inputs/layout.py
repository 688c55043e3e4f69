"""Run a filter's queries with pybids."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, partial
from itertools import chain
from pathlib import Path
from typing import Any

from bids.layout import BIDSLayout, Query
from bids.layout.models import BIDSFile, Config, Tag

from ..files.text import as_list
from .names import Name

#: The second one knows ``desc``, by which a stray copy of an image can be left out.
_CONFIGS = ("bids", "derivatives")
_LONG_NAMES = {
    "sub": "subject",
    "ses": "session",
    "acq": "acquisition",
    "ce": "ceagent",
    "rec": "reconstruction",
    "dir": "direction",
    "description": "desc",
}
#: BIDS lets any index have leading zeros, but pybids allows for that only in ``run``.
_INDICES = ("echo", "chunk")


def _value(value: Any) -> Any:
    """Translate a value for pybids. As in fMRIPrep, null means absent, and "*" present."""
    if isinstance(value, list | tuple):
        return [_value(item) for item in value]
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if isinstance(value, dict | float):
        raise ValueError(f"{value} is not a label")
    if not isinstance(value, str):
        return Query.NONE if value is None else value
    if special := re.fullmatch(r"<?Query\.(NONE|ANY|REQUIRED|OPTIONAL)\b.*", value):
        return Query[special[1]]
    return Query.ANY if value.strip() == "*" else value.strip()


@cache
def _known() -> set[str]:
    return {"regex_search"}.union(*(Config.load(name).entities for name in _CONFIGS))


def translate(entries: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Return a filter's keys and values as a query for pybids, or raise ``ValueError``."""
    query = {}
    for key, value in entries:
        entity = _LONG_NAMES.get(key, key)
        if entity not in _known():
            raise ValueError(f"'{key}' is not a BIDS entity, a section such as t2w, or 'contrasts'")
        query[entity] = _value(value)
    for value in chain(*map(as_list, query.values())) if query.get("regex_search") else ():
        try:
            re.compile(str(value))
        except (re.error, OverflowError, RecursionError) as error:
            raise ValueError(f"'{value}' is not a regular expression ({error})") from None
    return query


def _as_spelled(query: dict[str, Any], images: Sequence[Name]) -> dict[str, Any]:
    """Add to each index of a query the ways in which these images spell it."""
    query = dict(query)
    for key in query.keys() & _INDICES:
        values = as_list(query[key])
        numbers = {int(value) for value in values if str(value).isdecimal()}
        query[key] = [*values, *{i.label(key) for i in images if i.number(key) in numbers}]
    return query


def _layout(root: Path, paths: Sequence[Path]) -> BIDSLayout:
    """Return a pybids layout of just these files.

    pybids's own indexer visits every subject even to ignore it, and takes entities from the
    folders above the dataset too.
    """

    def index(layout: BIDSLayout) -> None:
        entities = {k: v for name in _CONFIGS for k, v in layout.config[name].entities.items()}
        for path in paths:
            file = BIDSFile(str(path))
            inside = f"/{path.relative_to(root).as_posix()}"
            found = layout.parse_file_entities(inside, entities=list(entities.values()))
            layout.session.add(file)
            for name, value in found.items():
                kind = int if isinstance(value, int) else str  # an index is a subclass of int
                layout.session.add(Tag(file, entities[name], value, kind))
        layout.session.commit()

    return BIDSLayout(root, validate=False, config=list(_CONFIGS), indexer=index)


def select(root: Path, images: Sequence[Name], queries: Mapping[str, dict[str, Any]]) -> set[Name]:
    """Return the images that pass the pybids query of their suffix."""
    layout = _layout(root, [image.path for image in images])
    search = partial(layout.get, return_type="file", invalid_filters="allow")
    passed = {suffix: set(search(**_as_spelled(own, images))) for suffix, own in queries.items()}
    return {image for image in images if str(image.path) in passed[image.suffix]}
