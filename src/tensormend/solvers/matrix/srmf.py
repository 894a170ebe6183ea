"""SRMF: Roughan, Zhang, Willinger and Qiu, "Spatio-temporal compressive sensing and internet traffic
matrices", 2012."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...algebra.fields.smoothing import pyramid_fill
from ...algebra.fused import relative
from ...algebra.linear import orthonormal
from ...algebra.modes import leading_vectors, matmul, norm, other_axes, squared_norm
from ...algebra.types import Array, Axes, Shape
from ...core import checks
from ...core.method import Fit, Iterate
from ...core.problem import Problem
from ...core.run import Run
from ...validation.search import choose_size, ladder
from ..parameters import listed_axes
from ..ranked import RankedMethod

_NEIGHBOURS = 4  # the paper's K
_SMOOTHNESS = (100.0, 10.0, 1.0, 0.1, 0.01, 1e-3, 1e-4)
_SIMILARITY = (1e-4, 1e-2, 0.1, 1.0)
_GRADIENT_STEPS = 3
_FEW_SERIES = 16


@dataclass(frozen=True)
class SRMF(RankedMethod):
    """Series × time as a product LRᵀ that changes slowly in time, and in which similar series predict each other.

    It minimises ‖P_Ω(LRᵀ − M)‖² + λ(‖L‖² + ‖R‖²) + ‖S·LRᵀ‖² + ‖LRᵀ·Tᵀ‖². T takes differences in time, and S takes
    from each series its regression on the four that are nearest to it in a first, interpolated fill. M is
    the data less its mean, so that the ridge pulls a fill towards the mean and not towards 0.

    Parameters
    ----------
    rank : int, optional
        By default it is chosen on held-out entries. It is cut to the shorter side of the matrix.
    time_axes : int or sequence of int, optional
        The axes that make up time, slowest first, such as (days, hours). All others number the series. By default time
        runs fastest along the longest ordered axis, or else the last. If an unordered axis has over 16 slices, the
        longest such axis numbers the series, and the rest are time too.
    smoothness, similarity : float, optional
        The squared scales of T and of S, over the observed share. By default they are chosen on held-out entries.
    ridge : float, default 1e-3
        λ, as a share of the norm of the observed values about their mean.

    Notes
    -----
    The weights are relative, so that units do not matter. Each half of a round takes a few preconditioned conjugate
    gradient steps in place of an exact solve.
    """

    time_axes: tuple[int, ...] | int | None = None
    smoothness: float | None = None
    similarity: float | None = None
    ridge: float = 1e-3

    name = "srmf"
    default_tol = 3e-4

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            time_axes=listed_axes("time_axes", self.time_axes),
            smoothness=None if self.smoothness is None else checks.number("smoothness", self.smoothness),
            similarity=None if self.similarity is None else checks.number("similarity", self.similarity),
            ridge=checks.number("ridge", self.ridge, strict=True),
        )

    def working_size(self, shape: Shape, rank: int) -> int:
        return 0  # the rank is cut to the data, so the factors are never the larger

    def _time(self, problem: Problem) -> Axes:
        if not isinstance(self.time_axes, tuple):
            fastest = max(reversed(problem.ordered), key=problem.shape.__getitem__, default=problem.order - 1)
            others = other_axes(problem.order, fastest)
            series = [axis for axis in others if axis not in problem.ordered and problem.shape[axis] > _FEW_SERIES]
            if not series:
                return (fastest,)
            return (*other_axes(problem.order, fastest, max(series, key=problem.shape.__getitem__)), fastest)
        if len(checks.axes("time_axes", self.time_axes, problem.order)) == problem.order:
            raise ValueError("time_axes lists every axis; leave at least one for the series")
        return self.time_axes

    def resolve(self, problem: Problem, run: Run) -> Self:
        time = self._time(problem)
        steps = math.prod(problem.shape[axis] for axis in time)
        most = min(steps, problem.values.size // steps)
        method = replace(self, time_axes=time, rank=min(self.rank or 16, most), similarity=self.similarity or 0.0)

        def best(candidates: list[Self]) -> Self:
            places = list(range(len(candidates)))
            return candidates[choose_size(candidates.__getitem__, places, problem, run, max_iter=30, tol=2e-3)]

        if self.smoothness is None:
            weights = _SMOOTHNESS if time[-1] in problem.ordered else (0.0,)
            method = best([replace(method, smoothness=weight) for weight in weights])
        if self.rank is None:
            method = best([replace(method, rank=rank) for rank in ladder(1, min(most, 128), 2)])
        if self.similarity is None:
            method = best([replace(method, similarity=weight) for weight in _SIMILARITY])
        return method

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        time, share = self._time(problem), problem.count / problem.values.size
        order = (*other_axes(problem.order, *time), *time)
        steps = math.prod(problem.shape[axis] for axis in time)
        matrix = problem.rearranged(lambda x: x.transpose(order).reshape(-1, steps)).with_order(())
        values, observed = (matrix.values - matrix.mean) * matrix.observed, matrix.observed

        full = np.where(observed, values, pyramid_fill(values, observed, (1,) if self.smoothness else (), 0.0))
        shorter = int(steps < len(full))
        right = leading_vectors(full, shorter, checks.integer("rank", self.rank))
        right = right if shorter else orthonormal(full.T @ right)
        left = full @ right
        spatial = _penalty(_regressions(left), share * (self.similarity or 0), problem.dtype)
        temporal = _penalty(_differences(steps), share * (self.smoothness or 0), problem.dtype)
        roots = np.linalg.norm(left, axis=0) ** 0.5 + 1e-6
        left, right, ridge = left / roots, right * roots, self.ridge * (norm(values) or 1)
        series, times = _Side(values, observed, spatial, full), _Side(values.T, observed.T, temporal, full.T)

        def fit() -> Fit:
            estimate = (left @ right.T + matrix.mean).reshape([problem.shape[axis] for axis in order])
            return Fit(np.ascontiguousarray(estimate.transpose(np.argsort(order))))

        last, size = math.inf, squared_norm(values)
        while True:
            left = series.improved(left, right, temporal, ridge)
            right = times.improved(right, left, spatial, ridge)
            left, right = _balanced(left, right)
            np.subtract(matmul(left, right.T, full), values, out=full)
            objective = squared_norm(np.multiply(full, observed, out=full)) + 2 * ridge * squared_norm(left)
            objective += float(np.vdot(left.T @ (spatial @ left), right.T @ right))
            objective += float(np.vdot(right.T @ (temporal @ right), left.T @ left))
            objective = max(objective, 0.0)
            yield Iterate(min(abs(last - objective) / (objective or 1), relative(objective, size)), objective, fit)
            last = objective


class _Side:
    """The least-squares problem of one factor. `penalty` is SᵀS or TᵀT, whichever acts on that factor's rows."""

    def __init__(self, values: Array, observed: Array, penalty: Any, buffer: Array) -> None:
        self.values, self.observed, self.penalty, self.buffer = values, observed, penalty, buffer
        self.weights = (observed.mean(1) + penalty.diagonal()).astype(values.dtype)[:, None]

    def improved(self, own: Array, other: Array, other_penalty: Any, ridge: float) -> Array:
        from scipy.linalg import eigh

        gram = other.T @ other
        shared = other.T @ (other_penalty @ other) + ridge * np.eye(len(gram), dtype=gram.dtype)
        # Were the gaps spread evenly, row i's system would be weights[i]·gram + shared: one basis diagonalises all.
        rounding = 1e-5 * np.trace(shared) * np.eye(len(gram))
        ratios, basis = (part.astype(own.dtype) for part in eigh(gram.astype(np.float64), shared + rounding))
        diagonal = self.weights * np.maximum(ratios, 0) + 1

        def gradient(point: Array, target: Array | None) -> Array:
            product = np.matmul(point, other.T, out=self.buffer)
            if target is not None:
                product -= target
            product *= self.observed
            return product @ other + self.penalty @ point @ gram + point @ shared

        residual, direction, last = -gradient(own, self.values), np.zeros_like(own), math.inf
        for _ in range(_GRADIENT_STEPS):
            scaled = (residual @ basis / diagonal) @ basis.T
            size = float(np.vdot(residual, scaled))
            direction = scaled + size / last * direction
            curved = gradient(direction, None)
            if size <= 0 or (curvature := float(np.vdot(direction, curved))) <= 0:
                break
            own, residual, last = own + size / curvature * direction, residual - size / curvature * curved, size
        return own


def _balanced(left: Array, right: Array) -> tuple[Array, Array]:
    """The factors of the same product with the least ‖L‖² + ‖R‖², which alternating steps approach only slowly."""
    (left_basis, left_part), (right_basis, right_part) = np.linalg.qr(left), np.linalg.qr(right)
    u, values, vt = np.linalg.svd(left_part @ right_part.T)
    return left_basis @ (u * np.sqrt(values)), right_basis @ (vt.T * np.sqrt(values))


def _penalty(operator: Any, weight: float, dtype: np.dtype[Any]) -> Any:
    return (weight * (operator.T @ operator)).tocsr().astype(dtype)


def _differences(steps: int) -> Any:
    from scipy import sparse

    identity = sparse.eye_array(steps, format="csr")
    return identity[1:] - identity[:-1]


def _regressions(points: Array) -> Any:
    """S: each row of `points` less its regression on its nearest neighbours."""
    from scipy import sparse
    from scipy.spatial import KDTree

    size, count = len(points), min(_NEIGHBOURS, len(points) - 1)
    if not count:
        return sparse.csr_array((1, 1))
    leading, rows = points[:, :12].astype(np.float64), np.arange(size)[:, None]
    found = KDTree(leading).query(leading, count + 1)[1]
    nearest = np.take_along_axis(found, np.argsort(found == rows, 1, kind="stable")[:, :count], 1)
    gram = np.empty((size, count, count + 1))
    for k, others in enumerate((*nearest.T, rows[:, 0])):
        for j, neighbour in enumerate(nearest.T):
            gram[:, j, k] = np.einsum("ir,ir->i", points[neighbour], points[others], dtype=np.float64)
    ridge = (1e-4 * np.einsum("ijj->i", gram[..., :-1]) + 1e-30)[:, None, None] * np.eye(count)
    weights = np.linalg.solve(gram[..., :-1] + ridge, gram[..., -1:])
    regression = sparse.csr_array((weights.ravel(), nearest.ravel(), np.arange(size + 1) * count), (size, size))
    return sparse.eye_array(size) - regression
