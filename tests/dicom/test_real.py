"""Real files of Siemens: one person's T1w, supine and on the side, and a field map."""

import os
import subprocess
import tarfile

import dcm2niix
import numpy as np
import pytest
from dicom.archives import canonical, table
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
    rows = table(out / "group_volumes.tsv")
    assert [row["age"] for row in rows] == ["51.8", "51.8"]
    assert all(1000 < float(row["brain_ml"]) < 1400 for row in rows)

    for series, image in zip(("HFS", "HFDL"), sorted(archive.bids.rglob("*.nii.gz")), strict=True):
        command = dcm2niix.bin, "-f", series, "-o", out, next(archive.source.rglob(series))
        subprocess.run(command, check=True, capture_output=True)
        for ours, theirs in zip(canonical(image), canonical(out / f"{series}.nii"), strict=True):
            np.testing.assert_array_equal(ours, theirs)
