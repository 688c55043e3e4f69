"""What a run asks of a dataset: subjects, sessions, contrasts, and the queries of a filter."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from ..core.contrasts import CONTRASTS, ECHOES
from ..errors import InputError, UsageError
from ..files.text import SETTINGS_MB, as_list, lower_keys, read_json
from .names import ECHO_SUFFIXES, SUFFIXES, Name

#: The sections of a filter file, and the suffixes that each one governs.
_SECTIONS = {
    section: contrast.suffixes
    for contrast in CONTRASTS.values()
    for section in (contrast.column, contrast.argument)
}
_SECTIONS |= {"pdt2": ("PDT2",), "mese": ("MESE",)}
#: Sections that a file shared with fMRIPrep or its kin may hold.
_OTHER_SECTIONS = ("bold", "sbref", "fmap", "dwi", "roi", "pet", "asl")


def _labels(value: Any) -> list[str]:
    """Return the labels that a filter's value names, without null, "*" and pybids's wildcards."""
    labels = (str(item).strip() for item in as_list(value) if item is not None)
    return [label for label in labels if not re.match(r"\*$|<?Query\.", label)]


@dataclass(frozen=True)
class Queries:
    """A filter, with ``common`` entities for every image, and ``sections`` for some suffixes.

    ``contrasts`` does what ``--contrasts`` does. ``origin`` names the filter in errors.
    """

    common: dict[str, Any] = field(default_factory=dict)
    sections: dict[str, Any] = field(default_factory=dict)
    contrasts: tuple[str, ...] = ()
    origin: str = "The filter"

    def _own(self, suffix: str) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for name, section in self.sections.items():
            if suffix in _SECTIONS[name]:
                if not isinstance(section, Mapping):
                    raise ValueError(f"'{name}' must hold entities, in braces")
                own |= lower_keys(section)
        return own

    def of(self, suffix: str) -> dict[str, Any]:
        """Return the pybids query for the images of a suffix, or raise ``UsageError``."""
        try:
            if not (own := self._own(suffix)) and not self.common:
                return {}
            from .layout import translate  # pybids is slow to import, so that waits for a filter

            return translate([*self.common.items(), *own.items()])
        except ValueError as error:
            raise UsageError(f"{self.origin} is not valid: {error}.") from None

    def check(self, suffixes: Iterable[str]) -> dict[str, dict[str, Any]]:
        """Return the query of each suffix, or raise ``UsageError`` for a mistake in one."""
        return {suffix: self.of(suffix) for suffix in suffixes}

    def select(self, root: Path, images: Sequence[Name]) -> set[Name]:
        """Return the images that pass the filter, in the dataset at ``root``."""
        queries = self.check({image.suffix for image in images})
        if not any(queries.values()):
            return set(images)
        from .layout import select

        # pybids would take a converter's number for a part of the suffix.
        passed = select(root, list(dict.fromkeys(map(Name.in_bids, images))), queries)
        return {image for image in images if image.in_bids() in passed}

    def asks_for_one_echo(self, image: Name) -> bool:
        """Tell whether an echo is wanted alone: by one number, or by one suffix at the top."""
        contrasts = {SUFFIXES.get(suffix) for suffix in _labels(self.common.get("suffix"))}
        echo = (self.common | self._own(image.suffix)).get("echo")
        by_number = len(as_list(echo)) == len(_labels(echo)) == 1 and bool(image.label("echo"))
        return by_number or (image.contrast is not None and contrasts == {image.contrast})

    def names_session(self, contrast: str) -> bool:
        """Tell whether a contrast's own section says which session its images come from."""
        own = self._own(contrast)
        return any(
            key in own and (own[key] is None or _labels(own[key])) for key in ("ses", "session")
        )


def _contrasts(value: Any, origin: str) -> tuple[str, ...]:
    known = {name.lower(): name for name in CONTRASTS}
    words = re.findall(r"[^\s,]+", " ".join(_labels(value)).lower())
    if not set(words) <= known.keys() or len(set(words)) < len(words):
        rule = f"'contrasts' must be among {', '.join(CONTRASTS)}, each at most once"
        raise UsageError(f"{origin} is not valid: {rule}.")
    return tuple(known[word] for word in words)


def parse_filters(filters: Mapping[str, Any], origin: str = Queries.origin) -> Queries:
    """Return the queries that the content of a filter file holds, or raise ``UsageError``."""
    filters = lower_keys(filters)
    contrasts = _contrasts(filters.pop("contrasts", None), origin)
    common = {k: v for k, v in filters.items() if k not in (*_SECTIONS, *_OTHER_SECTIONS)}
    sections = {name: filters[name] for name in _SECTIONS if name in filters}
    queries = Queries(common, sections, contrasts, origin)
    queries.check(ECHO_SUFFIXES)  # T1w and FLAIR may be for other tools, and are checked when used
    return queries


def read_filter_file(path: Path) -> Queries:
    """Read the JSON file of ``--bids-filter-file``, or raise ``UsageError``."""
    try:
        return parse_filters(read_json(path, limit_mb=SETTINGS_MB), f"The filter file {path}")
    except InputError as error:
        raise UsageError(str(error)) from None


@dataclass(frozen=True)
class Request:
    """The folders and contrasts that a run asks for. No folder means all, and no contrast PD/T2."""

    subjects: list[str]
    sessions: list[str]
    queries: Queries
    contrasts: tuple[str, ...]

    @property
    def kind(self) -> str:
        """What to call the scans that are asked for."""
        return " + ".join(self.contrasts) or "PD/T2"

    @cached_property
    def suffixes(self) -> set[str]:
        """The suffixes of the images that may be of use."""
        wants_echo = not self.contrasts or not set(ECHOES).isdisjoint(self.contrasts)
        named = (suffix for name in self.contrasts for suffix in CONTRASTS[name].suffixes)
        return {*named, *(ECHO_SUFFIXES if wants_echo else ())}

    @cached_property
    def borrowable(self) -> list[str]:
        """The contrasts that a scan may take from another session, since the filter names it."""
        return [name for name in self.contrasts[1:] if self.queries.names_session(name)]

    def covers(self, folders: tuple[str, ...]) -> bool:
        """Tell whether a session is asked for, given the folders of its subject and itself."""
        return not self.sessions or folders[-1] in self.sessions
