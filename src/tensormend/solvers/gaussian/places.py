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
    """cov(xᵢ, xⱼ) ∝ common + exp(−distance / range) + nugget · δᵢⱼ, between the stations at one step.

    The range and the nugget are those that predict each station best from the others.
    """

    power: float = 1

    name = "kriging over places"

    def resolve(self, problem: Problem, run: Run) -> Self:
        return self

    def start(self, problem: Problem, run: Run) -> RowState:
        axis = next(number for number, info in enumerate(problem.axes) if info.places is not None)
        places = problem.axes[axis].places
        assert places is not None
        # One warp for all stations, since one that never reported has no level or spread of its own.
        power = self.power if problem.values.min() >= 0 else 1
        seen = raised(problem.values[problem.observed], np.array(power))
        spread = np.full((1, 1), seen.std() or 1)
        warp = Warp(np.full((1, 1), power), spread, seen.mean() / spread, problem.dtype.name)
        state = _PlacesState(warp, None, problem, AsTable(other_axes(problem.order, axis), problem.shape))
        state.model = _fitted(state.rows, places)
        return state

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        return self.learning(problem, run, 1, problem.mean_filled())


class _PlacesState(RowState):
    def step(self) -> None:
        """It has learned all at the start."""


def _fitted(rows: Array, places: Array) -> RowModel:
    """By a grid search. With the precision P, leaving station j out of a row x leaves the residual (Px)ⱼ / Pⱼⱼ."""
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    if distances.any():
        distances /= np.median(distances[distances > 0])

    # That shortcut needs whole rows, so the stations that mostly report get a rough fill, and the others sit out.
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
            residuals = (filled @ precision / precision.diagonal())[known[:, used]]
            sill = np.mean(residuals**2) * precision.diagonal().mean()
            trials.append((np.abs(residuals).mean(), reach, nugget, sill))
    _, reach, nugget, sill = min(trials)

    variances, directions = np.linalg.eigh(np.exp(-distances / reach) + _COMMON)
    scale = np.full(len(places), (sill * (1 + nugget)) ** 0.5 + 1e-9)
    return RowModel(np.zeros(len(places)), scale, directions * np.sqrt(variances.clip(0)), nugget)
