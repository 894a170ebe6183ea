"""The experiments of Pan et al. (2020) on LR-SETD."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from harness import Experiment, Setting, Trial, View, completion, main, random_gaps, scores
from views import Row

import tensormend as tm
from tensormend.methods import LRSETD, SRMF

RANK = 32  # the paper gives none, and under its λ the rank makes no difference
STOP = {"tol": 1e-5, "max_iter": 250}
NETWORKS = {"Abilene": "abilene", "GÉANT": "geant"}
PHOTOS = ("baboon", "sailboat")
HOURS = ((11, 12), (10, 12), (10, 13))
DAYS = ([4], [4, 6], [2, 4, 6], [4, 5], [4, 5, 6])  # Monday is 0
# Of the paper's rivals on pictures, BCPF is FBCP, and TruncatedNN stands in for TNNR.
PICTURE_RIVALS = {"HaLRTC": "halrtc", "TNN": "tnn", "FBCP": "fbcp", "TruncatedNN": "truncated-nn"}

Run = Callable[..., Row]


def as_published(*omega: float, **options: Any) -> Run:
    return partial(completion, method=LRSETD(RANK, omega, fidelity=0.01, sparsity=1), **STOP, **options)


def named(methods: Mapping[str, Any], **options: Any) -> dict[str, Run]:
    return {label: partial(completion, method=method, **options) for label, method in methods.items()}


def as_matrix(run: Run) -> Run:
    """`run` on series × time, given series × slot × day."""
    return lambda *arrays, seed: run(*(x.transpose(0, 2, 1).reshape(len(x), -1) for x in arrays), seed=seed)


def as_oot(run: Run) -> Run:
    """`run` on origin × destination × time, given pair × slot × day."""
    return as_matrix(
        lambda *arrays, seed: run(*(x.reshape(math.isqrt(len(x)), -1, x.shape[1]) for x in arrays), seed=seed)
    )


def traffic_methods(lost_days: bool) -> dict[str, Run]:
    """On a matrix, TNN is the nuclear norm, which is the model of the paper's IST_MC."""
    return {
        "LR-SETD (OTD)": as_published(0, 1, 1 if lost_days else 2e-3),
        "SRMF": as_matrix(partial(completion, method=SRMF(time_axes=1))),
        "nuclear norm": as_matrix(partial(completion, method="tnn")),
    }


def network_methods(name: str, lost_days: bool = False) -> dict[str, Run]:
    """CP-ALS fits the model of the paper's CP-WOPT."""
    own = {"LR-SETD (OOT)": as_oot(as_published(0, 0, 1)), "CP-ALS": as_oot(partial(completion, method="cp-als"))}
    runs = own | traffic_methods(lost_days)
    if name == "GÉANT":
        del runs["nuclear norm"]  # on a matrix this large, it costs more than all the others
    return dict(sorted(runs.items(), key=lambda item: "LR-SETD" not in item[0]))


def network(setting: Setting, name: str) -> np.ndarray:
    """Pair × slot × day; at the quick size, only the pairs among the first few routers."""
    x = setting.load(f"traffic/{NETWORKS[name]}")
    routers = math.isqrt(len(x))
    kept = setting.pick(routers // 2 - 1, routers)
    return x.reshape(routers, routers, *x.shape[1:])[:kept, :kept].reshape(-1, *x.shape[1:])


def pattern(number: int, shape: tuple[int, ...], seed: int) -> np.ndarray:
    """The gaps of the paper's missing Id, from 1 to 15, in series × slot × day."""
    if number == 1:
        return np.broadcast_to((np.arange(shape[1]) % 3 == 0)[:, None], shape)
    if number <= 10:
        level, outage = divmod(number - 2, 3)
        gaps, (start, stop) = random_gaps(shape, (0.8, 0.5, 0.2)[level], seed), HOURS[outage]
        gaps[:, start * shape[1] // 24 : stop * shape[1] // 24] = True
    else:
        gaps = random_gaps(shape, 0.2, seed)
        gaps[:, :, DAYS[number - 11]] = True
    return gaps


def trials(runs: Mapping[str, Run], case: Row, truth: np.ndarray, gaps: np.ndarray, seed: int) -> Iterator[Trial]:
    return (Trial(label, case, partial(run, truth, gaps, seed=seed)) for label, run in runs.items())


def random_loss(setting: Setting) -> Iterator[Trial]:
    for name in NETWORKS:
        truth = network(setting, name)
        for share in (0.05, 0.2):
            gaps = random_gaps(truth.shape, 1 - share, setting.seed)
            yield from trials(network_methods(name), {"data": name, "observed": share}, truth, gaps, setting.seed)


def structured_loss(setting: Setting) -> Iterator[Trial]:
    for name in NETWORKS:
        truth = network(setting, name)
        for number in range(1, 16):
            gaps, case = pattern(number, truth.shape, setting.seed), {"data": name, "Id": number}
            yield from trials(network_methods(name, number > 10), case, truth, gaps, setting.seed)


def roads(setting: Setting) -> Iterator[Trial]:
    truth, seed = setting.load("traffic/guangzhou-7d").transpose(0, 2, 1)[: setting.pick(45, None)], setting.seed
    bayesian = named({"BGCP": "bgcp"})
    for share in (0.05, 0.3):
        gaps, case = random_gaps(truth.shape, 1 - share, seed), {"loss": "random", "observed": share}
        yield from trials(traffic_methods(False) | bayesian, case, truth, gaps, seed)
    gaps = pattern(13, truth.shape, seed)
    yield from trials(traffic_methods(True) | bayesian, {"loss": "three days"}, truth, gaps, seed)


def picture_methods(without: tuple[str, ...] = ()) -> dict[str, Run]:
    runs = {"LR-SETD": as_published(1, 1, 0, peak=255)} | named(PICTURE_RIVALS, peak=255)
    return {label: run for label, run in runs.items() if label not in without}


def photos(setting: Setting) -> Iterator[Trial]:
    for name in PHOTOS:
        truth = setting.photo(name)
        for share in (0.01, 0.1, 0.4):
            gaps, case = random_gaps(truth.shape, 1 - share, setting.seed), {"photo": name, "observed": share}
            runs = picture_methods(without=("FBCP",) if share > 0.1 else ())  # its cost grows with the entries
            yield from trials(runs, case, truth, gaps, setting.seed)


def table_one(setting: Setting) -> Iterator[Trial]:
    """Only the first mask is the paper's own. The others follow its words, and Barbara stands in for Lena."""
    shape, seed = (256, 256, 3), setting.seed
    text, stars, lines = (setting.load(f"images/mask-{name}")[..., None] == 0 for name in ("text", "stars", "lines"))
    grid = np.ones(shape, bool)
    grid[::2, ::2] = False
    cases = {
        "baboon, grid": grid,
        "barbara, text": text,
        "barbara, text+70%": text | random_gaps(shape, 0.7, seed),
        "peppers, stars": stars,
        "house, lines+90%": lines | random_gaps(shape, 0.9, seed),
    }
    for case, gaps in cases.items():
        truth, runs = setting.load(f"images/{case.partition(',')[0]}"), picture_methods(without=("FBCP",))
        yield from trials(runs, {"case": case}, truth, np.broadcast_to(gaps, shape), seed)


def faces(setting: Setting) -> Iterator[Trial]:
    for name in ("orl-s5", "orl-s6"):
        truth = setting.load(f"volumes/{name}")
        gaps = random_gaps(truth.shape, 0.7, setting.seed)
        yield from trials(picture_methods(), {"faces": name}, truth, gaps, setting.seed)


def with_core(truth: np.ndarray, gaps: np.ndarray, method: LRSETD, peak: float | None) -> Row:
    result = tm.complete(truth, gaps=gaps, method=method, progress=False)
    return scores(truth, result.data, gaps, peak) | {"zeros": np.mean(result.model.core == 0)}


def terms(setting: Setting) -> Iterator[Trial]:
    """The model without each of its terms, under the paper's λ and σ, and under the defaults here."""
    changes = {
        "whole model": {},
        "no sparsity": {"sparsity": 0},
        "no low rank": {"low_rank": 0},
        "α × 1000": {"low_rank": 1000},
        "no smoothness": {"smoothness": 0},
        "smoothness only": {"fidelity": 1e-9},
    }
    cases = {
        "house": (setting.photo("house"), (1, 1, 0), 255),
        "Abilene": (network(setting, "Abilene"), (0, 1, 2e-3), None),
    }
    constants = {
        "as published": {"rank": RANK, "fidelity": 0.01, "sparsity": 1},
        "defaults": {"rank": RANK},
        "defaults, rank 128": {"rank": 128},
    }
    for name, (truth, omega, peak) in cases.items():
        gaps = random_gaps(truth.shape, 0.8, setting.seed)
        for title, parameters in list(constants.items())[: 3 if peak else 2]:
            for label, change in changes.items():
                run = partial(with_core, truth, gaps, LRSETD(**{"smoothness": omega} | parameters | change), peak)
                yield Trial(label, {"data": name, "constants": title}, run)


def truncated_core(photo: np.ndarray, zeros: float) -> Row:
    unfoldings = (np.moveaxis(photo, axis, 0).reshape(size, -1) for axis, size in enumerate(photo.shape))
    factors = tuple(np.linalg.svd(unfolding, full_matrices=False)[0] for unfolding in unfoldings)
    core = tm.Tucker(core=photo, factors=tuple(factor.T for factor in factors)).to_array()
    core[abs(core) < np.quantile(abs(core), zeros)] = 0
    return scores(photo, tm.Tucker(core=core, factors=factors).to_array(), peak=255)


def sparse_cores(setting: Setting) -> Iterator[Trial]:
    """How much of a photo's HOSVD core can be set to zero."""
    for name in ("baboon", "barbara"):
        photo = setting.load(f"images/{name}")
        for zeros in (0.5, 0.7, 0.8, 0.9, 0.95, 0.99):
            yield Trial(name, {"zeros": zeros}, partial(truncated_core, photo, zeros))


if __name__ == "__main__":
    main(
        "lr-setd",
        __doc__,
        [
            Experiment(
                random_loss,
                *(View("observed", "nmae", name, {"data": name}, log=True) for name in NETWORKS),
                View("observed", "seconds", "Time, both networks", log=True),
            ),
            Experiment(structured_loss, *(View("Id", "nmae", name, {"data": name}, log=True) for name in NETWORKS)),
            Experiment(
                roads,
                View("observed", "nmae", "Guangzhou, random loss", {"loss": "random"}),
                View("loss", "nmae", "Guangzhou, lost days", {"loss": "three days"}),
            ),
            Experiment(photos, *(View("observed", "psnr", name, {"photo": name}) for name in PHOTOS)),
            Experiment(table_one, View("case", "psnr", "Table I"), View("case", "rse", "Table I", kind="table")),
            Experiment(faces, View("faces", "psnr", "Faces, 30 % observed")),
            Experiment(
                terms,
                View("constants", "psnr", "House, 80 % missing", {"data": "house"}),
                View("constants", "nmae", "Abilene, 80 % missing", {"data": "Abilene"}),
                View("data", "zeros", "Zeros in the core", {"method": "whole model"}, by="constants"),
            ),
            Experiment(sparse_cores, View("zeros", "psnr", "A photo from part of its HOSVD core"), random=False),
        ],
    )
