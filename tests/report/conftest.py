import pytest
from report.truth import true_result

from mrfseg_bids.report.figures import draw_figures
from mrfseg_bids.simulation.head import simulate_head


@pytest.fixture(scope="session")
def truth():
    """A 3 mm head, as a Volume and a Segmentation. Do not change them."""
    return true_result(simulate_head(3.0))


@pytest.fixture(scope="session")
def figures(truth):
    volume, result = truth
    return draw_figures(volume, result.labels, result.gain)
