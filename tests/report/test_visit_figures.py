import numpy as np
import pytest
from report.folders import pixels
from scipy.spatial.transform import Rotation

from mrfseg_bids.core.comparison import Comparison, NewLesion
from mrfseg_bids.report.figures import palette
from mrfseg_bids.report.figures.visits import Images, draw_visits

#: In the common space. The first lies on the left and in front, in a slice that is always drawn.
HOLE, LESION = (-30, 20, 20), [30.0, -40.0, 41.0]


def visit(degrees, *, hole=False, new=(), keep=np.s_[:]):
    """A ball of tissue with a bright spot, scanned in a pose of its own."""
    affine = np.diag([3.0, 3, 3, 1])
    affine[:3, 3] = -100
    to_common = np.eye(4)
    to_common[:3, :3] = Rotation.from_euler("xz", [degrees] * 2, degrees=True).as_matrix()
    to_common[:3, 3] = degrees / 2
    matrix = to_common @ affine
    places = np.moveaxis(np.indices((67,) * 3), 0, -1) @ matrix[:3, :3].T + matrix[:3, 3]

    def ball(centre, radius):
        return np.clip((radius - np.linalg.norm(places - centre, axis=-1)) / 6 + 0.5, 0, 1)

    tissue = np.float32(ball(0, 75) - hole * ball(HOLE, 9))
    image = np.float32(1 + 100 * tissue + 60 * ball(LESION, 7))
    comparison = Comparison(["a", "b"], to_common.tolist(), 1, {}, {}, list(new))
    return comparison, lambda: Images(image[keep], tissue[keep], affine)


def draw(*visits):
    (plane,) = draw_visits(*zip(*visits, strict=True))["Planes"]
    return plane["Slices"]


@pytest.mark.parametrize(("order", "colour"), [(1, palette.LOST), (-1, palette.GAINED)])
def test_the_visits_are_aligned_and_only_the_change_has_colour(order, colour):
    slices = draw(*[visit(10), visit(-10, hole=True)][::order])
    first, second = (pixels(picture, "L").astype(int) for picture in slices[0]["Echoes"])
    assert np.abs(first - second).mean() < 2
    assert {one["Changes"][0] for one in slices} == {None}
    changes = np.array([pixels(one["Changes"][1], "RGBA") for one in slices])
    which, rows, columns = np.nonzero(changes[..., 3] > 128)
    assert set(which) == {3}
    assert (columns.mean() - 90, 90 - rows.mean()) == pytest.approx(HOLE[:2], abs=1)
    assert "#" + bytes(changes[3, rows[0], columns[0], :3]).hex() == colour


def test_what_one_visit_does_not_cover_is_no_loss():
    slices = draw(visit(0), visit(10, keep=np.s_[:, :, :40]))
    assert max(pixels(one["Changes"][1], "RGBA")[..., 3].max() for one in slices) < 64


def test_a_slice_runs_through_a_new_lesion_and_rings_it():
    slices = draw(visit(0), visit(10, new=[NewLesion(LESION, 0.5)]))
    assert len(slices) == 6
    (ringed,) = (one for one in slices if any(one["Rings"]))
    assert ringed["Rings"][0] == []
    ((x, y, _),) = ringed["Rings"][1]
    rows, columns = np.nonzero(pixels(ringed["Echoes"][1], "L") > 220)
    assert (columns.mean() + 0.5, rows.mean() + 0.5) == pytest.approx((x, y), abs=1)
