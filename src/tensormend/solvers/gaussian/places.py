"""Ordinary Kriging over stations, step by step. It needs no history of a station, only its place."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...algebra.modes import other_axes
from ...algebra.robust import thinned
from ...algebra.types import Array
from ...core.method import Iterate, Learner
from ...core.problem import Problem
from ...core.run import Run
from ...structure.table import AsTable
from .rows import RowModel, RowState
from .warping import Warp, raised

MOST_PLACES = 1500
_RANGES = (0.1, 0.3, 1, 3)  # times the usual distance between two stations
_NUGGETS = (1e-3, 0.01, 0.03, 0.1, 0.3, 1)
_COMMON = 30  # the variance of what all stations share at one step


@dataclass(frozen=True)
class PlaceKriging(Learner):
    """An exponential covariance, whose range and nugget predict each station best from the others."""

    power: float = 1

    name = "kriging over places"

    def resolve(self, problem: Problem, run: Run) -> Self:
        return self

    def start(self, problem: Problem, run: Run) -> RowState:
        axis = next(number for number, info in enumerate(problem.axes) if info.places is not None)
        view, power = (
            AsTable(other_axes(problem.order, axis), problem.shape),
            self.power if problem.values.min() >= 0 else 1,
        )
        seen = raised(problem.values[problem.observed], np.array(power))
        spread = np.full((1, 1), seen.std() or 1)
        state = _PlacesState(
            Warp(np.full((1, 1), power), spread, seen.mean() / spread, problem.dtype.name), None, problem, view
        )
        state.model = _fitted(state.rows, problem.axes[axis].places)  # type: ignore[arg-type]
        return state

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        return self.learning(problem, run, 1, problem.mean_filled())


class _PlacesState(RowState):
    def step(self) -> None:
        """It has learned all at the start."""


def _fitted(rows: Array, places: Array) -> RowModel:
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    distances /= np.median(distances[distances > 0]) if distances.any() else 1
    rows = thinned(rows[~np.isnan(rows).all(1)], 1000)
    known = ~np.isnan(rows)
    used = known.mean(0) > known.mean(0).max() / 4
    common = np.nanmean(rows, 1, keepdims=True)
    offsets = np.where(known, rows - common, 0).sum(0) / np.maximum(known.sum(0), 1)
    filled = np.where(known, rows, common + offsets)[:, used]
    trials = []
    for reach in _RANGES:
        variances, directions = np.linalg.eigh(np.exp(-distances[np.ix_(used, used)] / reach) + _COMMON)
        for nugget in _NUGGETS:
            precision = directions / (variances + nugget) @ directions.T
            left = (filled @ precision / precision.diagonal())[known[:, used]]
            trials.append((np.abs(left).mean(), reach, nugget, np.mean(left**2) * precision.diagonal().mean()))
    _, reach, nugget, variance = min(trials)
    variances, directions = np.linalg.eigh(np.exp(-distances / reach) + _COMMON)
    scale = np.full(len(places), (variance * (1 + nugget)) ** 0.5 + 1e-9)
    return RowModel(np.zeros(len(places)), scale, directions * np.sqrt(variances.clip(0)), nugget)
