"""Race `decompose` against pyttb and TensorLy, each with its defaults, on one thread.

pip install pyttb
OMP_NUM_THREADS=1 python benchmarks/decompositions.py DATA [RACE ...]

All get float64. Our time includes reading the data for codes and axes, and sorting the factors.
"""

import argparse
import contextlib
import io
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyttb
from measure import header, row
from scipy.sparse import coo_array
from scipy.special import xlogy
from tensorly import datasets
from tensorly import decomposition as tensorly

import tensormend as tm
from tensormend.models.foreign import as_model


class Race(NamedTuple):
    key: str
    task: str
    x: Any
    options: dict[str, Any]  # of `decompose`
    peers: dict[str, Callable[[Any], Any]]  # each is told the rank of our model, and returns its own


def counts() -> coo_array:
    """60,000 events from ten sparse patterns of falling size, in a tensor of 300 million entries."""
    rng, shape = np.random.default_rng(0), (1000, 600, 500)
    events = []
    for size in np.geomspace(18_000, 900, 10).astype(int):
        events.append([rng.choice(length, size, p=rng.dirichlet(np.full(length, 0.02))) for length in shape])
    x = coo_array((np.ones(sum(len(one[0]) for one in events)), tuple(np.hstack(events))), shape)
    x.sum_duplicates()
    return x


def kruskal(fitted: Any) -> tuple[Any, Any]:
    return fitted[0].weights, fitted[0].factor_matrices


def races(folder: Path) -> Iterator[Race]:
    cube = np.load(folder / "volumes/jasper-ridge.npz")["data"].astype(np.float64)
    serology, signals = datasets.load_covid19_serology().tensor, datasets.load_IL2data().tensor
    dense, listed = pyttb.tensor(cube), counts()
    sparse = pyttb.sptensor(np.transpose(listed.coords), listed.data[:, None], listed.shape)

    def cp(x: Any) -> dict[str, Callable[[Any], Any]]:
        tensor = pyttb.tensor(x)
        return {
            "pyttb `cp_als`": lambda rank: kruskal(pyttb.cp_als(tensor, rank)),
            "TensorLy `parafac`": lambda rank: tensorly.parafac(x, rank, random_state=0),
        }

    def hosvd(_: Any) -> tuple[Any, Any]:
        fitted = pyttb.hosvd(dense, 0.02, verbosity=0)
        return fitted.core.data, fitted.factor_matrices

    def nonnegative(rank: int) -> Any:
        return tensorly.non_negative_parafac(np.nan_to_num(signals), rank, mask=np.isfinite(signals), random_state=0)

    def ring(rank: Any) -> Any:
        return tensorly.tensor_ring_als(cube, [*rank, rank[0]], "normal_eq", n_iter_max=30, random_state=0)

    def train(rank: Any) -> Any:
        return tensorly.tensor_train(cube, list(rank))

    tucker = {"pyttb `hosvd`": hosvd, "TensorLy `tucker`, at our rank": lambda rank: tensorly.tucker(cube, rank)}
    yield Race("cp", "CP of rank 20, cube", cube, {"rank": 20}, cp(cube))
    yield Race("minimum", "CP of rank 5, serology", serology, {"rank": 5}, cp(serology))
    peers = {"TensorLy `non_negative_parafac`": nonnegative}
    yield Race("nonnegative", "nonnegative CP of rank 8, IL-2", signals, {"rank": 8, "nonnegative": True}, peers)
    yield Race("tucker", "Tucker to 2 %, cube", cube, {"method": "tucker", "error": 0.02}, tucker)
    peers = {"TensorLy `tensor_train`, at our rank": train}
    yield Race("train", "train to 2 %, cube", cube, {"method": "train", "error": 0.02}, peers)
    peers = {"TensorLy `tensor_ring_als`, 30 rounds": ring}
    yield Race("ring", "ring of rank 4, cube", cube, {"method": "ring", "rank": 4}, peers)
    peers = {"pyttb `cp_als`": lambda rank: kruskal(pyttb.cp_als(sparse, rank))}
    yield Race("sparse", "CP of rank 10, counts", listed, {"rank": 10}, peers)
    peers = {"pyttb `cp_apr`, 50 rounds": lambda rank: kruskal(pyttb.cp_apr(sparse, rank, maxiters=50))}
    yield Race("poisson", "Poisson CP of rank 10, counts", listed, {"rank": 10, "loss": "poisson"}, peers)


def loss(race: Race, model: Any) -> float:
    """The relative error; or for a model of counts, its deviance over that of one mean."""
    if isinstance(race.x, np.ndarray):
        return tm.metrics.rse(race.x, model.to_array())
    x, fitted = race.x.data, model.at(race.x.coords)
    if race.options.get("loss") == "poisson":
        total = model.weights @ np.prod([factor.sum(0) for factor in model.factors], 0)
        deviance = np.sum(xlogy(x, x / np.maximum(fitted, 1e-100))) - x.sum() + total
        return deviance / np.sum(xlogy(x, x * np.prod(race.x.shape) / x.sum()))
    squares = model.weights @ np.prod([factor.T @ factor for factor in model.factors], 0) @ model.weights
    return np.sqrt(1 + (squares - 2 * x @ fitted) / (x @ x))


def clocked(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[float, Any]:
    """The CPU time and the model. A short call runs thrice, so that imports and compilation do not count."""
    times = []
    while len(times) < 3 and min(times, default=0) < 3:
        np.random.seed(0)  # noqa: NPY002 - pyttb draws from this
        start = time.process_time()
        with contextlib.redirect_stdout(io.StringIO()):
            fitted = function(*arguments, **keywords)
        times.append(time.process_time() - start)
    return min(times), as_model(fitted)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder from fetch.py")
    parser.add_argument("races", nargs="*")
    given = parser.parse_args()
    warnings.simplefilter("ignore")

    header(["task", "peer", "its time over ours", "our loss", "its loss", "its size over ours"])
    for race in races(given.data):
        if race.key in (given.races or [race.key]):
            seconds, ours = clocked(tm.decompose, race.x, **race.options)
            for name, peer in race.peers.items():
                taken, theirs = clocked(peer, ours.rank)
                losses = (f"{loss(race, model):.4f}" for model in (ours, theirs))
                row(race.task, name, f"{taken / seconds:.2g}", *losses, f"{theirs.size / ours.size:.2f}")


if __name__ == "__main__":
    main()
