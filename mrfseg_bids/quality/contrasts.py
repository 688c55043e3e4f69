"""Check each channel against its name, by the fitted means of its tissues."""

from collections.abc import Iterator, Sequence

from ..core.contrasts import BRIGHTER, CONTRASTS, DARKER, EITHER, Contrast
from ..core.findings import WARNING, Finding
from ..core.tissues import BRAIN
from ..engine.types import Segmentation, Volume

#: GM and WM may be in the wrong order by this factor, as some protocols hardly part them.
_TOLERANCE = 1.05
#: Dark CSF is below this share of the darker tissue.
_DARK = 0.85
#: Where CSF may be either brighter or darker than GM, it still keeps within this factor.
_SIMILAR = 2.0


def _misfit(expected: Contrast, gm: float, wm: float, csf: float) -> str | None:
    """Say in what way these means are not those of a contrast, or return None if they are."""
    if expected.csf == BRIGHTER and csf < max(gm, wm):
        return "CSF is not the brightest tissue"
    if expected.csf == DARKER and csf > _DARK * min(gm, wm):
        return "CSF is not dark"
    if expected.wm == DARKER and wm > _TOLERANCE * gm:
        return "WM is brighter than GM"
    if expected.wm == BRIGHTER and gm > _TOLERANCE * wm:
        return "GM is brighter than WM"
    if expected.csf == EITHER and not gm / _SIMILAR < csf < gm * _SIMILAR:
        return f"CSF is far {'brighter' if csf > gm else 'darker'} than GM"
    return None


def check_names(volume: Volume, segmentation: Segmentation) -> Iterator[Finding]:
    """Warn of each channel whose fitted GM, WM and CSF contradict its named contrast."""
    statistics = segmentation.statistics
    if not set(BRAIN) <= statistics.keys():
        return
    for channel, name in enumerate(volume.contrasts):
        means = [statistics[tissue].mean[channel] for tissue in BRAIN]
        if problem := _misfit(CONTRASTS[name], *means):
            likely = [other.name for other in CONTRASTS.values() if not _misfit(other, *means)]
            cause = (
                f"It looks like a {' or '.join(likely)} image under the wrong name. If it is, "
                "give it its true name and run again; if not, the tissues were confused."
                if likely
                else "Either the image has another contrast, or the tissues were confused."
            )
            yield Finding("contrast_order", WARNING, f"{problem} in the {name} image. {cause}")


def unrefuted(
    earlier: Sequence[Finding], doubts: Sequence[Finding], volume: Volume, fit: Segmentation
) -> list[Finding]:
    """Return the loader's findings, less a wrong name that the fit puts down to a strong field.

    The bright middle of a 7 T scan passes for bright ventricles until the field is known.
    """
    strong = any(doubt.code == "strong_field" for doubt in doubts)
    refuted = strong and not any(check_names(volume, fit))
    return [one for one in earlier if not (refuted and one.code == "wrong_contrast")]
