"""Text files with bytes that are not UTF-8."""

import pytest

from mrfseg_bids.files.text import read_json, read_text


@pytest.mark.parametrize("start", [b"", b"\xef\xbb\xbf"])
def test_a_stray_byte_leaves_the_other_text_as_it_is(tmp_path, caplog, start):
    (tmp_path / "a").write_bytes(start + '{"Name": "Ödem", "Note": "'.encode() + b'\xe9"}\x1a')
    assert read_json(tmp_path / "a") == {"Name": "Ödem", "Note": "é"}
    assert not caplog.text


def test_a_guess_is_told_once_to_who_asks(tmp_path, caplog):
    (tmp_path / "a").write_bytes(b"index\tname\r\n8\t\xd6dem\r\n")
    for _ in range(2):
        assert read_text(tmp_path / "a", warn=True) == "index\tname\n8\tÖdem\n"
    [message] = caplog.messages
    assert "line 2 is read as Latin-1: 'Ödem'" in message
