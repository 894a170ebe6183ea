"""Errors that vary together as those of a Gaussian model do: in time, in space and between variables."""

from functools import cached_property

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.types import Array
from ..core.method import Learner
from ..core.problem import Problem
from ..core.run import Run
from ..core.state import Samples, Sampling
from ..runtime.threads import side_by_side_if_small
from ..solvers.gaussian.kriging import Kriging
from ..solvers.gaussian.rows import RowGaussian
from ..solvers.gaussian.var import VectorAutoregression, has_series
from ..structure.reading import Structure
from .maps import depths, neighbour_axes


class Sampler:
    """A Gaussian copula. With no `model` from the fill itself, it fits one when it is first asked."""

    def __init__(self, problem: Problem, structure: Structure, model: Samples | None) -> None:
        self._problem = problem
        self._structure = structure
        self._given = model

    @cached_property
    def _model(self) -> Samples:
        if self._given:
            return self._given
        method: Learner = Kriging()
        if has_series(self._problem):
            method = VectorAutoregression()
        elif not self._problem.ordered and self._problem.order == 2:
            method = RowGaussian()
        state = method.resolve(self._problem, Run()).start(self._problem, Run())
        for _ in range(4):
            state.step()
        assert isinstance(state, Sampling)
        return state.sampler()

    def scores(self, rng: np.random.Generator) -> Array:
        """A draw in which each gap is about standard normal."""
        return (self._model.sample(rng) / self.spread).astype(np.float32, copy=False)

    @cached_property
    def spread(self) -> Array:
        """The model's standard error in each gap, as a share of its series' spread.

        It is a Monte Carlo estimate from few draws, so their squares are pooled over the gaps that lie alike.
        """
        problem = self._problem
        spread = np.ones(problem.shape, np.float32)
        where = np.flatnonzero(problem.gaps)
        if not len(where):
            return spread
        fewest = 2 if self._structure.texture == "scattered" else 10
        n_draws = int(np.clip(300_000 // problem.values.size, fewest, 50))
        squares = self._mean_squares(where, n_draws)

        situations = self._situations(where)
        series = np.broadcast_to(self._structure.series(problem.shape), problem.shape).flat[where]
        pairs = np.unique(situations * (series.max() + 1) + series, return_inverse=True)[1]
        variance = np.full(len(where), squares.mean() + 1e-30)
        # A factor for the situation, one for the series, and one for the pair, which leans on the other two.
        for groups, prior in (situations, 1e-9), (series, 1e-9), (pairs, 8):
            totals = np.bincount(groups, squares / variance) * n_draws
            counts = np.bincount(groups) * n_draws
            variance *= ((totals + prior) / (counts + prior))[groups]
        spread.put(where, np.sqrt(variance) + 1e-20)
        return spread

    def _mean_squares(self, where: Array, n_draws: int) -> Array:
        problem, model = self._problem, self._model

        def squares(number: int) -> Array:
            return model.sample(np.random.default_rng([problem.seed, 5, number])).take(where) ** 2

        total = np.zeros(len(where))
        firsts = range(0, n_draws, 2)
        for first in firsts:
            total += sum(side_by_side_if_small(squares, [first, first + 1], problem.values.size))
        return total / (2 * len(firsts))

    def _situations(self, where: Array) -> Array:
        """A number that gaps share if they are of one class, about as deep, and have about as many observed peers."""
        problem, structure = self._problem, self._structure
        depth: Array | int = 0
        if axes := neighbour_axes(problem, structure.ordered):
            depth = np.rint(3 * np.log(depths(problem.observed, axes).take(where))).astype(np.intp)
        across = other_axes(problem.order, *structure.ordered) if structure.ordered else structure.variables or -1
        share_seen = problem.observed.mean(across, keepdims=True, dtype=np.float32)
        peers = np.broadcast_to(np.ceil(3 * share_seen).astype(np.int8), problem.shape).flat[where]
        classes = structure.classified(problem.observed).take(where).astype(np.intp)
        return (depth * 4 + peers) * structure.classes + classes
