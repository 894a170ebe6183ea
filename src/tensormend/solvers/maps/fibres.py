"""The covariance of the fibres through a stack, such as the dates of one pixel."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ...algebra.fields.diffusion import diffused
from ...algebra.modes import leading_vectors
from ...algebra.types import Array, Axes
from ...core.method import Iterate, Learner
from ...core.problem import Problem
from ...core.run import Run
from ...core.state import Reusable
from ...runtime.threads import parallel_map, split
from ...structure.stack import AsStack

_MOST_FACTORS = 16
_MOST_FIBRES = 2000  # to learn from
_EM_ROUNDS = 8
_ALIKE_CELLS = 40  # neighbours err alike, so this many are worth one independent sample
_REACH = 20  # cells, over which what the factors miss fades
_ENTRIES_AT_ONCE = 200_000


@dataclass(frozen=True)
class FibreCovariance(Learner):
    """Factor analysis with the cells of the `plane` as samples: x = loadings(slice) · scores(cell) + noise.

    These are the EOFs of a stack, but with a noise for each slice, and with a prior that keeps the loadings of a
    mostly hidden slice near those of its neighbours along `frames`. What the other slices miss of the observed cells
    round a gap then diffuses into it, within the domain.
    """

    frames: int
    plane: Axes

    name = "fibre covariance"

    def resolve(self, problem: Problem, run: Run) -> Self:
        return self

    def start(self, problem: Problem, run: Run) -> "_Learned":
        return _Learned(self, problem)

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        return self.learning(problem, run, 1, problem.mean_filled())


class Factors(NamedTuple):
    """One row for each slice. The scores are standard normal, but for a last one that is 1 and carries the mean."""

    loadings: Array
    noise: Array  # its variance

    def posterior(self, fibres: Array, known: Array) -> tuple[Array, Array]:
        """The mean and covariance of each fibre's scores: C = (I + WᵀΨ⁻¹W)⁻¹ and C WᵀΨ⁻¹(x − μ), over what is known."""
        weights, means = self.loadings[:, :-1], self.loadings[:, -1]
        rank = weights.shape[1]
        # Under clouds, many fibres share their pattern of gaps.
        packed = np.ascontiguousarray(np.packbits(known, 1))
        _, firsts, patterns = np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True, return_inverse=True)
        precisions = (known[firsts] @ self.information).reshape(-1, rank, rank) + np.eye(rank)
        covariances = np.linalg.inv(precisions)[patterns.ravel()]
        scores = covariances @ (((fibres - means) * known / self.noise) @ weights)[..., None]
        return np.c_[scores[..., 0], np.ones(len(fibres))], covariances

    @property
    def information(self) -> Array:
        """wwᵀ / ψ for each slice, flattened."""
        weights = self.loadings[:, :-1]
        return (weights[:, :, None] * weights[:, None]).reshape(len(weights), -1) / self.noise[:, None]


def _first_factors(fibres: Array, known: Array) -> Factors:
    """The principal components, with each gap at the mean of its slice plus the level of its fibre."""
    counts = known.sum(0)
    levels = np.zeros((len(fibres), 1))
    for _ in range(3):
        means = ((fibres - levels) * known).sum(0) / np.maximum(counts, 1)
        levels = ((fibres - means) * known).sum(1, keepdims=True) / known.sum(1, keepdims=True)
    centred = np.where(known, fibres - means, levels)
    rank = max(1, min(int(np.count_nonzero(counts)) // 2, len(fibres) // 2, _MOST_FACTORS))
    directions = leading_vectors(centred, 1, rank)
    scores = centred @ directions
    noise = 2 * np.mean((centred - scores @ directions.T) ** 2) + 1e-8
    return Factors(np.c_[directions * np.sqrt(np.mean(scores**2, 0)), means], np.full(len(means), noise))


def _improved(factors: Factors, fibres: Array, known: Array, n_channels: int, redundancy: float) -> Factors:
    """One round of EM, with a prior on the loadings by empirical Bayes. It counts `redundancy` times."""
    scores, covariances = factors.posterior(fibres, known)
    rank = covariances.shape[1]
    moments = scores[:, :, None] * scores[:, None]
    moments[:, :rank, :rank] += covariances
    grams = (known.T @ moments.reshape(len(fibres), -1)).reshape(-1, rank + 1, rank + 1)
    products = fibres.T @ scores
    counts = known.sum(0)

    expected = _expected(factors.loadings, counts.reshape(n_channels, -1))
    variances = np.average((factors.loadings - expected) ** 2, 0, counts) + 1e-8
    ridge = redundancy * factors.noise[:, None] / variances
    loadings = _ridge_regression(grams, products, ridge, expected)
    explained = np.sum(loadings * (2 * products - (grams @ loadings[..., None])[..., 0]), 1)
    squares = np.maximum(np.sum(fibres**2, 0) - explained, 0)
    prior_count = counts.max() / 10
    noise = (squares + prior_count * squares.sum() / counts.sum()) / (counts + prior_count) + 1e-8

    # Parameter expansion: EM converges far sooner if the scores are made standard again, and the factors orthogonal.
    overall = moments.mean(0)
    centre = overall[-1, :-1]
    weights = loadings[:, :-1] @ np.linalg.cholesky(overall[:-1, :-1] - np.outer(centre, centre))
    weights = weights @ np.linalg.eigh((weights.T * counts) @ weights)[1]
    return Factors(np.c_[weights, loadings[:, -1] + loadings[:, :-1] @ centre], noise)


def _ridge_regression(grams: Array, products: Array, ridge: Array, expected: Array) -> Array:
    system = grams + ridge[..., None] * np.eye(grams.shape[-1])
    return np.linalg.solve(system, (products + ridge * expected)[..., None])[..., 0]


def _expected(loadings: Array, counts: Array) -> Array:
    """The prior mean of each slice's loadings, by regression on those of the nearest other frames that are seen.

    `counts` has the shape (channel, frame). If the frames have no order, that leaves the mean of their channel.
    """
    frames = np.arange(counts.shape[1])
    expected = []
    for own, weights in zip(loadings.reshape(*counts.shape, -1), counts + 1e-9, strict=True):
        mean = np.average(own, 0, weights)
        seen = np.flatnonzero(weights >= 1)
        if len(seen) < 3:
            expected.append(np.broadcast_to(mean, own.shape))
            continue
        before, after = np.searchsorted(seen, frames) - 1, np.searchsorted(seen, frames, "right")
        before, after = np.where(before < 0, after, before), np.where(after == len(seen), before, after)
        beside = (own[seen[before]] + own[seen[after]]) / 2 - mean
        slopes = weights @ ((own - mean) * beside) / (weights @ beside**2 + 1e-30)
        expected.append(mean + slopes.clip(0, 1) * beside)
    return np.concatenate(expected)


class _Stack:
    """A problem as a table with a row for each cell and a column for each slice."""

    def __init__(self, method: FibreCovariance, problem: Problem) -> None:
        self.method = method
        self.problem = problem
        self.view = AsStack((method.frames,), method.plane, problem.shape)
        self.observed = self.view.stack(problem.observed)
        self.n_channels, self.n_frames = self.observed.shape[:2]
        self.known = self.observed.reshape(self.n_channels * self.n_frames, -1).T
        self.fibres = self.view.stack(problem.values).reshape(self.known.shape[::-1]).T

    def finished(self, fitted: Array, misses: Array) -> Array:
        """Two such tables as a fill: the `misses` in the observed cells diffuse into the gaps."""
        shape = (-1, *self.observed.shape[2:])
        axes = tuple(n for n, axis in enumerate(self.method.plane, 1) if axis in self.problem.ordered)
        gaps = self.view.stack(self.problem.gaps).reshape(shape)
        fill, misses, observed = (np.ascontiguousarray(x.T).reshape(shape) for x in (fitted, misses, self.known))

        def correct(part: slice) -> None:
            wanted = gaps[part] & observed[part].any(axes, keepdims=True)
            fill[part] += diffused(misses[part], observed[part], wanted, axes, _REACH)

        if axes:
            parallel_map(correct, split(len(fill), min(len(fill), 1 + fill.size // _ENTRIES_AT_ONCE)))
        return self.view.inverse(fill)


class _Learned(Reusable):
    """It learns all at the start, since it takes few rounds on few fibres."""

    def __init__(self, method: FibreCovariance, problem: Problem) -> None:
        self.stack = stack = _Stack(method, problem)
        cells = np.flatnonzero(stack.known.any(1))
        chosen = np.sort(problem.rng().permutation(cells)[:_MOST_FIBRES])
        fibres, known = stack.fibres[chosen].astype(np.float64), stack.known[chosen]
        redundancy = max(1, _ALIKE_CELLS * len(chosen) / len(cells))
        self.factors = _first_factors(fibres, known)
        for _ in range(_EM_ROUNDS):
            self.factors = _improved(self.factors, fibres, known, stack.n_channels, redundancy)

    def step(self) -> None:
        pass

    def _parts(self) -> list[slice]:
        n_cells, n_slices = self.stack.known.shape
        return split(n_cells, min(n_cells, 1 + n_cells * max(n_slices, _MOST_FACTORS**2 // 4) // _ENTRIES_AT_ONCE))

    @cached_property
    def _fill(self) -> Array:
        """Leaving an entry out of its fibre divides its residual by 1 − wᵀCw / ψ."""
        stack, factors = self.stack, self.factors
        information = factors.information
        fitted, misses = np.empty((2, *stack.known.shape), stack.problem.dtype)

        def visit(part: slice) -> None:
            scores, covariances = factors.posterior(stack.fibres[part], stack.known[part])
            leverage = covariances.reshape(len(scores), -1) @ information.T
            fitted[part] = scores @ factors.loadings.T
            misses[part] = (stack.fibres[part] - fitted[part]) / np.maximum(1 - leverage, 0.02)

        parallel_map(visit, self._parts())
        return stack.finished(fitted, misses)

    def predict(self, exact: bool = True) -> Array:
        return self._fill

    def condition(self, problem: Problem) -> "_Learned":
        return _Learned(self.stack.method, problem)

    def parameters(self) -> "Patterns":
        stack, factors = self.stack, self.factors
        scores = np.concatenate([factors.posterior(stack.fibres[p], stack.known[p])[0] for p in self._parts()])
        counts = stack.known.sum(0).reshape(stack.n_channels, -1, 1) + 1e-9
        loadings = factors.loadings.reshape(stack.n_channels, stack.n_frames, -1)
        expected = (loadings * counts).sum(1, keepdims=True) / counts.sum(1, keepdims=True)
        variances = ((loadings - expected) ** 2 * counts).sum(1, keepdims=True) / counts.sum(1, keepdims=True) + 1e-8
        noise = np.median(factors.noise.reshape(stack.n_channels, -1, 1), 1, keepdims=True)
        return Patterns(stack.method.plane, scores.astype(np.float32), expected, _ALIKE_CELLS * noise / variances)


@dataclass(frozen=True, eq=False)
class Patterns:
    """The scores of a history's cells. A new map is regressed on them."""

    plane: Axes
    scores: Array
    expected: Array  # the prior mean of the loadings, for each channel
    ridge: Array  # and the noise over their prior variance

    def on(self, problem: Problem, phase: int) -> "_Regressed":
        return _Regressed(self, problem)


class _Regressed(Reusable):
    def __init__(self, patterns: Patterns, problem: Problem) -> None:
        self.patterns = patterns
        self.stack = _Stack(FibreCovariance(0, patterns.plane), problem)

    def step(self) -> None:
        pass

    def predict(self, exact: bool = True) -> Array:
        stack, scores = self.stack, self.patterns.scores.astype(np.float64)
        grams = np.stack([scores[known].T @ scores[known] for known in stack.known.T])
        ridge, expected = (x[:, 0].repeat(stack.n_frames, 0) for x in (self.patterns.ridge, self.patterns.expected))
        loadings = _ridge_regression(grams, stack.fibres.T @ scores, ridge, expected)
        fitted = (scores @ loadings.T).astype(stack.problem.dtype)
        return stack.finished(fitted, stack.fibres - fitted)

    def condition(self, problem: Problem) -> "_Regressed":
        return _Regressed(self.patterns, problem)

    def parameters(self) -> Patterns:
        return self.patterns
