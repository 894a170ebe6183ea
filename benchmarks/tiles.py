"""What tiles lose against solving the whole at once. Exits 1 if that passes 0.3 dB.

python benchmarks/tiles.py [CASE ...] [--data FOLDER] [--method NAME]

The memory is set so that each case is cut into about ten tiles, far smaller than those of a real job. The last column
would show a seam: the step in the error from one slice to the next, over that of the whole, where it is largest.
"""

import argparse
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from measure import field, header, psnr, row
from skimage import data

import tensormend as tm
from tensormend.tiling.budget import Budget

MOST_LOSS = 0.3
CUTS = 3  # the whole needs this many times the memory that is allowed

Case = tuple[np.ndarray, np.ndarray]  # the truth and the gaps


def scattered(truth: np.ndarray, share: float) -> Case:
    return truth, tm.masks.random(truth.shape, share)


def blotched(truth: np.ndarray) -> Case:
    return truth, np.broadcast_to(tm.masks.blocks(truth.shape[:2], 0.1, 9)[..., None], truth.shape)


def clouded() -> Case:
    region = (slice(0, 30), slice(0, 240), slice(0, 240))
    truth = field(region)
    truth += 0.005 * np.random.default_rng(0).standard_normal(truth.shape, np.float32)
    return truth, field(region, seed=1, strides=(60, 4, 4)) > 1.67


CASES: dict[str, Callable[[], Case]] = {
    "photo, 80 % of entries": lambda: scattered(data.astronaut(), 0.8),
    "photo, 9-pixel blots": lambda: blotched(data.coffee()),
    "waves under clouds": clouded,
}
FILES = {"cube": "volumes/cave-cloth.npz", "video": "video/highway.npz"}


def worst_step(tiled: np.ndarray, whole: np.ndarray) -> float:
    def steps(errors: np.ndarray, axis: int) -> np.ndarray:
        return np.linalg.norm(np.moveaxis(np.diff(errors, axis=axis), axis, 0), axis=(1, 2))

    pairs = ((steps(tiled, axis), steps(whole, axis)) for axis in range(whole.ndim))
    return max(np.max(ours / np.maximum(usual, usual.mean())) for ours, usual in pairs)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help="a part of a case's name")
    parser.add_argument("--data", type=Path, help=f"a folder that holds {' and '.join(FILES.values())}")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--effort", default="normal", help="of the default")
    options = parser.parse_args()
    method = tm.methods.Auto(effort=options.effort) if options.method == "auto" else options.method
    cases = dict(CASES)
    for name, file in FILES.items() if options.data else ():
        cases[f"{name}, 80 % of entries"] = lambda file=file: scattered(np.load(options.data / file)["data"], 0.8)

    warnings.simplefilter("ignore")
    losses = []
    header(["data and gaps", "shape", "tiles", "whole, dB", "tiled, dB", "loss, dB", "worst step"])
    for name, case in cases.items():
        if options.cases and not any(part in name for part in options.cases):
            continue
        truth, gaps = case()
        x = np.where(gaps, np.nan, truth).astype(np.float32)
        memory = x.size * Budget.of(None, x.dtype, options.method).entry_bytes // CUTS
        whole, tiled = (tm.complete(x, method=method, memory=size) for size in (None, memory))
        best, score = (psnr(result.data, truth, float(np.ptp(truth))) for result in (whole, tiled))
        losses.append(best - score)
        step = worst_step(tiled.data - truth, whole.data - truth)
        figures = (f"{figure:.2f}" for figure in (best, score, best - score, step))
        row(name, "×".join(map(str, x.shape)), tiled.iterations, *figures)
    return int(max(losses, default=0) > MOST_LOSS)


if __name__ == "__main__":
    sys.exit(main())
