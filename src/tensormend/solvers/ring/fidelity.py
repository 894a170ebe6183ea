"""The λ of TRLRF and TRLNN, set from the error on held-out entries while the ring is fitted."""

import math
from collections import deque

import numpy as np

from ...algebra.modes import norm
from ...algebra.types import Array
from ...validation.search import scattered

_USUAL_NOISE = 0.9  # the noise at which a method's usual λ is best; the one constant that was fitted to data
_BURN_IN = 15  # rounds in which the error is still that of the start
_GROWTH = 1.03  # the most that λ moves in a round, so that the ring keeps up with it
_LEAST_ERROR = 0.02  # of the data's deviation. It bounds λ on exact data, or no spare direction would die
_WINDOW, _SETTLED = 10, 0.98  # λ stays once so many rounds do not cut the error to this share


class Fidelity:
    """λ in inverse proportion to the noise that the nuclear norms must keep out of the cores, as in the scaled lasso.

    Noise of deviation σ, on a share p of the entries, pulls on a core that unfolds to I × R² with a spectral norm in
    proportion to σ·√p·(√I + R). Here σ is the ring's error on held-out entries: that on the others would fall as it
    overfits, and raise λ without end. A search would cost a whole fit for each λ, and this costs none.

    The held-out entries are taken out of `x` and `observed`, in place, and put back once λ has settled.
    """

    def __init__(self, usual: float, x: Array, observed: Array, rank: int, rng: np.random.Generator) -> None:
        self.value = self._usual = usual
        self._x, self._observed = x, observed
        self._where = scattered(observed, rng)
        self._truth = x.take(self._where)
        self._to_noise = math.sqrt(np.count_nonzero(observed) / x.size) * (math.sqrt(max(x.shape)) + rank)
        self._errors: deque[float] = deque(maxlen=_WINDOW + 1)
        self._rounds = 0
        self.is_settled = len(np.unique(self._truth)) < 2
        if not self.is_settled:
            x.put(self._where, x.mean())
            observed.put(self._where, False)

    def update(self, ring: Array) -> None:
        """Follow the error of this round's ring."""
        rmse = norm(ring.take(self._where) - self._truth) / math.sqrt(len(self._truth))
        self._errors.append(max(rmse, _LEAST_ERROR * float(self._truth.std())))
        self._rounds += 1
        if self._rounds < _BURN_IN:
            return
        wanted = self._usual * _USUAL_NOISE / (self._errors[-1] * self._to_noise)
        self.value = min(max(wanted, self.value / _GROWTH), self.value * _GROWTH)
        if (
            self.value == wanted
            and self._rounds >= _BURN_IN + _WINDOW
            and self._errors[-1] > _SETTLED * self._errors[0]
        ):
            self.is_settled = True
            self.value = float(f"{self.value:.3g}")
            self._x.put(self._where, self._truth)
            self._observed.put(self._where, True)
