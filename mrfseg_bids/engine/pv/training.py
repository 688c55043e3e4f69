"""Self-training: learn the intensities, the bias field and the warp from a sample, by EM."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ...core.contrasts import CONTRASTS
from ..atlas.coarse_warp import step_warp
from ..atlas.match import match
from ..atlas.prior import CLASSES, GM, SKULL, WM, Prior
from ..grids.lattice import Lattice
from ..kernels.workers import Workers
from ..transforms.warp import Warp
from ..types import TissueModel
from .expectation import Sums, expect
from .field.bias import LENGTH
from .field.seeding import seed_field
from .head import Head
from .intensity.mixture import TISSUES, Mixture
from .intensity.outliers import OutlierClasses
from .intensity.seeding import seed_mixture
from .intensity.supervision import ExtraClasses
from .intensity.tree import choose_bins
from .lesions.masses import find_masses
from .model import ScanModel
from .sample import Sample

#: For each round, the length of the mixture's step and of the field's, in those of EM. It creeps
#: where classes overlap, so the mixture is overrelaxed. That makes the two swing against each
#: other, which the last rounds damp.
STRIDES = ((1.5, 1.0),) * 14 + ((1.0, 0.5),) * 4 + ((1.0, 0.0),) * 2
#: The rounds in which the atlas is warped. It waits for the intensities, and they for it.
WARPING = range(2, 6)
#: CSF this far beneath the brain's surface, in mm, is clear of the skull and the dura.
DEEP = 10.0
#: In a stripped scan the skull's density yields to this share of the brain's. What is left of the
#: skull is thin, and would else learn to take the cortex.
BRAIN_FIRST = 0.1
_CELLS = 10_000
_PARTS = 4


class Training:
    """The state of EM. Its parts are those of ``ScanModel``."""

    def __init__(
        self,
        sample: Sample,
        head: Head,
        mesh: Lattice,
        matrix: NDArray,
        prior: Prior,
        model: TissueModel | None,
        length: float = LENGTH,
    ) -> None:
        """Seed the model from ``matrix``, the atlas's affine placement. Under a field of a shorter
        ``length``, a dark place is a dip of that field and no mass.
        """
        self.sample, self.mesh, self.prior = sample, mesh, prior
        self._affine, self.to_atlas = matrix, Warp.from_affine(matrix, mesh)
        places = self.to_atlas.at(sample.voxels)
        self._nodes = mesh.nearest(sample.voxels)
        self._priors = prior.at(places)
        depth = prior.depth(places)
        self._deep = depth >= min(DEEP, depth.max() / 2)

        masses = find_masses(sample, self._priors, mesh, dark=length == LENGTH)
        self._normal = 1 - masses[self._nodes]
        self.bias = seed_field(sample, self._priors, mesh, self._normal, length)
        values = self._corrected(slice(None))
        mixture = seed_mixture(
            values, self._priors, self._deep, self._normal, head.floor / head.typical
        )
        self.bins = choose_bins(
            values, 1.25 * np.percentile(values[depth > 0], 99.8, axis=0), _CELLS, 256
        )
        self._set_mixture(mixture)
        self.extra = ExtraClasses(model, self.bins)
        index, rows = self.bins.index(values), self.bins.count + 1
        self._set_outside(
            np.stack([np.bincount(index, p**2, rows) for p in self._priors.T], axis=1)
        )
        signs = np.array([CONTRASTS[name].lesion for name in sample.contrasts])
        self.outliers = OutlierClasses(self.bins, signs, self._priors[self._deep, WM].sum())

    @property
    def table(self) -> NDArray[np.float64]:
        """The likelihoods (bins + 1, CLASSES), as ``ScanModel`` has them."""
        table = np.zeros((self.bins.count + 1, CLASSES))
        table[:-1, :SKULL], table[-1, SKULL:] = self.tables.density, 1
        if self.sample.in_mask is None:
            table[:-1, SKULL:] = self._outside
        return table

    def run(self, rounds: range, workers: Workers) -> None:
        """Do some rounds of EM, which are numbered as in ``STRIDES``."""
        for n in rounds:
            self._round(workers, STRIDES[n], moved=n - 1 in WARPING, warp=n in WARPING)

    def result(self) -> ScanModel:
        """Return what has been learnt so far."""
        return ScanModel(
            contrasts=self.sample.contrasts,
            bins=self.bins,
            mixture=self.mixture,
            tables=self.tables,
            outliers=self.outliers,
            extra=self.extra,
            table=self.table,
            counts=self.counts,
            prior=self.prior,
            to_atlas=self.to_atlas,
            log_gain=self.bias.field,
            field_length=self.bias.length,
        )

    def _corrected(self, part: slice) -> NDArray[np.float32]:
        log_gain = self.mesh.at(self.bias.field, self.sample.voxels[:, part]).T
        return self.sample.values[part] * np.exp(-log_gain)

    def _set_mixture(self, mixture: Mixture) -> None:
        self.mixture, self.tables = mixture, mixture.tabulate(self.bins)

    def _step_warp(self, pull: NDArray[np.float32]) -> None:
        self.to_atlas = step_warp(self.to_atlas, self._affine, self._nodes, pull, self.sample.ml)

    def _set_outside(self, counts: NDArray[np.float64]) -> None:
        self.counts = counts[:-1]
        self._outside = self.bins.parzen(self.counts[:, SKULL:])
        if self.sample.stripped:
            skull, brain = self._outside[:, 0], self.tables.density[:, :TISSUES].mean(axis=1)
            skull *= skull / (skull + BRAIN_FIRST * brain)

    def _round(
        self, workers: Workers, strides: tuple[float, float], *, moved: bool, warp: bool
    ) -> None:
        sample, table = self.sample, self.table
        table[:-1, :TISSUES] += self.outliers.unexplained[:, None]
        table[:-1, WM] += self.outliers.in_wm
        explained = self.tables.density[:, :TISSUES] / table[:-1, :TISSUES]
        shape = self.mesh.size, len(sample.contrasts)
        score, table = np.zeros((len(table), 2, 4), np.float32), table.astype(np.float32)
        score[:-1, :, : shape[1]] = self.tables.score * explained[:, [GM, WM], None]
        pull = np.empty_like(sample.voxels)

        def sums_of(start: int, stop: int) -> tuple[NDArray, NDArray]:
            part = slice(start, stop)
            allowed = None if sample.in_mask is None else sample.in_mask[part]
            binned = self.bins.around(self._corrected(part), allowed)
            if moved or warp:
                places = self.to_atlas.at(sample.voxels[:, part])
                self._priors[part] = self.prior.at(places)
                if warp:
                    pull[:, part] = match(self.prior, places, binned, table)[2]
            known = self._priors[part], self._nodes[part], self._deep[part], self._normal[part]
            return expect(binned, known, table, score, shape)

        sums = Sums.of(workers.split(sums_of, len(self._nodes), parts=_PARTS))
        counts, density = sums.counts[:-1, :TISSUES], self.tables.density[:, :TISSUES]
        counts *= explained
        counts = self.extra.refit(self.mixture.means, density, counts)
        seen = self.bins, self.tables, counts, sums.core[:-1], strides[0]

        unusual = self.mixture, self.tables, sums.inner[:-1], sums.surprise[:-1]
        workers.together(
            lambda: self._set_mixture(self.mixture.refit(*seen)),
            lambda: self._step_warp(pull) if warp else None,
            lambda: self.bias.update(sums.gradient, sums.curvature, sample.ml, strides[1]),
            lambda: self._set_outside(sums.counts),
            lambda: self.outliers.refit(*unusual),
        )


def train(start: Callable[[float], Training], workers: Workers) -> ScanModel:
    """Run EM from ``start(length)``, and start again if the field needs a shorter length."""
    training, done = start(LENGTH), WARPING.stop + 1
    training.run(range(done), workers)
    if (length := training.bias.needed_length()) < LENGTH:
        training, done = start(length), 0
    training.run(range(done, len(STRIDES)), workers)
    return training.result()
