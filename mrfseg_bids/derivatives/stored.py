"""The results that a derivative dataset already holds."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from ..core.contrasts import CONTRASTS
from ..core.tissues import LESION
from ..errors import InputError
from ..inputs.find import folder_names
from . import layout
from .provenance import Provenance, read_provenance
from .target import Target


def stored_subjects(root: Path, subjects: Sequence[str]) -> list[str]:
    """Return each ``sub-X`` of these labels that the folder knows of. No label means all."""
    known = layout.subjects_in(root)
    return sorted(known.intersection(folder_names("sub", subjects)) if subjects else known)


def stored_targets(root: Path, subjects: Sequence[str], sessions: Sequence[str]) -> list[Target]:
    """Return the places of these subjects' and sessions' results. No label means all."""
    visits = folder_names("ses", sessions)
    return [
        Target(path.parent, layout.scan_name(path), root)
        for subject in stored_subjects(root, subjects)
        for path in sorted(layout.sidecars(root, subject))
        if path.parent.parent.name in visits or not visits
    ]


def read_stored(targets: Iterable[Target]) -> Iterator[Provenance]:
    """Read the sidecars of some results one at a time, and pass over any that is damaged."""
    for target in targets:
        with suppress(InputError):
            yield read_provenance(target.sidecar)


def usual_contrasts(records: Iterable[Provenance]) -> tuple[str, ...]:
    """Return the choice of contrasts that most of these results were made with."""
    choices = Counter(tuple(record.parameters.get("contrasts", ())) for record in records)
    return max(choices, key=choices.__getitem__, default=())


def how_made(record: Provenance) -> str:
    """Put in words what must be equal for the volumes of two results to compare."""
    channels = " + ".join(name for name in CONTRASTS if name in record.contrasts)
    found = "with" if LESION.abbreviation in record.volumes else "without"
    lesions = "with a mask's" if record.lesion_mask else found
    release = record.software.get("mrfseg")
    return f"from {channels} by {record.method} of mrfseg {release}, {lesions} lesions"
