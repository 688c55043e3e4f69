import numpy as np

from mrfseg_bids.engine.regions.flood import flood


def along_a_line(seeds, height):
    return (
        flood(*(np.uint8(values).reshape(1, -1, 1) for values in (seeds, height))).ravel().tolist()
    )


def test_labels_meet_at_the_lowest_pass():
    assert along_a_line([1, 0, 0, 0, 0, 2], [9, 9, 8, 9, 2, 9])[:4] == [1, 1, 1, 1]


def test_on_level_ground_labels_meet_half_way():
    assert along_a_line([1, 0, 0, 0, 0, 2], [5] * 6) == [1, 1, 1, 2, 2, 2]


def test_a_height_of_zero_is_a_wall():
    assert along_a_line([1, 0, 0, 0, 2, 0], [5, 5, 0, 5, 0, 5]) == [1, 1, 0, 0, 2, 0]
