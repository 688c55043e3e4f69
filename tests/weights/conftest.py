import nibabel as nib
import numpy as np
import pytest

from learning.anatomy import load_anatomies, load_shapes
from mrfseg_bids.simulation.head import simulate_head


@pytest.fixture(scope="session")
def data(tmp_path_factory):
    """A folder as the training takes it, with a simulated head for every anatomy and patient."""
    root = tmp_path_factory.mktemp("data")
    (root / "anatomy").mkdir()
    head = simulate_head(2.0, seed=1, plaques=30, contrasts=("T2w", "T1w", "FLAIR"))
    labels = head.labels.repeat(2, 0).repeat(2, 1).repeat(2, 2)
    affine = head.volume.affine @ np.diag([0.5, 0.5, 0.5, 1])
    codes = np.array([0, 3, 2, 24, 0, 0, 515, 2], np.int16)[labels]
    middle = tuple(slice(size // 2 - 18, size // 2 + 18) for size in codes.shape)
    codes[middle][codes[middle] == 24] = 4
    for numbers, stem, values in (
        (("01", "02"), "head", codes),
        (("01", "04"), "lesions", (labels == 7).astype(np.uint8)),
    ):
        for number in numbers:
            nib.save(nib.Nifti1Image(values, affine), root / f"anatomy/{stem}{number}.nii.gz")
    images = dict(zip(head.volume.contrasts, head.volume.channels, strict=True))
    for suffix, values in (images | {"label-L_mask": (head.labels == 7).astype("u1")}).items():
        folder = root / "site" / ("" if suffix in images else "derivatives/reference")
        (folder := folder / "sub-01/anat").mkdir(parents=True, exist_ok=True)
        nib.save(nib.Nifti1Image(values, head.volume.affine), folder / f"sub-01_{suffix}.nii.gz")
    return root


@pytest.fixture(scope="session")
def work(tmp_path_factory):
    return tmp_path_factory.mktemp("work")


@pytest.fixture(scope="session")
def anatomies(data, work):
    return load_anatomies(data / "anatomy", work / "anatomies")


@pytest.fixture(scope="session")
def shapes(data):
    return load_shapes(data / "anatomy")
