"""Filter files: what they may hold, and what they ask for."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..core.contrasts import CONTRASTS
from ..errors import InputError, UsageError
from ..files.text import listed, lower_keys, read_json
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
    """The labels that a filter's value names: not null, "*" or another of pybids's wildcards."""
    labels = (str(item).strip() for item in listed(value) if item is not None)
    return [label for label in labels if not re.match(r"\*$|<?Query\.", label)]


@dataclass(frozen=True)
class Queries:
    """``common`` entities apply to every image, and the ``sections`` to those of their suffix.

    ``contrasts`` is the twin of ``--contrasts``. ``origin`` names the filter in errors.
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
        """The pybids query for a suffix. pybids is slow to import, so that waits for a filter."""
        try:
            if not (own := self._own(suffix)) and not self.common:
                return {}
            from .layout import check_patterns, translate

            return check_patterns(translate(self.common) | translate(own))
        except ValueError as error:
            raise UsageError(f"{self.origin} is not valid: {error}.") from None

    def check(self, suffixes: Iterable[str]) -> None:
        """Raise ``UsageError`` for a mistake that concerns these suffixes."""
        for suffix in suffixes:
            self.of(suffix)

    def select(self, root: Path, images: Sequence[Name]) -> set[Name]:
        """The images that pass."""
        queries = {suffix: self.of(suffix) for suffix in {image.suffix for image in images}}
        if not any(queries.values()):
            return set(images)
        from .layout import select

        return select(root, images, queries)

    def asks_for_one_echo(self, image: Name) -> bool:
        """Whether this echo is wanted alone: by one number, or by one suffix at the top."""
        contrasts = {SUFFIXES.get(suffix) for suffix in _labels(self.common.get("suffix"))}
        echo = (self.common | self._own(image.suffix)).get("echo")
        by_number = len(listed(echo)) == len(_labels(echo)) == 1 and bool(image.label("echo"))
        return by_number or (image.contrast is not None and contrasts == {image.contrast})

    def names_session(self, contrast: str) -> bool:
        """Whether a contrast's own section says which session its images are to come from."""
        own = self._own(contrast)
        return any(
            key in own and (own[key] is None or _labels(own[key])) for key in ("ses", "session")
        )


def _contrasts(value: Any) -> tuple[str, ...]:
    known = {name.lower(): name for name in CONTRASTS}
    words = re.findall(r"[^\s,]+", " ".join(_labels(value)).lower())
    if not set(words) <= known.keys() or len(set(words)) < len(words):
        raise ValueError(f"'contrasts' must be among {', '.join(CONTRASTS)}, each at most once")
    return tuple(known[word] for word in words)


def parse_filters(filters: Mapping[str, Any], origin: str = Queries.origin) -> Queries:
    """The sections of T1w and FLAIR may be meant for other tools, so they are checked when used."""
    filters = lower_keys(filters)
    try:
        contrasts = _contrasts(filters.pop("contrasts", None))
    except ValueError as error:
        raise UsageError(f"{origin} is not valid: {error}.") from None
    common = {k: v for k, v in filters.items() if k not in (*_SECTIONS, *_OTHER_SECTIONS)}
    sections = {name: filters[name] for name in _SECTIONS if name in filters}
    queries = Queries(common, sections, contrasts, origin)
    queries.check(ECHO_SUFFIXES)
    return queries


def read_filter_file(path: Path) -> Queries:
    try:
        content = read_json(path)
    except InputError as error:
        raise UsageError(str(error)) from None
    return parse_filters(content, f"The filter file {path}")
