"""How near the hottest kernels come to this machine's matrix-multiply rate or memory bandwidth, in float32.

python benchmarks/kernels.py
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from measure import header, row, timed
from skimage import data

from tensormend.algebra.fields.lattice import PatchShape
from tensormend.algebra.fields.patches import _GROUP, refine_patches
from tensormend.algebra.fused import consensus
from tensormend.algebra.modes import mode_gram, mode_product
from tensormend.runtime.threads import parallel_map, split, thread_count, workers

SIDE = 160
STREAMED = 2**25  # entries: several times any cache


def rate(work: float, function: Callable[[], object]) -> float:
    return work / timed(function, 5)[0] / 1e9


def noise(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).random(shape, np.float32)


def matmul_rate() -> float:
    a, b = noise(2, 2000, 2000)
    return rate(2 * 2000**3, partial(np.matmul, a, b, out=np.empty_like(a)))


def bandwidth() -> float:
    """Of a += b on all threads, which reads two arrays and writes one."""
    a, b = noise(2, 2 * STREAMED)
    parts = split(len(a), thread_count())
    return rate(3 * a.nbytes, lambda: parallel_map(lambda part: np.add(a[part], b[part], out=a[part]), parts))


def mode_product_rate() -> float:
    x, matrix = noise(SIDE, SIDE, SIDE), noise(SIDE, SIDE)
    out = np.empty_like(x)
    return rate(3 * 2 * SIDE * x.size, lambda: [mode_product(x, matrix, axis, out) for axis in range(3)])


def mode_gram_rate() -> float:
    """Only one triangle is counted."""
    x = noise(SIDE, SIDE, SIDE)
    return rate(3 * SIDE * x.size, lambda: [mode_gram(x, axis) for axis in range(3)])


def patch_rate() -> float:
    photo = data.astronaut().astype(np.float32) / 64
    observed, size, stride, reach = noise(*photo.shape) < 0.2, 8, 4, 12
    shape = PatchShape((size, size), (stride, stride), (reach, reach))
    entries = 3 * size**2
    known = entries * observed.mean()
    search = 3 * size**2 * (2 * reach + 1) ** 2
    conditioning = _GROUP * (known**2 + 6 * entries) + known**3 / 3 + 2 * known * entries
    count = math.prod((length - size) // stride + 1 for length in photo.shape[:2])
    wanted = np.ones(photo.shape[:2], bool)
    return rate(count * (search + conditioning), partial(refine_patches, photo, observed, wanted, shape))


def consensus_rate() -> float:
    """It reads x, the mask, three copies and three inputs, and writes x and the inputs."""
    x, copies, inputs = noise(STREAMED), noise(3, STREAMED), noise(3, STREAMED)
    observed = x < 0.5
    return rate(11 * x.nbytes + observed.nbytes, partial(consensus, x, copies, inputs, observed, 1.7, 0.8))


def main() -> None:
    flops = matmul_rate()
    with workers():
        memory = bandwidth()
        header(["kernel", "hottest in", "rate", "machine's", "share"])
        for name, user, measure, limit, unit in (
            ("`mode_product`", "the default, Kriging, Tucker and ring methods", mode_product_rate, flops, "GFLOP/s"),
            ("`refine_patches`", "the default on pictures", patch_rate, flops, "GFLOP/s"),
            ("`mode_gram`", "singular value thresholding", mode_gram_rate, flops, "GFLOP/s"),
            ("`consensus`", "HaLRTC's other steps", consensus_rate, memory, "GB/s"),
        ):
            reached = measure()
            row(name, user, f"{reached:.0f} {unit}", f"{limit:.0f} {unit}", f"{reached / limit:.0%}")


if __name__ == "__main__":
    main()
