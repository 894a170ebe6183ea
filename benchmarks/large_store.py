"""Complete a Zarr store that is larger than the memory allowed, by the command, and measure its peak memory.

python benchmarks/large_store.py FOLDER [--gigabytes 4] [--memory 1GB] [--cloudy 1]

The store holds maps of travelling waves under clouds. It and the result are made in FOLDER, and deleted afterwards.
Exits 1 if the peak passes 1.5 times the memory allowed, a gap is left, or an observed value has changed.
"""

import argparse
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import zarr
from measure import field, header, resident_bytes, row

from tensormend.tiling.budget import parse_memory

SIDE, CHUNKS = 1000, (25, 250, 250)
NOISE = 0.005


def blocks(shape: tuple[int, ...], cloudy: float) -> Iterator[tuple[tuple[slice, ...], np.ndarray, np.ndarray]]:
    """Each chunk's region, true values and gaps. Clouds hide about a fifth of each map that has any."""
    for corner in product(*(range(0, size, step) for size, step in zip(shape, CHUNKS, strict=True))):
        region = tuple(slice(a, min(a + step, size)) for a, step, size in zip(corner, CHUNKS, shape, strict=True))
        truth = field(region)
        truth += NOISE * np.random.default_rng(corner).standard_normal(truth.shape, np.float32)
        is_cloudy = np.arange(shape[0])[region[0], None, None] < cloudy * shape[0]
        yield region, truth, is_cloudy & (field(region, seed=1, strides=(60, 4, 4)) > 1.67)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--gigabytes", type=float, default=4)
    parser.add_argument("--memory", default="1GB")
    parser.add_argument("--cloudy", type=float, default=1, help="the share of the maps that have gaps")
    options = parser.parse_args()
    shape = (round(options.gigabytes * 1e9 / 4 / SIDE**2), SIDE, SIDE)
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        given, mended = Path(folder, "given.zarr"), Path(folder, "mended.zarr")
        store = zarr.create_array(
            given, shape=shape, chunks=CHUNKS, dtype="f4", fill_value=np.nan, dimension_names=("time", "lat", "lon")
        )
        for region, truth, gaps in blocks(shape, options.cloudy):
            store[region] = np.where(gaps, np.nan, truth)

        command = ["complete", str(given), "-o", str(mended), "--effort", "fast", "--memory", options.memory]
        start = time.perf_counter()
        child = os.posix_spawn(sys.executable, [sys.executable, "-m", "tensormend", *command], os.environ)
        _, status, usage = os.wait4(child, 0)
        seconds, peak = time.perf_counter() - start, resident_bytes(usage)
        if status:
            return 1

        result, squares, count, kept = zarr.open_array(mended, mode="r"), 0.0, 0, True
        for region, truth, gaps in blocks(shape, options.cloudy):
            errors = result[region] - truth
            squares, count = squares + np.sum(errors[gaps] ** 2, dtype=float), count + np.count_nonzero(gaps)
            kept &= not errors[~gaps].any()
    header(["store", "gaps", "`--memory`", "peak memory", "seconds", "CPU seconds", "RMSE", "observed values"])
    row(
        f"{'×'.join(map(str, shape))}, {options.gigabytes:g} GB",
        f"{count / np.prod(shape):.0%}",
        options.memory,
        f"{peak / 1e9:.2f} GB",
        f"{seconds:.0f}",
        f"{usage.ru_utime + usage.ru_stime:.0f}",
        f"{np.sqrt(squares / count):.4f}",
        "kept" if kept else "CHANGED",
    )
    return 0 if kept and np.isfinite(squares) and peak < 1.5 * parse_memory(options.memory) else 1


if __name__ == "__main__":
    sys.exit(main())
