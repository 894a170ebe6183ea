"""The experiments of the paper on nonnegative Tucker completion with an adjustable core."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from harness import Experiment, Setting, Trial, View, completion, main, random_gaps
from PIL import Image
from views import Row

import tensormend as tm

STARTS = {"AdaptiveNTD": "grown", "as printed": "printed"}
# The stopping rule, the budget, NCPC's rank and SiLRTC's equal weights are the paper's.
STOP = {"tol": 1e-5, "max_iter": 500}
METHODS = {
    **{label: tm.methods.AdaptiveNTD(100, start) for label, start in STARTS.items()},
    "LMaFit": "lmafit",
    "NCPC": tm.methods.NCPC(50),
    "SiLRTC": tm.methods.SiLRTC(weights=1),
}


def pictures(setting: Setting) -> Iterator[Trial]:
    photo = Image.fromarray(setting.load("images/peppers").astype(np.uint8))
    tensors = {
        "faces": setting.load("volumes/orl-s5"),
        "photo": np.asarray(photo.resize(setting.pick((128, 96), (192, 144))), np.float32),
        "object": setting.load("volumes/coil20-obj1")[..., :10],
    }
    for name, truth in tensors.items():
        for missing in (0.2, 0.5, 0.9):
            gaps = random_gaps(truth.shape, missing, setting.seed)
            run, case = (
                partial(completion, truth, gaps, peak=255, seed=setting.seed),
                {"data": name, "missing": missing},
            )
            for label, method in METHODS.items():
                if label != "as printed" or missing == 0.5:
                    yield Trial(label, case, partial(run, method, **STOP))


def recovery(rank: tuple[int, ...], clipped: bool, seed: int, method: object) -> Row:
    rng = np.random.default_rng([seed, 1])

    def draw(shape: tuple[int, ...]) -> np.ndarray:
        return np.maximum(rng.standard_normal(shape), 0) if clipped else rng.random(shape)

    truth = tm.Tucker(core=draw(rank), factors=tuple(draw((40, size)) for size in rank)).to_array().astype(np.float32)
    row = completion(truth, random_gaps(truth.shape, 0.5, seed), method, seed=seed)
    return row | {"found": row["ranks"] == str(rank)}


def known_ranks(setting: Setting) -> Iterator[Trial]:
    """Not in the paper: does the core find ranks that are known?"""
    for rank in [(9, 3, 6), (3, 6, 9), (6, 9, 3), (6, 6, 6)]:
        methods = {label: tm.methods.AdaptiveNTD(sum(rank), start) for label, start in STARTS.items()}
        for clipped in (False, True):
            for label, method in methods.items():
                case = {"true ranks": str(rank), "clipped": clipped}
                yield Trial(label, case, partial(recovery, rank, clipped, setting.seed, method))


if __name__ == "__main__":
    sets = ("faces", "photo", "object")
    main(
        "nonnegative-tucker",
        __doc__,
        [
            Experiment(
                pictures,
                *(View("missing", "psnr", kind.capitalize(), {"data": kind}) for kind in sets),
                *(View("missing", "ranks", label, {"method": label}, by="data", kind="table") for label in STARTS),
                View("missing", "seconds", "Time", kind="table"),
            ),
            Experiment(
                known_ranks,
                View("true ranks", "found", "Share of runs with the true ranks"),
                View("true ranks", "rse", "Error", log=True),
            ),
        ],
    )
