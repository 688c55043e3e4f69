"""Real patients' new lesions, against their experts' masks."""

from itertools import pairwise

import numpy as np
from scipy import ndimage

from mrfseg_bids.core.options import Options
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.engine.grids.lattice import transform
from mrfseg_bids.engine.longitudinal.joint import fit_visits
from mrfseg_bids.images import read_image
from mrfseg_bids.images.atlas import load_atlas

from .heads import print_table
from .lesion_pairs import NEW_ML, statuses
from .visit_rescans import read_visit


def _joint(data, subject, contrasts, count):
    """Each visit's images, and its result."""
    sessions = [f"ses-{n + 1}" for n in range(count)]
    volumes = [read_visit(data, subject, contrasts, session) for session in sessions]
    fits = [(volume, fit(volume, load_atlas(), Options())) for volume in volumes]
    visits = fit_visits(
        {name: lambda one=one: one for name, one in zip(sessions, fits, strict=True)}
    )
    return list(zip(volumes, visits, strict=True))


def _mask(data, subject, visit, volume, matrix=None):
    """A visit's mask on a volume's grid. ``matrix`` takes the volume's mm to the visit's."""
    (path,) = data.glob(f"*/derivatives/reference/sub-{subject}/{visit.name}/anat/*L_mask.nii.gz")
    image = read_image(path)
    to_mask = np.linalg.inv(image.grid.affine) @ (np.eye(4) if matrix is None else matrix)
    voxels = transform(to_mask @ volume.affine, np.indices(volume.shape).reshape(3, -1))
    return ndimage.map_coordinates(image.data[0], voxels, order=1).reshape(volume.shape) > 0.5


def _score(mask, before, volume, visit, wanted):
    """Count the mask's parts of which ``before`` has under a quarter, and those that we find."""
    truth, _ = ndimage.label(mask, np.ones((3, 3, 3)))
    sizes, had = np.bincount(truth.ravel()), np.bincount(truth.ravel(), before.ravel())
    true = 1 + np.flatnonzero(((sizes * volume.voxel_ml >= NEW_ML) & (had < sizes / 4))[1:])
    numbers, said = statuses(visit, volume.shape)
    ours = np.isin(said, wanted)[numbers]
    found = np.intersect1d(true, truth[ours])
    share = f"{sizes[found].sum() / sizes[true].sum():.0%}"
    false = np.setdiff1d(numbers[ours], numbers[mask])
    return [len(true), len(found), share, len(np.unique(numbers[ours])), len(false)]


def print_patients(data):
    rows = []
    for (_, earlier), (volume, visit) in pairwise(_joint(data, "catania14", ["FLAIR", "T1w"], 3)):
        matrix = np.linalg.inv(earlier.comparison.to_common) @ visit.comparison.to_common
        masks = (
            _mask(data, "catania14", visit, volume),
            _mask(data, "catania14", earlier, volume, matrix),
        )
        rows.append([f"catania14, new at {visit.name}", *_score(*masks, volume, visit, ["new"])])
    volume, visit = _joint(data, "visits01", ["FLAIR", "T2w", "T1w"], 2)[1]
    mask, changed = (
        _mask(data, "visits01", visit, volume),
        ["new", "enlarging", "shrinking", "resolved"],
    )
    rows.append(["visits01, any change", *_score(mask, 0 * mask, volume, visit, changed)])
    header = ["", "experts'", "found", "of their volume", "ours", "outside their mask"]
    print_table(f"Real patients' lesions of at least {NEW_ML} ml", header, rows)
