"""A head that leaves the image on one side and returns on the other. That is only named."""

from collections.abc import Iterator

from ...core.findings import WARNING, Finding
from ..frame import Frame


def check_wraparound(frame: Frame) -> Iterator[Finding]:
    head = frame.thumbnail.head
    for axis in range(3):
        areas = head.sum(axis=tuple({0, 1, 2} - {axis}))
        ends = head.take([0, -1], axis)
        joins = ends.all(axis).sum() > max(0.6 * ends.any(axis).sum(), 0.3 * areas.max())
        if joins and areas.min() < 0.05 * areas.max():
            yield Finding(
                "split_head",
                WARNING,
                f"The head in {frame} wraps around: it leaves the image on one side and comes "
                "back on the other. Shift the voxels so that it is whole.",
            )
