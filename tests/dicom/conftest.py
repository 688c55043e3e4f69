import pytest
from dicom.archives import Archive


@pytest.fixture
def archive(tmp_path):
    return Archive(tmp_path)
