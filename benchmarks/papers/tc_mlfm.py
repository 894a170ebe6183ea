"""The experiments of Tan et al. (2014) on TC-MLFM."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from harness import Experiment, Setting, Trial, View, completion, main, random_gaps
from views import Row

import tensormend as tm

# The paper's rival, LRTC, is the model that SiLRTC solves.
METHODS = {"TC-MLFM": "tc-mlfm", "SiLRTC": "silrtc"}
RANKS = (10, 15, 22, 33, 50, 75)


def low_rank(shape: tuple[int, ...], rank: int, seed: int) -> np.ndarray:
    """The paper's test tensor: a Gaussian core times orthonormal factors."""
    rng = np.random.default_rng([seed, 1])
    factors = tuple(np.linalg.qr(rng.standard_normal((size, rank)))[0] for size in shape)
    return tm.Tucker(core=rng.standard_normal((rank,) * len(shape)), factors=factors).to_array().astype(np.float32)


def recovery(shape: tuple[int, ...], rank: int, missing: float, seed: int, method: object) -> Row:
    row = completion(low_rank(shape, rank, seed), random_gaps(shape, missing, seed), method, seed=seed)
    return row | {"recovered": row["rse"] < 1e-3}


def phases(setting: Setting) -> Iterator[Trial]:
    shape = setting.pick((50, 50, 50), (150, 150, 150))
    for rank in setting.pick((2, 8, 16), (5, 15, 30)):
        for missing in (0.5, 0.7, 0.9):
            run = partial(recovery, shape, rank, missing, setting.seed, tm.methods.TCMLFM(rank, weights=shape))
            yield Trial("TC-MLFM", {"rank": rank, "missing": missing}, run)


def synthetic(setting: Setting) -> Iterator[Trial]:
    for shape, rank in [((50, 50, 50), 5), ((60, 80, 100), 10)]:
        for missing in (0.3, 0.6):
            case = {"tensor": f"{'×'.join(map(str, shape))}, rank {rank}", "missing": missing}
            for label, method in {"TC-MLFM, rank given": tm.methods.TCMLFM(rank), **METHODS}.items():
                yield Trial(label, case, partial(recovery, shape, rank, missing, setting.seed, method))


def at_best_rank(run: Callable[[object], Row]) -> Row:
    """The paper tunes D by hand, with the truth in sight. The time is that of the best run alone."""
    rows = [run(tm.methods.TCMLFM(RANKS[0]))]
    for rank in RANKS[1:]:
        rows.append(run(tm.methods.TCMLFM(rank)))
        if rows[-1]["rse"] > rows[-2]["rse"]:
            break
    return min(rows, key=lambda row: row["rse"])


def pictures(setting: Setting) -> Iterator[Trial]:
    facade, photo, head = setting.load("images/facade"), setting.load("images/house"), setting.load("volumes/mri-t1")
    head, seed = setting.pick(head[::2, ::2, 60:140:2], head[3:184, 20:237, 25:165]), setting.seed
    text = np.broadcast_to(setting.load("images/mask-text")[..., None] == 0, facade.shape)
    cases = {"façade, text": (facade, text)}
    cases |= {f"photo {share:.0%}": (photo, random_gaps(photo.shape, share, seed)) for share in (0.4, 0.7)}
    cases |= {"MRI 50%": (head, random_gaps(head.shape, 0.5, seed))}
    for name, (truth, gaps) in cases.items():
        for label, method in METHODS.items():
            yield Trial(label, {"case": name}, partial(completion, truth, gaps, method, seed=seed))
        run = partial(completion, truth, gaps, seed=seed)
        yield Trial(
            "TC-MLFM, the paper's weights", {"case": name}, partial(run, tm.methods.TCMLFM(weights=truth.shape))
        )
        if truth is not head:  # there, the higher ranks take minutes
            yield Trial("TC-MLFM, best rank", {"case": name}, partial(at_best_rank, run))


if __name__ == "__main__":
    main(
        "tc-mlfm",
        __doc__,
        [
            Experiment(
                phases,
                View("missing", "recovered", "Recovered to 1e-3 (white)", by="rank", kind="map"),
                View("missing", "rse", "Error at the true rank", by="rank", log=True),
            ),
            Experiment(
                synthetic, View("tensor", "rse", "Error", log=True), View("tensor", "seconds", "Time", log=True)
            ),
            Experiment(pictures, View("case", "rse", "Error", log=True), View("case", "seconds", "Time", log=True)),
        ],
    )
