"""The gyri of the Desikan-Killiany atlas, and what a scan's division into them holds."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .findings import Finding
from .region_table import Region
from .tissues import GM

#: FreeSurfer's name for each side, and what it adds to a gyrus's number to make its code.
SIDES = {"lh": 1000, "rh": 2000}
#: FreeSurfer's number, name and colour of each gyrus, by lobe.
_GYRI = {
    "frontal": (
        (3, "caudalmiddlefrontal", (100, 25, 0)),
        (12, "lateralorbitofrontal", (35, 75, 50)),
        (14, "medialorbitofrontal", (200, 35, 75)),
        (17, "paracentral", (60, 220, 60)),
        (18, "parsopercularis", (220, 180, 140)),
        (19, "parsorbitalis", (20, 100, 50)),
        (20, "parstriangularis", (220, 60, 20)),
        (24, "precentral", (60, 20, 220)),
        (27, "rostralmiddlefrontal", (75, 50, 125)),
        (28, "superiorfrontal", (20, 220, 160)),
        (32, "frontalpole", (100, 0, 100)),
    ),
    "parietal": (
        (8, "inferiorparietal", (220, 60, 220)),
        (22, "postcentral", (220, 20, 20)),
        (25, "precuneus", (160, 140, 180)),
        (29, "superiorparietal", (20, 180, 140)),
        (31, "supramarginal", (80, 160, 20)),
    ),
    "temporal": (
        (1, "bankssts", (25, 100, 40)),
        (6, "entorhinal", (220, 20, 10)),
        (7, "fusiform", (180, 220, 140)),
        (9, "inferiortemporal", (180, 40, 120)),
        (15, "middletemporal", (160, 100, 50)),
        (16, "parahippocampal", (20, 220, 60)),
        (30, "superiortemporal", (140, 220, 220)),
        (33, "temporalpole", (70, 70, 70)),
        (34, "transversetemporal", (150, 150, 200)),
    ),
    "occipital": (
        (5, "cuneus", (220, 20, 100)),
        (11, "lateraloccipital", (20, 30, 140)),
        (13, "lingual", (225, 140, 140)),
        (21, "pericalcarine", (120, 100, 60)),
    ),
    "cingulate": (
        (2, "caudalanteriorcingulate", (125, 100, 160)),
        (10, "isthmuscingulate", (140, 20, 140)),
        (23, "posteriorcingulate", (220, 180, 220)),
        (26, "rostralanteriorcingulate", (80, 20, 140)),
    ),
    "insula": ((35, "insula", (255, 192, 32)),),
}


@dataclass(frozen=True)
class Parcel(Region):
    """A gyrus of one side, such as ``ctx-lh-cuneus`` in the lobe ``lh-occipital``."""

    lobe: str


#: In the order of their codes.
PARCELS = tuple(
    Parcel(base + number, f"ctx-{side}-{name}", rgb, (GM,), f"{side}-{lobe}")
    for side, base in SIDES.items()
    for number, name, rgb, lobe in sorted(
        (*gyrus, lobe) for lobe, gyri in _GYRI.items() for gyrus in gyri
    )
)
LOBES = tuple(f"{side}-{lobe}" for side in SIDES for lobe in _GYRI)


@dataclass(frozen=True)
class Parcels:
    """The cerebral cortex of a scan's ``Regions``, divided among ``PARCELS``.

    ``labels`` holds a code on the grid of the ``Volume`` wherever the regions' labels are cortex,
    and 0 elsewhere. ``volumes_ml`` has every parcel, in the order of ``PARCELS``: the sum of its
    GM, or None if the scan cuts it off. ``findings`` are those that concern the parcels alone.
    """

    labels: NDArray[np.uint16]
    volumes_ml: dict[Parcel, float | None]
    findings: tuple[Finding, ...] = ()

    @property
    def lobes_ml(self) -> dict[str, float | None]:
        """The volume of each of ``LOBES``, or None if one of its parcels has none."""
        sums: dict[str, float | None] = dict.fromkeys(LOBES, 0.0)
        for parcel, ml in self.volumes_ml.items():
            total = sums[parcel.lobe]
            sums[parcel.lobe] = None if total is None or ml is None else total + ml
        return sums
