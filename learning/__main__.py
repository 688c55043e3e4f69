"""Train the network's weights. Run it again with the same work folder, and it resumes."""

import argparse
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import torch

from mrfseg_bids.engine.atlas.derivation import priors_of
from mrfseg_bids.engine.kernels.workers import Workers
from mrfseg_bids.images.atlas import load_atlas

from .anatomy import load_anatomies, load_shapes
from .batches import Batches
from .courses import BRANCHES, TRUNK, Course
from .model import UNet
from .real import SITES, load_patients
from .training import train


def learn(
    name: str, course: Course, start: str | None, sites: Sequence[str], data: Path, work: Path
) -> None:
    """Take some weights, or new ones, through a course. Both are files in ``work``, by name."""
    torch.manual_seed(course.seed)
    model = UNet()
    if start:
        model.restore(dict(np.load(work / f"{start}.npz")))
    anatomies = load_anatomies(data / "anatomy", work / "anatomies")
    people = load_patients(data, work / "patients", sites)
    make = partial(course.example, anatomies, load_shapes(data / "anatomy"), people)
    batches = Batches(make, priors_of(load_atlas(), Workers())[0], course.seed)
    model = train(model, batches, course.steps, course.rate, work / f"{name}.pt")
    np.savez(work / f"{name}.npz", allow_pickle=False, **model.export())


def main(arguments: Sequence[str] | None = None) -> None:
    """Train the trunk, and then each branch that is asked for."""
    parser = argparse.ArgumentParser(prog="python -m learning", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of the anatomies and the real heads")
    parser.add_argument("work", type=Path, help="the folder for the checkpoints and the weights")
    parser.add_argument("--branches", nargs="*", choices=BRANCHES, default=list(BRANCHES))
    parser.add_argument("--without", choices=SITES, help="a site to leave out, to test on it")
    given = parser.parse_args(arguments)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    folders, sites = (given.data, given.work), [site for site in SITES if site != given.without]
    learn("trunk", TRUNK, None, (), *folders)
    for branch in given.branches:
        name = f"{branch}-without-{given.without}" if given.without else branch
        synthetic, mixed = BRANCHES[branch]
        learn(f"{branch}-synthetic", synthetic, "trunk", (), *folders)
        learn(name, mixed, f"{branch}-synthetic", sites, *folders)


if __name__ == "__main__":
    main()
