"""A Gaussian process in which each row follows from a few before it. Its precision is banded, and never formed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .fields.smoothing import smooth_in_place
from .modes import matmul
from .types import Array

WANDERING = 40
_MOST_STEPS = 150
_WIDEST = 30  # times its unit variance: how far the first rows of a series that wanders may lie from its mean


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Row t is [rows t − p … t − 1] @ coefficients + drift + noise. Taken p rows at a time, that is of first order."""

    coefficients: Array  # (p × width, width), the oldest lag first
    covariance: Array  # of the noise
    drift: Array
    start: Array  # the mean of the first p rows: series that rise do so from the beginning
    dtype: str
    wanders: float = 0.0  # from 0 to 1: how free the drift is to change, over about `WANDERING` steps

    @property
    def lags(self) -> int:
        return len(self.coefficients) // len(self.covariance)

    @cached_property
    def taps(self) -> Array:
        """p + 1 rows times these are white noise."""
        whitener = _whitener(self.covariance)
        return np.vstack([-self.coefficients @ whitener, whitener])

    @cached_property
    def _blocks(self) -> tuple[Array, Array]:
        size, width = self.coefficients.shape
        both = np.zeros((2 * size, size))
        for start in range(0, size, width):
            both[start : start + size + width, start : start + width] = self.taps
        return both[:size], both[size:]

    @cached_property
    def stationary(self) -> Array:
        """The covariance of p rows, summed by doubling for as long as it stays in reach."""
        before, own = self._blocks
        inverse = np.linalg.inv(own)
        total, transition = inverse.T @ inverse, -before @ inverse
        total, transition, least = total.astype(self.dtype), transition.astype(self.dtype), 1e-3 * total.diagonal()
        for _ in range(24):
            more = transition.T @ total @ transition
            if more.diagonal().max() > _WIDEST or (more.diagonal() < least).all():
                break
            total, transition = total + more, transition @ transition
        return total + 5 * np.finfo(self.dtype).eps ** 0.85 * total.diagonal().max() * np.eye(len(total))

    @cached_property
    def _operators(self) -> tuple[Array, Array, Array, Array]:
        shift = np.tile(self.drift @ self.taps[-len(self.drift) :], self.lags)
        before, own, first, shift = (x.astype(self.dtype) for x in (*self._blocks, _whitener(self.stationary), shift))
        return before, own, first, shift

    def blocked(self, x: Array) -> Array:
        """Copies of some series, padded to whole blocks of p rows."""
        copies, steps, width = x.shape
        padded = np.zeros((copies, -(-steps // self.lags) * self.lags, width), self.dtype)
        padded[:, :steps] = x
        return padded.reshape(copies, -1, self.lags * width)

    def whiten(self, blocks: Array, drifts: bool = False) -> Array:
        before, own, first, shift = self._operators
        flat = blocks.reshape(-1, len(own))
        noise = matmul(flat, own)
        noise[1:] += matmul(flat[:-1], before)
        if drifts:
            noise -= shift
        noise = noise.reshape(blocks.shape)
        noise[:, 0] = (blocks[:, 0] - self.start if drifts else blocks[:, 0]) @ first
        return noise

    def adjoint(self, noise: Array) -> Array:
        """The transpose of `whiten`. It spoils `noise`."""
        before, own, first, _ = self._operators
        start, noise[:, 0] = noise[:, 0] @ first.T, 0
        flat = noise.reshape(-1, len(own))
        blocks = matmul(flat, own.T)
        blocks[:-1] += matmul(flat[1:], before.T)
        blocks = blocks.reshape(noise.shape)
        blocks[:, 0] += start
        return blocks

    def without_wandering(self, noise: Array, share: float) -> None:
        """Take a share of its slow part out of the noise."""
        rows = noise.reshape(len(noise), -1, len(self.drift))[:, self.lags :]
        if share and rows.size:
            slow = rows.copy()
            smooth_in_place(slow, 1, WANDERING**2)
            rows -= np.multiply(slow, share, out=slow)

    def innovations(self, x: Array) -> Array:
        return self.whiten(self.blocked(x), drifts=True).reshape(len(x), -1, x.shape[2])[:, : x.shape[1]]


def _whitener(covariance: Array) -> Array:
    """The upper triangular W with Wᵀ C W = I."""
    from scipy.linalg import lapack

    for jitter in (0, 1e-10, 1e-6, 1e-2):
        factor, failed = lapack.dpotrf(covariance + jitter * np.diag(np.abs(covariance.diagonal())), clean=True)
        if not failed:
            return np.asarray(lapack.dtrtri(factor)[0])
    raise np.linalg.LinAlgError("the covariance is not positive definite")


class Conditional:
    """The gaps of some series, given the rest, by conjugate gradients. Each series alone is the preconditioner."""

    def __init__(self, dynamics: Dynamics, observed: Array) -> None:
        from scipy.linalg import lapack

        self.dynamics, (self.steps, width), lags = dynamics, observed.shape, dynamics.lags
        series, times = np.nonzero(~observed.T)
        self.where = times * width + series
        taps = dynamics.taps.reshape(lags + 1, width, width).transpose(1, 0, 2)
        products = taps @ taps.mT
        bands = np.stack([np.trace(products, lag, 1, 2) for lag in range(lags + 2)])
        place, count = times + series * (self.steps + lags + 1), len(times)
        # Scattered gaps have few others within reach, and need no more bands than that.
        reach = int((np.searchsorted(place, place + lags, "right") - np.arange(count)).max(initial=1))
        banded = np.zeros((reach, count), dynamics.dtype, "F")
        for band in range(reach):
            banded[band, : count - band] = bands[
                np.minimum(place[band:] - place[: count - band], lags + 1), series[band:]
            ]
        banded[0] *= 1 + 200 * np.finfo(banded.dtype).eps
        factorize = lapack.get_lapack_funcs("pbtrf", (banded,))
        factor, failed = factorize(banded, lower=True, overwrite_ab=True) if count else (banded, 0)
        if failed:
            raise np.linalg.LinAlgError("the precision is not positive definite")
        self.factor: Array = factor

    def solve(self, x: Array, tolerance: float, rng: np.random.Generator | None = None, drifts: bool = True) -> None:
        """Move the gaps of each of the copies in `x` to their mean or, with `rng`, to a draw."""
        from scipy.linalg import lapack

        if not len(self.where):
            return
        dynamics, copies, end = self.dynamics, len(x), x[0].size

        def pulled(noise: Array, wanders: float = dynamics.wanders) -> Array:
            noise.reshape(copies, -1)[:, end:] = 0  # the padding
            dynamics.without_wandering(noise.reshape(copies, -1)[:, :end], wanders)
            return dynamics.adjoint(noise).reshape(copies, -1).take(self.where, 1)

        blocks, solved = dynamics.blocked(x), lapack.get_lapack_funcs("pbtrs", (self.factor,))
        residual = -pulled(dynamics.whiten(blocks, drifts))
        if rng:
            residual += pulled(rng.standard_normal(blocks.shape, blocks.dtype), 1 - (1 - dynamics.wanders) ** 0.5)
        blocks[...] = 0
        moved, direction, last = np.zeros_like(residual), np.zeros_like(residual), 1.0
        for _ in range(_MOST_STEPS):
            smoothed = solved(self.factor, residual.T, lower=True)[0].T
            size = float(np.vdot(residual, smoothed))
            if not size > 1e-20:
                break
            direction = smoothed + size / last * direction
            blocks.reshape(copies, -1)[:, self.where] = direction
            image = pulled(dynamics.whiten(blocks))
            length, last = size / float(np.vdot(direction, image)), size
            moved += length * direction
            residual -= length * image
            if length * size < tolerance**2 * residual.size:
                break
        x.reshape(copies, -1)[:, self.where] += moved

    def sample(self, rng: np.random.Generator) -> Array:
        """A draw of what the mean misses."""
        error = np.zeros((1, self.steps, len(self.dynamics.drift)), self.dynamics.dtype)
        self.solve(error, 0.03, rng, drifts=False)
        return error[0]
