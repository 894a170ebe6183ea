"""Many sets of factors make the same tensor. These pick the one that can be read: sorted by size, and upright."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..algebra.factors.ring import subchain_grams
from ..algebra.factors.tucker import factor_gram
from ..algebra.linear import orthonormal, upright_signs
from ..algebra.modes import mode_gram, mode_product, mode_products, unfold
from ..algebra.types import Array
from .base import Model, TensorRing, Tucker
from .cp import CP, normalized_cp

_BALANCING_SWEEPS = 12


def readable(model: Model, scale: float, dtype: np.dtype[Any], nonnegative: bool) -> Model:
    """`model` times `scale`, in `dtype` as far as that can hold it."""
    factors = [factor.astype(np.float64) for factor in model.factors]
    others: dict[str, Any] = {}
    if isinstance(model, CP):
        weights, factors = _cp(model.weights, factors, nonnegative)
        others["weights"] = weights * scale
    elif isinstance(model, Tucker):
        core, factors = _tucker(model.core.astype(np.float64), factors, nonnegative)
        others["core"] = core * scale
    else:
        factors = [core * scale ** (1 / len(factors)) for core in _ring(factors)]
    for name, array in others.items():
        others[name] = array.astype(dtype) if np.abs(array).max() <= np.finfo(dtype).max else array
    return replace(model, factors=tuple(np.ascontiguousarray(factor, dtype) for factor in factors), **others)


def _split(factor: Array) -> tuple[Array, Array]:
    basis = orthonormal(factor)
    return basis, basis.T @ factor


def _cp(weights: Array, factors: list[Array], nonnegative: bool) -> tuple[Array, list[Array]]:
    factors[0] = factors[0] * weights
    long = [axis for axis, factor in enumerate(factors) if len(factor) > 1]
    if len(long) == 2 and not nonnegative:  # a matrix has endless CP models, and the SVD is one
        gains = math.prod(factor for factor in factors if len(factor) == 1)
        (first, left), (second, right) = _split(factors[long[0]] * gains), _split(factors[long[1]])
        u, values, v = np.linalg.svd(left @ right.T, full_matrices=False)
        factors = [np.ones((1, len(values))) for _ in factors]
        factors[long[0]], factors[long[1]] = first @ u * values, second @ v.T
    model = normalized_cp(factors)
    return model.weights, list(model.factors)


def _tucker(core: Array, factors: list[Array], nonnegative: bool) -> tuple[Array, list[Array]]:
    """Columns of norm 1. Unless they are to stay nonnegative, they are the model's singular vectors."""
    for axis, factor in enumerate(factors):
        if nonnegative:
            norms = np.linalg.norm(factor, axis=0)
            factors[axis], rest = factor / np.where(norms > 0, norms, 1), np.diag(norms)
        else:
            factors[axis], rest = _split(factor)
        core = mode_product(core, rest, axis)
    grams, turns = [factor.T @ factor for factor in factors], {}
    for axis, factor in enumerate(factors):
        if nonnegative:
            turn = np.eye(factor.shape[1])[:, np.argsort(-factor_gram(core, grams, axis).diagonal(), kind="stable")]
        else:
            turn = np.linalg.eigh(mode_gram(core, axis))[1][:, ::-1]
        turn = turn * upright_signs(factor @ turn)
        factors[axis], turns[axis] = factor @ turn, turn.T
    return mode_products(core, turns), factors


def _ring(cores: list[Array]) -> list[Array]:
    """The cores of least norm. At each bond, the two sides then have the same, diagonal Gram matrix."""
    for n in [*range(len(cores))] * _BALANCING_SWEEPS:
        before, after = _root(mode_gram(cores[n - 1], 2)), _root(mode_gram(cores[n], 0))
        u, values, v = np.linalg.svd(before.T @ after)
        cores[n - 1] = cores[n - 1] @ (after @ v.T / np.sqrt(values))
        cores[n] = mode_product(cores[n], (before @ u / np.sqrt(values)).T, 0)
    for n in range(len(cores)):
        signs, following = upright_signs(cores[n][0]), (n + 1) % len(cores)
        signs[0] = signs[0] if following else 1  # round the ring, the first signs have a fixed product
        cores[n], cores[following] = cores[n] * signs, cores[following] * signs[:, None, None]
    return cores


def _root(gram: Array) -> Array:
    return np.linalg.cholesky(gram + (1e-13 * gram.trace() + 1e-100) * np.eye(len(gram)))


def column_shares(model: Model) -> tuple[Array, ...]:
    """For each column of each factor, ⟨what passes through it, the model⟩ / ‖the model‖². They sum to 1."""

    def unit(array: Array) -> Array:
        return array / np.float64(np.abs(array).max() or 1)

    factors = [unit(factor) for factor in model.factors]
    if isinstance(model, TensorRing):
        others, factors = subchain_grams(factors), [unfold(core, 1) for core in factors]
    grams = [factor.T @ factor for factor in factors]
    if isinstance(model, Tucker):
        others = [factor_gram(unit(model.core), grams, axis) for axis in range(len(grams))]
    elif isinstance(model, CP):
        weights = np.outer(unit(model.weights), unit(model.weights))
        others = [math.prod(grams[:axis] + grams[axis + 1 :], start=weights) for axis in range(len(grams))]
    pairs = [own * other for own, other in zip(grams, others, strict=True)]
    shares = zip((pair.sum(1) / (pair.sum() or 1) for pair in pairs), model.factors, strict=True)
    return tuple(share.reshape(factor.shape[::2]) if factor.ndim == 3 else share for share, factor in shares)
