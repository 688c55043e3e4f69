"""What the engine takes and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ..core.comparison import FollowedLesion
from ..core.findings import Finding
from ..core.region_table import Regions
from ..core.tissues import Tissue, is_intracranial
from .gain import Gain
from .grids.extent import Extent
from .grids.lattice import Box, Lattice, PerAxis, bounding_box
from .transforms.warp import Warp

#: The value in a tissue map that stands for 1.
FULL = 255


class FitError(Exception):
    """The scan cannot be segmented. The message gives the cause, for a caller to name the file."""


@dataclass(frozen=True)
class Volume:
    """Images of one head on one grid.

    ``channels`` is finite, C-contiguous and of shape (channels, i, j, k), at any scale.
    ``contrasts`` holds each channel's BIDS suffix, such as ``("PDw", "T2w")``.
    ``affine`` maps (i, j, k) to RAS millimetres; the axes may come in any order and direction.
    ``mask`` and ``lesions`` are the user's masks of the brain and of its lesions, if there are any.
    ``agent`` says that the T1w is known to have had a contrast agent.
    """

    channels: NDArray[np.float32]
    contrasts: tuple[str, ...]
    affine: NDArray[np.float64]
    mask: NDArray[np.bool_] | None = None
    lesions: NDArray[np.bool_] | None = None
    agent: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """The grid's size (i, j, k)."""
        return self.channels.shape[1:]

    @property
    def spacing(self) -> NDArray[np.float64]:
        """The voxel's size along each axis, in mm."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def voxel_ml(self) -> float:
        """The volume of one voxel."""
        return abs(float(np.linalg.det(self.affine[:3, :3]))) / 1000

    @cached_property
    def centre(self) -> NDArray[np.int64]:
        """The voxel from which samples and lattices are laid out, so that they follow the head."""
        return Extent.of(self.channels[0]).centre

    def cells(self, box: Box, mm: PerAxis) -> Lattice:
        """Return the centres of the cells that cover a box, ``mm`` wide but at least a voxel."""
        step = np.maximum(mm / self.spacing, 1)
        return Lattice.over(box, step, self.centre + (step - 1) / 2)

    def measured(self, where: tuple) -> NDArray[np.bool_]:
        """Tell which voxels of a box, or at some indices, lie in the mask or else hold signal."""
        if self.mask is not None:
            return self.mask[where]
        return np.logical_or.reduce(self.channels[:, *where] != 0)


@dataclass(frozen=True, eq=False)
class Atlas:
    """A population's brain: GM and WM probabilities (0 to ``FULL``) and a mask, in RAS order.

    ``structures`` holds FreeSurfer's codes of the cortex, the deep GM, the brainstem and the whole
    cerebellum. All of these maps are symmetric.
    ``read_gyri`` gives those of the cortex's gyri, on the same grid; few runs need them.
    """

    gm: NDArray[np.uint8]
    wm: NDArray[np.uint8]
    brain: NDArray[np.bool_]
    affine: NDArray[np.float64]
    structures: NDArray[np.uint8] | None = None
    read_gyri: Callable[[], NDArray[np.uint16]] | None = None


@dataclass(frozen=True)
class TissueModel:
    """Training points: for each class, bias-corrected intensities of shape (points, channels).

    ``foreground`` is a sample of the training scans' whole heads, labelled or not, on the same
    scale. A new scan's histogram is matched to it to find the scanner's gain.
    """

    contrasts: tuple[str, ...]
    points: dict[Tissue, NDArray[np.float32]]
    foreground: NDArray[np.float32] | None = None


@dataclass(frozen=True)
class Statistics:
    """A tissue's mean (channels,) and covariance (channels, channels) in the corrected images."""

    mean: NDArray[np.float64]
    covariance: NDArray[np.float64]

    def distance(self, other: "Statistics") -> float:
        """Return the Mahalanobis distance under the mean of both covariances (section II-B)."""
        difference = self.mean - other.mean
        pooled = (self.covariance + other.covariance) / 2
        return float(np.sqrt(difference @ np.linalg.pinv(pooled) @ difference))


@dataclass(frozen=True)
class Misfit:
    """The cube that a fit explains worst: the ``share`` of it, and its ``centre`` in RAS mm."""

    share: float
    centre: NDArray[np.float64]

    @property
    def is_large(self) -> bool:
        """Whether it is past what an ordinary head shows."""
        return self.share > 0.45


@dataclass(frozen=True)
class Normalisation:
    """The warp between a scan and the atlas. Each map is the other's inverse, and neither folds.

    ``to_atlas`` takes voxels of the ``Volume`` to the atlas's RAS mm, and its nodes cover the
    whole volume. ``to_scan`` takes voxels of the ``Atlas`` to voxels of the ``Volume``, which may
    lie outside it, and its nodes cover the whole atlas. Voxels are indices, and may be fractional.
    """

    to_atlas: Warp
    to_scan: Warp


@dataclass(frozen=True)
class History:
    """A visit's lesions as a joint fit has followed them.

    The ``lesions`` are those of the scan's table, each a 26-connected part of label 7, and then
    those that have resolved. ``voxels`` (3, n) are theirs, or for a resolved one those where it
    lay, and ``numbers`` (n,) holds each voxel's index into ``lesions``. ``compared`` says whether
    change since a visit before was looked for.
    """

    lesions: list[FollowedLesion]
    voxels: NDArray[np.intp]
    numbers: NDArray[np.intp]
    compared: bool


def _total(values: NDArray[np.uint8]) -> int:
    """Sum a map in slabs of 256 planes, whose 16-bit sums are several times faster."""
    slabs = (values[start : start + 256] for start in range(0, len(values), 256))
    return sum(int(slab.sum(axis=0, dtype=np.uint16).sum(dtype=np.int64)) for slab in slabs)


@dataclass
class Segmentation:
    """A fit, on the grid of its ``Volume``.

    ``maps`` has GM, WM, CSF, NB and any trained class, from 0 to ``FULL``; a voxel's values sum
    to at most ``FULL``. ``gain`` is the positive bias field of each channel, shaped like
    ``Volume.channels``: corrected = input / gain. ``convergence`` holds, for each iteration, the
    share of voxels whose label changed. ``parameters`` holds the values really used, derived ones
    included, ready for JSON. ``coverage`` is the share of the registered atlas brain that lies in
    the field of view; it and ``to_atlas`` are None where no atlas was registered. ``scale`` is
    the volume of the atlas that a unit of the head takes, as the brain, skull and scalp together
    place it; a stripped scan has none.
    ``regions`` is None unless they were asked for, and ``misfit`` unless the network was run.
    Only a joint fit of visits that all have a lesion map gives a ``history``.
    """

    labels: NDArray[np.uint8]
    maps: dict[Tissue, NDArray[np.uint8]]
    map_kind: Literal["fractions", "posteriors"]
    gain: Gain
    statistics: dict[Tissue, Statistics]
    convergence: list[float]
    parameters: dict[str, object]
    coverage: float | None = None
    to_atlas: Warp | None = None
    scale: float | None = None
    regions: Regions | None = None
    misfit: Misfit | None = None
    history: History | None = None
    findings: list[Finding] = field(default_factory=list)

    def brain_mask(self) -> NDArray[np.bool_]:
        """Return the voxels (i, j, k) that are labelled GM, WM, CSF, lesion or a trained class."""
        inside = np.zeros(self.labels.shape, dtype=bool)
        for tissue in filter(is_intracranial, self.maps):
            inside |= self.labels == tissue.label
        return inside

    def brain_box(self, margins: PerAxis = 0) -> Box:
        """Return the box that holds all intracranial shares, with a margin of some voxels."""
        maps = (self.maps[tissue] for tissue in filter(is_intracranial, self.maps))
        return bounding_box(reduce(np.bitwise_or, maps), margins)

    def volumes_ml(self, voxel_ml: float) -> dict[Tissue, float]:
        """Return each tissue's volume in ml, as the sum of its map."""
        return {tissue: _total(values) / FULL * voxel_ml for tissue, values in self.maps.items()}
