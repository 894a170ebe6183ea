"""How the time and the peak memory of the defaults grow with the length of a table.

python benchmarks/long_series.py [--steps N ...] [--columns N ...] [--verbs complete repair]

The series share a random walk, and a tenth of their entries are missing. Each run has a process of its own.
Memory is that process's peak, with the interpreter and the libraries.
"""

import argparse
import resource
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

import numpy as np
from measure import header, resident_bytes, row, timed
from scipy.signal import lfilter

import tensormend as tm


def table(steps: int, columns: int, periodic: bool) -> np.ndarray:
    rng = np.random.default_rng(0)
    x = lfilter([0.1], [1, -0.99], rng.standard_normal((steps, 1)), axis=0).astype(np.float32)
    x = x + 0.1 * rng.standard_normal((steps, columns), np.float32)
    x += periodic * np.sin(np.arange(steps) % 24 * np.pi / 12)[:, None]
    x[rng.random(x.shape, np.float32) < 0.1] = np.nan
    return x


def cell(verb: str, steps: int, columns: int, periodic: bool) -> str:
    warnings.simplefilter("ignore")
    getattr(tm, verb)(table(10**4, 1, True))  # loads the compiled loops
    seconds = timed(partial(getattr(tm, verb), table(steps, columns, periodic)))[0]
    return f"{seconds:.1f} s, {resident_bytes(resource.getrusage(resource.RUSAGE_SELF)) / 1e9:.2f} GB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--steps", nargs="+", type=int, default=[10**4, 10**5, 10**6])
    parser.add_argument("--columns", nargs="+", type=int, default=[1, 2, 7, 50])
    parser.add_argument("--verbs", nargs="+", choices=["complete", "repair"], default=["complete", "repair"])
    options = parser.parse_args()
    header(["verb", "columns", "period", *(f"{steps:,} steps" for steps in options.steps)])
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for verb, columns, periodic in product(options.verbs, options.columns, (False, True)):
            cells = [pool.submit(cell, verb, steps, columns, periodic).result() for steps in options.steps]
            row(verb, columns, "24" if periodic else "none", *cells)


if __name__ == "__main__":
    main()
