"""What can come of a job: its files and volumes, or its error."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field, make_dataclass
from pathlib import Path
from traceback import format_exception
from typing import TYPE_CHECKING, Any, Self, get_origin

from ..core.findings import WARNING, Finding
from ..derivatives.provenance import Provenance, read_provenance
from ..derivatives.target import Target
from ..errors import InputError, KeptError, UsageError, describe, exit_code
from ..stages.declaration import Output, session_label
from ..stages.registry import KEYS, OUTPUTS
from . import views
from .job import Job
from .reruns import digest

if TYPE_CHECKING:
    from nibabel import Nifti1Image
    from pandas import DataFrame
    from PIL.Image import Image

log = logging.getLogger(__name__)

#: A level of ``logging`` and a message.
Notice = tuple[int, str]

_IN_SPACE = [output for output in OUTPUTS if output.has("space")]
_NATIVE = [output for output in OUTPUTS if not output.has("space")]


def _attributes(name: str, outputs: Iterable[Output], *others: tuple[str, Any]) -> Any:
    """Make a base class with a field for each output: a path or None, or a dictionary of paths."""
    own = [(o.name, dict[str, Path] if o.per else Path | None) for o in outputs]
    return make_dataclass(name, [*own, *others], frozen=True, kw_only=True)


def _paths(
    outputs: Iterable[Output], target: Target, record: Provenance, **keys: str
) -> dict[str, Any]:
    """Return the values of those fields, from the files that a result has."""

    def written(output: Output, **own: str) -> Path | None:
        path = target.path(output, first=record.contrasts[0], **keys, **own)
        return path if path.name in record.outputs else None

    def each(output: Output) -> dict[str, Path]:
        names = record.contrasts if output.per == "contrast" else record.volumes
        return {name: path for name in names if (path := written(output, **{output.per: name}))}

    return {output.name: each(output) if output.per else written(output) for output in outputs}


def _images(holder: Any, outputs: Iterable[Output]) -> dict[tuple[str, ...], Path]:
    """Return the paths of the images that a result has, by the arguments of ``Result.load``."""
    paths: dict[tuple[str, ...], Path] = {}
    for output in (output for output in outputs if output.pattern.endswith(".nii.gz")):
        held = getattr(holder, output.name)
        if not output.per:
            paths |= {(output.name,): held} if held else {}
            continue
        paths |= {(output.name, key): path for key, path in held.items()}
        if output.name in ("probseg", "preproc"):
            paths |= {(key,): path for key, path in held.items()}
    return paths


_InSpace: Any = _attributes("_InSpace", _IN_SPACE)
_Declared: Any = _attributes("_Declared", _NATIVE, *((key.attribute, key.type) for key in KEYS))


@dataclass(frozen=True, kw_only=True)
class InSpace(_InSpace):
    """The files in a standard space: maps by tissue, and corrected channels by contrast."""


@dataclass(frozen=True, kw_only=True)
class Result(_Declared):
    """The files of a segmentation, with an attribute for each output that a stage declares.

    ``probseg`` and ``volumes_ml`` are keyed by tissue ("GM", "WM", "CSF", "NB", "L" and any
    trained class); ``preproc``, ``biasfield``, ``filled`` and ``transforms`` by contrast;
    ``regions_ml`` and ``parcels_ml`` by FreeSurfer's names; ``spaces`` as in ``output_spaces``.
    ``warnings`` holds the messages of the ``findings``. ``skipped`` says that the files were
    already there, made from the same inputs and parameters.
    """

    spaces: dict[str, InSpace]
    volumes_ml: dict[str, float]
    findings: tuple[Finding, ...]
    warnings: tuple[str, ...]
    skipped: bool
    _target: Target = field(repr=False, compare=False)
    _record: Provenance = field(repr=False, compare=False)
    #: What became of an earlier result. It travels with this one, as a worker cannot log it.
    _notices: tuple[Notice, ...] = field(default=(), repr=False, compare=False)

    @classmethod
    def of(
        cls, job: Job, record: Provenance, *, skipped: bool, notices: Iterable[Notice] = ()
    ) -> Self:
        """Return the result that a job's provenance describes."""
        target = job.target
        before = record.comparison and record.comparison.before(target.stem)
        values = _paths(_NATIVE, target, record, before=session_label(before or ""))
        values["provenance"] = target.sidecar
        values["report"] = target.report if job.settings.report else None
        for key in KEYS:
            value = getattr(record, key.name)
            values[key.attribute] = {} if value is None and get_origin(key.type) is dict else value
        return cls(
            **values,
            spaces={
                space: InSpace(**_paths(_IN_SPACE, target, record, space=space))
                for space in record.spaces
            },
            volumes_ml=record.volumes,
            findings=tuple(record.findings),
            warnings=tuple(finding.message for finding in record.findings),
            skipped=skipped,
            _target=target,
            _record=record,
            _notices=tuple(notices),
        )

    @property
    def needs_review(self) -> bool:
        """Whether any finding is a warning, which doubts the result."""
        return any(finding.level == WARNING for finding in self.findings)

    def load(self, name: str, key: str | None = None, *, space: str | None = None) -> "Nifti1Image":
        """Read one of the images into memory.

        ``name`` is a tissue for its map (``"GM"``), a contrast for its corrected image (``"T2w"``)
        or an attribute (``"dseg"``, ``"regions"``). An attribute that has many images needs their
        ``key``, as in ``load("biasfield", "T2w")``. ``space`` is one of the ``output_spaces``.
        """
        if space and space not in self.spaces:
            raise UsageError(f"This result is not in {space}; ask for it with output_spaces.")
        images = _images(self.spaces[space], _IN_SPACE) if space else _images(self, _NATIVE)
        if (wanted := (name, key) if key else (name,)) not in images:
            names = ", ".join(repr(one if one[1:] else one[0]) for one in images)
            raise UsageError(f"This result has no image {' '.join(wanted)!r}, but {names}.")
        self._check_files()
        return views.read_whole(images[wanted])

    def to_frame(self) -> "DataFrame":
        """Return the volumes and quality figures as one row, with the columns of the group's table.

        The row is named by the prefix or the first image, so ``pandas.concat`` tabulates a study.
        """
        return views.frame(self._target, self._record)

    def plot(self, output_file: str | Path | None = None) -> "Image":
        """Draw slices with and without the labels, as a Pillow image, which a notebook shows.

        With ``output_file``, such as ``"head.png"``, the picture is also saved.
        """
        self._check_files()
        picture = views.picture(self._target, self._record)
        if output_file:
            views.save(picture, Path(output_file))
        return picture

    def _repr_html_(self) -> str:
        """Return the summary that a notebook shows. It has no picture once the files are gone."""
        try:
            picture = self.plot()
        except InputError:
            picture = None
        return views.summary(self._target, self._record, picture)

    def _contrast_of(self, image: Path) -> str:
        """Return what a loose 3D image was taken for, since echoes may have been swapped."""
        return next(echo.contrast for echo in self._record.echoes if echo.source == str(image))

    def _check_files(self) -> None:
        """Raise an ``InputError`` if the files have gone, or are now those of another result."""
        if digest(read_provenance(self.provenance)) != digest(self._record):
            raise InputError(f"{self.dseg} and the files beside it were replaced by a later run.")

    def log_findings(self, prefix: str = "") -> None:
        """Log what became of an earlier result, and then the findings.

        All findings are warnings, which Python shows by default. The commands mark notes as such.
        """
        for level, message in self._notices:
            log.log(level, "%s%s", prefix, message)
        for finding in self.findings:
            log.warning("%s%s", prefix, finding.message, extra={"finding_level": finding.level})


@dataclass(frozen=True)
class Failure:
    """An error as plain data, which can travel back from a worker or a cluster node."""

    message: str
    exit_code: int = 1
    traceback: str = ""
    #: The earlier result was kept on purpose, and is as good as it was.
    kept: bool = False

    @classmethod
    def of(cls, error: BaseException) -> Self:
        """Describe an exception in one sentence, and keep its traceback as text."""
        traceback = "".join(format_exception(error))
        return cls(describe(error), exit_code(error), traceback, isinstance(error, KeptError))
