"""A cube of CP rank 5, from 500 entries in each slice. Exits 1 if tensormend's error passes 1e-2, or its memory 2 GB.

    python benchmarks/sparse_input.py [--size 10000] [--solver search | rank-given | pyttb]

The factors are uniform in (0, 1). Each call runs one solver, so that the peak memory is that solver's own. pyttb takes
missing entries only as a dense mask, in `gcp_opt`; it is given the rank, and stopped once it fits to 1e-3.
"""

import argparse
import logging
import resource
import sys
import time

import numpy as np
from measure import header, resident_bytes, row
from scipy.sparse import coo_array

import tensormend as tm

RANK = 5
PER_SLICE = 500


def with_pyttb(x: coo_array) -> tm.CP:
    import pyttb
    from pyttb.gcp.fg_setup import Objectives
    from pyttb.gcp.optimizers import LBFGSB

    logging.disable(logging.WARNING)  # it remarks on the memory layout in every round
    values, mask = np.zeros(x.shape, order="F"), np.zeros(x.shape, order="F")
    values[x.coords], mask[x.coords] = x.data, 1
    rng = np.random.default_rng(1)
    start = pyttb.ktensor([rng.random((size, RANK)) for size in x.shape])

    def stop_once_fitted(point: np.ndarray) -> None:
        factors = tuple(part.reshape(RANK, -1).T for part in np.split(point, 3))
        if tm.metrics.rse(x.data, tm.CP(weights=np.ones(RANK), factors=factors).at(x.coords)) < 1e-3:
            raise StopIteration

    optimizer = LBFGSB(callback=stop_once_fitted)
    model = pyttb.gcp_opt(pyttb.tensor(values, copy=False), RANK, Objectives.GAUSSIAN, optimizer, start, mask, None, 0)[
        0
    ]
    return tm.CP(weights=model.weights, factors=tuple(model.factor_matrices))


SOLVERS = {
    "search": lambda x: tm.complete(x).model,
    "rank-given": lambda x: tm.complete(x, method=tm.methods.CPALS(RANK)).model,
    "pyttb": with_pyttb,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--size", type=int, default=10_000)
    parser.add_argument("--solver", choices=SOLVERS, default="search")
    options = parser.parse_args()

    rng, shape, count = np.random.default_rng(0), (options.size,) * 3, PER_SLICE * options.size
    truth = tm.CP(weights=np.ones(RANK), factors=tuple(rng.random((size, RANK)) for size in shape))
    places = rng.choice(options.size**3, count + count // 50, replace=False)
    listed, unseen = np.unravel_index(places[:count], shape), np.unravel_index(places[count:], shape)
    x = coo_array((truth.at(listed), listed), shape)

    started = time.perf_counter()
    model = SOLVERS[options.solver](x)
    seconds = time.perf_counter() - started
    peak = resident_bytes(resource.getrusage(resource.RUSAGE_SELF)) / 1e9
    error = tm.metrics.rse(truth.at(unseen), model.at(unseen))
    header(["solver", "size", "entries", "rank", "error on unseen entries", "seconds", "peak GB"])
    row(options.solver, f"{options.size:,}³", f"{count:,}", model.rank, f"{error:.0e}", f"{seconds:.1f}", f"{peak:.2f}")
    return int(options.solver != "pyttb" and (error > 1e-2 or peak > 2))


if __name__ == "__main__":
    sys.exit(main())
