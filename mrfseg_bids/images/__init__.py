"""NIfTI in and out, grids, and from the files of a scan to the engine's ``Volume``."""

from .grid import Grid
from .load import Loaded, load_files, load_scan, read_onto
from .read import read_image
from .write import write_image

__all__ = ["Grid", "Loaded", "load_files", "load_scan", "read_image", "read_onto", "write_image"]
