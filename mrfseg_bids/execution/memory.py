"""How much memory a scan will need."""

import math
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ..errors import InputError
from ..images.formats.read import read_header
from ..pipeline.job import Series
from ..stages.registry import RunOptions
from .resources import GB

#: A process's peak memory is about this much, and this much more for each voxel of the grid.
_BASE_GB = 0.5
_BYTES_PER_VOXEL = 80
_JOINT_GB = 0.5


def memory_gb(images: Iterable[Path], options: RunOptions) -> float:
    """Estimate the GB that a fit needs, by the header of the largest image that can be read."""
    voxels = 0
    for path in images:
        with suppress(InputError):
            voxels = max(voxels, math.prod(read_header(path).grid.shape))
    stages = sum(stage.memory_gb for stage in options.stages())
    return _BASE_GB + voxels * _BYTES_PER_VOXEL / GB + stages


def series_memory_gb(series: Series) -> float:
    """Estimate the GB that a series needs: for one visit at a time, and for what they share."""
    images = (source.path for job in series.jobs for source in job.scan.sources)
    return memory_gb(images, series.jobs[0].settings.options) + _JOINT_GB * (len(series.jobs) > 1)
