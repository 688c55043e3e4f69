"""Check an image against the contrast that its name claims, by the ventricles.

They are the largest thing deep in the brain that differs much from its tissue. Contrasts with the
same CSF take the fit to tell apart reliably, and are left to the quality check.
"""

import numpy as np
from scipy import ndimage

from ..core.contrasts import BRIGHTER, CONTRASTS, DARKER, EITHER, PD, T2
from ..core.findings import WARNING, Finding
from ..engine.grids.lattice import strides
from .frame import Frame
from .thumbnail import Values, values_along

# The limits are on the darkest and the brightest 2 % of the deep brain, as multiples of its median.
# T1w and FLAIR images reach down to 0.55 or less, and T2w images up to 1.6 or more. PDw images stay
# between 0.6 and 1.5, and so do T2w images with a short repetition time.
_DARK, _BRIGHT = 0.6, 1.55
_BLACK, _GLARING = 0.35, 2.0
#: A mass or lesions can be as bright as CSF, but ventricles that are darker than this still show.
_DARK_BESIDE_BRIGHT = 0.45
#: Of the other tissue around WM, a share below the first is brighter on T1w, and one above the
#: second on FLAIR. Blends with CSF are darker on both.
_GREY_BRIGHTER = (0.36, 0.42)


def _range(frame: Frame) -> tuple[float, float]:
    """Return the 2nd and 98th percentiles of the deep brain, as multiples of the brain's median."""
    core, median = frame.thumbnail.core, frame.thumbnail.median
    if median <= 0:
        return 1.0, 1.0
    return float(core[len(core) // 50] / median), float(core[-1 - len(core) // 50] / median)


def has_dark_csf(frame: Frame, limit: float = _DARK) -> bool:
    """Return whether the ventricles are darker than ``limit`` times the brain's median."""
    low, high = _range(frame)
    return low < limit and 1 - low > high - 1 + 0.1


def could_be_t2(frame: Frame) -> bool:
    """Return whether anything deep in the brain is as bright as CSF on a T2w image."""
    return _range(frame)[1] > _BRIGHT


def _white_matter(frame: Frame) -> int:
    """Return how WM looks beside GM. WM is where the brain is most even, and GM lies around it."""
    spacing = frame.grid.spacing
    smooth = ndimage.uniform_filter(frame.values, strides(spacing, 2))
    points = frame.thumbnail.points(20_000, frame.thumbnail.brain)

    def around(mm: float) -> Values:
        sides = np.array([-1, 1]) * strides(spacing, mm)[:, None]
        return np.concatenate([values_along(smooth, points, a, sides[a]) for a in range(3)])

    middle = smooth[*points].clip(1e-3 * frame.thumbnail.median)
    unevenness = np.ptp(around(3) / middle, axis=0)
    ratios = (around(10) / middle)[:, unevenness <= np.quantile(unevenness, 0.15)]
    other = ratios[(np.abs(ratios - 1) > 0.08) & (np.abs(ratios - 1) < 0.25)]
    share = np.count_nonzero(other > 1) / max(len(other), 1)
    low, high = _GREY_BRIGHTER
    return BRIGHTER if share < low else DARKER if share > high else EITHER


def guess_contrast(frame: Frame) -> str:
    """Return the contrast that a frame looks most like."""
    if has_dark_csf(frame) or _range(frame)[0] < _DARK_BESIDE_BRIGHT:
        return "T1w" if _white_matter(frame) == BRIGHTER else "FLAIR"
    return T2 if could_be_t2(frame) else PD


def check_contrast(frame: Frame, name: str) -> list[Finding]:
    """Warn if a frame's CSF contradicts the contrast ``name``, a BIDS suffix."""
    expected, (low, high) = CONTRASTS[name].csf, _range(frame)
    dark, bright = (_BLACK, _GLARING) if expected == EITHER else (_DARK, _BRIGHT)
    if expected != DARKER and has_dark_csf(frame, dark):
        csf, shade, wm = DARKER, "dark", _white_matter(frame)
    elif expected != BRIGHTER and high > bright and low > _DARK_BESIDE_BRIGHT:
        csf, shade, wm = BRIGHTER, "bright", EITHER
    else:
        return []
    likely = (c.name for c in CONTRASTS.values() if c.csf == csf and wm in (EITHER, c.wm))
    message = (
        f"{frame} is given as {name}, but its CSF is {shade}: it looks like a "
        f"{' or '.join(likely)} image under the wrong name. Give it its true name and run again."
    )
    return [Finding("wrong_contrast", WARNING, message)]
