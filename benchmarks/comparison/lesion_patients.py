"""Real patients' new lesions, against their experts' masks."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from mrfseg_bids.core.comparison import NEW, STABLE
from mrfseg_bids.core.options import Options
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.engine.longitudinal.joint import fit_visits
from mrfseg_bids.images import read_image
from mrfseg_bids.images.atlas import load_atlas

from .heads import print_table
from .lesion_pairs import NEW_ML, statuses
from .visit_rescans import read_visit


def _reference(data, subject, session, volume):
    """The experts' mask on the grid of a visit's images."""
    (path,) = data.glob(f"*/derivatives/reference/sub-{subject}/{session}/anat/*L_mask.nii.gz")
    image = read_image(path)
    to_mask = np.linalg.inv(image.grid.affine) @ volume.affine
    return ndimage.affine_transform(image.data[0], to_mask, 0, volume.shape, order=1) > 0.5


def _joint(volumes):
    fits = {name: fit(volume, load_atlas(), Options()) for name, volume in volumes.items()}
    return list(fit_visits({name: lambda n=name: (volumes[n], fits[n]) for name in volumes}))


def _score(true, mask, volume, visit, is_wanted):
    """Compare some of our lesions with the experts' ``true`` ones, and all their mask."""
    truth, _ = ndimage.label(true, np.ones((3, 3, 3)))
    sizes = np.bincount(truth.ravel())
    large = 1 + np.flatnonzero(sizes[1:] * volume.voxel_ml >= NEW_ML)
    numbers = statuses(visit, volume.shape)[0]
    ours = np.array([False, *map(is_wanted, visit.segmentation.history.lesions)])[numbers]
    found, false = np.intersect1d(large, truth[ours]), np.setdiff1d(numbers[ours], numbers[mask])
    share = f"{sizes[found].sum() / sizes[large].sum():.0%}"
    return [len(large), len(found), share, len(np.unique(numbers[ours])), len(false)]


def _catania(data):
    """The experts drew each visit apart. Their new lesions are those of a fit with their masks."""
    sessions = ("ses-1", "ses-2", "ses-3")
    volumes = {name: read_visit(data, "catania14", ["FLAIR", "T1w"], name) for name in sessions}
    masked = {
        n: replace(v, lesions=_reference(data, "catania14", n, v)) for n, v in volumes.items()
    }
    visits = _joint(volumes)
    for ours, theirs in list(zip(visits, _joint(masked), strict=True))[1:]:
        volume = masked[ours.name]
        numbers, said = statuses(theirs, volume.shape)
        score = partial(_score, (said == NEW)[numbers], volume.lesions, volume, ours)
        yield [f"catania14, new at {ours.name}", *score(lambda one: one.status == NEW)]
    early = {one.id for one in visits[1].segmentation.history.lesions if one.status == NEW}
    yield ["the latter, against ours of ses-2", *score(lambda one: one.id in early)]


def _visits01(data):
    contrasts = ["FLAIR", "T2w", "T1w"]
    volumes = {name: read_visit(data, "visits01", contrasts, name) for name in ("ses-1", "ses-2")}
    mask = _reference(data, "visits01", "ses-2", volumes["ses-2"])
    score = partial(_score, mask, mask, volumes["ses-2"], _joint(volumes)[1])
    yield ["visits01, any change", *score(lambda one: one.status not in (STABLE, None))]


def print_patients(data):
    header = ["", "experts'", "found", "of their volume", "ours", "outside their mask"]
    rows = [*_catania(data), *_visits01(data)]
    print_table(f"Real patients' lesions of at least {NEW_ML} ml", header, rows)
