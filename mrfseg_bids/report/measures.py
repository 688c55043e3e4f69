"""The numbers that describe a scan, declared once for the tables, the plots and the outliers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from ..engine.contrasts import CONTRASTS
from .records import Scan


@dataclass(frozen=True)
class Measure:
    """A numeric column.

    ``worry`` is the side on which an outlier matters. ``least_spread`` is the spread that healthy
    people on one scanner show anyway, as a share of the value if ``relative``. It keeps a small or
    uniform cohort from having outliers that differ by next to nothing. A measure of the
    ``whole_brain`` is not compared where the field of view cuts the brain.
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


def _trained(abbreviation: str) -> Measure:
    """Lesions and the like vary too much to have outliers."""
    return Measure(
        f"class_{abbreviation}_ml",
        abbreviation,
        f"Sum of the map of the trained class {abbreviation}",
        lambda scan: scan.ml(abbreviation),
        units="ml",
        worry="none",
    )


def volume_measures(scans: Sequence[Scan]) -> list[Measure]:
    """The volumes, with a column for each trained class that any of the scans has."""
    trained = sorted({t.abbreviation for scan in scans for t in scan.tissues if t.is_extra})
    return [
        *map(_tissue, ("GM", "WM", "CSF")),
        *map(_trained, trained),
        _volume("brain_ml", "Brain", "GM, WM and any trained class", lambda scan: scan.brain_ml),
        _volume("icv_ml", "Intracranial", "Brain and CSF", lambda scan: scan.intracranial_ml),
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
    ]


def quality_measures(scans: Sequence[Scan]) -> list[Measure]:
    """The quality figures, with columns for each contrast that any of the scans has."""
    contrasts = sorted({contrast for scan in scans for contrast in scan.contrasts})
    by_contrast = [_echo_measures(contrast) for contrast in contrasts]
    return [*(m for same in zip(*by_contrast, strict=True) for m in same), *_SCAN_MEASURES]


def _figure(key: str, contrast: str | None = None) -> Callable[[Scan], float | None]:
    if contrast is None:
        return lambda scan: scan.quality.get(key)
    return lambda scan: scan.quality.get(key, {}).get(contrast)


def _echo_measures(contrast: str) -> Iterator[Measure]:
    yield Measure(
        f"snr_{CONTRASTS[contrast].column}",
        f"SNR {contrast}",
        f"Mean of GM over the noise in {contrast}",
        _figure("SNR", contrast),
        worry="low",
    )
    yield Measure(
        f"cnr_{CONTRASTS[contrast].column}",
        f"CNR {contrast}",
        f"Difference of GM and WM over the noise in {contrast}",
        _figure("CNR", contrast),
        worry="low",
        least_spread=0.12,
    )
    yield Measure(
        f"field_range_{CONTRASTS[contrast].column}",
        f"Field range {contrast}",
        f"99th over 1st percentile of the {contrast} field in the brain",
        _figure("FieldRange", contrast),
        ".2f",
        worry="high",
    )


_SCAN_MEASURES = (
    Measure(
        "mahalanobis_gm_wm",
        "GM/WM distance",
        "Mahalanobis distance of the fitted GM and WM",
        _figure("Mahalanobis"),
        worry="low",
        least_spread=0.12,
    ),
    Measure(
        "uncertain_share",
        "Uncertain share",
        "Share of brain voxels where no map reaches 2/3",
        _figure("UncertainShare"),
        ".2f",
        worry="high",
        least_spread=0.025,
        relative=False,
    ),
    Measure(
        "echo_shift_mm",
        "Echo shift",
        "Misalignment of the echoes, to the nearest voxel",
        _figure("EchoShift"),
        units="mm",
        worry="high",
        least_spread=0.5,
        relative=False,
    ),
)
