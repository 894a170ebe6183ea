"""How time and peak memory grow with the data. Exits 1 if a method passes one of the limits.

python benchmarks/scaling.py [METHOD ...]

Each method runs on a cube and on one with ten times the entries, at a fixed rank and number of rounds.
"""

import argparse
import sys
import warnings
from functools import partial

import numpy as np
from measure import field, header, peak_bytes, row, timed

import tensormend as tm

ROUNDS = 10
MOST_GROWTH = 12
MOST_COPIES, MOST_DEFAULT_COPIES = 15, 40
METHODS = {
    "auto": lambda: tm.methods.Auto(),
    "trlrf": lambda: tm.methods.TRLRF(rank=6),
    "trlnn": lambda: tm.methods.TRLNN(rank=6),
    "tc-mlfm": lambda: tm.methods.TCMLFM(rank=10),
    "lr-setd": lambda: tm.methods.LRSETD(rank=20, sparsity=1),
    "adaptive-ntd": lambda: tm.methods.AdaptiveNTD(budget=30),
    "trrpca": lambda: tm.methods.TRRPCA(),
    "rtrc": lambda: tm.methods.RTRC(),
    "halrtc": lambda: tm.methods.HaLRTC(),
}


def cube(side: int, missing: float) -> np.ndarray:
    x = field((slice(0, side),) * 3)
    x += 0.01 * np.random.default_rng(0).standard_normal(x.shape, np.float32)
    x[tm.masks.random(x.shape, missing)] = np.nan
    return x


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("methods", nargs="*", metavar="METHOD", help=f"by default {', '.join(METHODS)}")
    parser.add_argument("--side", type=int, default=80, help="of the smaller cube")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    sides, within = (options.side, round(options.side * 10 ** (1 / 3))), True
    header(["method", *(f"{side}³, s" for side in sides), "ratio", "peak memory over the input's"])
    for name in options.methods or METHODS:
        method = METHODS[name]() if name in METHODS else name
        verb = tm.complete if "complete" in getattr(method, "jobs", ["complete"]) else tm.repair
        solve = partial(verb, method=method, **({} if name == "auto" else {"max_iter": ROUNDS, "tol": 0}))
        small, large = (cube(side, 0 if name == "trrpca" else 0.5) for side in sides)
        short, long = timed(partial(solve, small), 3)[0], timed(partial(solve, large), 2)[0]
        copies = peak_bytes(partial(solve, large)) / large.nbytes
        within &= long <= MOST_GROWTH * short and copies < (MOST_DEFAULT_COPIES if name == "auto" else MOST_COPIES)
        row(name, f"{short:.3f}", f"{long:.2f}", f"{long / short:.1f}", f"{copies:.1f}")
    return 0 if within else 1


if __name__ == "__main__":
    sys.exit(main())
