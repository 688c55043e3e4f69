"""Unpacking what a release stored, and comparing it with what is written today."""

import csv
import tarfile
from pathlib import Path

import nibabel as nib
import numpy as np
from tools import app, read_json


def unpack(name, folder):
    with tarfile.open(Path(__file__).with_name(name)) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    return folder


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file, delimiter="\t"))


def names(root):
    return {path.relative_to(root) for path in root.rglob("*")}


def keys(content, above=()):
    """The path to each key, but for the constants that a method derives."""
    if isinstance(content, list):
        return {path for item in content for path in keys(item, above)}
    if not isinstance(content, dict) or above == ("FitParameters",):
        return set()
    return {p for key, v in content.items() for p in {(*above, key), *keys(v, (*above, key))}}


def pairs(runs, pattern):
    old, new = runs
    found = [(path, new / path.relative_to(old)) for path in old.rglob(pattern)]
    assert found
    return found


def redrawn_page(bids):
    """Make the reports and the group's files again, check them, and return sub-01's page."""
    out = bids / "derivatives/mrfseg"
    everything = names(out)
    results = {path: path.read_bytes() for path in out.glob("sub-*/**/anat/sub-*")}
    tables = {path: rows(path) for path in out.glob("group_*.tsv")}
    for pattern in ("*.html", "group_*.*", "*/figures/*", "tpl-*/anat/*"):
        for path in list(out.glob(pattern)):
            path.unlink()
    assert app(bids, out, "--reports-only") == app(bids, out, level="group") == 0
    assert everything <= names(out)
    assert results == {path: path.read_bytes() for path in out.glob("sub-*/**/anat/sub-*")}
    for path, stored in tables.items():
        for before, now in zip(stored, rows(path), strict=True):
            assert {column: now[column] for column in before} == before
    return (out / "sub-01.html").read_text()


def check_names_and_keys(runs):
    old, new = runs
    assert names(old) <= names(new)
    for before, now in pairs(runs, "*.json"):
        if before.parent.name != "figures":  # which only the same release reads
            assert keys(read_json(before)) <= keys(read_json(now)), before.name


def check_columns_and_labels(runs):
    for path, today in pairs(runs, "*.tsv"):
        before, now = rows(path), rows(today)
        assert before[0].keys() <= now[0].keys(), path.name
        fixed = [name for name in ("index", "name", "abbreviation", "color") if name in before[0]]
        if "name" in fixed:  # and not a table of lesions, whose rows are a result
            labels = [{tuple(row[name] for name in fixed) for row in one} for one in (before, now)]
            assert labels[0] <= labels[1], path.name


def check_grids_and_types(runs):
    for paths in pairs(runs, "*.nii.gz"):
        before, now = map(nib.load, paths)
        assert (before.shape, before.get_data_dtype()) == (now.shape, now.get_data_dtype())
        np.testing.assert_array_equal(before.affine, now.affine)
