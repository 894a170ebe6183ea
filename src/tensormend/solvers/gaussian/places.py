"""Kriging over stations, step by step. It needs no history of a station, only its place."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ...algebra.modes import other_axes
from ...algebra.robust import thinned
from ...algebra.types import Array, Axes, Shape
from ...core.method import Iterate, Learner
from ...core.problem import Problem
from ...core.run import Run
from ...core.state import Reusable, Sampling
from ...structure.positions import station_axis
from .rows import RowModel
from .variogram import ordinary_kriging, place_covariance
from .warping import raised

MOST_PLACES = 1500
_MOST_ROWS = 2000  # to learn from
_FEWEST_READINGS = 20  # for a station to have a level and a covariance of its own
_MOST_UNNAMED = 8  # an axis that is no longer may list variables, though no label says so
_EM_ROUNDS = 4


@dataclass(frozen=True)
class PlaceKriging(Learner):
    """reading = level(station) + anomaly(step, station), where both are Gaussian fields over the places.

    Each has a variogram of its own, since levels may follow a smooth slope where the weather is patchy. Among the
    stations that report, the anomalies' covariance is learned by EM, with that of the variogram as its prior. Any other
    station is Kriged from those. Each variable has its own model.
    """

    power: float = 1

    name = "kriging over places"

    def bridged_axes(self, problem: Problem) -> Axes:
        return tuple(number for number, axis in enumerate(problem.axes) if axis.places is not None)

    def resolve(self, problem: Problem, run: Run) -> Self:
        return self

    def start(self, problem: Problem, run: Run) -> "_State":
        return _State.fitted(problem, self.power)

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        return self.learning(problem, run, 1, problem.mean_filled())


@dataclass(frozen=True, eq=False)
class Network:
    """The model of one variable at all stations."""

    power: float  # one for all, since a station that never reported has no spread of its own
    rows: RowModel  # its mean holds the levels
    level_errors: Array  # a square root of their covariance
    memory: float  # the correlation, from one step to the next, of what sets a station apart
    guess_errors: Array  # the standard error at each station that never reported, in the data's units; else 0

    @classmethod
    def fitted(cls, readings: Array, places: Array, power: float, rng: np.random.Generator) -> Self:
        """`readings` has a column for each station, and NaN in its gaps. A covariate has NaN for its place."""
        is_placed = ~np.isnan(places).any(1)
        power = 1 if (readings[:, is_placed] < 0).any() else power
        x = raised(readings[~np.isnan(readings).all(1)], np.array(power))
        counts = np.count_nonzero(~np.isnan(x), 0)
        has_record = counts >= min(_FEWEST_READINGS, counts.max(where=is_placed, initial=1) / 2)
        anchors, newcomers = has_record & is_placed, ~has_record & is_placed
        width = len(places)
        if not anchors.any():
            return cls(power, _row_model(np.zeros(width), np.eye(width)), np.zeros((width, width)), 0, np.zeros(width))
        places = np.nan_to_num(places)

        # The variogram of the anomalies is the prior of what the records tell.
        records = x[:, has_record]
        whole = _rough_fill(records)
        anomalies = (whole - whole.mean(0))[:, anchors[has_record]]
        prior = place_covariance(anomalies, places, anchors)
        prior = np.where(np.outer(is_placed, is_placed), prior, np.eye(width) * np.var(anomalies) + 1e-30)
        levels = np.zeros(width)
        levels[has_record], learned = _learned(records, whole, prior[np.ix_(has_record, has_record)], rng)

        # A newcomer follows the anchors, and differs from them by the Kriging error.
        weights, errors = ordinary_kriging(prior, anchors, newcomers)
        lift = np.eye(width)[:, has_record]
        lift[np.ix_(newcomers, anchors[has_record])] = weights
        covariance = lift @ learned @ lift.T
        covariance[np.ix_(newcomers, newcomers)] += errors

        level_errors = np.zeros((width, width))
        if newcomers.any():
            of_levels = place_covariance(levels[None, anchors], places, anchors)
            level_weights, uncertain = ordinary_kriging(of_levels, anchors, newcomers)
            levels[newcomers] = level_weights @ levels[anchors]
            # Its few readings, if any, move its level by as much as they outweigh what its place says.
            misses = np.nansum(x[:, newcomers] - levels[newcomers] - anomalies @ weights.T, 0)
            doubt = uncertain.diagonal().clip(0)
            gains = doubt / (counts[newcomers] * doubt + errors.diagonal().clip(1e-30))
            levels[newcomers] += gains * misses
            left = np.sqrt(np.maximum(1 - counts[newcomers] * gains, 0))
            level_errors[np.ix_(newcomers, newcomers)] = left[:, None] * _square_root(uncertain)

        apart = anomalies - anomalies.mean(1, keepdims=True)
        memory = np.vdot(apart[1:], apart[:-1]) / (np.vdot(apart, apart) + 1e-30)
        variances = np.sum(level_errors**2, 1)
        variances[newcomers] += errors.diagonal().clip(0)
        # Under a root, errors grow with the value. That at a low value holds at nearly all.
        low = np.maximum(levels - np.std(anomalies), 0)
        guess_errors = np.sqrt(variances) * low ** (1 / power - 1) / power * (counts == 0)
        return cls(power, _row_model(levels, covariance), level_errors, max(0.0, float(memory)), guess_errors)

    def filled(self, readings: Array) -> Array:
        power = np.array(self.power)
        return raised(self._conditional_mean(raised(readings, power)), 1 / power)

    @cached_property
    def _root(self) -> Array:
        return _square_root(self._covariance)

    @property
    def _covariance(self) -> Array:
        rows = self.rows
        return (rows.factors @ rows.factors.T + rows.noise * np.eye(len(rows.mean))) * np.outer(rows.scale, rows.scale)

    def _conditional_mean(self, x: Array) -> Array:
        """In a long table, the stations that are absent from all rows are solved for once, and not in each row."""
        absent = np.isnan(x).all(0)
        if len(x) < x.shape[1] or absent.all() or not absent.any():
            return self.rows.filled(x)
        mean, covariance = self.rows.mean, self._covariance[~absent]
        present = _row_model(mean[~absent], covariance[:, ~absent]).filled(x[:, ~absent])
        filled = mean + (present - mean[~absent]) @ np.linalg.solve(covariance[:, ~absent], covariance)
        filled[:, ~absent] = present
        return filled

    def errors(self, readings: Array, rng: np.random.Generator) -> Array:
        """A draw of what `filled` misses. The error of a level lasts, and so does not average out of a total."""
        from scipy.signal import lfilter

        gaps = np.isnan(readings)
        draw = self.rows.mean + rng.standard_normal(gaps.shape) @ self._root
        misses = draw - self._conditional_mean(np.where(gaps, np.nan, draw))
        passing = lfilter([math.sqrt(1 - self.memory**2)], [1, -self.memory], misses, 0)
        lasting = self.level_errors @ rng.standard_normal(len(self.level_errors))
        return (passing + lasting) * gaps / self.rows.scale


def _rough_fill(x: Array) -> Array:
    """Each gap as the level of its station plus what the step has in common, by backfitting."""
    known, values = ~np.isnan(x), np.nan_to_num(x)
    common = np.zeros((len(x), 1))
    for _ in range(5):
        levels = ((values - common) * known).sum(0) / np.maximum(known.sum(0), 1)
        common = ((values - levels) * known).sum(1, keepdims=True) / np.maximum(known.sum(1, keepdims=True), 1)
    return np.where(known, values, levels + common)


def _learned(x: Array, whole: Array, prior: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The mean and the covariance of the rows, by stochastic EM. The prior is worth two rows for each column."""
    x, whole = thinned(x, _MOST_ROWS), thinned(whole, _MOST_ROWS)
    gaps = np.isnan(x)
    prior_rows = 2 * x.shape[1]
    for left in reversed(range(_EM_ROUNDS if gaps.any() else 1)):
        mean = whole.mean(0)
        covariance = ((whole - mean).T @ (whole - mean) + prior_rows * prior) / (len(x) + prior_rows)
        if left:
            model = _row_model(mean, covariance)
            whole = model.filled(x) + model.errors(gaps, rng)
    return mean, covariance


def _square_root(covariance: Array) -> Array:
    variances, directions = np.linalg.eigh(covariance)
    return directions * np.sqrt(variances.clip(0)) @ directions.T


def _row_model(mean: Array, covariance: Array) -> RowModel:
    scale = np.sqrt(covariance.diagonal().clip(1e-30))
    variances, directions = np.linalg.eigh(covariance / np.outer(scale, scale))
    noise = max(variances[0] / 2, 1e-9)
    return RowModel(mean, scale, directions * np.sqrt((variances - noise).clip(0)), noise)


@dataclass(frozen=True, eq=False)
class PlaceParameters:
    """All that is learned, without the data."""

    axes: Axes  # of the data: those of the other variables, those of the steps, and last that of the stations
    sizes: Shape  # along those, with 1 for the steps
    networks: tuple[Network, ...]

    @property
    def guess_errors(self) -> Array:
        """Those of the networks, in an array that broadcasts to the data."""
        errors = np.stack([network.guess_errors for network in self.networks])
        return errors.reshape(self.sizes).transpose(np.argsort(self.axes))

    def on(self, problem: Problem, phase: int) -> "_State":
        return _State(self, problem, self.networks[0].power)


def _tables(problem: Problem, axes: Axes, count: int) -> Array:
    readings = np.where(problem.observed, problem.values, np.nan).astype(np.float64)
    return readings.transpose(axes).reshape(count, -1, problem.shape[axes[-1]])


class _State(Sampling, Reusable):
    """It has learned all at the start."""

    def __init__(self, learned: PlaceParameters, problem: Problem, power: float) -> None:
        self.learned = learned
        self.problem = problem
        self.power = power

    @classmethod
    def fitted(cls, problem: Problem, power: float) -> Self:
        axis = station_axis(problem)
        assert axis is not None
        places = np.asarray(problem.axes[axis].places)
        others = other_axes(problem.order, axis)
        longest = max(others, key=problem.shape.__getitem__, default=None)
        short = [other for other in others if other != longest and problem.shape[other] <= _MOST_UNNAMED]
        short = [other for other in short if problem.axes[other].role != "time" and other not in problem.ordered]
        variables = [other for other in others if other in problem.variables or other in short]
        axes = (*variables, *other_axes(problem.order, *variables, axis), axis)
        tables = _tables(problem, axes, math.prod(problem.shape[other] for other in variables))
        networks = tuple(Network.fitted(table, places, power, problem.rng()) for table in tables)
        sizes = tuple(problem.shape[other] if other in (*variables, axis) else 1 for other in axes)
        return cls(PlaceParameters(axes, sizes, networks), problem, power)

    def _of_each(self, make: Callable[[Network, Array], Array]) -> Array:
        axes, networks = self.learned.axes, self.learned.networks
        made = np.stack(list(map(make, networks, _tables(self.problem, axes, len(networks)))))
        turned = made.reshape([self.problem.shape[axis] for axis in axes])
        return np.ascontiguousarray(turned.transpose(np.argsort(axes)), self.problem.dtype)

    def step(self) -> None:
        pass

    def predict(self, exact: bool = True) -> Array:
        return self._of_each(Network.filled)

    def condition(self, problem: Problem) -> Self:
        return self.fitted(problem, self.power)

    def parameters(self) -> PlaceParameters:
        return self.learned

    def sampler(self) -> Self:
        return self

    def sample(self, rng: np.random.Generator) -> Array:
        return self._of_each(lambda network, table: network.errors(table, rng))
