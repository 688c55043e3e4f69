"""The regions that are told apart, and what a scan's division into them holds."""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from .findings import Finding
from .tissues import CSF, GM, LESION, WM, Tissue


class Code(IntEnum):
    """The codes that the engine names. A paired region goes by its left side's."""

    WHITE_MATTER = 2
    CORTEX = 3
    LATERAL_VENTRICLE = 4
    CEREBELLAR_WHITE_MATTER = 7
    CEREBELLAR_CORTEX = 8
    THIRD_VENTRICLE = 14
    FOURTH_VENTRICLE = 15
    BRAINSTEM = 16
    HIPPOCAMPUS = 17
    AMYGDALA = 18
    CSF = 24
    LESIONS = 77


@dataclass(frozen=True)
class Region:
    """A row of FreeSurfer's colour table, and the tissues that the region is made of."""

    code: int
    name: str
    rgb: tuple[int, int, int]
    tissues: tuple[Tissue, ...]

    @property
    def colour(self) -> str:
        """The colour as ``#rrggbb``."""
        return "#" + bytes(self.rgb).hex()


#: In the order of their codes.
REGIONS = (
    Region(2, "Left-Cerebral-White-Matter", (245, 245, 245), (WM,)),
    Region(3, "Left-Cerebral-Cortex", (205, 62, 78), (GM,)),
    Region(4, "Left-Lateral-Ventricle", (120, 18, 134), (CSF,)),
    Region(7, "Left-Cerebellum-White-Matter", (220, 248, 164), (WM,)),
    Region(8, "Left-Cerebellum-Cortex", (230, 148, 34), (GM,)),
    Region(10, "Left-Thalamus", (0, 118, 14), (GM,)),
    Region(11, "Left-Caudate", (122, 186, 220), (GM,)),
    Region(12, "Left-Putamen", (236, 13, 176), (GM,)),
    Region(13, "Left-Pallidum", (12, 48, 255), (GM,)),
    Region(14, "3rd-Ventricle", (204, 182, 142), (CSF,)),
    Region(15, "4th-Ventricle", (42, 204, 164), (CSF,)),
    Region(16, "Brain-Stem", (119, 159, 176), (GM, WM)),
    Region(17, "Left-Hippocampus", (220, 216, 20), (GM,)),
    Region(18, "Left-Amygdala", (103, 255, 255), (GM,)),
    Region(24, "CSF", (60, 60, 60), (CSF,)),
    Region(26, "Left-Accumbens-area", (255, 165, 0), (GM,)),
    Region(41, "Right-Cerebral-White-Matter", (245, 245, 245), (WM,)),
    Region(42, "Right-Cerebral-Cortex", (205, 62, 78), (GM,)),
    Region(43, "Right-Lateral-Ventricle", (120, 18, 134), (CSF,)),
    Region(46, "Right-Cerebellum-White-Matter", (220, 248, 164), (WM,)),
    Region(47, "Right-Cerebellum-Cortex", (230, 148, 34), (GM,)),
    Region(49, "Right-Thalamus", (0, 118, 14), (GM,)),
    Region(50, "Right-Caudate", (122, 186, 220), (GM,)),
    Region(51, "Right-Putamen", (236, 13, 176), (GM,)),
    Region(52, "Right-Pallidum", (13, 48, 255), (GM,)),
    Region(53, "Right-Hippocampus", (220, 216, 20), (GM,)),
    Region(54, "Right-Amygdala", (103, 255, 255), (GM,)),
    Region(58, "Right-Accumbens-area", (255, 165, 0), (GM,)),
    Region(77, "WM-hypointensities", (200, 70, 255), (LESION,)),
)


@dataclass(frozen=True)
class Regions:
    """A segmentation's tissues, divided among ``REGIONS``.

    ``labels`` holds each voxel's code on the grid of the ``Volume``, and 0 outside the brain. A
    voxel's region is always one of its tissue's. ``volumes_ml`` has every region, in the order of
    ``REGIONS``: the sum of its tissues' fractions, or None if the scan cuts it off, or, for the
    lesions, if none were looked for. ``findings`` are those that concern the regions alone.
    ``by_tissue`` holds, like ``labels``, the code that each tissue's share of a voxel goes to.
    """

    labels: NDArray[np.uint8]
    volumes_ml: dict[Region, float | None]
    findings: tuple[Finding, ...] = ()
    by_tissue: dict[Tissue, NDArray[np.uint8]] = field(default_factory=dict, repr=False)


def edited_ml(ml: float, before: float, after: float) -> float:
    """Return a region's volume after an edit that takes another measure of it to ``after``.

    The two need not agree, as at the midline or in a joint fit of visits. So a loss counts as a
    share, which leaves nothing of a region that is erased whole, and a gain counts in ml.
    """
    return float(ml * after / before if after < before else ml + after - before)
