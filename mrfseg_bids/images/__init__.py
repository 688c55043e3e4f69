"""Files to one clean ``Volume``: read, repair, order, align. And arrays back to files."""

from .align import Alignment
from .channels import Channel
from .formats.others import companions, is_image
from .formats.read import read_image
from .formats.write import write_image
from .grid import Grid
from .itk import itk_transform
from .load import Loaded, load_scan
from .masks import read_onto

__all__ = [
    "Alignment",
    "Channel",
    "Grid",
    "Loaded",
    "companions",
    "is_image",
    "itk_transform",
    "load_scan",
    "read_image",
    "read_onto",
    "write_image",
]
