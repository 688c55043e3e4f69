"""The two sets of weights that ship with mrfseg. ``python -m learning`` makes them."""

import functools
from collections.abc import Collection
from pathlib import Path

import numpy as np

from ...core.contrasts import ECHOES
from ..grids.lattice import Floats

FOLDER = Path(__file__).with_name("weights")


def weights_for(contrasts: Collection[str]) -> str:
    """Name the weights for some channels: one set knows the echoes, and one FLAIR and T1w."""
    return "echoes" if "FLAIR" not in contrasts and set(contrasts) & set(ECHOES) else "flair"


@functools.cache
def load_weights(name: str) -> dict[str, Floats]:
    """Return a set of weights by their layers' names. Callers share it and must not change it."""
    with np.load(FOLDER / f"{name}.npz") as arrays:
        return {layer: values.astype(np.float32) for layer, values in arrays.items()}
