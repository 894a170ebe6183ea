"""What each candidate and part of the default is worth: switch it off, and see how the error and the CRPS change.

python benchmarks/ablation.py DATA [--only SWITCH ...] [--cases PREFIX ...]

The cases are at full size: those of accuracy.py, the first of each name, and some from public.py's data. A family of
candidates is switched off together with its variants, and only where it got into the blend.
"""

import argparse
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from accuracy_cases import Case, development_cases, unseen_cases
from measure import header, row

import tensormend as tm
from tensormend.auto.complete import candidates, effort, pipeline

Switch = Callable[[], AbstractContextManager[object]]
NOTICED = 0.01  # a change of the error


def _less_effort(**changes: int) -> Switch:
    return partial(patch.dict, effort.EFFORTS, normal=effort.EFFORTS["normal"]._replace(**changes))


def _without(name: str) -> Switch:
    rest = [one for one in candidates.TABLE if name not in (one.name, one.name.partition(",")[0])]
    return partial(patch.object, candidates, "TABLE", rest)


def public_cases(folder: Path) -> Iterator[tuple[Case, dict[str, Any]]]:
    """Each with its keywords for `complete`."""

    def read(name: str) -> dict[str, np.ndarray]:
        return dict(np.load(folder / f"benchmarks/{name}.npz"))

    for name in ("de-tha-1998", "etth1", "etth2"):
        table = read(name)["data"].astype(np.float32)
        lost = np.random.default_rng(0).random(table.shape) < 0.15 * (np.arange(table.shape[1]) < 3)
        yield Case(name, "RMSE", table, ~lost.repeat(48, 0)[: len(table)], np.nanstd(table, 0)), {}
    for name in ("heaton-satellite", "heaton-simulated"):
        file = read(name)
        yield Case(name, "RMSE", file["data"].astype(np.float32), file["observed"]), {}

    file = read("aqi36")
    places = {"coords": {1: dict(zip(("lat", "lon"), file["latlon"].T, strict=True))}}
    yield Case("aqi36", "RMSE", file["data"].astype(np.float32), file["observed"]), places
    reporting = np.random.default_rng(0).random((1, 36)) < 0.7
    yield Case("aqi36-unseen", "RMSE", file["data"].astype(np.float32), reporting), places

    for name in ("yacht", "concrete", "housing", "wine", "energy", "steel", "airfoil", "ionosphere", "libras"):
        rng = np.random.default_rng(0)
        table = rng.permutation(read("uci")[name].astype(float))
        yield Case(f"uci-{name}", "RMSE", table, rng.random(table.shape) < 0.7, table.std(0) + 1e-12), {}


def cases(folder: Path) -> Iterator[tuple[Case, dict[str, Any]]]:
    yield from public_cases(folder)
    for source in (development_cases, unseen_cases):
        for _, (case, *_) in groupby(source(folder), lambda case: case.name):
            yield case, {}


def scores(case: Case, result: tm.Result) -> np.ndarray:
    """The error, and the CRPS as twice the mean pinball loss of nine quantiles."""
    score = case.score(result.data)
    scored = np.broadcast_to(case.scored, case.truth.shape)
    losses = []
    for level in np.arange(1, 10) / 10:
        misses = ((case.truth - result.quantile(level)) / case.unit)[scored]
        losses.append(np.maximum(level * misses, (level - 1) * misses).mean(dtype=float))
    return np.array([10 ** (-score / 20) if case.metric == "PSNR" else score, 2 * np.mean(losses)])


def switches_that_matter(case: Case, keywords: dict[str, Any]) -> tuple[np.ndarray, dict[str, Switch]]:
    """The default's own scores, and a switch for each part that it used."""
    families: list[set[str]] = []

    def watched(entrants: list[Any], *arguments: Any, cut: Callable = pipeline.survivors, **more: Any) -> list[Any]:
        kept = cut(entrants, *arguments, **more)
        families.append({one.family.name for one in kept})
        return kept

    with patch.object(pipeline, "survivors", watched):
        result = tm.complete(case.damaged, uncertainty=True, **keywords)
    used = families[-1]
    # The other families are built on the first choices, so one of those must be left.
    firsts = used & {one.name for one in candidates.TABLE if not one.after}
    switches = {name: _without(name) for name in used if name not in firsts or len(firsts) > 1}
    fitted = result.method._decision.fitted
    if fitted.ensemble.patches:
        switches["patches"] = _less_effort(patch_rounds=0)
    if fitted.errors.gate.layers:
        switches["the gate's network"] = _less_effort(gate_steps=0)
    return scores(case, result), switches


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", metavar="SWITCH")
    parser.add_argument("--cases", nargs="+", metavar="PREFIX", default=[""])
    options = parser.parse_args()
    warnings.simplefilter("ignore")

    changes: dict[str, dict[str, np.ndarray]] = {}
    for case, keywords in cases(options.data):
        if not case.name.startswith(tuple(options.cases)):
            continue
        usual, switches = switches_that_matter(case, keywords)
        for name in sorted(switches.keys() & set(options.only or switches)):
            with switches[name]():
                change = scores(case, tm.complete(case.damaged, uncertainty=True, **keywords)) / usual - 1
            changes.setdefault(name, {})[case.name] = change
            print(case.name, name, *change.round(4), sep="\t", file=sys.stderr, flush=True)

    header(["switched off", "cases", "error", "CRPS", "worse by 1 %", "better by 1 %", "worst"])
    for name, own in sorted(changes.items()):
        table = np.array(list(own.values()))
        means = (f"{change:+.1%}" for change in np.expm1(np.log1p(table).mean(0)))
        worst = max(own, key=lambda case: own[case][0])
        counts = np.sum(table[:, 0] > NOTICED), np.sum(table[:, 0] < -NOTICED)
        row(name, len(own), *means, *counts, f"{own[worst][0]:+.0%}, {worst}")


if __name__ == "__main__":
    main()
