"""Alternating least squares for CP on a list of entries, with a ridge that is learned from them."""

import math
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from ...algebra.factors.cp import column_sizes
from ...algebra.factors.entries import Entries, Equations, map_equations
from ...algebra.types import Array

_TINY = 1e-30
_MOST_MOMENTUM = 0.9
_FEW = 5  # entries for each unknown of a row


class CPFit:
    """The rows of each factor are draws from one Gaussian, and the entries carry Gaussian noise.

    The Gaussians and the noise are estimated as the fit goes (empirical Bayes), so the ridge is as strong as the
    residual is large: a noisy table is smoothed, and an exact tensor is left unbiased.
    """

    def __init__(self, entries: Entries, factors: Sequence[Array], noise: float | None = None) -> None:
        self.entries = entries
        self.factors = [np.array(factor, entries.values.dtype, order="C") for factor in factors]
        self.power = float(np.mean(np.square(entries.values, dtype=np.float64))) or _TINY
        self.noise = 1e-3 * self.power if noise is None else noise  # its variance
        self.misfit = self.power * len(entries)
        self._variance = max(0.0, self.power - float(entries.values.mean(dtype=np.float64)) ** 2)  # no noise is larger
        self._eps = float(np.finfo(entries.values.dtype).eps)
        self._counts = [entries.counts(axis).astype(np.float64) for axis in range(len(factors))]
        # The posterior covariance of a factor's rows: its mean over the rows, and its mean over the entries.
        self._row_doubt, self._entry_doubt = np.zeros((2, len(factors), self.rank, self.rank))
        self._spent = [0.0] * len(factors)  # the degrees of freedom that each factor takes from the residual
        self._balance()

    @property
    def rank(self) -> int:
        return int(self.factors[0].shape[1])

    @property
    def exact(self) -> bool:
        return self.misfit < 1e-7 * self.power * len(self.entries)

    def rounds(self) -> Iterator[float]:
        """Sweep for ever, with momentum.

        Yields the relative change of the residual's norm, at its largest lately, or 100 times the relative residual
        if that is less: on an exact tensor the residual falls at a steady rate all the way to rounding error.
        """
        floor = 30 * math.sqrt(self._eps * self.power * len(self.entries))
        changes, streak, before = deque([1.0], 2), 0, self.factors
        while True:
            last, momentum = self.misfit, min(max(0, streak - 2) / (streak + 2), _MOST_MOMENTUM)
            pushed = [now + momentum * (now - old) for now, old in zip(self.factors, before, strict=True)]
            before, self.factors = self.factors, pushed
            for axis in range(len(self.factors)):
                self._update(axis)
            self._balance()
            streak = streak + 1 if self.misfit < last else 0
            changes.append(abs(math.sqrt(last) - math.sqrt(self.misfit)) / (math.sqrt(self.misfit) + floor))
            yield min(max(changes), 100 * math.sqrt(self.misfit / (self.power * len(self.entries))))

    def _prior(self, axis: int) -> tuple[Array, Array]:
        """The mean and the precision of a row. A short axis says little of them, and keeps near 0 and a sphere."""
        factor = self.factors[axis].astype(np.float64)
        size, weight = len(factor), self.rank
        mean = factor.sum(0) / (size + 1)
        centred = factor - mean
        sphere = (np.mean(factor**2) + _TINY) * np.eye(self.rank)
        scatter = centred.T @ centred + size * self._row_doubt[axis] + weight * sphere
        return mean, np.linalg.inv(scatter / (size + weight))

    def _moments(self, axis: int) -> tuple[Array, Array]:
        """What the average entry adds to a row's Gram matrix, and what doubt about the other factors adds to that."""
        sharp = blurred = np.ones((self.rank, self.rank))
        for other, factor in enumerate(self.factors):
            if other != axis:
                moments = (factor.T * self._counts[other]) @ factor / len(self.entries)
                sharp, blurred = sharp * moments, blurred * (moments + self._entry_doubt[other])
        return sharp, blurred - sharp

    def _update(self, axis: int) -> None:
        factor, counts, (typical, blur) = self.factors[axis], self._counts[axis], self._moments(axis)
        mean, precision = self._prior(axis)
        ridge, diagonal = self.noise * precision, np.arange(self.rank)

        def solve(equations: Equations) -> tuple[Array, Array, float, float]:
            rows, gram, gradient, _ = equations
            old, count = factor[rows], counts[rows, None]
            system = gram + ridge + count[:, None] * blur
            system[:, diagonal, diagonal] *= 1 + 10 * self._eps
            system[:, diagonal, diagonal] += _TINY
            inverse = np.linalg.inv(system)
            pull = gradient - (old - mean) @ ridge - count * (old @ blur)
            step = (inverse @ pull[..., None])[..., 0]
            factor[rows] += step
            # A row with few entries is sure of those very entries, so its doubt counts for less than on an average one.
            spent = np.einsum("irs,irs->i", inverse, gram)
            lessened = np.minimum(counts[rows], spent / (np.tensordot(inverse, typical) + _TINY))
            weights = np.where(counts[rows] < _FEW * self.rank, lessened, counts[rows])
            return inverse.sum(0), np.tensordot(weights, inverse, 1), spent.sum(), equations.misfit_after(step)

        inverses, weighted, spent, misfit = map(
            sum, zip(*map_equations(solve, self.entries, self.factors, axis), strict=True)
        )
        self._row_doubt[axis] = self.noise * inverses / len(factor)
        self._entry_doubt[axis] = self.noise * weighted / len(self.entries)
        self._spent[axis], self.misfit = spent, float(misfit)
        freedom = max(len(self.entries) - sum(self._spent), 0.1 * len(self.entries))
        # The ridge grows slowly, or it would crush the components before they have found their places.
        self.noise = max(min(self.misfit / freedom, 2 * self.noise, self._variance), self._eps**2 * self.power)

    def _balance(self) -> None:
        """Give each component columns of one size in all factors."""
        sizes = column_sizes(self.factors) + 1e-12
        for axis, gain in enumerate(np.exp(np.log(sizes).mean(0)) / sizes):
            self.factors[axis] *= gain.astype(self.factors[axis].dtype)
            self._row_doubt[axis] *= np.outer(gain, gain)
            self._entry_doubt[axis] *= np.outer(gain, gain)
