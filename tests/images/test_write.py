import gzip

import numpy as np

from mrfseg_bids.images import Grid
from mrfseg_bids.images.formats.write import encode_image


def test_equal_arrays_give_equal_bytes_wherever_the_compressor_lies_in_memory():
    """Left to itself, ISA-L gives other bytes at about one address in 2,000."""
    array = np.arange(60, dtype=np.uint8).reshape(3, 4, 5)
    grid = Grid.from_affine(array.shape[::-1], np.eye(4))
    writers = [encode_image(array, grid) for _ in range(4000)]
    starts = [next(writer) for writer in writers]  # so that all compressors are alive at once
    (file,) = {start + b"".join(writer) for start, writer in zip(starts, writers, strict=True)}
    assert gzip.decompress(file).endswith(array.tobytes())
