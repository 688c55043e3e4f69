"""The quality figures and those of the alignment, as measures."""

from collections.abc import Callable, Iterator, Sequence

from ..core.contrasts import CONTRASTS
from .measures import Measure, figure
from .records import Scan


def quality_measures(scans: Sequence[Scan]) -> list[Measure]:
    """The quality figures, with columns for each contrast that any of the scans has."""
    contrasts = [name for name in CONTRASTS if any(name in scan.contrasts for scan in scans)]
    by_contrast = [_channel_measures(contrast) for contrast in contrasts]
    return [*(m for same in zip(*by_contrast, strict=True) for m in same), *_SCAN_MEASURES]


def alignment_measures(scans: Sequence[Scan]) -> list[Measure]:
    """Those that any of the scans has."""
    measures = (measure for contrast in CONTRASTS for measure in _alignment_measures(contrast))
    return [m for m in measures if any(m.value(scan) is not None for scan in scans)]


def _shift(column: str, title: str, description: str, key: str, part: str | None = None) -> Measure:
    return Measure(
        column,
        title,
        f"{description}, to the nearest voxel",
        figure(key, part),
        units="mm",
        worry="high",
        least_spread=0.5,
        relative=False,
    )


def _alignment_measures(contrast: str) -> Iterator[Measure]:
    def found(name: str) -> Callable[[Scan], float | None]:
        return lambda scan: getattr(scan.alignment(contrast), name, None)

    column = CONTRASTS[contrast].column
    yield Measure(
        f"moved_{column}_mm",
        f"Move {contrast}",
        f"Mean move of the head in {contrast} against the first channel",
        found("shift_mm"),
        units="mm",
        worry="none",
    )
    yield Measure(
        f"turned_{column}_degrees",
        f"Turn {contrast}",
        f"Rotation of the head in {contrast} against the first channel",
        found("rotation_degrees"),
        units="degrees",
        worry="none",
    )
    yield Measure(
        f"agreement_{column}",
        f"Agreement {contrast}",
        f"Share of the head's parts that fit the alignment of {contrast}",
        found("agreement"),
        ".2f",
        worry="low",
        relative=False,
    )
    left = f"Misalignment of {contrast} that is left"
    yield _shift(f"shift_{column}_mm", f"Shift {contrast}", left, "Shift", contrast)


def _channel_measures(contrast: str) -> Iterator[Measure]:
    yield Measure(
        f"snr_{CONTRASTS[contrast].column}",
        f"SNR {contrast}",
        f"Mean of GM over the noise in {contrast}",
        figure("SNR", contrast),
        worry="low",
    )
    yield Measure(
        f"cnr_{CONTRASTS[contrast].column}",
        f"CNR {contrast}",
        f"Difference of GM and WM over the noise in {contrast}",
        figure("CNR", contrast),
        worry="low",
        least_spread=0.12,
    )
    yield Measure(
        f"field_range_{CONTRASTS[contrast].column}",
        f"Field range {contrast}",
        f"99th over 1st percentile of the {contrast} field in the brain",
        figure("FieldRange", contrast),
        ".2f",
        worry="high",
    )
    yield Measure(
        f"ghosts_{CONTRASTS[contrast].column}",
        f"Ghosts {contrast}",
        f"Ghosts in the air, which motion makes, over the brain's signal in {contrast}",
        figure("Ghosts", contrast),
        ".2f",
        worry="high",
        least_spread=0.02,
        relative=False,
    )


_SCAN_MEASURES = (
    Measure(
        "mahalanobis_gm_wm",
        "GM/WM distance",
        "Mahalanobis distance of the fitted GM and WM",
        figure("Mahalanobis"),
        worry="low",
        least_spread=0.12,
    ),
    Measure(
        "uncertain_share",
        "Uncertain share",
        "Share of brain voxels where no map reaches 2/3",
        figure("UncertainShare"),
        ".2f",
        worry="high",
        least_spread=0.025,
        relative=False,
    ),
    _shift("echo_shift_mm", "Echo shift", "Misalignment of the echoes", "EchoShift"),
)
