"""Time simulated annealing on 256 x 256 x 64 voxels and two echoes, on one and on two threads."""

import argparse
import time
from dataclasses import replace

import numpy as np
from paper_runs import training_model
from threadpoolctl import threadpool_limits

from mrfseg_bids.core.options import Options
from mrfseg_bids.engine.kernels.workers import Workers
from mrfseg_bids.engine.paper.methods import Run
from mrfseg_bids.simulation.paper import head_labels, simulate_paper

#: Footnote 6: 1,000 sweeps took 2,000 minutes on a SPARC20.
PAPER_SECONDS_PER_SWEEP = 120


def anneal(volume, model, options, threads):
    """The seconds from the training points to the labels, and the labels."""
    start = time.perf_counter()
    with threadpool_limits(1), Workers(threads) as workers:
        run = Run(volume, model, options, workers)
        for _ in run.steps():
            pass
    return time.perf_counter() - start, run.labels()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sweeps", type=int, default=Options().sweeps)
    options = Options(method="sa", sweeps=parser.parse_args().sweeps)
    # Slices come first, as they do in a scan that is loaded from a file.
    phantom = simulate_paper(np.ascontiguousarray(head_labels((256, 256, 64)).T))
    volume, model = phantom.volume, training_model(phantom)
    anneal(volume, model, replace(options, sweeps=1), 1)  # compile or load the kernels

    runs = {threads: anneal(volume, model, options, threads) for threads in (1, 2)}
    print(f"{options.sweeps} sweeps of 256 x 256 x 64 voxels\n")
    print("| Threads | Seconds | Speed-up | Times the paper's speed |\n" + "| --- " * 4 + "|")
    for threads, (seconds, _) in runs.items():
        paper = PAPER_SECONDS_PER_SWEEP * options.sweeps / seconds
        print(f"| {threads} | {seconds:.1f} | {runs[1][0] / seconds:.2f} | {paper:,.0f} |")
    if not np.array_equal(runs[1][1], runs[2][1]):
        raise SystemExit("The labels depend on the number of threads.")


if __name__ == "__main__":
    main()
