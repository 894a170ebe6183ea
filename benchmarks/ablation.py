"""What each candidate and rule of the default is worth: switch it off, and see how the error changes.

python benchmarks/ablation.py DATA [--only SWITCH ...] [--entries N]

The cases are those of accuracy.py, the first of each name, cut to at most N entries, or three times that
for tables; and some with long gaps from
public.py's data. A candidate is switched off, with its variants, only where the default builds it.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path
from unittest.mock import patch

import numpy as np
from accuracy_cases import Case, development_cases, unseen_cases
from measure import header, row

import tensormend as tm
from tensormend.auto.complete import candidates, effort, search
from tensormend.structure import traits, view
from tensormend.tiling.grid import shrunk
from tensormend.uncertainty import features
from tensormend.validation import sets

Switch = Callable[[], AbstractContextManager[object]]
_LARGE = ("other-", "hall", "airport", "sea-", "heaton", "sugar", "taxis")
NOTICED = 0.01  # a change of the error


def _less_effort(**changes: int) -> Switch:
    return partial(patch.dict, effort.EFFORTS, normal=effort.EFFORTS["normal"]._replace(**changes))


def _scattered(problem: object, share: float, *, folds: int, hold_out: Callable = sets.hold_out, **_: object) -> object:
    return hold_out(problem, share, folds=folds, kinds=[])


def _best_alone(errors: np.ndarray, strata: object, classes: int, *_: object) -> tuple[np.ndarray, np.ndarray]:
    best = np.eye(errors.shape[1])[np.argmin([sets.loss(column) for column in errors.T])]
    return np.tile(best, (classes, 1, 1)), np.tile(best, (len(errors), 1))


# Each with a test, on the default's result, of whether it can matter.
RULES: dict[str, tuple[Switch, Callable[[tm.Result], bool]]] = {
    "patches": (_less_effort(patch_rounds=0), lambda result: "patch" in str(result.method.trials)),
    "the gate": (_less_effort(gate_steps=0), lambda result: result.method._decision.plan.errors.gate.trust > 0),
    "the gate's peers": (
        partial(patch.object, features, "peer_guesses", lambda *_: ()),
        lambda result: len((found := result.method._decision.plan.errors.structure).ordered) == 1 and found.variables,
    ),
    "the blend": (
        partial(patch.object, search, "blend_weights", _best_alone),
        lambda result: sum(trial.weight > 0 for trial in result.method.trials) > 1,
    ),
    "held-out entries shaped like the gaps": (
        partial(patch.object, sets, "hold_out", _scattered),
        lambda result: "are scattered entries" not in str(result.method),
    ),
    "roots of long tails": (
        partial(patch.object, traits, "taming_power", lambda *_: 1.0),
        lambda result: "root" in str(result.method.trials),
    ),
    "periods": (
        partial(patch.object, view, "with_period", lambda problem: problem),
        lambda result: any(axis.period for axis in result.method._decision.plan.view.found),
    ),
}


def more_cases(folder: Path) -> Iterator[Case]:
    def read(name: str) -> dict[str, np.ndarray]:
        return dict(np.load(folder / f"benchmarks/{name}.npz"))

    for name in ("de-tha-1998", "etth1", "etth2"):
        table = read(name)["data"][:6000].astype(np.float32)
        lost = np.random.default_rng(0).random((125, table.shape[1])) < 0.15 * (np.arange(table.shape[1]) < 3)
        yield Case(name, "RMSE", table, ~lost.repeat(48, 0), np.nanstd(table, 0))
    for name in ("heaton-satellite", "heaton-simulated"):
        file = read(name)
        yield Case(name, "RMSE", file["data"].astype(np.float32), file["observed"])


def small_cases(folder: Path, entries: int) -> Iterator[Case]:
    every = [*development_cases(folder), *unseen_cases(folder), *more_cases(folder)]
    for _, (case, *_) in groupby(every, lambda case: case.name):
        shape = case.truth.shape
        long = tuple(axis for axis, size in enumerate(shape) if size > 31)
        sides = shrunk(shape, long, entries if case.metric == "PSNR" or case.name.startswith(_LARGE) else 3 * entries)
        middle = tuple(slice((size - side) // 2, (size + side) // 2) for size, side in zip(shape, sides, strict=True))
        yield replace(case, truth=case.truth[middle], kept=np.broadcast_to(case.kept, shape)[middle])


def error(case: Case, result: tm.Result) -> float:
    score = case.score(result.data)
    return 10 ** (-score / 20) if case.metric == "PSNR" else score


def watched(one: candidates.Row, built: set[str]) -> candidates.Row:
    def build(setting: candidates.Setting) -> list[candidates.Candidate]:
        if found := list(one.build(setting)):
            built.add(one.name)
        return found

    return replace(one, build=build)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", metavar="SWITCH")
    parser.add_argument("--entries", type=int, default=50_000)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    changes: dict[str, dict[str, float]] = {name: {} for name in [*(one.name for one in candidates.TABLE), *RULES]}
    for case in small_cases(options.data, options.entries):
        built: set[str] = set()
        with patch.object(candidates, "TABLE", [watched(one, built) for one in candidates.TABLE]):
            usual = tm.complete(case.damaged)
        switches = {name: switch for name, (switch, matters) in RULES.items() if matters(usual)}
        for name in built if len(usual.method.trials) > 1 + ("patches" in switches) else ():
            rest = [one for one in candidates.TABLE if name not in (one.name, one.name.partition(",")[0])]
            switches[name] = partial(patch.object, candidates, "TABLE", rest)
        for name in switches.keys() & set(options.only or switches):
            with switches[name](), suppress(ValueError):  # the race needs some candidate to start with
                changes[name][case.name] = error(case, tm.complete(case.damaged)) / error(case, usual) - 1
    header(["switched off", "cases", "mean change of the error", "worse by 1 %", "better by 1 %", "worst"])
    for name, own in changes.items():
        if own:
            values, worst = np.array(list(own.values())), max(own, key=own.__getitem__)
            counts = np.sum(values > NOTICED), np.sum(values < -NOTICED)
            row(name, len(own), f"{np.expm1(np.log1p(values).mean()):+.1%}", *counts, f"{own[worst]:+.0%}, {worst}")


if __name__ == "__main__":
    main()
