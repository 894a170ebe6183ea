"""The experiments of Huang, Liu and Zhu (2019) on TRRPCA and RTRC."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from harness import PHOTOS, Experiment, Setting, Trial, View, main, random_gaps, scores
from views import Row

import tensormend as tm

RIVALS = {"TRPCA-TNN": "trpca-tnn", "TRPCA-SNN": "trpca-snn"}
# The authors' λ for a photo of shape 4×…×4×3: the sum of 1/√max(rows, columns) over its five unfoldings.
SUMMED = 4 * 1024**-0.5 + 768**-0.5
SHARE = "λ over its default"


def repaired(truth: np.ndarray, damaged: np.ndarray, method: Any, peak: float | None = None, **options: Any) -> Row:
    started = time.process_time()
    result = tm.repair(damaged.astype(np.float32), method=method, progress=False, **options)
    return {"seconds": time.process_time() - started, **scores(truth, result.data, peak=peak)}


def ring_recovery(shape: tuple[int, ...], method: Any, rank: int, wrong: float, missing: float, seed: int) -> Row:
    rng = np.random.default_rng([seed, 1])
    truth = tm.TensorRing(factors=tuple(rng.standard_normal((rank, size, rank)) for size in shape)).to_array()
    damaged = truth + (rng.random(shape) < wrong) * rng.uniform(-1, 1, shape) * np.abs(truth).max()
    return repaired(truth, np.where(random_gaps(shape, missing, seed), np.nan, damaged), method)


def rings(setting: Setting) -> Iterator[Trial]:
    """Each sweep starts from rank 2, a tenth of the entries wrong, and no gaps, where RTRC is TRRPCA."""
    shape = (12,) * 4
    sweeps = {"rank": (2, 4, 6), "wrong": (0.2, 0.3, 0.4), "missing": (0.2, 0.5, 0.7)}
    methods = {"all unfoldings": "rtrc", "one unfolding": tm.methods.RTRC(unfoldings=0), **RIVALS}
    for sweep, values in sweeps.items():
        for value in values:
            case = {"rank": 2, "wrong": 0.1, "missing": 0.0, "seed": setting.seed} | {sweep: value}
            for label, method in methods.items():
                yield Trial(label, {"sweep": sweep, **case}, partial(ring_recovery, shape, method, **case))


def photos(setting: Setting) -> Iterator[Trial]:
    for name in setting.pick(("facade", "house"), PHOTOS):
        truth, rng = setting.load(f"images/{name}"), np.random.default_rng([setting.seed, 1])
        damaged = np.where(rng.random((*truth.shape[:2], 1)) < 0.1, rng.integers(0, 256, truth.shape), truth)
        run, case = partial(repaired, truth, damaged, peak=255), {"photo": name, "missing": 0}
        yield Trial("TRRPCA", case, partial(run, "trrpca"))
        yield Trial("TRRPCA, authors' λ", case, partial(run, tm.methods.TRRPCA(sparsity=SUMMED)))
        yield Trial("TRRPCA, authors' λ, weights of 1", case, partial(run, tm.methods.TRRPCA(sparsity=SUMMED / 5)))
        yield Trial("TRRPCA, not tensorized", case, partial(run, "trrpca", tensorize=False))
        for label, method in RIVALS.items():
            yield Trial(label, case, partial(run, method))
        if name in ("facade", "house"):
            holey = np.where(random_gaps(truth.shape, 0.3, setting.seed), np.nan, damaged)
            for label, method in {"RTRC": "rtrc", **RIVALS}.items():
                yield Trial(label, case | {"missing": 0.3}, partial(repaired, truth, holey, method, 255))


def separated(frames: np.ndarray, labels: np.ndarray, method: Any, share: float) -> Row:
    """The F-measure of the mask, and how far the background is from the empty road where a car is."""
    usual = tm.separate(frames, method=method, max_iter=1).method
    method = replace(usual, sparsity=share * usual.sparsity)
    started = time.process_time()
    parts = tm.separate(frames, method=method, max_iter=100, progress=False)  # the paper's limit
    moving, flagged = labels == 255, parts.mask & (labels != 170)
    return {
        "seconds": time.process_time() - started,
        "F": 2 * np.sum(flagged & moving) / (flagged.sum() + moving.sum()),
        "ghost": float(np.abs(parts.background - still_frame(frames, labels))[moving].mean()),
    }


def still_frame(frames: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The mean of each pixel over the frames in which it is labelled static."""
    static = labels == 0
    return (frames * static).sum(2, keepdims=True) / np.maximum(static.sum(2, keepdims=True), 1)


def video(setting: Setting) -> Iterator[Trial]:
    step = setting.pick(2, 1)
    frames, labels = (setting.load("video/highway", key)[::step, ::step, ::step] for key in ("data", "labels"))
    methods = {"TRRPCA": "trrpca", "TRRPCA, last unfolding": tm.methods.TRRPCA(unfoldings=4), **RIVALS}
    for share in (0.1, 0.3, 1):  # the paper tunes every method
        for label, method in methods.items():
            yield Trial(label, {SHARE: share}, partial(separated, frames, labels, method, share))


if __name__ == "__main__":
    main(
        "trrpca",
        __doc__,
        [
            Experiment(
                rings,
                View("rank", "rse", "Against the ring's rank", {"sweep": "rank"}, log=True),
                View("wrong", "rse", "Against the share of wrong entries", {"sweep": "wrong"}, log=True),
                View("missing", "rse", "Against the share missing", {"sweep": "missing"}, log=True),
            ),
            Experiment(
                photos,
                View("photo", "psnr", "A tenth of the pixels spoiled", {"missing": 0}),
                View("photo", "seconds", "CPU time", {"missing": 0}, log=True),
                View("photo", "psnr", "And 30 % missing", {"missing": 0.3}),
            ),
            Experiment(
                video,
                View(SHARE, "F", "The mask"),
                View(SHARE, "ghost", "Grey levels left in the background"),
                View(SHARE, "seconds", "CPU time", log=True),
                random=False,
            ),
        ],
    )
