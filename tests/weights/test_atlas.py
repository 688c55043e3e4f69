"""The vote by which the anatomies make the atlas of structures."""

import numpy as np

from learning.atlas import count_votes, elect

AFFINE = np.array([[1, 0, 0, -1], [0, 1, 0, -5], [0, 0, 1, 0], [0, 0, 0, 1]])


def elected(left, height=0):
    """The codes on either side, of heads that have these codes on the left and WM between."""
    right = {3: 42, 7: 46, 12: 51, 18: 54, 2: 41}
    maps = [np.array([code, 2, right[code]]).reshape(3, 1, 1) for code in left]
    affine = AFFINE + np.outer([0, 0, height, 0], [0, 0, 0, 1])
    return elect(count_votes(maps), affine).ravel().tolist()


def test_each_side_gets_its_own_code():
    assert elected([3, 3, 2]) == [3, 0, 42]
    assert elected([7]) == [8, 0, 47]


def test_a_mirror_image_votes_too():
    assert elect(count_votes([np.array([3, 2, 41]).reshape(3, 1, 1)]), AFFINE)[2, 0, 0] == 42


def test_a_structure_needs_its_quorum_and_its_place():
    assert elected([12] * 9 + [2]) == [12, 0, 51]
    assert elected([12] * 8 + [2] * 2) == elected([12], height=-14) == [0, 0, 0]
    assert elected([18], height=-20) == [18, 0, 54]
    assert elected([18]) == elected([18] * 9 + [2], height=-20) == [3, 0, 42]
