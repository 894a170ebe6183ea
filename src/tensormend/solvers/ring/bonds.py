"""Find the rank of a ring while it is fitted: cut the directions of its bonds that the nuclear norms switch off."""

import math
import statistics

import numpy as np

from ...algebra.factors.ring import balanced_bond, normal_equations, ring_to_array
from ...algebra.linear import solve_positive
from ...algebra.modes import fold, norm, squared_norm
from ...algebra.types import Array
from ...validation.search import UNSETTLED

_FIRST, _EVERY = 30, 10  # rounds. Before the first look, weak directions may yet grow
_DEAD = 1e-5  # of the strongest direction of a bond
_WEAK = (0.1, 0.01)  # likewise
_WORTH_A_RESTART = 0.98  # balancing must cut the cores' squared norms to this share
_NEARLY_EXACT = 1e-4  # of the data's variance
_TRIAL_SWEEPS = 6


class Pruning:
    """Looks at the bonds now and then.

    ADMM moves slowly where the fit does not change, so a spare direction takes a thousand rounds to die by itself.
    Balancing the bonds makes most of that move at once. On nearly exact data, weak directions of different bonds can
    still cancel each other. There they are cut on trial, and stay out if least squares fits as well without them.
    """

    def __init__(self, x: Array) -> None:
        self._x = x  # which the fit updates in place
        self._exact_misfit = _NEARLY_EXACT * x.size * float(x.var())
        self._squared_norm, self._next_trial = math.inf, _FIRST
        self.change = UNSETTLED  # of the balanced cores' squared norm, in a round

    def after(self, number: int, cores: list[Array], misfit: float) -> list[Array] | None:
        """Better cores to go on from after the round of this `number`, if there are any."""
        if number < _FIRST or number % _EVERY:
            return None
        pruned, is_exact = alive(cores), misfit < self._exact_misfit
        if is_exact and number >= self._next_trial:
            pruned, self._next_trial = self._without_weak(pruned, misfit), number * 3 // 2
        last, self._squared_norm = self._squared_norm, sum(map(squared_norm, pruned))
        # On other data, a direction that is dying moves the fill, and that keeps the run going.
        self.change = abs(1 - self._squared_norm / last) / _EVERY if is_exact and last else 0.0
        is_smaller = self._squared_norm < _WORTH_A_RESTART * sum(map(squared_norm, cores))
        return pruned if is_smaller or _size(pruned) < _size(cores) else None

    def _without_weak(self, cores: list[Array], misfit: float) -> list[Array]:
        for share in _WEAK:
            trial = alive(cores, share)
            if _size(trial) == _size(cores):
                break
            for _ in range(_TRIAL_SWEEPS):
                _sweep(self._x, trial)
            if squared_norm(self._x - ring_to_array(trial)) <= misfit:
                return alive(trial)
        return cores


def _size(cores: list[Array]) -> int:
    return sum(core.size for core in cores)


def alive(cores: list[Array], negligible: float = _DEAD) -> list[Array]:
    """The same ring from balanced cores, without the `negligible` directions of its bonds."""
    wide = [core.astype(np.float64) for core in cores]
    for n in [*range(len(wide))] * 2:
        before, after = balanced_bond(wide[n - 1], wide[n])
        strengths = np.square(after).sum((1, 2))  # the singular values of the two cores merged
        kept = strengths >= negligible * strengths.max()
        wide[n - 1], wide[n] = before[:, :, kept], after[kept]
    return [np.ascontiguousarray(core, cores[0].dtype) for core in wide]


def fitted(x: Array, cores: list[Array]) -> list[Array]:
    """Random `cores` after a sweep of least squares, and scaled to equal norms."""
    cores = [core * (math.sqrt(len(core)) / norm(core)) for core in cores]  # so that long products stay near 1
    _sweep(x, cores, ridge=1e-3)
    norms = [norm(core) or 1.0 for core in cores]
    return [core * (statistics.geometric_mean(norms) / own) for core, own in zip(cores, norms, strict=True)]


def _sweep(x: Array, cores: list[Array], ridge: float = 0.0) -> None:
    """Least squares for each core in turn, in place. The `ridge` is a share of the mean diagonal."""
    for n, products, gram in normal_equations(x, cores):
        solution = solve_positive(gram, products, ridge=ridge * float(gram.diagonal().mean()))
        cores[n] = np.ascontiguousarray(fold(solution, 1, cores[n].shape))
