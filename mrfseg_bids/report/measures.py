"""The numbers that describe a scan, declared once for the tables, the plots and the outliers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Literal

from ..core.tissues import LESION
from ..quality.lesions import PERIVENTRICULAR_MM, SMALLEST_ML, lesion_places
from ..quality.places import PLACES
from .records import Scan


@dataclass(frozen=True)
class Measure:
    """A numeric column.

    ``worry`` is the side on which an outlier matters. ``least_spread`` is the spread that healthy
    people on one scanner show anyway, as a share of the value if ``relative``. It keeps a small or
    uniform cohort from having outliers that differ by next to nothing. A measure of the
    ``whole_brain`` is not compared where the field of view cuts the brain. One that is not
    ``shown`` is in the group table alone.
    """

    column: str
    title: str
    description: str
    value: Callable[[Scan], float | None]
    form: str = ".1f"
    units: str = ""
    worry: Literal["low", "high", "both", "none"] = "both"
    least_spread: float = 0.08
    relative: bool = True
    whole_brain: bool = False
    shown: bool = True

    def text(self, value: float | None) -> str:
        return "n/a" if value is None else f"{value:{self.form}}"

    def text_with_units(self, value: float | None) -> str:
        return self.text(value) + (f" {self.units}" if self.units and value is not None else "")


def _volume(
    column: str, title: str, description: str, value: Callable[[Scan], float | None]
) -> Measure:
    return Measure(
        column, title, description, value, ".0f", "ml", least_spread=0.1, whole_brain=True
    )


def _tissue(abbreviation: str) -> Measure:
    description = f"Sum of the {abbreviation} map"
    column = f"{abbreviation.lower()}_ml"
    return _volume(column, abbreviation, description, lambda scan: scan.ml(abbreviation))


def _extra(abbreviation: str, shown: bool) -> Measure:
    """Lesions and the like vary too much to have outliers."""
    return Measure(
        f"class_{abbreviation}_ml",
        abbreviation,
        f"Sum of the map of the class {abbreviation}",
        lambda scan: scan.ml(abbreviation),
        units="ml",
        worry="none",
        shown=shown,
    )


def volume_measures(scans: Sequence[Scan]) -> list[Measure]:
    """The volumes, with a column for each further class that any of the scans has."""
    extra = {t.abbreviation: t.label for scan in scans for t in scan.tissues if t.is_extra}
    return [
        *map(_tissue, ("GM", "WM", "CSF")),
        *(_extra(name, shown=label != LESION.label) for name, label in sorted(extra.items())),
        _volume("brain_ml", "Brain", "GM, WM, lesions and any trained class", lambda s: s.brain_ml),
        _volume("icv_ml", "Intracranial", "Brain and CSF", lambda scan: scan.intracranial_ml),
        Measure(
            "etiv_ml",
            "Estimated intracranial",
            "Intracranial volume from the scale of the registered atlas; it needs no outer CSF",
            figure("ETIV"),
            ".0f",
            "ml",
            worry="none",
        ),
        Measure(
            "parenchymal_fraction",
            "Parenchymal fraction",
            "Brain volume over intracranial volume",
            lambda scan: scan.brain_ml / scan.intracranial_ml if scan.intracranial_ml else None,
            ".3f",
            least_spread=0.025,
            relative=False,
            whole_brain=True,
        ),
        *_LESION_MEASURES,
    ]


_PARTS = {kind: attrgetter(f"sidecar.{kind}s") for kind in ("region", "lobe", "parcel")}


def region_column(name: str, kind: str = "region") -> str:
    """``region_left_thalamus`` for FreeSurfer's ``Left-Thalamus``.

    >>> region_column("ctx-lh-cuneus", "parcel")
    'parcel_lh_cuneus'
    """
    return f"{kind}_" + name.removeprefix("ctx-").lower().replace("-", "_")


def _part(
    stem: str, name: str, volumes: Callable[[Scan], dict[str, float | None] | None], shown: bool
) -> Measure:
    return Measure(
        f"{stem}_ml",
        name,
        f"Volume of {name}; n/a if the scan cuts it off",
        lambda scan: (volumes(scan) or {}).get(name),
        units="ml",
        worry="none",
        shown=shown,
    )


def region_measures(scans: Sequence[Scan]) -> list[Measure]:
    """The regions, lobes and cortical parcels that any scan has. The last are too many to show."""
    return [
        _part(region_column(name, kind), name, volumes, shown=kind != "parcel")
        for kind, volumes in _PARTS.items()
        for name in dict.fromkeys(name for scan in scans for name in volumes(scan) or ())
    ]


def figure(key: str, part: str | None = None) -> Callable[[Scan], float | None]:
    """Reads a value in ``Quality``. Older sidecars lack some."""
    if part is None:
        return lambda scan: scan.quality.get(key)
    return lambda scan: (scan.quality.get(key) or {}).get(part)


def _place(place: str) -> tuple[Measure, Measure]:
    def part(key: str) -> Callable[[Scan], float | None]:
        return lambda scan: lesion_places(scan.quality).get(place, {}).get(key)

    column, title, what = f"lesion_{place}", place.capitalize(), f"the {place} lesions"
    return (
        Measure(
            f"{column}_count",
            f"{title} count",
            f"Number of {what}",
            part("Count"),
            ".0f",
            worry="none",
        ),
        Measure(
            f"{column}_ml",
            f"{title} volume",
            f"Volume of {what}",
            part("Volume"),
            ".2f",
            "ml",
            "none",
            shown=False,
        ),
    )


_LESION_MEASURES = (
    Measure(
        "lesion_ml",
        "Lesions",
        "Sum of the map of abnormal signal, label 7",
        lambda scan: scan.lesion.ml if scan.lesion else None,
        units="ml",
        worry="none",
    ),
    Measure(
        "lesion_count",
        "Lesion count",
        f"Connected parts of label 7 of at least {SMALLEST_ML:g} ml",
        figure("Lesions", "Count"),
        ".0f",
        worry="none",
    ),
    Measure(
        "lesion_periventricular_share",
        "Periventricular share",
        f"Share of label 7 within {PERIVENTRICULAR_MM:g} mm of a lateral ventricle",
        figure("Lesions", "PeriventricularShare"),
        ".2f",
        worry="none",
    ),
    Measure(
        "lesion_deep_share",
        "Deep share",
        "Share of label 7 that lies farther from the lateral ventricles",
        figure("Lesions", "DeepShare"),
        ".2f",
        worry="none",
    ),
    *(measure for place in PLACES for measure in _place(place)),
)
