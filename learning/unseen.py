"""Write a BIDS dataset of PD/T2 heads with plaques, for ``benchmarks/cohort.py``.

Their anatomies and lesion shapes are those that are never learnt from. It needs no PyTorch.
"""

import argparse
import json
import tempfile
from collections.abc import Sequence
from pathlib import Path

import nibabel as nib
import numpy as np
from numpy.typing import NDArray

from mrfseg_bids.core.contrasts import ECHOES
from mrfseg_bids.engine.network.inputs import LESION

from .anatomy import Anatomy, Shape, load_anatomies, load_shapes
from .disease import MIDDLE, Disease
from .examples import draw_frame, draw_noise
from .heads import paint_head
from .protocols import draw_protocol
from .scanner import Sampling, acquire

SUBJECTS = 18
#: The field of view in the atlas's mm, the range of TR in seconds, and that of the slices in mm.
_VIEW, _REPETITION, _SLICES = np.array([190, 230, 184]), (2, 7), (2, 3, 3, 4, 5, 5)


def draw_head(
    anatomy: Anatomy, shapes: Sequence[Shape], rng: np.random.Generator
) -> tuple[dict[str, NDArray], NDArray[np.float64], float]:
    """Return the echoes and the lesions' shares by their BIDS names, their affine, and the TR."""
    repetition = 0.0
    while not _REPETITION[0] <= repetition <= _REPETITION[1]:
        protocol = draw_protocol(ECHOES, rng)
        repetition = protocol.sequences["PDw"].repetition_time
    frame = draw_frame(MIDDLE - (0, 0, 6), _VIEW, rng)
    painting = paint_head(anatomy, shapes, frame, protocol, Disease("plaques", MIDDLE, 0), rng)
    sampling = Sampling.of(frame, np.array([0, 0, rng.choice(_SLICES)]), 0, 2, rng)
    gain, kept = np.exp(0.08 * frame.noise(110, rng)), sampling.means(painting.kept) > 0.5
    each = zip(ECHOES, painting.images, draw_noise(protocol.levels, rng), strict=True)
    images = {name: acquire(own * gain, sampling, noise, rng) * kept for name, own, noise in each}
    images["label-L_probseg"] = sampling.means(painting.truth[LESION])
    return images, np.diag([*sampling.voxels.step * frame.mm, 1]), repetition


def write_dataset(anatomies: Sequence[Anatomy], shapes: Sequence[Shape], root: Path) -> None:
    """Write the heads, their truth under ``derivatives/reference``, and last their table."""
    rows = ["participant_id\trepetition_time\ttrue_L_ml\tmass_ml"]
    for n in range(SUBJECTS):
        name, rng = f"sub-unseen{n + 1:02}", np.random.default_rng([31, n])
        images, affine, repetition = draw_head(anatomies[n % len(anatomies)], shapes, rng)
        shares = images["label-L_probseg"]
        for suffix, values in (images | {"label-L_mask": shares >= 0.5}).items():
            folder = root / ("" if suffix in ECHOES else "derivatives/reference") / name / "anat"
            folder.mkdir(parents=True, exist_ok=True)
            image = nib.Nifti1Image(values.astype("u1" if "mask" in suffix else "f4"), affine)
            image.to_filename(folder / f"{name}_{suffix}.nii.gz")
        rows.append(f"{name}\t{repetition:.2f}\t{shares.sum() * affine.diagonal().prod() / 1e3}\t0")
    description = {"Name": "Heads that were not learnt from", "BIDSVersion": "1.9.0"}
    (root / "dataset_description.json").write_text(json.dumps(description))
    (root / "participants.tsv").write_text("\n".join(rows) + "\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("anatomy", type=Path, help="the folder of label maps and lesion shapes")
    parser.add_argument("out", type=Path, help="the dataset to write")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as cache:
        heads = load_anatomies(given.anatomy, Path(cache), tests=True)
    write_dataset(heads, load_shapes(given.anatomy, tests=True), given.out)
