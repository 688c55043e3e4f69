"""Datasets of empty files, and what is found in them."""

from mrfseg_bids.errors import InputError
from mrfseg_bids.inputs.find import Dataset
from mrfseg_bids.inputs.query import parse_filters


def touch(bids, *names):
    for name in names:
        (bids / name).parent.mkdir(parents=True, exist_ok=True)
        (bids / name).touch()


def add(bids, names, subject="sub-1"):
    """Give a subject the images of a string such as "T2w ses-a_run-1_T1w"."""
    for name in names.split():
        session = name.partition("_")[0] if name.startswith("ses-") else ""
        touch(bids, f"{subject}/{session}/anat/{subject}_{name}.nii")


def only_scan(bids, **keywords):
    dataset = Dataset(bids)
    [group] = dataset.find(**keywords)
    return dataset.scan(group)


def scans(bids, contrasts="", filters=None, validate=True, **keywords):
    """By stem, each scan's images as ``add`` takes them, or else its error."""
    dataset, found = Dataset(bids, validate=validate), {}
    queries, chosen = parse_filters(filters or {}), tuple(contrasts.split())
    for group in dataset.find(queries=queries, contrasts=chosen, **keywords):
        try:
            names = (source.path.name for source in dataset.scan(group).sources)
            found[group.stem] = " ".join(name.partition("_")[2].partition(".")[0] for name in names)
        except InputError as error:
            found[group.stem] = str(error)
    return found
