"""What a run asks of a dataset."""

from dataclasses import dataclass
from functools import cached_property

from ..core.contrasts import CONTRASTS, ECHOES
from .names import ECHO_SUFFIXES
from .query import Queries


@dataclass(frozen=True)
class Request:
    """``subjects`` and ``sessions`` are folders, and none means all. No contrast means PD/T2."""

    subjects: list[str]
    sessions: list[str]
    queries: Queries
    contrasts: tuple[str, ...]

    @cached_property
    def suffixes(self) -> set[str]:
        """Those of the images that may be of use."""
        wants_echo = not self.contrasts or not set(ECHOES).isdisjoint(self.contrasts)
        named = (suffix for name in self.contrasts for suffix in CONTRASTS[name].suffixes)
        return {*named, *(ECHO_SUFFIXES if wants_echo else ())}

    @cached_property
    def lent(self) -> list[str]:
        """The contrasts that a scan may take from another session, since the filter names it."""
        return [name for name in self.contrasts[1:] if self.queries.names_session(name)]

    def covers(self, folders: tuple[str, ...]) -> bool:
        return not self.sessions or folders[-1] in self.sessions
