"""What the benchmarks of speed and size share: clocks, made-up data, and tables."""

import sys
import time
import tracemalloc
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np


def timed(function: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The least wall time of some calls, and what the last one returned."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def peak_bytes(function: Callable[[], Any]) -> int:
    """The most that Python, NumPy and Numba hold at once during a call, beyond what they held before."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def resident_bytes(usage: Any) -> int:
    """The peak memory of a process, from its resource usage. macOS counts it in bytes, and Linux in kilobytes."""
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def field(region: tuple[slice, ...], seed: int = 0, strides: tuple[int, ...] = (1, 1, 1)) -> np.ndarray:
    """Any part of an endless, positive float32 field of three axes: travelling waves of many lengths."""
    rng = np.random.default_rng(seed)
    lengths = np.geomspace(12, 400, 24)
    directions = rng.standard_normal((3, len(lengths)))
    directions *= 2 * np.pi / lengths / np.linalg.norm(directions, axis=0)
    first, second, third = (
        np.exp(1j * np.outer(stride * np.arange(part.start, part.stop), frequencies))
        for part, stride, frequencies in zip(region, strides, directions, strict=True)
    )
    amplitudes = lengths / lengths.sum() * np.exp(2j * np.pi * rng.random(len(lengths)))
    rows = (first[:, None] * second * amplitudes).astype(np.complex64)
    return 1.5 + (rows.reshape(-1, len(lengths)) @ third.T.astype(np.complex64)).real.reshape(*rows.shape[:2], -1)


def psnr(estimate: np.ndarray, truth: np.ndarray, peak: float) -> float:
    return float(10 * np.log10(peak**2 / np.mean((estimate.astype(np.float64) - truth) ** 2)))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(names: Iterable[str]) -> None:
    """Start a Markdown table."""
    names = list(names)
    row(*names)
    row(*["---"] * len(names))
