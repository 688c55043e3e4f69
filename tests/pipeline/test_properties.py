"""Seeded property tests."""

import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from tools import agreement, load, reorient, save

from mrfseg_bids import segment
from mrfseg_bids.core.spaces import TEMPLATE
from mrfseg_bids.derivatives.target import Target
from mrfseg_bids.images.rounding import PROBSEG_SLOPE
from mrfseg_bids.inputs.names import Name
from mrfseg_bids.stages.registry import OUTPUTS


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


def run(*images):
    """The label image and the tissue maps, in both precisions."""
    with tempfile.TemporaryDirectory() as name:
        paths = [save(Path(name, f"{n}.nii"), *image) for n, image in enumerate(images)]
        result = segment(*paths, output_dir=name, report=False, threads=1)
        maps = [
            np.array([nib.load(path).get_fdata(dtype=dtype) for path in result.probseg.values()])
            for dtype in (np.float32, np.float64)
        ]
        return load(result.dseg), maps


@seeded(10)
@given(st.permutations(range(3)), st.tuples(*[st.sampled_from((1, -1))] * 3))
def test_flips_and_permutations_change_no_label(head, labels, order, flips):
    turned, _ = run(*(reorient(data, head.affine, order, flips) for data in (head.pd, head.t2)))
    np.testing.assert_array_equal(turned, reorient(labels, head.affine, order, flips)[0])


@pytest.mark.slow
@seeded(3)
@given(st.floats(-6, 6), st.floats(-6, 6))
@example(-9, 12)
def test_rescaling_keeps_the_labels_and_maps_stay_in_range(head, labels, pd_power, t2_power):
    scaled, maps = run(
        (head.pd * 10.0**pd_power, head.affine), (head.t2 * 10.0**t2_power, head.affine)
    )
    assert agreement(scaled, labels) > 0.99
    for values in maps:
        assert values.min() == 0
        assert 0.999 < values.sum(axis=0).max() <= 1


@seeded(200)
@given(st.lists(st.integers(0, 255), max_size=15), st.sampled_from((np.float32, np.float64)))
def test_full_voxels_never_sum_above_one(cuts, dtype):
    shares = np.diff([0, *sorted(cuts), 255]).astype(dtype) * dtype(PROBSEG_SLOPE)
    assert 0.999999 < sum(shares) <= 1


LABELS = st.sampled_from(["1", "01", "a", "a+b", "ab", "dseg"])
SCANS = st.fixed_dictionaries(
    {"sub": LABELS},
    optional=dict.fromkeys(("ses", "task", "acq", "ce", "rec", "run", "chunk"), LABELS),
)


def target_of(entities, echo):
    pairs = {key: f"{key}-{label}" for key, label in entities.items()}
    folder = Path("/raw", pairs["sub"], pairs.get("ses", ""), "anat")
    name = Name.of(folder / "_".join([*pairs.values(), echo]))
    return Target.in_dataset(Path("/out"), name.folders, name.stem)


def names(target):
    keys = {"contrast": "T2w", "first": "PDw", "tissue": "a", "space": f"{TEMPLATE}:res-2"}
    return {target.name(output, before="ses1", **keys) for output in OUTPUTS}


@seeded(200)
@given(SCANS, st.sampled_from(("sub", "ses", "acq", "ce", "rec", "run", "chunk")), LABELS)
def test_distinct_scans_never_share_an_output(scan, key, label):
    neighbour = scan | {key: label}
    first, second = target_of(scan, "echo-1_PDw.nii"), target_of(neighbour, "part-mag_T2w.nii.gz")
    assert (first == second) == (scan == neighbour)
    for one, other in ((first, second), (second, first)):
        assert one.owned(names(other)) == (names(other) if scan == neighbour else set())
