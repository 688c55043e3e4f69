"""The heads of a dataset, and scores against their references."""

from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np

BRAIN, LESION = (1, 2, 3), 7


@dataclass(frozen=True)
class Head:
    dataset: Path
    name: str

    def file(self, root, ending):
        return root / f"sub-{self.name}" / "anat" / f"sub-{self.name}_{ending}.nii.gz"

    def reference(self, ending="dseg"):
        return self.file(self.dataset / "derivatives" / "reference", ending)

    @property
    def echoes(self):
        files = {contrast: self.file(self.dataset, contrast) for contrast in ("PDw", "T2w")}
        return {contrast: path for contrast, path in files.items() if path.exists()}

    @property
    def voxels(self):
        """In the reference's brain."""
        return int(np.isin(read(self.reference()), BRAIN).sum())


def find_heads(dataset):
    heads = [Head(dataset, path.name[4:]) for path in sorted(dataset.glob("sub-*"))]
    return [head for head in heads if head.echoes and head.reference().exists()]


def read(path):
    return np.asarray(nib.load(path).dataobj)


def overlap(first, second):
    return 2 * (first & second).sum() / (first.sum() + second.sum())


def dice(found, truth):
    """Of GM, WM, CSF and the brain, which holds the lesions too."""
    classes = (*BRAIN, (*BRAIN, LESION))
    return [overlap(np.isin(found, own), np.isin(truth, own)) for own in classes]


def slashed(scores):
    return " / ".join(f"{score:.3f}" for score in scores)


def print_table(title, header, rows):
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
