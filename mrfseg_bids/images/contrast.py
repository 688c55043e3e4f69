"""Check an image against the contrast that its name claims, by the ventricles.

They are the largest thing deep in the brain that differs much from its tissue. Whether WM is
brighter than GM takes the fit to tell, and is left to the quality check.
"""

import numpy as np

from ..engine.contrasts import BRIGHTER, CONTRASTS, DARKER, EITHER
from ..engine.findings import WARNING, Finding
from .frame import Frame

# The limits are on the darkest and the brightest 2 % of the deep brain, as multiples of its median.
# T1w and FLAIR images reach down to 0.55 or less, and T2w images up to 1.6 or more. PDw images stay
# between 0.6 and 1.5, and so do T2w images with a short repetition time.
_DARK, _BRIGHT = 0.6, 1.55
_BLACK, _GLARING = 0.35, 2.0


def _range(frame: Frame) -> tuple[float, float]:
    usual = np.median(frame.thumbnail.deepest(0.5))
    if usual <= 0:
        return 1.0, 1.0
    low, high = np.percentile(frame.thumbnail.deepest(0.2), (2, 98)) / usual
    return float(low), float(high)


def has_dark_csf(frame: Frame, limit: float = _DARK) -> bool:
    low, high = _range(frame)
    return low < limit and 1 - low > high - 1 + 0.1


def could_be_t2(frame: Frame) -> bool:
    return _range(frame)[1] > _BRIGHT


def _has_bright_csf(frame: Frame, limit: float) -> bool:
    """A mass or lesions can be as bright, but then dark ventricles show as well."""
    low, high = _range(frame)
    return high > limit and low > 0.45


def _named(csf: int) -> str:
    return " or ".join(name for name, contrast in CONTRASTS.items() if contrast.csf == csf)


def check_contrast(frame: Frame, name: str) -> list[Finding]:
    expected = CONTRASTS[name].csf
    if expected != DARKER and has_dark_csf(frame, _BLACK if expected == EITHER else _DARK):
        seen, looks = DARKER, "dark"
    elif expected != BRIGHTER and _has_bright_csf(
        frame, _GLARING if expected == EITHER else _BRIGHT
    ):
        seen, looks = BRIGHTER, "bright"
    else:
        return []
    message = (
        f"{frame} is given as {name}, but its CSF is {looks}: it looks like a {_named(seen)} image "
        "under the wrong name. Give it its true name and run again."
    )
    return [Finding("wrong_contrast", WARNING, message)]
