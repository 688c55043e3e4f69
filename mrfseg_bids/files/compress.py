"""Fast gzip whose bytes depend on nothing but the content."""

from collections.abc import Iterator

from isal import isal_zlib

from .atomic import Chunks

_GZIP_FORMAT = 31


def gzipped(header: bytes, body: Chunks) -> Iterator[bytes]:
    """Yield the pieces of a gzip file that holds a header and then the pieces of a body."""
    compressor = isal_zlib.compressobj(1, wbits=_GZIP_FORMAT)
    # Unless its first block is tiny, ISA-L hashes its own address, and now and then its bytes vary.
    yield compressor.compress(header[:8]) + compressor.flush(isal_zlib.Z_SYNC_FLUSH)
    yield compressor.compress(header[8:])
    yield from map(compressor.compress, body)
    yield compressor.flush()
