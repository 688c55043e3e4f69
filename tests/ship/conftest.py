from dataclasses import dataclass

import pytest
from ship.tools import ROOT, run

from mrfseg_bids.simulation.dataset import write_dataset
from mrfseg_bids.simulation.head import simulate_head


@pytest.fixture(scope="session")
def dataset(tmp_path_factory):
    """Two heads, on other grids than the one that the image's kernels are compiled on."""
    heads = {"01": simulate_head(3.0, seed=1), "02": simulate_head((2.5, 2.5, 5), seed=2)}
    return write_dataset(tmp_path_factory.mktemp("ship") / "bids", heads)


@pytest.fixture(scope="session")
def native(dataset, tmp_path_factory):
    """The results of the pip install."""
    out = tmp_path_factory.mktemp("native")
    run("mrfseg", dataset, out, "participant")
    return out


@dataclass(frozen=True)
class Image:
    engine: str
    tag: str

    def run(self, *arguments, options=(), mounts=None, entrypoint=None, code=0):
        """Run it as Singularity would. ``mounts`` maps ``/path[:ro]`` to a path on the host."""
        flags = [f"--volume={source}:{target}" for target, source in (mounts or {}).items()]
        flags += [f"--entrypoint={entrypoint}"] if entrypoint else []
        confined = ROOT / "container" / "confined.sh"
        return run(confined, self.engine, *options, *flags, self.tag, *arguments, code=code)


@pytest.fixture(scope="session")
def image():
    """The real Dockerfile, built. The image stays, so that the next build reuses its layers."""
    tag = "localhost/mrfseg:test"
    return Image(run(ROOT / "container" / "build.sh", tag, timeout=3600).stdout.strip(), tag)
