"""Import the series of one subject that are new, or that the user has decided anew."""

import logging
import shutil
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..inputs.names import Name, group_by
from . import dataset
from .archive import TRUNCATED, DamageError, cause_of
from .convert import Conversion, convert
from .decisions import EDITED, FAILED, SKIP, Decision
from .index import Index
from .judge import check_whole, choose, has_agent, obey, refuse_unconverted
from .key import Entry
from .naming import AGENT, Acquisition, family, name_all
from .privacy import safe_description, safe_fields
from .series import Fields, Series
from .stacks import Stack, number_in
from .weighting import Unfit

log = logging.getLogger(__name__)


def _listed(every: Iterable[Fields], key: str, scale: float = 1000) -> str:
    """Return the values that a field has in some stacks, for a cell of the table."""
    values = {round(scale * value, 2) for fields in every if (value := number_in(fields, key))}
    return " ".join(f"{value:g}" for value in sorted(values))


@dataclass
class Task:
    """A series to decide. ``asked`` is its row as it was found, and ``row`` its row to come."""

    series: Series
    entry: Entry
    asked: Decision
    row: Decision = field(init=False)
    chosen: dict[str, Stack] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.row = replace(self.asked)

    def _show(self, stacks: list[Stack]) -> None:
        """Put the sequence in the row."""
        row, every = self.row, [stack.fields for stack in stacks] or [self.series.fields]
        row.tr_ms, row.te_ms, row.ti_ms = (
            _listed(every, f"{key}Time") for key in ("Repetition", "Echo", "Inversion")
        )
        row.flip_deg = _listed(every, "FlipAngle", 1)
        if largest := max(stacks, key=lambda stack: stack.slices, default=None):
            row.slices = f"{largest.slices} {largest.plane} of {largest.spacing[2]:.2g} mm"

    def _choose(self, made: Conversion) -> tuple[dict[str, Stack], str]:
        """Return the stacks by contrast and the reason, or raise ``Unfit`` or ``DamageError``."""
        if not made.stacks:
            raise DamageError(made.damage)
        if self.asked.is_edited:
            if made.damage and not any(stack.is_uneven for stack in made.stacks):
                raise DamageError(made.damage)
            chosen = obey(made.stacks, self.asked.contrasts)
            check_whole(chosen, made.stacks, is_edited=True)
            return chosen, EDITED
        try:
            chosen, reason = choose(made.stacks)
        except Unfit as unfit:
            if made.damage == TRUNCATED or (made.damage and str(unfit).startswith("in doubt")):
                raise DamageError(made.damage) from None
            raise
        if made.damage:
            raise DamageError(made.damage)
        check_whole(chosen, made.stacks, is_edited=False)
        return chosen, reason

    def _refuse_copy(self, original: Entry) -> None:
        """Raise ``Unfit`` if a series with the same voxels has its number and date too, or warn."""
        ours, theirs = ((one.number, one.patient.study_date) for one in (self.entry, original))
        if ours == theirs:
            raise Unfit(f"a copy of series {original.series}")
        self.row.reason += f"; but it has the voxels of series {original.series}"
        message = "Series %d has the voxels of series %d. If it is a copy, skip it in the table."
        log.warning(message, self.row.series, original.series)

    def decide(self, index: Index, scratch: Path, seen: dict[str, Entry]) -> None:
        """Convert and judge the series. ``seen`` has the subject's series by their checksums."""
        row, series, is_edited = self.row, self.series, self.asked.is_edited
        row.images, row.series_number = str(index.counts[series.key]), str(series.number or "")
        row.description = safe_description(series.patient, series.fields)
        if not row.tr_ms:
            self._show([])
        try:
            if is_edited and not row.contrasts:
                raise Unfit(EDITED)
            if not is_edited:
                refuse_unconverted(series, index.counts[series.key])
            if not (files := index.files(series.key)):
                raise DamageError(series.refusal)
            made = convert(series, files, scratch)
            self._show(made.stacks)
            chosen, row.reason = self._choose(made)
            originals = [seen.get(stack.checksum) for stack in chosen.values()]
            if originals[0] and all(originals) and not is_edited:
                self._refuse_copy(originals[0])
        except Unfit as unfit:
            row.becomes, row.reason, row.agent = SKIP, str(unfit), ""
        except Exception as error:
            log.debug("Series %d failed with %s.", row.series, type(error).__name__)
            row.becomes = self.asked.becomes if is_edited else FAILED
            row.reason = f"{EDITED}, but {FAILED}: " * is_edited + cause_of(error)
        else:
            self.chosen, row.becomes = chosen, "+".join(chosen)
            for stack in chosen.values():
                seen.setdefault(stack.checksum, self.entry)
            if not is_edited or not row.agent:
                row.agent = "yes" if has_agent(next(iter(chosen.values())).fields) else "no"

    def acquisition(self, former: list[Name]) -> Acquisition:
        """Return its chosen stacks, under their ``former`` names if those still fit."""
        series = dict.fromkeys(self.chosen, self.row.series)
        order = self.series.number or 0
        one = Acquisition(dict(self.chosen), self.row.agent == "yes", series, order=order)
        if former and family(former[0].suffix, AGENT in former[0].pairs) == one.family:
            one.acq, one.run = former[0].label("acq") or "", former[0].number("run") or 0
        return one

    def sidecar(self, stack: Stack) -> Fields:
        """Return the fields of the sidecar of one of its stacks."""
        fields = safe_fields(self.series.patient, stack.fields)
        if self.row.agent == "yes":
            fields["ContrastBolusIngredient"] = "UNKNOWN"
        if self.series.number:
            fields["SeriesNumber"] = self.series.number
        return fields | {dataset.SERIES: self.row.series, dataset.CHECKSUM: stack.checksum}


@dataclass(frozen=True)
class Importer:
    """Imports from an ``index`` to the dataset at ``root``, which a ``dry_run`` only reads.

    ``entries`` are those of the key, by series.
    """

    index: Index
    entries: dict[int, Entry]
    root: Path
    scratch: Path
    dry_run: bool

    def _publish(self, anat: Path, tasks: dict[int, Task], images: dict[Path, Fields]) -> None:
        """Replace the images of a session's decided series. One that failed keeps what it had."""
        done = {number: task for number, task in tasks.items() if not task.row.has_failed}
        stale = {path for path, fields in images.items() if fields[dataset.SERIES] in done}
        kept = {path: fields for path, fields in images.items() if path not in stale}
        new = [task.acquisition(task.asked.names) for task in done.values() if task.chosen]
        paths = {}
        for one in name_all(dataset.acquisitions(kept), new):
            for contrast, number in one.series.items():
                name = "_".join([anat.parts[-3], anat.parts[-2], *one.entities(), contrast])
                paths[number, contrast] = anat / f"{name}.nii.gz"
        for path in () if self.dry_run else stale:
            dataset.withdraw(path)
        for number, task in done.items():
            task.row.output = " ".join(paths[number, name].name for name in task.chosen)
            for name, stack in () if self.dry_run else task.chosen.items():
                dataset.publish(paths[number, name], stack, task.sidecar(stack))

    def run(self, subject: str, tasks: list[Task], leaving: set[int]) -> list[Decision]:
        """Do a subject's tasks, and return their rows. The ``leaving`` series count as gone."""
        images = {
            anat: {
                p: f for p, f in dataset.imported(anat).items() if f[dataset.SERIES] not in leaving
            }
            for anat in (self.root / subject).glob("ses-*/anat")
        }
        redone = {task.row.series for task in tasks}
        seen = {
            fields.get(dataset.CHECKSUM, ""): self.entries[fields[dataset.SERIES]]
            for own in images.values()
            for fields in own.values()
            if fields[dataset.SERIES] in self.entries and fields[dataset.SERIES] not in redone
        }
        rows = []
        for session, own in group_by(lambda task: task.row.session, tasks).items():
            anat, scratch = self.root / subject / session / "anat", self.scratch / subject
            for task in own:
                task.decide(self.index, scratch / str(task.row.series), seen)
                if not task.chosen:
                    shutil.rmtree(scratch / str(task.row.series), ignore_errors=True)
            self._publish(anat, {task.row.series: task for task in own}, images.get(anat, {}))
            for task in own:
                rows.append(task.row)
                task.chosen = {}
            shutil.rmtree(scratch, ignore_errors=True)
        return rows
