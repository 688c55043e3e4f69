"""A dataset's .bidsignore, and the other remedies for a stray file."""

import pytest
from inputs.names_only import add, only_scan, scans

from mrfseg_bids.errors import NoMatchError

GOOD = {"sub-1": "PDw T2w"}


@pytest.mark.parametrize(
    "rules",
    [
        b"*desc-old*",
        b"**/*_DESC-old_T2w.nii\n",
        b"/sub-1/anat/sub-1_desc-old_T2w.nii",
        b"# T2w\n*T2w*\n!sub-1_T2w.*\n",
        b"\xef\xbb\xbf*desc-*  \r\n\r\n",
        b"!\nbad\\\n*desc-*",
        "*desc-*\r\n".encode("utf-16"),
    ],
)
def test_an_ignored_file_does_not_fail_the_pair_beside_it(bids, rules):
    add(bids, "PDw T2w desc-old_T2w")
    (bids / ".bidsignore").write_bytes(rules)
    assert scans(bids) == GOOD


def test_each_remedy_for_a_stray_file_works(bids):
    add(bids, "PDw T2w desc-old_T2w")
    message = scans(bids)["sub-1"]
    assert ".bidsignore" in message and "--skip-bids-validation" in message
    assert scans(bids, validate=False) == GOOD
    assert scans(bids, "", {"desc": None}) == GOOD


def test_nothing_in_an_ignored_folder_is_taken_back(bids):
    add(bids, "ses-a_T2w ses-old_T2w")
    (bids / "sub-1/ses-gone").symlink_to("absent")
    (bids / ".bidsignore").write_text("ses-old/\nses-gone\n!*_T2w.nii\n")
    assert scans(bids) == {"sub-1_ses-a": "ses-a_T2w"}


def test_an_ignored_sidecar_is_not_read(bids):
    add(bids, "PDw T2w")
    (bids / "T2w.json").write_text("{")
    (bids / ".bidsignore").write_text("/T2w.json")
    assert scans(bids) == GOOD


def test_what_is_lost_to_it_is_said(bids):
    add(bids, "PD T2w")
    (bids / ".bidsignore").write_text("*_PD.*")
    [finding] = only_scan(bids).findings
    assert (finding.code, finding.level) == ("echo_ignored", "warning")
    (bids / ".bidsignore").write_text("anat")
    with pytest.raises(NoMatchError, match=r"outside \.bidsignore"):
        scans(bids)
