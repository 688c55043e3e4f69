"""What the group level found outlying in a scan, kept beside it so that its page can say so."""

import msgspec

from ..derivatives import layout
from ..errors import InputError
from ..files.atomic import encode_json
from ..files.edits import write_sealed
from ..files.seals import BLANK
from ..files.text import read_json
from .records import Scan


class _Notice(msgspec.Struct, rename="pascal"):
    """A sentence for each column, and the fingerprint of the result that they are true of."""

    result: str = ""
    sentences: dict[str, str] = {}


def _read(scan: Scan) -> _Notice:
    try:
        assert scan.path is not None
        return msgspec.convert(read_json(layout.outlier_path(scan.path)), _Notice)
    except (InputError, msgspec.ValidationError):
        return _Notice()


def outlying(scan: Scan) -> dict[str, str]:
    """Return a sentence for each column in which a scan is an outlier, unless it has changed."""
    notice = _read(scan) if scan.path else _Notice()
    return notice.sentences if notice.result == scan.fingerprint else {}


def note_outlying(scan: Scan, sentences: dict[str, str]) -> bool:
    """Keep what is outlying in a scan, if anything is, and tell whether that is news."""
    assert scan.path is not None
    notice = _Notice(scan.fingerprint, sentences) if sentences else _Notice()
    if is_news := notice != _read(scan):
        path = layout.outlier_path(scan.path)
        write_sealed(
            path, encode_json({"Seal": BLANK} | msgspec.to_builtins(notice)), path.parents[2]
        )
    return is_news
