"""Wrong values to plant among the known ones, so that a method of `repair` can be scored."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.types import Array
from ..core.problem import Problem
from .holdout import Holdout


def spoiled(problem: Problem, data: Array, allowed: Array, share: float, folds: int) -> Iterator[tuple[Holdout, Array]]:
    """For each fold, the problem with a scattered `share` of its `allowed` entries overwritten, and `data` likewise.

    A wrong value is uniform over the range of its variable, as in the papers on robust PCA. It is whole if the
    variable's values are, so that nothing but its neighbours gives it away.
    """
    rng, candidates = np.random.default_rng([problem.seed, 2]), np.flatnonzero(allowed & problem.observed)
    if not len(candidates):
        raise ValueError("no value can be spoiled: repair calls only real numbers and counts wrong")
    within = other_axes(problem.order, *problem.variables)
    low = data.min(within, keepdims=True, where=problem.observed, initial=np.inf)
    high = data.max(within, keepdims=True, where=problem.observed, initial=-np.inf)
    is_whole = (data == data.round()).all(within, keepdims=True, where=problem.observed)
    for _ in range(folds):
        where = np.sort(rng.choice(candidates, max(1, round(share * len(candidates))), replace=False))
        lows, highs, wholes = (np.broadcast_to(x, data.shape).flat[where] for x in (low, high, is_whole))
        mix = rng.random(len(where))
        wrong = (1 - mix) * lows + mix * highs
        damaged, values = data.copy(), problem.values.copy()
        damaged.put(where, np.where(wholes, wrong.round(), wrong))
        values.put(where, damaged.take(where) / (problem.unit or 1))
        yield Holdout(replace(problem, values=values), where, problem.values.take(where).astype(np.float64)), damaged
