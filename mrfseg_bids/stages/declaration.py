"""What a stage declares, and what it hands back. docs/development.md says what derives from it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

from ..core.measures import Measure, Sidecar
from ..core.options import Declaration
from ..core.tissues import Tissue

if TYPE_CHECKING:
    from ..core.findings import Finding
    from ..images import Grid
    from ..images.rounding import Scaled


class Output(NamedTuple):
    """A kind of file that a scan gets.

    ``pattern`` is the file's name after the scan's own entities. A scan can have one for each
    ``{space}``, and one for each ``{contrast}`` or ``{tissue}``; ``{first}`` is its first contrast.
    Only a later visit of a joint fit has a file that is ``since_before``, in whose pattern
    ``{session}`` and ``{before}`` stand for its session and that of the visit before, as ``ses2``.
    ``name`` is the attribute of ``Result``, or of ``Result.spaces[space]``, that has the paths.

    ``trait`` is the pattern of Nipype's outputs, if that is not the name. Of the files of tissues,
    those of ``tissues`` have a trait. The ``description`` may have the same fields.
    ``bidsignore`` holds patterns for a file that BIDS has no name for. ``option`` names an option
    of the fit without which there is no such file.
    """

    name: str
    pattern: str
    description: str
    trait: str = ""
    tissues: tuple[Tissue, ...] = ()
    bidsignore: tuple[str, ...] = ()
    option: str = ""
    since_before: bool = False

    def has(self, key: str) -> bool:
        """Tell whether the pattern has a field, such as ``"contrast"``."""
        return f"{{{key}}}" in self.pattern

    @property
    def per(self) -> str:
        """``"contrast"`` or ``"tissue"`` if a scan has such a file for each, and else ''."""
        return next(filter(self.has, ("contrast", "tissue")), "")

    def each(self, values: Mapping[str, Iterable[str]]) -> Iterator[dict[str, str]]:
        """Yield every way to fill the pattern, given the values that each field can have."""
        keys = list(filter(self.has, values))
        for chosen in product(*(values[key] for key in keys)):
            yield dict(zip(keys, chosen, strict=True))


def session_label(stem: str) -> str:
    """Return what the name of a transform calls a scan's session.

    >>> session_label("sub-01_ses-2_run-1")
    'ses2'
    """
    return "ses" + stem.partition("_ses-")[2].partition("_")[0]


class Key(NamedTuple):
    """A key of the scan's sidecar, which is ``name`` in PascalCase, and null without its stage.

    ``type`` is checked when a sidecar is read. ``Result`` has the value as ``attribute``.
    """

    name: str
    type: Any
    attribute: str


class Stage(NamedTuple):
    """A step after the fit, with all that the rest of mrfseg needs to know of it.

    It runs ``always``, or if its ``option`` is set, or if a stage that runs ``needs`` it. Functions
    are named as ``"module:function"``. ``prepare(context, workers)`` works on each scan's own fit,
    before any visits are fitted together, and ``run(context)`` makes a ``Product`` of the last fit.

    ``columns`` gives the group's measures for some sidecars, and ``methods`` the sentences for one
    sidecar's paragraph, whose citations are keys of ``references``. Both also get sidecars that
    were written without the stage, or before it existed.

    ``memory_gb`` adds to a scan's peak. ``needs_frames`` keeps each input on its own grid, in
    ``Loaded.frames``. With ``needs_lesions``, a scan without a lesion map gets none of the outputs.
    """

    name: str
    option: Declaration | None = None
    always: bool = False
    needs: tuple[str, ...] = ()
    prepare: str = ""
    run: str = ""
    outputs: tuple[Output, ...] = ()
    keys: tuple[Key, ...] = ()
    columns: Callable[[Sequence[Sidecar]], Iterable[Measure]] = lambda records: ()
    methods: Callable[[Sidecar], Iterable[str]] = lambda record: ()
    references: Mapping[str, str] = {}
    memory_gb: float = 0.0
    needs_frames: bool = False
    needs_lesions: bool = False


class File:
    """A file to write, with the ``keys`` that fill its output's pattern.

    ``content`` is text, or a function that returns an image's stored values and their slope. That
    is called only as the image is written, to keep the peak of memory low. An image lies on the
    scan's grid unless it has another. A file gets a JSON sidecar if it has fields for one.
    """

    def __init__(
        self,
        output: Output,
        content: "str | Callable[[], Scaled]",
        sidecar: Mapping[str, Any] | None = None,
        grid: "Grid | None" = None,
        **keys: str,
    ) -> None:
        self.output, self.keys = output, keys
        self.content, self.sidecar, self.grid = content, sidecar, grid


class Product(NamedTuple):
    """What a stage made. Each of the ``files`` starts to be written as soon as it is yielded.

    ``measures`` holds the values of the stage's keys, by name, and ``quality`` any figures that
    join the sidecar's ``Quality``.
    """

    files: Iterable[File] = ()
    measures: Mapping[str, Any] = {}
    findings: Iterable["Finding"] = ()
    quality: Mapping[str, Any] = {}
