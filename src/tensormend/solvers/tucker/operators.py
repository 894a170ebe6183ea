"""The matrices A_n of LR-SETD's penalty Σ ω_n·‖A_n Z_(n)‖², which say what a plausible fill is along each axis."""

from collections.abc import Callable
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from ...algebra.fields.smoothing import roughness, smooth_in_place
from ...algebra.modes import fold, squared_norm, unfold
from ...algebra.types import Array
from ...core import checks

_HIGHEST_ORDER = 4  # of differences; higher ones only amplify rounding


class Matrix:
    """A copy of the user's matrix that compares by value, as a method's parameters must, and prints as its shape."""

    def __init__(self, given: Any) -> None:
        from scipy import sparse

        try:
            matrix = given if sparse.issparse(given) else np.asarray(given)
        except ValueError:  # ragged rows
            matrix = np.empty(0)
        if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
            raise ValueError(
                "operators takes, for each axis, a real matrix, an order of differences, or None; as in (None, A, 2)"
            )
        self.entries = sparse.csr_array(matrix, dtype=np.float64, copy=True)
        if not np.isfinite(self.entries.data).all():
            raise ValueError("a matrix in operators holds NaN or infinity")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Matrix) or self.entries.shape != other.entries.shape:
            return False
        return not (self.entries != other.entries).nnz

    def __hash__(self) -> int:
        return hash(self.entries.shape)

    def __repr__(self) -> str:
        return "<{}×{} matrix>".format(*self.entries.shape)


Operator = Matrix | int | None  # an integer is an order of differences, and None is the paper's choice, the first


def checked_operators(given: Any) -> tuple[Operator, ...] | int | None:
    def one(item: Any) -> Operator:
        if item is None or isinstance(item, Matrix):
            return item
        if not isinstance(item, Integral):
            return Matrix(item)
        if checks.integer("an order of differences in operators", item) > _HIGHEST_ORDER:
            raise ValueError(f"operators takes differences up to the order {_HIGHEST_ORDER}, not {item}")
        return int(item)

    if isinstance(given, list | tuple):
        return tuple(map(one, given))
    single = one(given)
    if isinstance(single, Matrix):
        raise ValueError(
            "operators must say which axis a matrix is for; give one entry for each, as in (None, A, None)"
        )
    return single


class Penalty:
    """ω·‖A W_(n)‖² along one axis."""

    def __init__(self, operator: Operator, omega: float, axis: int, size: int) -> None:
        self._omega, self._axis = omega, axis
        self._matrix: Any = None  # for first differences, which are tridiagonal and have loops of their own
        self.stiffness = omega  # ω·‖AᵀA‖, over that of first differences
        if operator not in (None, 1):
            self._matrix = operator.entries if isinstance(operator, Matrix) else _differences(size, operator or 1)
            self.stiffness *= float(abs(self._matrix.T @ self._matrix).sum(0).max()) / 4

    def value(self, w: Array) -> float:
        if self._matrix is None:
            return self._omega * roughness(w, self._axis)
        return self._omega * squared_norm(self._matrix @ unfold(w, self._axis))

    def smoother(self, beta: float) -> Callable[[Array], None]:
        """The proximal step (27): W ← (I + 2ω/β·AᵀA)⁻¹ W, in place."""
        weight = 2 * self._omega / beta
        if self._matrix is None:
            return partial(smooth_in_place, axis=self._axis, weight=weight)

        from scipy import sparse
        from scipy.sparse.linalg import splu

        gram = self._matrix.T @ self._matrix
        system = splu(sparse.csc_matrix(sparse.identity(gram.shape[0]) + weight * gram))

        def smooth(w: Array) -> None:
            w[...] = fold(system.solve(unfold(w, self._axis).astype(np.float64)), self._axis, w.shape)

        return smooth


def _differences(size: int, order: int) -> Any:
    from scipy import sparse

    matrix = sparse.csr_array(sparse.identity(size))
    for _ in range(min(order, size)):
        matrix = matrix[1:] - matrix[:-1]
    return matrix
