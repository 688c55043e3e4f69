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

BRAIN = (GM, WM, CSF)
STANDARD = (BG, GM, WM, CSF, NB)


def is_intracranial(tissue: Tissue) -> bool:
    """Tell whether a class belongs in the brain mask, as every trained extra class does."""
    return tissue.label not in (BG.label, NB.label, UNCLASSIFIED.label)
