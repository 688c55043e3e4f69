import os
from pathlib import Path

import pytest

import mrfseg_bids  # noqa: F401 (before any test imports Nipype: it turns off the version check)


@pytest.fixture(scope="session")
def heads():
    """The BIDS dataset of real and simulated test heads, which is not part of the repository."""
    if not os.environ.get("MRFSEG_HEADS"):
        pytest.skip("MRFSEG_HEADS is not set")
    return Path(os.environ["MRFSEG_HEADS"])
