"""How the time and the peak memory of the defaults grow with the length of a table.

python benchmarks/long_series.py [--steps N ...] [--columns N ...] [--verbs complete repair]

The series share a random walk, and a tenth of their entries are missing. Memory is a multiple of the float32 input.
The times include the tracing of that memory.
"""

import argparse
import warnings
from functools import partial
from itertools import product

import numpy as np
from measure import header, peak_bytes, row, timed
from scipy.signal import lfilter

import tensormend as tm


def table(steps: int, columns: int, periodic: bool) -> np.ndarray:
    rng = np.random.default_rng(0)
    x = lfilter([0.1], [1, -0.99], rng.standard_normal((steps, 1)), axis=0).astype(np.float32)
    x = x + 0.1 * rng.standard_normal((steps, columns), np.float32)
    x += periodic * np.sin(np.arange(steps) % 24 * np.pi / 12)[:, None]
    x[rng.random(x.shape, np.float32) < 0.1] = np.nan
    return x


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--steps", nargs="+", type=int, default=[10**4, 10**5, 10**6])
    parser.add_argument("--columns", nargs="+", type=int, default=[1, 2, 7, 50])
    parser.add_argument("--verbs", nargs="+", choices=["complete", "repair"], default=["complete", "repair"])
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    tm.repair(table(10**4, 2, True))  # compiles
    header(["verb", "columns", "period", *(f"{steps:,} steps" for steps in options.steps)])
    for verb, columns, periodic in product(options.verbs, options.columns, (False, True)):
        cells = []
        for steps in options.steps:
            x = table(steps, columns, periodic)
            seconds, peak = timed(partial(peak_bytes, partial(getattr(tm, verb), x)))
            cells.append(f"{seconds:.1f} s, {peak / x.nbytes:.0f}×")
        row(verb, columns, "24" if periodic else "none", *cells)


if __name__ == "__main__":
    main()
