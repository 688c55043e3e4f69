"""The results that a derivative dataset already holds."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from ..errors import InputError
from . import layout
from .provenance import read_provenance
from .target import Target


def _folders(key: str, labels: Iterable[str]) -> set[str]:
    return {f"{key}-{label.rstrip('/').removeprefix(f'{key}-')}" for label in labels}


def stored_targets(root: Path, subjects: Sequence[str], sessions: Sequence[str]) -> list[Target]:
    """The places of these subjects' and sessions' results. No label means all."""
    people, visits = _folders("sub", subjects), _folders("ses", sessions)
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
