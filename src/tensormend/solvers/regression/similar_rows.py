"""For a table of independent rows: trees that weigh a linear prediction against the values in similar rows.

A gap in column j gets  forest_j(linear prediction, values and distances of the nearest donors, the row's drivers).

The drivers of j are the columns that say most of it, and its donors are the rows that have it. The forest learns from
the donors themselves, each described by the others alone. So it finds out where a near row is a copy, where a line is
better, and where neither is.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from ...algebra.robust import thinned
from ...algebra.types import Array, Axes
from ...core.method import Iterate, Learner
from ...core.problem import Problem
from ...core.run import Run
from ...core.state import Reusable, State
from ...runtime.threads import parallel_map
from ...structure.table import AsTable
from ..gaussian.rows import RowGaussian, RowState
from .boosting import Trees
from .donors import N_NEAREST, Donors
from .forest import extra_trees

_MOST_DRIVERS = 20
_LEAST_WEIGHT = 0.1  # of a driver in a distance: one that is unrelated on its own may matter with others
_MOST_EXAMPLES = 4000  # for one forest
_DONORS = (2000, 10_000)  # the fewest and the most rows that are searched
_MOST_PAIRS = 2e9  # of an entry and a donor: between those two, this bounds the time
_SMALL = 15_000  # entries: up to here, a second pass is worth its time
_TREES = 32
_FULL_FORESTS = 30  # a wider table gets fewer trees in each
_DROPPED = (0, 0, 0.1, 0.3, 0.6)  # shares of a row's drivers, in examples for rows that are yet to come


@dataclass(frozen=True)
class SimilarRows(Learner):
    """Its rounds are those of a `RowGaussian`, which gives the linear predictions and fills the donors' own gaps."""

    name = "similar rows"
    rounds: ClassVar[int] = 4

    def resolve(self, problem: Problem, run: Run) -> Self:
        return self

    def start(self, problem: Problem, run: Run) -> "SimilarRowsState":
        return SimilarRowsState(RowGaussian().start(problem, run), problem, run)

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        return self.learning(problem, run, self.rounds, problem.mean_filled())


@dataclass(frozen=True, eq=False)
class ColumnModel:
    """How one column is predicted."""

    drivers: Array  # other columns, the most telling first
    donors: Array  # rows of the reference table
    covariance: Array  # of the drivers and the column
    weights: Array  # of the drivers in a distance
    trees: Trees

    def among(self, reference: Array, target: int) -> Donors:
        return Donors(reference[np.ix_(self.donors, np.append(self.drivers, target))], self.covariance, self.weights)


@dataclass(frozen=True, eq=False)
class SimilarRowsParameters:
    """A sample of the table's rows, standardised and filled; and a model for each column that has donors enough."""

    means: Array
    spreads: Array
    reference: Array
    columns: tuple[ColumnModel | None, ...]
    rows: Axes  # those of the data that run over the rows of the table

    @cached_property
    def _donors(self) -> list[Donors | None]:
        return [one.among(self.reference, target) if one else None for target, one in enumerate(self.columns)]

    def predicted(self, table: Problem) -> Array:
        readings = np.where(table.observed, (table.values - self.means) / self.spreads, np.nan).astype(np.float32)
        estimate = np.nan_to_num(readings)

        def fill(target: int) -> None:
            model, donors, wanted = self.columns[target], self._donors[target], ~table.observed[:, target]
            if model and donors:
                drivers = readings[np.ix_(wanted, model.drivers)]
                estimate[wanted, target] = model.trees.predict(donors.features(drivers, np.full(len(drivers), -1)))

        parallel_map(fill, np.flatnonzero(table.gaps.any(0)).tolist())
        return np.asarray(estimate * self.spreads + self.means, table.dtype)

    def on(self, problem: Problem, phase: int) -> State:
        return _Applied(self, problem)


@dataclass(frozen=True, eq=False)
class _Applied(State):
    learned: SimilarRowsParameters
    problem: Problem

    def step(self) -> None:
        """It learns nothing more."""

    def condition(self, problem: Problem) -> State:
        return _Applied(self.learned, problem)

    def predict(self, exact: bool = True) -> Array:
        view = AsTable(self.learned.rows, self.problem.shape)
        return view.inverse(self.learned.predicted(view.forward(self.problem)))


class SimilarRowsState(Reusable):
    """It grows its forests when it is asked: for the gaps of its own table, or for any gap in rows to come."""

    def __init__(self, gaussian: RowState, problem: Problem, run: Run) -> None:
        self.gaussian = gaussian
        self.problem = problem
        self.run = run
        self._fill: Array | None = None
        self._parameters: SimilarRowsParameters | None = None

    def step(self) -> None:
        self.gaussian.step()
        self._fill = self._parameters = None

    def condition(self, problem: Problem) -> "SimilarRowsState":
        return SimilarRowsState(self.gaussian.condition(problem), problem, self.run)

    def predict(self, exact: bool = True) -> Array:
        if self._fill is None:
            self._fill = self._learned(for_later=False).on(self.problem, 0).predict()
        return self._fill

    def parameters(self) -> SimilarRowsParameters:
        self._parameters = self._parameters or self._learned(for_later=True)
        return self._parameters

    def _learned(self, for_later: bool) -> SimilarRowsParameters:
        table = self.gaussian.view.forward(self.problem)
        teacher = _Teacher(table, self.gaussian, self.run)
        n_trees = math.ceil(_TREES * min(1, _FULL_FORESTS / table.shape[1]) ** 0.5)
        if table.values.size <= _SMALL:
            teacher.refill(n_trees // 4)
        return teacher.parameters(n_trees, for_later)


class _Teacher:
    """Makes each column's model from a random sample of the rows, the `reference`."""

    def __init__(self, table: Problem, state: RowState, run: Run) -> None:
        assert state.model
        self.table = table
        self.gaussian = gaussian = state.model
        self.row_axes = state.view.rows
        self.run = run
        n_rows, width = table.shape
        self.owners = np.arange(width) if table.axes[1].owners is None else table.axes[1].owners
        self.means = (state.warp.centre + gaussian.mean) * state.warp.spread
        self.spreads = gaussian.scale * state.warp.spread

        self.sample = table.rng().permutation(n_rows)[: int(np.clip(_MOST_PAIRS / table.values.size, *_DONORS))]
        self.known = table.observed[self.sample]
        filled = gaussian.filled(state.rows[self.sample])
        self.reference = ((filled - gaussian.mean) / gaussian.scale).astype(np.float32)

        # By Woodbury, noise · precision = I − WWᵀ.
        self.whitened = gaussian.factors / np.sqrt(np.sum(gaussian.factors**2, 0) + gaussian.noise)
        self.precisions = np.maximum(1 - np.sum(self.whitened**2, 1), 1e-12)
        sizes = np.abs(self.reference[:_MOST_EXAMPLES])
        self.sizes = (sizes - sizes.mean(0)) / (len(sizes) * (sizes.std(0) + 0.01))

    def refill(self, n_trees: int) -> None:
        """Give the donors' own gaps a better fill than the linear one, so that the right rows are found near."""
        filled = self.parameters(n_trees, for_later=False).predicted(self.table)[self.sample]
        self.reference = np.where(self.known, self.reference, (filled - self.means) / self.spreads).astype(np.float32)

    def parameters(self, n_trees: int, for_later: bool) -> SimilarRowsParameters:
        """For the gaps of the table, or `for_later` rows with any gaps."""

        def learn(target: int) -> ColumnModel | None:
            self.run.progress.update(f"{self.run.purpose or SimilarRows.name}: trees for column {target + 1}")
            is_wanted = for_later or self.table.gaps[:, target].any()
            return self._model_of(target, n_trees, for_later) if is_wanted and not self.run.out_of_time else None

        columns = tuple(parallel_map(learn, range(self.table.shape[1])))
        return SimilarRowsParameters(self.means, self.spreads, self.reference, columns, self.row_axes)

    def _model_of(self, target: int, n_trees: int, for_later: bool) -> ColumnModel | None:
        """None if too few rows have the column, or no other can tell of it."""
        beside_gaps = self.table.observed[thinned(np.flatnonzero(self.table.gaps[:, target]), _MOST_EXAMPLES)]
        is_usable = self.owners != self.owners[target]  # the classes of a category are lost together
        if not for_later:
            is_usable &= beside_gaps.any(0)
        merits = self._relevance(target) * is_usable
        drivers = np.argsort(-merits, kind="stable")[: min(_MOST_DRIVERS, np.count_nonzero(merits))]
        donors = np.flatnonzero(self.known[:, target])
        if len(donors) <= N_NEAREST or not len(drivers):
            return None

        factors = self.gaussian.factors[[*drivers, target]]
        covariance = factors @ factors.T + self.gaussian.noise * np.eye(len(factors))
        weights = (_LEAST_WEIGHT + (merits[drivers] / merits.max()) ** 0.75).astype(np.float32)
        pool = Donors(self.reference[np.ix_(donors, np.append(drivers, target))], covariance, weights)

        # The examples are donors, with gaps like those of the rows that are to be filled.
        rng = np.random.default_rng([self.table.seed, target])
        examples = np.resize(np.arange(len(donors)), min(_MOST_EXAMPLES, len(donors) * (1 + for_later)))
        shown = self.known[np.ix_(donors[examples], drivers)]
        shown &= _shown_with_a_gap(beside_gaps[:, drivers], shown, rng)
        if for_later:
            shown &= rng.random(shown.shape) >= rng.choice(_DROPPED, (len(shown), 1))
        features = pool.features(np.where(shown, pool.rows[examples, :-1], np.nan), own=examples)
        trees = extra_trees(features, pool.rows[examples, -1], n_trees, rng)
        return ColumnModel(drivers, donors.astype(np.int16), covariance, weights, trees)

    def _relevance(self, target: int) -> Array:
        """How much each column says of the target: the largest of three correlations.

        The plain one; the partial one, given all other columns; and that with the column's size, which shows a U.
        """
        plain = self.gaussian.factors @ self.gaussian.factors[target]
        partial = self.whitened @ self.whitened[target] / np.sqrt(self.precisions * self.precisions[target])
        by_size = self.reference[:_MOST_EXAMPLES, target] @ self.sizes
        return np.asarray(np.abs([plain, partial, by_size]).max(0).round(4))


def _shown_with_a_gap(beside_gaps: Array, in_examples: Array, rng: np.random.Generator) -> Array:
    """Which drivers each example may keep. Those that tend to be lost with the target go as they do in a real gap.

    Trees that had learned to lean on them would fail without them.
    """
    if not len(beside_gaps):
        return np.ones_like(in_examples)
    is_company = beside_gaps.mean(0) < 0.75 * in_examples.mean(0)
    return np.asarray(rng.choice(beside_gaps, len(in_examples)) | ~is_company)
