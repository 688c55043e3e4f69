"""How far the atlas is believed against WM, which depends on whether the nuclei show iron."""

import numpy as np
from numpy.typing import NDArray

from ....core.contrasts import ECHOES
from ....core.tissues import GM, WM
from ...atlas.nuclei import CAUDATE, NUCLEI, PALLIDUM
from ...types import Segmentation, Volume
from .evidence import TRUST, WHITE
from .mixture import Classes

#: The trust in a head without iron, whose nuclei GM and WM alone explain well.
TRUST_WITHOUT_IRON = 0.1
#: The values of ``_iron`` between which that gives way to the full trust.
IRON = (0.05, 0.2)


def trust_in_atlas(
    classes: Classes, volume: Volume, segmentation: Segmentation
) -> NDArray[np.float32]:
    """The most that the atlas can claim for each nucleus.

    Only a double echo shows iron plainly, so without one it is assumed. The pallidum keeps its
    trust in any case, for without iron nothing else tells it from WM. A lone T1w hardly shows iron:
    there the caudate is as grey as the cortex, and the atlas would only add a rim of WM to it.
    """
    trust = np.full(len(NUCLEI), TRUST, np.float32)
    if set(ECHOES) <= set(volume.contrasts):
        others = [nucleus is not PALLIDUM for nucleus in NUCLEI]
        trust[others] = np.interp(_iron(classes, segmentation), IRON, (TRUST_WITHOUT_IRON, TRUST))
    elif volume.contrasts == ("T1w",):
        trust[NUCLEI.index(CAUDATE)] = TRUST_WITHOUT_IRON
    return trust


def _iron(classes: Classes, segmentation: Segmentation) -> float:
    """How far the pallidum lies from all blends of GM and WM, in units of their contrast."""
    grey, white = segmentation.statistics[GM], segmentation.statistics[WM]
    contrast = (grey.mean - white.mean) / np.sqrt(np.diag(white.covariance))
    offset = classes.means[NUCLEI.index(PALLIDUM)] - classes.means[WHITE]
    blend = contrast * (offset @ contrast) / (contrast @ contrast)
    return float(np.linalg.norm(offset - blend) / np.linalg.norm(contrast))
