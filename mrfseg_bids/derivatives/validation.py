"""What a sidecar must hold beyond the types of its fields. A check raises ``ValueError``.

Keys that are unknown here pass, so that a stage can add figures to ``Quality``.
"""

import math
import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import msgspec

from ..core.comparison import RESOLVED, Comparison, Record, Status
from ..core.contrasts import CONTRASTS
from ..core.findings import NOTE, WARNING
from ..core.ranges import Count, Ml, Point, RegionMl, Share, Signed, Size
from ..core.tissues import BG, BRAIN, GM, LESION, NB, UNCLASSIFIED
from ..stages.regions import Volumes
from ..stages.registry import DECLARATIONS, KEYS

if TYPE_CHECKING:
    from .provenance import Provenance

#: Sums and differences of numbers between these sizes can be squared, divided and plotted.
_TINY, _HUGE = 1e-100, 1e100
#: Two figures that are rounded to three decimals agree within this.
_ROUNDING = 0.0011
#: The compared share of the brain, as stored and as the volumes give it, agrees within this.
_COVERED = 0.2
#: Of the halves of characters, only those that stand for a byte can be in a file's name.
_NO_NAME = re.compile("[\0\ud800-\udc7f\udd00-\udfff]")


class _Place(Record, frozen=True):
    count: Count
    volume: Ml


class _Row(Record, frozen=True):
    volume: Ml
    centre: Point
    side: str | None
    place: str | None


class _Lesion(_Row, frozen=True):
    probability: Share


class _Followed(_Row, frozen=True):
    id: Count
    status: Status | None
    change: Signed | None


class _History(Record, frozen=True):
    """What ``Quality.Lesions`` has for a visit of a joint fit, from release 0.4."""

    compared: bool
    rows: list[_Followed]
    resolved: list[_Followed]


class _Lesions(Record, frozen=True):
    volume: Ml
    count: Count
    periventricular_share: Share | None
    deep_share: Share | None
    places: dict[str, _Place] | None = None
    rows: list[_Lesion] | None = None


class _Unexplained(Record, frozen=True):
    share: Share
    centre: Point


class _Quality(Record, frozen=True):
    """The known keys of ``Quality``. One that is absent was not measured."""

    brain_cut: bool
    cut_sides: list[str] = []  # noqa: RUF012 (msgspec copies it)
    snr: dict[str, Signed | None] | None = msgspec.field(default=None, name="SNR")
    cnr: dict[str, Size | None] | None = msgspec.field(default=None, name="CNR")
    field_range: dict[str, Size | None] | None = None
    ghosts: dict[str, Signed | None] | None = None
    shift: dict[str, Size | None] | None = None
    echo_shift: Size | None = None
    mahalanobis: Size | None = None
    uncertain_share: Share | None = None
    unclassified_share: Share | None = None
    coverage: Share | None = None
    etiv: Ml | None = msgspec.field(default=None, name="ETIV")
    unexplained: _Unexplained | None = None
    lesions: _Lesions | None = None


def _typed(value: Any, kind: Any, key: str) -> Any:
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError as error:
        cause, _, inside = str(error).partition(" - at `$")
        raise ValueError(f"{cause} - at `$.{key}{inside or '`'}") from None


def check_numbers(content: dict[str, Any]) -> None:
    """Refuse a number, under any key, that is not finite or that no sum can take."""
    for key, whole in content.items():
        tiny = 0 if key in ("TissueStatistics", "FitParameters", "Parameters") else _TINY
        values = [whole]
        for value in values:  # which grows
            if (kind := type(value)) is float or kind is int:
                if value and not tiny <= abs(value) <= _HUGE:
                    raise ValueError(f"{key} holds a number that is out of all range")
            elif kind is not str and value and value is not True:
                values += value.values() if kind is dict else value


def _is_plain(names: Iterable[str]) -> bool:
    """Tell whether names can be parts of a file's, which then lies in the folder meant for it."""
    return "/" not in (text := "".join(names)) and not _NO_NAME.search(text)


def _recipe(record: "Provenance") -> Iterator[str]:
    options = record.parameters
    if "mrfseg" not in record.software:
        yield "Software lacks mrfseg"
    for option in DECLARATIONS:
        if option.name in options:
            _typed(options[option.name], option.type, f"Parameters.{option.name}")
            option.check(options[option.name])
    if options.get("method", record.method) != record.method:
        yield "Method differs from that in Parameters"
    files = filter(None, (*record.inputs, record.model, record.mask, record.lesion_mask))
    words = [*(file.sha256 for file in files), *(one.contrast for one in record.inputs)]
    msgspec.json.encode([words, options, record.software])  # as their digest will be
    chosen = _typed(options.get("contrasts", []), list[str], "Parameters.contrasts")
    if chosen and sorted(chosen) != sorted(record.contrasts):
        yield "Contrasts differs from that in Parameters"
    if not record.sources or (
        record.inputs and [i.source for i in record.inputs] != record.sources
    ):
        yield "Sources does not list the Inputs"
    if not _is_plain([*record.outputs, *record.checksums, *(v.name for v in record.visits)]):
        yield "a name in Outputs, Checksums or Visits is no file's name"


def _classes(record: "Provenance") -> Iterator[str]:
    channels = len(record.contrasts)
    if not channels or len(CONTRASTS.keys() & record.contrasts) < channels:
        yield f"Contrasts must be among {', '.join(CONTRASTS)}, each at most once"
    if [echo.contrast for echo in record.echoes] != record.contrasts:
        yield "Echoes does not list the Contrasts"
    names = {label.index: label.abbreviation for label in record.labels}
    if len(set(names.values())) < len(record.labels) or _NO_NAME.search("".join(names.values())):
        yield "Labels repeats a class, or misnames one"
    fixed = [
        BG,
        *BRAIN,
        *(t for t in (NB, LESION, UNCLASSIFIED) if t.abbreviation in record.volumes),
    ]
    if moved := [tissue for tissue in fixed if names.get(tissue.label) != tissue.abbreviation]:
        yield f"Labels does not have {moved[0].abbreviation} as {moved[0].label}"
    if record.volumes.keys() != set(names.values()) - {BG.abbreviation}:
        yield "Volumes and Labels have different classes"
    for name, fit in record.tissue_statistics.items():
        if {len(fit.mean), len(fit.covariance), *map(len, fit.covariance)} != {channels}:
            yield f"the TissueStatistics of {name} are not of {channels} channels"
        elif any((row[n] or 0) < 0 for n, row in enumerate(fit.covariance)):
            yield f"the TissueStatistics of {name} have a negative variance"


def _regions(record: "Provenance") -> Iterator[str]:
    head = sum(record.volumes.values()) + 1
    for key in (key.name for key in KEYS if key.type == Volumes):
        volumes = _typed(getattr(record, key) or {}, dict[str, RegionMl | None], key.title())
        if max(filter(None, volumes.values()), default=0) > head:
            yield f"one of {key.title()} is larger than the head"


def _lesions(record: "Provenance", lesions: _Lesions) -> Iterator[str]:
    if (ml := record.ml(LESION)) is None or not ml / 2 - 1 < lesions.volume < 2 * ml + 1:
        yield "the volume of Quality.Lesions is far from that in Volumes"
    shares = lesions.periventricular_share, lesions.deep_share
    if shares != (None, None) and (None in shares or abs(sum(filter(None, shares)) - 1) > 0.01):
        yield "the shares of Quality.Lesions do not add up to 1"
    if lesions.rows is not None and len(lesions.rows) != lesions.count:
        yield "the Count of Quality.Lesions is not that of its Rows"
    if lesions.places and sum(place.count for place in lesions.places.values()) != lesions.count:
        yield "the Count of Quality.Lesions is not that of its Places"
    if lesions.places and lesions.rows is not None:
        in_places = sum(place.volume for place in lesions.places.values())
        if abs(in_places - sum(row.volume for row in lesions.rows)) > 4 * _ROUNDING:
            yield "the Places of Quality.Lesions do not add up to its Rows"


def _history(record: "Provenance", figures: dict[str, Any]) -> Iterator[str]:
    keys = {key for one in (figures, *(figures.get("Rows") or ())) for key in one}
    if keys.isdisjoint(("Compared", "Resolved", "Id", "Status", "Change")):
        return
    history: _History = _typed(figures, _History, "Quality.Lesions")
    if not record.comparison:
        yield "Quality.Lesions has a history, but there is no Comparison"
    for row in (*history.rows, *history.resolved):
        if (row.status is None) != (row.change is None):
            yield "a row of Quality.Lesions has only one of Status and Change"
        if row.status and not history.compared:
            yield "a row of Quality.Lesions has a Status, but Compared is false"
    if any(row.status == RESOLVED for row in history.rows):
        yield "the Rows of Quality.Lesions have a lesion that is resolved"
    if any(row.status != RESOLVED or row.volume for row in history.resolved):
        yield "the Resolved of Quality.Lesions have a lesion that is still there"


def _quality(record: "Provenance") -> Iterator[str]:
    quality: _Quality = _typed(record.quality, _Quality, "Quality")
    codes = {finding.code for finding in record.findings}
    if any(finding.level not in (WARNING, NOTE) for finding in record.findings):
        yield f"a flag's Level is neither {WARNING} nor {NOTE}"
    if (quality.cut_sides or "partial" in codes) and not quality.brain_cut:
        yield "Quality has CutSides or the flag partial, but BrainCut is false"
    if "unexplained" in codes and not quality.unexplained:
        yield "Quality has the flag unexplained, but not its place"
    gm = record.tissue_statistics.get(GM.abbreviation)
    if gm and all((mean or 0) > 0 for mean in gm.mean):
        signed = (*(quality.snr or {}).values(), *(quality.ghosts or {}).values())
        if any((value or 0) < 0 for value in signed):
            yield "Quality has a negative SNR or Ghosts"
    if quality.lesions:
        yield from _lesions(record, quality.lesions)
        yield from _history(record, record.quality["Lesions"])


def _is_rigid(matrix: list[list[float]]) -> bool:
    if list(map(len, matrix)) != [4] * 4 or math.dist(matrix[3], (0, 0, 0, 1)) > 0.01:
        return False
    x, y, z = (row[:3] for row in matrix[:3])
    sides = [math.dist(*pair) / math.sqrt(2) for pair in ((x, y), (y, z), (z, x))]
    return all(abs(size - 1) < 0.01 for size in (*sides, *(math.hypot(*v) for v in (x, y, z))))


def _comparison(record: "Provenance", comparison: Comparison) -> Iterator[str]:
    names = comparison.visits
    in_order = [visit.name for visit in record.visits if visit.name in names]
    if names != in_order or len(set(names)) < max(len(names), 2):
        yield "the visits of Comparison are not two or more of Visits"
    if not comparison.errors.keys() <= set(names):
        yield "Comparison has Errors since a visit that it lacks"
    if not {t.abbreviation for t in BRAIN} <= comparison.volumes.keys() <= record.volumes.keys():
        yield "Comparison and Volumes have different classes"
    largest = max(filter(None, (*comparison.volumes.values(), *comparison.regions.values(), 1)))
    if largest > sum(record.volumes.values()) + 1:
        yield "a volume of Comparison is larger than the head"
    compared, whole = (own["GM"] + own["WM"] for own in (comparison.volumes, record.volumes))
    share = min(1, comparison.scale * compared / (whole or 1))
    if abs(share - comparison.covered) > _COVERED and not record.corrected:
        yield "the volumes of Comparison are far from the Covered share of Volumes"
    if not _is_rigid(comparison.to_common):
        yield "Comparison.ToCommon is not a rigid map of 4 by 4"


def _flaws(record: "Provenance") -> Iterator[str]:
    for check in (_recipe, _classes, _regions, _quality):
        yield from check(record)
    if record.comparison:
        yield from _comparison(record, record.comparison)


def check_record(record: "Provenance") -> None:
    """Refuse a record whose options or quality figures are mistyped, or whose fields disagree."""
    for flaw in _flaws(record):
        raise ValueError(flaw)
