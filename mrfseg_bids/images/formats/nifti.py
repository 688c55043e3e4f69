"""Read a NIfTI file. isal inflates it, several times faster than zlib and without the GIL."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader, RawIOBase
from pathlib import Path
from typing import Any

import numpy as np
from isal import igzip_lib
from numpy.typing import NDArray

from ...errors import InputError, reading
from .header import HEADER_BYTES, Header, check_header, parse_header

_GZIP = b"\x1f\x8b"
_CHUNK = 2**20


class _Inflater(RawIOBase):
    """A gzip stream that looks beyond a member's end only if more is wanted.

    ``GzipFile`` verifies the checksum only as it looks for another member, and so trips over
    bytes that an archive or a transfer has left after the last one.
    """

    def __init__(self, file: BufferedReader) -> None:
        self._file, self._member = file, igzip_lib.IgzipDecompressor(igzip_lib.DECOMP_GZIP)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while True:
            rest = b""
            if self._member.eof:
                rest = (self._member.unused_data + self._file.read(_CHUNK)).lstrip(b"\0")
                if not rest.startswith(_GZIP):
                    return 0
                self._member = igzip_lib.IgzipDecompressor(igzip_lib.DECOMP_GZIP)
            if data := self._inflate(min(len(buffer), _CHUNK), rest):
                buffer[: len(data)] = data
                return len(data)

    def _inflate(self, most: int, data: bytes = b"") -> bytes:
        if self._member.needs_input and not (data := data or self._file.read(_CHUNK)):
            raise EOFError
        return self._member.decompress(data, most)

    def verify(self) -> None:
        """Read on to the checksum."""
        while not self._member.eof:
            self._inflate(_CHUNK)


@contextmanager
def _opened(path: Path, *, verify: bool = False) -> Iterator[BufferedReader]:
    """Open a file's content, inflated if it is compressed, whatever its name says."""
    with reading(path), path.open("rb") as file:
        inflater = _Inflater(file) if file.peek(2).startswith(_GZIP) else None
        try:
            yield BufferedReader(inflater, HEADER_BYTES) if inflater else file
            if inflater and verify:
                inflater.verify()
        except EOFError:
            raise InputError(f"{path} is truncated: it ends before its last voxel.") from None
        except igzip_lib.IsalError as error:  # type: ignore[misc]
            raise InputError(f"{path} is damaged: {error}.") from None


def read_header(path: Path) -> Header:
    """Read and check the header of a NIfTI file, compressed or not."""
    with _opened(path) as stream:
        return check_header(path, parse_header(path, stream.read(HEADER_BYTES)))


def read_values(path: Path, header: Header) -> NDArray[Any]:
    """Read the stored values, unscaled and in the file's order: (x, y, z, volumes)."""
    nifti, shape = header.grid.header, (*header.grid.stored_shape, header.volumes)
    values = np.empty(math.prod(shape), dtype=nifti.get_data_dtype())
    with _opened(path, verify=True) as stream:
        skip = max(nifti.get_data_offset(), nifti.single_vox_offset)
        while skip and (skipped := len(stream.read(min(skip, _CHUNK)))):
            skip -= skipped
        if stream.readinto(values.view(np.uint8).data) < values.nbytes:
            raise EOFError
    return values.reshape(shape, order="F")
