"""The CP model, a sum of outer products."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..algebra.factors.cp import column_sizes, cp_to_array
from ..algebra.linear import in_double, leaning, upright_signs
from ..algebra.types import Array
from ..core.zero_filled import ZeroFilled
from . import projection
from .base import Model, as_floats

LOSSES = ("squares", "poisson")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CP(Model):
    """x[i, j, …] = Σ_r weights[r]·factors[0][i, r]·factors[1][j, r]·…

    A fitted model has columns of norm 1, and its heaviest component first. The columns have positive sums, except that
    a component which is negative on the whole has its sign in the column whose sum is nearest to 0. A complex
    component has its phase in the first factor. `loss` and `agreement` are those of the fit, as in `decompose`.

    >>> CP(weights=np.array([2.0, 1.0]), factors=(np.ones((4, 2)), np.ones((5, 2)))).at((0, 1))
    array(3.)
    """

    weights: Array
    loss: str = "squares"
    agreement: float | None = None

    _kind = "cp"

    def __post_init__(self) -> None:
        object.__setattr__(self, "weights", as_floats("weights", self.weights))
        if self.loss not in LOSSES:
            raise ValueError(f"loss must be 'squares' or 'poisson', not {self.loss!r}")
        super().__post_init__()

    @property
    def rank(self) -> int:
        return len(self.weights)

    @property
    def size(self) -> int:
        return self.weights.size + super().size

    def _mismatch(self) -> str | None:
        fits = all(self.weights.shape == factor.shape[1:] for factor in self.factors)
        return None if fits else f"the weights have the shape {self.weights.shape}"

    def _of_the_fit(self) -> dict[str, Any]:
        measured = {} if self.agreement is None else {"agreement": self.agreement}
        return super()._of_the_fit() | {"loss": self.loss} | measured

    def _scores(self, samples: Any, axis: int) -> Array:
        is_sparse = hasattr(samples, "tocoo") and self.factors[0].dtype.kind != "c"
        if not is_sparse and self.loss == "squares":
            return super()._scores(samples, axis)
        data = ZeroFilled.of_sparse(samples) if is_sparse else ZeroFilled.of_dense(samples, ~np.isnan(samples))
        factors = list(map(in_double, self.factors))
        if self.loss == "poisson":
            weighted = projection.poisson_scores(data, axis, factors)
        else:
            weighted = projection.sparse_scores(data, axis, factors, axis in self.nonnegative)
        return weighted / np.where(self.weights == 0, np.inf, self.weights)

    def _full(self) -> Array:
        first, *others = self.factors
        peak = np.abs(self.weights).max() or 1.0  # kept apart: a weight may overflow float32 where no entry does
        full = cp_to_array([(first * (self.weights / peak)).astype(first.dtype), *others])
        return np.multiply(full, peak, out=full, casting="same_kind")

    def _entries(self, rows: list[Array]) -> Array:
        return math.prod(rows[1:], start=rows[0]) @ self.weights

    def _scaled(self, scale: float) -> Self:
        weights = self.weights.astype(np.float64) * scale
        fits = np.abs(weights).max() <= np.finfo(self.weights.dtype).max
        return replace(self, weights=weights.astype(self.weights.dtype) if fits else weights)


def even_factors(model: CP) -> list[Array]:
    """Factors that need no weights, in which each component has columns of one norm."""
    factors = [model.factors[0] * model.weights, *model.factors[1:]]
    norms = np.array([np.linalg.norm(factor, axis=0) for factor in factors])
    gains = norms.prod(0) ** (1 / len(factors)) / np.where(norms > 0, norms, 1)
    return [(factor * gain).astype(own.dtype) for factor, gain, own in zip(factors, gains, model.factors, strict=True)]


def normalized_cp(factors: Sequence[Array]) -> CP:
    """The model of these factors, with upright columns, whose norms make its weights."""
    norms = column_sizes(factors) * np.sqrt([[len(factor)] for factor in factors])
    order, dtype = np.argsort(-norms.prod(0), kind="stable"), factors[0].dtype
    units = [(factor / np.where(norm > 0, norm, 1))[:, order] for factor, norm in zip(factors, norms, strict=True)]
    signs = np.array([upright_signs(unit) for unit in units])
    # The signs of a component must multiply to 1, so one of its columns takes what is left over.
    takers = 0 if dtype.kind == "c" else np.abs([leaning(unit) for unit in units]).argmin(0)
    signs[takers, np.arange(len(order))] /= signs.prod(0)
    return CP(
        weights=norms.prod(0)[order].astype(np.finfo(dtype).dtype),
        factors=tuple(np.ascontiguousarray(unit * sign, dtype) for unit, sign in zip(units, signs, strict=True)),
    )
