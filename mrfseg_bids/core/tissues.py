"""The classes of a segmentation and their BIDS label values."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tissue:
    """A class: its value in a label map, its name in file names, and its name in prose."""

    label: int
    abbreviation: str
    name: str


BG = Tissue(0, "BG", "Background")
GM = Tissue(1, "GM", "Gray Matter")
WM = Tissue(2, "WM", "White Matter")
CSF = Tissue(3, "CSF", "Cerebrospinal Fluid")
NB = Tissue(6, "NB", "Non-brain")
LESION = Tissue(7, "L", "Lesion")
UNCLASSIFIED = Tissue(255, "UNC", "Unclassified")

#: A ball of 3 mm, the least that is read as a lesion. Smaller ones count toward the volume only.
SMALLEST_ML = 0.014

BRAIN = (GM, WM, CSF)
STANDARD = (BG, GM, WM, CSF, NB)

#: From Okabe and Ito's set, which readers with any colour blindness can tell apart.
_COLOURS = {
    BG.label: "#000000",
    GM.label: "#d55e00",
    WM.label: "#f0e442",
    CSF.label: "#0072b2",
    NB.label: "#808080",
    LESION.label: "#009e73",
    UNCLASSIFIED.label: "#ffffff",
}
_SPARE = ("#56b4e9", "#cc79a7", "#e69f00", "#000000")


def colour_of(label: int) -> str:
    """Return a label's colour as ``#rrggbb``. Trained classes take turns with four."""
    return _COLOURS.get(label, _SPARE[label % len(_SPARE)])


def is_intracranial(tissue: Tissue) -> bool:
    """Tell whether a class belongs in the brain mask, as every trained extra class does."""
    return tissue.label not in (BG.label, NB.label, UNCLASSIFIED.label)
