"""Errors that vary together as those of a Gaussian model do: in time, in space and between variables."""

from functools import cached_property

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.types import Array
from ..core.method import Learner
from ..core.problem import Problem
from ..core.run import Run
from ..core.state import GaussianState, Samples
from ..runtime.threads import side_by_side_if_small
from ..solvers.gaussian.kriging import Kriging
from ..solvers.gaussian.var import VectorAutoregression, has_series
from ..structure.reading import Structure
from .features import depths, neighbour_axes

_ROUNDS = 4
_PRIOR = 8  # errors: a cell with no more leans on its neighbours


class Sampler:
    """With no `state` from the fill itself, it fits one when it is first asked."""

    def __init__(self, problem: Problem, structure: Structure, state: Samples | None) -> None:
        self._problem, self._structure, self._given = problem, structure, state

    @cached_property
    def _state(self) -> Samples:
        if self._given:
            return self._given
        method: Learner = VectorAutoregression() if has_series(self._problem) else Kriging()
        state = method.resolve(self._problem, Run()).start(self._problem, Run())
        for _ in range(_ROUNDS):
            state.step()
        assert isinstance(state, GaussianState)
        return state.sampler()

    @cached_property
    def spread(self) -> Array:
        """The model's standard error, as a share of its series' spread. Draws are pooled over gaps that lie alike."""
        problem, structure, state = self._problem, self._structure, self._state
        where, axes = np.flatnonzero(problem.gaps), neighbour_axes(problem, structure.ordered)
        if not len(where):
            return np.ones(problem.shape, np.float32)
        depth = np.rint(3 * np.log(depths(problem.observed, axes).take(where))).astype(np.intp) if axes else 0
        peers = problem.observed.mean(other_axes(problem.order, *structure.ordered), keepdims=True, dtype=np.float32)
        if not structure.ordered:
            peers = problem.observed.mean(structure.variables or -1, keepdims=True, dtype=np.float32)
        company = np.broadcast_to(np.ceil(3 * peers).astype(np.int8), problem.shape).flat[where]
        kinds = (depth * 4 + company) * structure.classes + structure.classified(problem.observed).take(where).astype(
            np.intp
        )
        series = np.broadcast_to(structure.series(problem.shape), problem.shape).flat[where]
        cells = np.unique(kinds * (series.max() + 1) + series, return_inverse=True)[1]

        probes = int(np.clip(300_000 // problem.values.size, 2 if structure.texture == "scattered" else 10, 50))
        squares = np.zeros(len(where))
        for pair in range(0, probes, 2):
            rngs = [np.random.default_rng([problem.seed, 5, number]) for number in (pair, pair + 1)]
            squares += sum(
                side_by_side_if_small(lambda rng: state.sample(rng).take(where) ** 2, rngs, problem.values.size)
            )
        squares /= probes + probes % 2

        variance = np.full(len(where), squares.mean() + 1e-30)
        for groups in kinds, series, cells:
            counts = np.bincount(groups) * probes
            variance *= (
                (np.bincount(groups, squares / variance) * probes + _PRIOR * (groups is cells) + 1e-9)
                / (counts + _PRIOR * (groups is cells) + 1e-9)
            )[groups]
        spread = np.ones(problem.shape, np.float32)
        spread.put(where, np.sqrt(variance) + 1e-20)
        return spread

    def scores(self, rng: np.random.Generator) -> Array:
        """A draw in which each gap is about standard normal."""
        return (self._state.sample(rng) / self.spread).astype(np.float32, copy=False)
