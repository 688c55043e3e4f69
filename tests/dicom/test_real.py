"""Real files of Siemens: one person's T1w, supine and on the side, and a field map."""

import os
import tarfile

import pytest
from dicom.archives import table
from tools import app, validation_errors

pytestmark = pytest.mark.slow


def test_two_rescans_and_a_field_map(archive, out):
    if not os.environ.get("MRFSEG_DICOM"):
        pytest.skip("MRFSEG_DICOM is not set")
    with tarfile.open(os.environ["MRFSEG_DICOM"]) as files:
        files.extractall(archive.source, filter="data")
    assert archive.run() == 0
    assert archive.column("becomes") == ["skip", "T1w", "T1w"]
    assert archive.images() == ["sub-002_ses-01_T1w", "sub-002_ses-02_T1w"]
    assert validation_errors(archive.bids) == []
    secrets = (b"crlab", b"rordie", b"Rorden", b"20220407", b"2022-04", b"1970", b"Richland")
    texts = b"".join(path.read_bytes() for path in archive.bids.rglob("*.*s*") if path.is_file())
    assert b"RepetitionTime" in texts and not any(secret in texts for secret in secrets)
    for level in ("participant", "group"):
        assert app(archive.bids, out, "--contrasts", "T1w", level=level) == 0
    supine, turned = (float(row["brain_ml"]) for row in table(out / "group_volumes.tsv"))
    assert turned == pytest.approx(supine, rel=0.03)
