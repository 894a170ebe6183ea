"""The experiments of Yuan et al. (2020) on TRLRF and TRLNN."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from harness import Experiment, Setting, Trial, View, completion, main, random_gaps
from views import Row

import tensormend as tm

PROPOSED = {"TRLRF": tm.methods.TRLRF, "TRLNN": tm.methods.TRLNN}
RINGS = {**PROPOSED, "TR-ALS": tm.methods.TRALS, "TR-WOPT": tm.methods.TRWOPT}
OTHERS = {"FBCP": "fbcp", "HaLRTC": "halrtc", "TNN": "tnn"}
SWEEPS = 20  # of TR-ALS on the cube, where each costs as much as a hundred rounds of TRLRF


class PlainTRALS(tm.methods.TRALS):
    """Without the fading ridge that this package adds, as the paper ran it."""

    first_ridge = 0.0


def ring(shape: tuple[int, ...], rank: tuple[int, ...], seed: int) -> np.ndarray:
    rng, shapes = np.random.default_rng([seed, 1]), zip(rank, shape, rank[1:] + rank[:1], strict=True)
    return tm.TensorRing(factors=tuple(map(rng.standard_normal, shapes))).to_array().astype(np.float32)


def objectives(method: object, seed: int) -> Row:
    truth = ring((7, 8, 7, 8), (4, 4, 4, 4), seed)
    result = tm.complete(truth, gaps=random_gaps(truth.shape, 0.5, seed), method=method, seed=seed, max_iter=100, tol=0)
    return {"objective": [step.objective for step in result.history]}


def convergence(setting: Setting) -> Iterator[Trial]:
    for label, kind in PROPOSED.items():
        for rank in (2, 4, 6, 8):
            yield Trial(label, {"rank": rank}, partial(objectives, kind(rank, kind.usual_fidelity), setting.seed))
        for fidelity in (0.1, 1, 10, 100):
            yield Trial(label, {"λ": fidelity}, partial(objectives, kind(4, fidelity), setting.seed))


def noisy_completion(truth: np.ndarray, gaps: np.ndarray, method: object, seed: int) -> Row:
    """The error in the gaps, if the observed entries have noise of a tenth of the data's deviation."""
    noise = 0.1 * truth.std() * np.random.default_rng([seed, 2]).standard_normal(truth.shape, np.float32)
    result = tm.complete(truth + noise, gaps=gaps, method=method, seed=seed, progress=False)
    return {"rse": tm.metrics.rse(truth[gaps], result.data[gaps])}


def growing_rank(setting: Setting) -> Iterator[Trial]:
    seed = setting.seed
    cases = {
        "balanced": (ring((12,) * 4, (6, 6, 6, 6), seed), 0.3, None, (6, 8, 12)),
        "unbalanced": (ring((12,) * 4, (3, 6, 3, 6), seed), 0.3, None, (6, 8, 12)),
        "photo": (setting.load("images/house"), 0.8, 255, (4, 8, 12)),
    }
    for name, (truth, missing, peak, ranks) in cases.items():
        run = partial(completion, truth, random_gaps(truth.shape, missing, seed), peak=peak, seed=seed)
        for label, kind in (RINGS | {"TR-ALS, no ridge": PlainTRALS}).items():
            for rank in ranks:
                yield Trial(label, {"data": name, "rank": rank}, partial(run, kind(rank)))
    truth = cases["balanced"][0]
    for label, kind in (PROPOSED | {"TR-ALS, no ridge": PlainTRALS}).items():
        for rank in (6, 8, 12):
            run = partial(noisy_completion, truth, random_gaps(truth.shape, 0.3, seed), kind(rank), seed)
            yield Trial(label, {"data": "noisy", "rank": rank}, run)


def photos(setting: Setting) -> Iterator[Trial]:
    """Every rank is chosen on held-out entries; the paper tunes each by hand."""
    methods = {**{label: kind() for label, kind in RINGS.items()}, "CP-ALS": "cp-als", **OTHERS}
    truth = setting.photo("peppers")
    for missing in (0.7, 0.9):
        run = partial(completion, truth, random_gaps(truth.shape, missing, setting.seed), peak=255, seed=setting.seed)
        for label, method in methods.items():
            yield Trial(label, {"photo": "peppers", "missing": missing}, partial(run, method))


def cube(setting: Setting) -> Iterator[Trial]:
    """As in the paper, all methods get the same rank, which is lower at the higher order."""
    scene, seed = setting.load("volumes/jasper-ridge"), setting.seed
    truth = setting.pick(scene[:60, :60, :180:6], scene[:, :, :160:2])
    orders = {
        3: (None, setting.pick(6, 10)),
        8: (setting.pick((3, 4, 5, 3, 4, 5, 5, 6), (4, 5, 5, 4, 5, 5, 8, 10)), setting.pick(6, 8)),
    }
    lines = np.broadcast_to(random_gaps((1, *truth.shape[1:]), 0.2, seed), truth.shape)  # a column of a band, each
    for pattern, gaps in {"lines": lines, "90%": random_gaps(truth.shape, 0.9, seed)}.items():
        for order, (shape, rank) in orders.items():
            run = partial(completion, truth, gaps, peak=float(truth.max()), tensorize=shape, seed=seed)
            case = {"case": f"{pattern}, order {order}"}
            yield Trial("TR-ALS", case, partial(run, tm.methods.TRALS(rank), max_iter=SWEEPS))
            methods = {label: kind(rank) for label, kind in PROPOSED.items()} | OTHERS
            for label, method in (methods | {"FBCP": tm.methods.FBCP(max_rank=rank)}).items():
                yield Trial(label, case, partial(run, method))
            if shape:  # the paper does not say which rank, and the rings' short cores need a higher one
                yield Trial("TRLRF, twice the rank", case, partial(run, tm.methods.TRLRF(2 * rank), max_iter=150))
            else:  # the paper tunes λ by hand
                yield Trial("TRLRF, λ = 30", case, partial(run, tm.methods.TRLRF(rank, 30)))


if __name__ == "__main__":
    curves = [
        View("round", "objective", f"{label} by {by}", {"method": label}, by=by, log=True)
        for label in PROPOSED
        for by in ("rank", "λ")
    ]
    main(
        "trlrf",
        __doc__,
        [
            Experiment(convergence, *curves),
            Experiment(
                growing_rank,
                View("rank", "rse", "Ring of rank (6, 6, 6, 6)", {"data": "balanced"}, log=True),
                View("rank", "rse", "Ring of rank (3, 6, 3, 6)", {"data": "unbalanced"}, log=True),
                View("rank", "rse", "Ring of rank (6, 6, 6, 6), with noise", {"data": "noisy"}, log=True),
                View("rank", "ranks", "The rank found, for (3, 6, 3, 6)", {"data": "unbalanced"}, kind="table"),
                View("rank", "psnr", "House, 80% missing", {"data": "photo"}),
            ),
            Experiment(photos, View("missing", "psnr", "Photos"), View("missing", "seconds", "Time", log=True)),
            Experiment(cube, View("case", "rse", "Error", log=True), View("case", "seconds", "Time", log=True)),
        ],
    )
