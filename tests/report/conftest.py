import pytest

from mrfseg_bids.report.figures.scan import draw_figures


@pytest.fixture(scope="session")
def figures(truth):
    volume, result = truth
    return draw_figures(volume, result.labels, result.gain)
