"""What a run costs with no segmentation: OUT ECHO [ECHO].

It imports the libraries, reads the echoes, and writes as many images of the same types.
"""

import importlib
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from mrfseg_bids.images import read_image, write_image

for name in ("bids", "nipype.pipeline.engine", "numba", "scipy.ndimage"):
    importlib.import_module(name)

out, *files = map(Path, sys.argv[1:])
with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
    images = list(pool.map(read_image, files))
    echoes = [image.data[0] for image in images]
    arrays = 2 * echoes + 6 * [(echoes[0] > echoes[0].mean()).view(np.uint8)]
    paths = [out / f"{n}.nii.gz" for n in range(len(arrays))]
    list(pool.map(write_image, paths, arrays, [images[0].grid] * len(arrays)))
