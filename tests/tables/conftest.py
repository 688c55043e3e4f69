import logging

import pytest


@pytest.fixture(autouse=True)
def warnings_only(caplog):
    """A command that another test ran leaves the package logging its progress too."""
    caplog.set_level(logging.WARNING)
