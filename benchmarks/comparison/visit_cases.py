"""A pair of fitted visits with a known change, and a folder that keeps the fits between runs."""

import pickle
from typing import NamedTuple

from numpy.typing import NDArray

from mrfseg_bids.core.options import Options
from mrfseg_bids.engine.atlas.normalisation import normalise
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.engine.kernels.workers import Workers
from mrfseg_bids.engine.regions.division import find_regions
from mrfseg_bids.engine.types import Segmentation, Volume
from mrfseg_bids.images.atlas import load_atlas


class Scanned(NamedTuple):
    """``truth`` has the ml of tissues and regions by name, or a map of the lesions.

    A real rescan has none.
    """

    volume: Volume
    fit: Segmentation
    truth: dict[str, float] | NDArray | None

    def load(self):
        return self.volume, self.fit


class Case(NamedTuple):
    name: str
    groups: tuple[str, ...]
    first: Scanned
    second: Scanned


def fitted(volume):
    """The ordinary fit, with its regions."""
    atlas = load_atlas()
    own = fit(volume, atlas, Options())
    with Workers(1) as workers:
        warp = normalise(volume, own, atlas, workers)
        own.regions = find_regions(volume, own, warp, atlas, workers)
    return own


def keeper(folder):
    """Return a function that makes a ``Scanned``, and keeps it in the folder if there is one."""

    def kept(make, *arguments):
        if folder is None:
            return Scanned(*make(*arguments))
        names = (getattr(one, "name", one) for one in (make.__name__, *arguments))
        path = folder / f"{'_'.join(map(str, names))}.pickle"
        if not path.exists():
            folder.mkdir(parents=True, exist_ok=True)
            path.with_suffix(".part").write_bytes(pickle.dumps(make(*arguments)))
            path.with_suffix(".part").rename(path)
        return Scanned(*pickle.loads(path.read_bytes()))

    return kept
