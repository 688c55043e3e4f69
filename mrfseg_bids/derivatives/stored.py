"""The results that a derivative dataset already holds."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from ..errors import InputError
from ..inputs.find import folder_names
from . import layout
from .provenance import read_provenance
from .target import Target


def stored_targets(root: Path, subjects: Sequence[str], sessions: Sequence[str]) -> list[Target]:
    """The places of these subjects' and sessions' results. No label means all."""
    people, visits = folder_names("sub", subjects), folder_names("ses", sessions)
    return [
        Target(path.parent, layout.scan_name(path), root)
        for subject in sorted(layout.subjects_in(root))
        if subject in people or not people
        for path in sorted(layout.sidecars(root, subject))
        if path.parent.parent.name in visits or not visits
    ]


def usual_contrasts(targets: Iterable[Target]) -> tuple[str, ...]:
    """The choice of contrasts that most of these results were made with."""
    choices: Counter[tuple[str, ...]] = Counter()
    for target in targets:
        with suppress(InputError):
            choices[tuple(read_provenance(target.sidecar).parameters.get("contrasts", ()))] += 1
    return max(choices, key=choices.__getitem__, default=())
