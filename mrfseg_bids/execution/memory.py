"""How much memory a scan will need."""

import math
from contextlib import suppress

from ..errors import InputError
from ..images.formats.read import read_header
from ..inputs.scan import Scan
from ..pipeline.job import Series
from .resources import GB

#: A process's peak memory is about this much, and this much more for each voxel of the grid.
_BASE_GB = 0.5
_BYTES_PER_VOXEL = 80
_JOINT_GB = 0.5


def memory_gb(scan: Scan) -> float:
    """Estimate the GB that a scan needs, from its headers. An unreadable scan needs little."""
    voxels = 0
    with suppress(InputError):
        voxels = max(math.prod(read_header(source.path).grid.shape) for source in scan.sources)
    return _BASE_GB + voxels * _BYTES_PER_VOXEL / GB


def series_memory_gb(series: Series) -> float:
    """Estimate the GB that a series needs: for one visit at a time, and for what they share."""
    own = max(memory_gb(job.scan) for job in series.jobs)
    stages = sum(stage.memory_gb for stage in series.jobs[0].settings.options.stages())
    return own + stages + _JOINT_GB * (len(series.jobs) > 1)
