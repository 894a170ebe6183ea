"""The λ of TRLRF and TRLNN, set from the error on held-out entries while the ring is fitted."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ...algebra.modes import norm
from ...algebra.types import Array
from ...validation.search import scattered

_USUAL_NOISE = 0.75  # the noise at which a method's usual λ is best; the one constant that was fitted to data
_BURN_IN = 15  # rounds in which the error is still that of the start
_GROWTH = 1.03  # the most that λ moves in a round, so that the ring keeps up with it
_LEAST_ERROR = 0.02  # of the data's deviation. It bounds λ on exact data, or no spare direction would die
_WINDOW, _SLIGHT = 10, 0.015  # the error is level once so many rounds change it by less than this share
_STEP_DOWN, _MOST_STEPS = 2.5, 6


class _Trial(NamedTuple):
    """A λ that was tried, and the fit under it."""

    fidelity: float
    error: float
    cores: list[Array]


class Fidelity:
    """Chooses λ in two stages of one fit, where a grid would cost a fit for each value.

    First λ follows the noise that the nuclear norms must keep out of the cores, as in the scaled lasso. Noise of
    deviation σ, on a share p of the entries, pulls on a core that unfolds to I × R² with a spectral norm in proportion
    to σ·√p·(√I + R). Here σ is the ring's error on held-out entries: that on the others would fall as it overfits.

    That suits real data, whose spectra fall off smoothly. A true ring under noise wants a lower λ. So once the error
    has levelled off, λ steps down until the error rises, and the fit goes back to the best step.

    The held-out entries are taken out of `x` and `observed`, in place, and put back once λ has settled.
    """

    def __init__(self, usual: float, x: Array, observed: Array, rank: int, rng: np.random.Generator) -> None:
        self.value = self._usual = usual
        self._x, self._observed = x, observed
        self._where = scattered(observed, rng)
        self._truth = x.take(self._where)
        self._to_noise = math.sqrt(np.count_nonzero(observed) / x.size) * (math.sqrt(max(x.shape)) + rank)
        self._errors: deque[float] = deque(maxlen=_WINDOW + 1)
        self._rounds, self._last_step, self._steps = 0, _BURN_IN, 0
        self._best: _Trial | None = None
        self.is_settled = len(np.unique(self._truth)) < 2
        if not self.is_settled:
            x.put(self._where, x.mean())
            observed.put(self._where, False)

    def update(self, ring: Array, cores: list[Array]) -> list[Array] | None:
        """Score this round's ring, and move λ. Returns the cores to go back to, if steps are taken back."""
        rmse = norm(ring.take(self._where) - self._truth) / math.sqrt(len(self._truth))
        error = max(rmse, _LEAST_ERROR * float(self._truth.std()))
        self._errors.append(error)
        self._rounds += 1
        is_level = self._rounds > self._last_step + _WINDOW and abs(error / self._errors[0] - 1) < _SLIGHT
        if self._best is None:
            wanted = self._usual * _USUAL_NOISE / (error * self._to_noise)
            if is_level and wanted <= self.value * _GROWTH:
                self._best = _Trial(self.value, error, list(cores))
                if rmse < error:  # exact data has no noise to keep out
                    self._settle(self.value)
                else:
                    self._step_to(min(wanted, self.value / _STEP_DOWN))
            elif self._rounds >= _BURN_IN:
                self.value = min(max(wanted, self.value / _GROWTH), self.value * _GROWTH)
            return None

        rise = error / self._best.error - 1
        if is_level and rise < -_SLIGHT:
            self._best = _Trial(self.value, error, list(cores))
        if rise > 4 * _SLIGHT or (is_level and (rise > _SLIGHT or self._steps == _MOST_STEPS)):
            self._settle(self._best.fidelity)
            return self._best.cores
        if is_level:
            self._step_to(self.value / _STEP_DOWN)
        return None

    def stop(self) -> list[Array] | None:
        """End a trial that the run has cut short. Returns the cores to go back to, if it was losing."""
        if self.is_settled or self._best is None or self._errors[-1] <= self._best.error:
            return None
        self._settle(self._best.fidelity)
        return self._best.cores

    def _step_to(self, value: float) -> None:
        self.value, self._last_step = value, self._rounds
        self._steps += 1

    def _settle(self, value: float) -> None:
        self.value, self.is_settled = value, True
        self._x.put(self._where, self._truth)
        self._observed.put(self._where, True)
