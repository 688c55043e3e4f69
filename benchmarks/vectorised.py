"""What the compiler makes of each kernel of a PD/T2 scan: the loops with the most arithmetic.

Set NUMBA_CPU_NAME=x86-64-v3 and NUMBA_CPU_FEATURES= for the code that the container holds.
"""

import re
import sys

import numba
from comparison.heads import print_table
from numba.extending import is_jitted

from mrfseg_bids.core.options import Options
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.images.atlas import load_atlas
from mrfseg_bids.simulation.head import simulate_head

ARITHMETIC = re.compile(r"= f(?:add|sub|mul|div) (?:<(\d+) x )?")


def kernels_of_a_fit():
    """Each kernel that a small simulated head calls, by its name."""
    fit(simulate_head(4.0).volume, load_atlas(), Options())
    return {
        f"{name}.{value.__name__}".removeprefix("mrfseg_bids.engine."): value
        for name, module in sorted(sys.modules.items())
        if name.startswith("mrfseg_bids.")
        for value in vars(module).values()
        if is_jitted(value) and value.__module__ == name and value.signatures
    }


def row(name, cached, signature):
    """A loop that was vectorised leaves a scalar copy, for its last few turns."""
    fresh = numba.njit(cached.py_func, error_model="numpy")  # stored code cannot be inspected
    fresh.compile(signature)
    most = {}
    for block in fresh.inspect_llvm(signature).split("\n\n"):
        if widths := [int(width or 1) for width in ARITHMETIC.findall(block)]:
            most[max(widths)] = max(most.get(max(widths), 0), len(widths))
    return [name, ", ".join(f"{most[width]} x {width}" for width in sorted(most, reverse=True))]


if __name__ == "__main__":
    header = ["Kernel", "The longest block of each width: operations x floats at once"]
    kernels = kernels_of_a_fit().items()
    rows = [row(name, one, signature) for name, one in kernels for signature in one.signatures]
    print_table("Vectors", header, rows)
