"""Our estimate of a node's memory, in the form that Nipype's MultiProc plugin asks for."""

from typing import Any

from nipype.utils.misc import flatten
from nipype.utils.ram_estimator import RamEstimator

from ..core.contrasts import CONTRASTS
from ..execution.memory import memory_gb
from ..stages.registry import SWITCHES, RunOptions
from .cache import given_paths

_IMAGES = ("in_files", *(contrast.trait for contrast in CONTRASTS.values()))


class MemoryEstimator(RamEstimator):
    """Estimates the memory of an ``MRFSegment`` or ``FAST`` node from its images' headers.

    MultiProc asks it once the node's inputs are known, and then plans with the answer.

    >>> from nipype import Node
    >>> from mrfseg_bids.interfaces import MRFSegment
    >>> node = Node(MRFSegment(pd_file="pd.nii.gz"), name="segment")
    >>> node.ram_estimator = MemoryEstimator()
    >>> round(node.mem_gb_runtime, 1)
    0.5
    """

    def __call__(self, inputs: Any) -> tuple[float, str]:
        """Return the GB that these inputs need, and a line for the node's report.

        Any input of a MapNode may be a list. The estimate is then enough for each of its items.
        """
        switches = {}
        for option in SWITCHES:
            chosen = [one for one in flatten([getattr(inputs, option.name, None)]) if one]
            switches[option.name] = chosen if option.type is tuple else any(chosen)
        images = given_paths([getattr(inputs, name, None) for name in _IMAGES])
        needed = memory_gb(images, RunOptions(**switches))
        return needed, f"mrfseg needs {needed:.2f} GB"
