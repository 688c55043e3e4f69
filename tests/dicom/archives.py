"""Small archives, and the import of them."""

import csv
import gzip
from itertools import count

import nibabel as nib
import numpy as np

from benchmarks.comparison.dicom_writer import DUAL, Study, classic, write
from mrfseg_bids.cli.importer import main

AXIAL = np.diag([7.0, 8.0, 9.0, 1.0])
AXIAL[:3, 3] = -80, -90, -50
CORONAL = AXIAL[[0, 2, 1, 3]]


def noise(seed, echoes=2, slices=12):
    return np.random.default_rng(seed).integers(0, 2000, (echoes, 20, 24, slices))


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader((s for s in file if s[0] != "#"), delimiter="\t"))


def canonical(path):
    image = nib.as_closest_canonical(nib.load(path))
    return image.get_fdata(), image.affine


class Archive:
    """A folder to which series are added, and the dataset that is made of it."""

    def __init__(self, folder):
        self.source, self.bids = folder / "archive", folder / "bids"
        self.key, self.table = folder / "bids_key.tsv", self.bids / "code/import.tsv"
        self._seeds, self._folders = count(1), count()
        self.source.mkdir()

    def datasets(self, sequence=DUAL, study=None, number=None, slices=12, affine=AXIAL, **habits):
        seed = next(self._seeds)
        volumes = noise(seed, len(sequence["TE"]), slices)
        return list(classic(volumes, affine, sequence, study or Study(), number or seed, **habits))

    def add(self, *arguments, **keywords):
        """Write a series of noise to a folder of its own, and return its files."""
        return self.put(self.datasets(*arguments, **keywords))

    def put(self, datasets):
        return write(self.source / f"S{next(self._folders)}", datasets)

    def run(self, *flags):
        return main([str(word) for word in (self.source, self.bids, "--nprocs", 2, *flags)])

    def rows(self):
        return table(self.table)

    def column(self, name):
        return [row[name] for row in self.rows()]

    def images(self):
        return sorted(path.name.removesuffix(".nii.gz") for path in self.bids.rglob("*.nii.gz"))

    def edit(self, series, /, **cells):
        rows = [row | cells if row["series"] == str(series) else row for row in self.rows()]
        with self.table.open("w", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0] | cells), delimiter="\t")
            writer.writeheader()
            writer.writerows(rows)

    def everything(self):
        """All bytes of the dataset, inflated, and its file names."""
        files = [path for path in self.bids.rglob("*") if path.is_file()]
        read = (
            gzip.decompress(p.read_bytes()) if p.suffix == ".gz" else p.read_bytes() for p in files
        )
        return b"\n".join([*read, *(bytes(path.relative_to(self.bids)) for path in files)])
