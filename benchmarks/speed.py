"""Race named methods against TensorLy, and against their papers' formulas in plain NumPy.

python benchmarks/speed.py [RACE ...]

tensormend gets float32, and the peer float64, its own default. The errors are relative to the whole truth.
"""

import argparse
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import tensorly as tl
from measure import header, row, timed
from skimage import data
from tensorly.decomposition import parafac, robust_pca

import tensormend as tm


class Race(NamedTuple):
    task: str
    peer: str
    truth: np.ndarray
    ours: Callable[[], np.ndarray]
    theirs: Callable[[], np.ndarray]


def holed(truth: np.ndarray, share: float) -> np.ndarray:
    return np.where(tm.masks.random(truth.shape, share), np.nan, truth).astype(np.float32)


def photo() -> np.ndarray:
    return data.astronaut().reshape(256, 2, 256, 2, 3).mean((1, 3)) / 255


def low_rank(size: int, rank: int) -> np.ndarray:
    x = np.einsum("ir,jr,kr->ijk", *np.random.default_rng(0).standard_normal((3, size, rank)))
    return x / x.std()


def svd_shrink(x: np.ndarray, axis: int, threshold: float) -> np.ndarray:
    left, values, right = np.linalg.svd(tl.unfold(x, axis), full_matrices=False)
    return tl.fold(left * (values - threshold).clip(0) @ right, axis, x.shape)


def printed_halrtc(given: np.ndarray, rounds: int) -> np.ndarray:
    known = np.isfinite(given)
    x = np.nan_to_num(given.astype(np.float64), nan=np.nanmean(given))
    multipliers, first = np.zeros((3, *x.shape)), 3 / np.linalg.norm(x)
    for penalty in first * 1.1 ** np.arange(rounds):
        copies = np.array([svd_shrink(x + multipliers[n] / penalty, n, 1 / (3 * penalty)) for n in range(3)])
        x = np.where(known, x, (copies - multipliers / penalty).mean(0))
        multipliers += penalty * (x - copies)
    return x


def printed_trlrf(given: np.ndarray, rank: int, rounds: int, fidelity: float = 3) -> np.ndarray:
    known, rng = np.isfinite(given), np.random.default_rng(0)
    x = np.nan_to_num(given.astype(np.float64), nan=np.nanmean(given))
    cores = [rng.standard_normal((rank, size, rank)) for size in x.shape]
    copies, multipliers = ([np.zeros((3, *core.shape)) for core in cores] for _ in range(2))
    for penalty in np.minimum(10 * 1.015 ** np.arange(rounds), 100):
        for n in range(3):
            subchain = np.einsum("bjc,cka->jkab", cores[n - 2], cores[n - 1], optimize=True).reshape(-1, rank**2)
            unfolding = x.transpose(n, n - 2, n - 1).reshape(x.shape[n], -1)
            pull = fidelity * unfolding @ subchain + tl.unfold(np.sum(penalty * copies[n] + multipliers[n], 0), 1)
            system = fidelity * subchain.T @ subchain + 3 * penalty * np.eye(rank**2)
            cores[n] = tl.fold(pull @ np.linalg.inv(system), 1, cores[n].shape)
            for axis in range(3):
                copies[n][axis] = svd_shrink(cores[n] - multipliers[n][axis] / penalty, axis, 1 / penalty)
            multipliers[n] += penalty * (copies[n] - cores[n])
        x = np.where(known, x, (subchain @ tl.unfold(cores[2], 1).T).reshape(x.shape))
    return x


def trlrf() -> Race:
    x = holed(truth := photo(), 0.8)
    return Race(
        "256×256×3 photo, 80 % missing, rank 12, 100 rounds",
        "as printed",
        truth,
        lambda: tm.complete(x, method=tm.methods.TRLRF(rank=12, fidelity=3), max_iter=100, tol=0).data,
        lambda: printed_trlrf(x, 12, 100),
    )


def halrtc() -> Race:
    x = holed(truth := photo(), 0.8)
    return Race(
        "256×256×3 photo, 80 % missing",
        "as printed, 60 rounds",
        truth,
        lambda: tm.complete(x, method="halrtc").data,
        lambda: printed_halrtc(x, 60),
    )


def cp_als() -> Race:
    x = holed(truth := low_rank(100, 10), 0.9)
    zeroed, known = np.nan_to_num(x.astype(np.float64)), np.isfinite(x).astype(np.float64)
    return Race(
        "100³ of rank 10, 90 % missing",
        "TensorLy `parafac`, 300 rounds",
        truth,
        lambda: tm.complete(x, method=tm.methods.CPALS(rank=10)).data,
        lambda: tl.cp_to_tensor(parafac(zeroed, 10, mask=known, n_iter_max=300, tol=0, random_state=0)),
    )


def trpca_snn() -> Race:
    truth, rng = low_rank(80, 5), np.random.default_rng(1)
    x = np.where(rng.random(truth.shape) < 0.1, truth + rng.uniform(-8, 8, truth.shape), truth)
    return Race(
        "80³ of rank 5, 10 % wrong",
        "TensorLy `robust_pca`, 50 rounds",
        truth,
        lambda: tm.repair(x.astype(np.float32), method="trpca-snn").data,
        lambda: robust_pca(x, reg_E=3 / 80, mu_init=0.01, n_iter_max=50, verbose=0)[0],
    )


RACES = {"trlrf": trlrf, "halrtc": halrtc, "cp-als": cp_als, "trpca-snn": trpca_snn}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("races", nargs="*", choices=[[], *RACES], metavar="RACE", help=", ".join(RACES))
    names = parser.parse_args().races or RACES
    warnings.simplefilter("ignore")
    header(["method", "task", "peer", "seconds", "peer's seconds", "speed-up", "error", "peer's error"])
    for name in names:
        race = RACES[name]()
        (ours, result), (theirs, other) = timed(race.ours, 2), timed(race.theirs)
        errors = (f"{tm.metrics.rse(race.truth, estimate):.2g}" for estimate in (result, other))
        row(name, race.task, race.peer, f"{ours:.2f}", f"{theirs:.1f}", f"{theirs / ours:.0f}×", *errors)


if __name__ == "__main__":
    main()
