"""What a result says of the atlas that is for research only, and of a place that is unexplained."""

import json
from unittest import mock

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

import mrfseg_bids
from mrfseg_bids.images import atlas


def test_only_the_parcels_read_the_research_atlas_and_they_say_so(files, tmp_path):
    with mock.patch.object(atlas, "_read", wraps=atlas._read) as read:
        atlas._atlas.cache_clear()
        regions = mrfseg_bids.segment(*files, output_dir=tmp_path / "a", regions=True, threads=1)
        assert read.called and "abagen" not in str(read.call_args_list)
        parcels = mrfseg_bids.segment(*files, output_dir=tmp_path / "b", parcels=True, threads=1)
        assert "abagen" in str(read.call_args_list)
    plain, with_gyri = (own.report.read_text(encoding="utf-8") for own in (regions, parcels))
    assert "Billot" in plain and "Desikan" not in plain
    assert "research only" in with_gyri and "Desikan RS" in with_gyri
    sidecar = parcels.parcels.with_name(parcels.parcels.name.replace(".nii.gz", ".json"))
    assert "research only" in json.loads(sidecar.read_text())["Description"]


def test_the_report_shows_an_unexplained_place(files, result, labels, tmp_path):
    assert "Unexplained region" not in result.report.read_text(encoding="utf-8")
    images = [nib.load(path) for path in files]
    centre = np.add(ndimage.center_of_mass(labels == 2), (14, -5, 7))
    reach = np.linalg.norm(np.indices(labels.shape).T - centre, axis=-1).T * 4 / 35
    gain = np.interp(reach, (0.8, 1, 1.12, 1.3), (0.02, 1, 1.3, 1))
    paths = [tmp_path / path.name for path in files]
    for image, path in zip(images, paths, strict=True):
        nib.save(nib.Nifti1Image((image.get_fdata() * gain).astype("f4"), image.affine), path)
    spoilt = mrfseg_bids.segment(*paths, output_dir=tmp_path / "out", threads=1)
    quality = json.loads(spoilt.provenance.read_text())["Quality"]
    assert "unexplained" in [flag["Code"] for flag in quality["Flags"]]
    void = nib.affines.apply_affine(images[0].affine, centre)
    assert quality["Unexplained"]["Centre"] == pytest.approx(void, abs=30)
    assert "Unexplained region" in spoilt.report.read_text(encoding="utf-8")
