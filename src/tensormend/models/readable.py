"""Many sets of factors make the same tensor. These pick the one that can be read: sorted by size, and upright."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..algebra.factors.cp import column_gram
from ..algebra.factors.ring import balanced_bond, open_bond, subchain_grams
from ..algebra.factors.truncation import rounded_train
from ..algebra.linear import in_double, orthonormal, upright_signs
from ..algebra.modes import mode_inner, mode_product, mode_products, other_axes, unfold
from ..algebra.types import Array, Axes
from .base import Model, TensorRing, Tucker
from .cp import CP, normalized_cp

_BALANCING_SWEEPS = 12


def readable(model: Model, scale: float, dtype: np.dtype[Any]) -> Model:
    """`model` times `scale`, in the precision of `dtype` as far as that can hold it."""

    def narrowed(array: Array) -> Array:
        own = dtype if array.dtype.kind == "c" else np.finfo(dtype).dtype
        return np.ascontiguousarray(array, own if np.abs(array).max() <= np.finfo(own).max else None)

    factors = list(map(in_double, model.factors))
    others: dict[str, Any] = {}
    if isinstance(model, CP):
        weights, factors = _cp(model.weights, factors, bool(model.nonnegative))
        others["weights"] = narrowed(weights * scale)
    elif isinstance(model, Tucker):
        core, factors = _tucker(in_double(model.core), factors, model.nonnegative)
        others["core"] = narrowed(core * scale)
    elif (first := open_bond(factors)) is not None:
        cores = _train(factors[first:] + factors[:first], scale)
        factors = cores[-first:] + cores[:-first]
    else:
        factors = [core * scale ** (1 / len(factors)) for core in _ring(factors)]
    return replace(model, factors=tuple(map(narrowed, factors)), **others)


def _split(factor: Array) -> tuple[Array, Array]:
    basis = orthonormal(factor)
    return basis, basis.conj().T @ factor


def _cp(weights: Array, factors: list[Array], nonnegative: bool) -> tuple[Array, list[Array]]:
    factors[0] = factors[0] * weights
    long = [axis for axis, factor in enumerate(factors) if len(factor) > 1]
    if len(long) == 2 and not nonnegative:  # a matrix has endless CP models, and the SVD is one
        gains = math.prod(factor for factor in factors if len(factor) == 1)
        (first, left), (second, right) = _split(factors[long[0]] * gains), _split(factors[long[1]])
        u, values, v = np.linalg.svd(left @ right.T, full_matrices=False)
        factors = [np.ones((1, len(values)), u.dtype) for _ in factors]
        factors[long[0]], factors[long[1]] = first @ u * values, second @ v.T
    model = normalized_cp(factors)
    return model.weights, list(model.factors)


def _tucker(core: Array, factors: list[Array], nonnegative: Axes) -> tuple[Array, list[Array]]:
    """Columns of norm 1. Unless they are to stay nonnegative, they are the model's singular vectors."""
    for axis, factor in enumerate(factors):
        if axis in nonnegative:
            norms = np.linalg.norm(factor, axis=0)
            factors[axis], rest = factor / np.where(norms > 0, norms, 1), np.diag(norms)
        elif np.allclose(factor.conj().T @ factor, np.eye(factor.shape[1]), rtol=0, atol=1e-13):
            continue
        else:
            factors[axis], rest = _split(factor)
        core = mode_product(core, rest, axis)
    grams, turns = {axis: factors[axis].T @ factors[axis] for axis in nonnegative}, {}
    for axis, factor in enumerate(factors):
        gram = mode_inner(mode_products(core, {other: grams[other] for other in grams if other != axis}), core, axis)
        if axis in nonnegative:
            turn = np.eye(factor.shape[1])[:, np.argsort(-gram.diagonal(), kind="stable")]
        else:
            turn = np.linalg.eigh(gram)[1][:, ::-1]
        turn = turn * upright_signs(factor @ turn)
        factors[axis], turns[axis] = factor @ turn, turn.conj().T
    return mode_products(core, turns), factors


def _train(cores: list[Array], scale: float) -> list[Array]:
    """The train's own TT-SVD: singular vectors in each core, and the size of the tensor in the last."""
    cores = rounded_train(cores)[0]
    for n in range(len(cores) - 1):
        signs = upright_signs(cores[n].reshape(-1, cores[n].shape[2]))
        cores[n], cores[n + 1] = cores[n] * signs, cores[n + 1] / signs[:, None, None]
    return [*cores[:-1], cores[-1] * scale]


def _ring(cores: list[Array]) -> list[Array]:
    """The cores of least norm. At each bond, the two sides then have the same, diagonal Gram matrix."""
    for n in [*range(len(cores))] * _BALANCING_SWEEPS:
        cores[n - 1], cores[n] = balanced_bond(cores[n - 1], cores[n])
    for n in range(len(cores)):
        signs, following = upright_signs(cores[n][0]), (n + 1) % len(cores)
        signs[0] = signs[0] if following else 1  # round the ring, the first signs have a fixed product
        cores[n], cores[following] = cores[n] * signs, cores[following] * signs[:, None, None]
    return cores


def column_shares(model: Model) -> tuple[Array, ...]:
    """For each column of a `readable` model, ⟨what passes through it, the model⟩ / ‖the model‖². They sum to 1.

    For a model of counts, they are the components' parts of its total.
    """

    def unit(array: Array) -> Array:
        return array / np.float64(np.abs(array).max() or 1)

    factors = [unit(factor) for factor in model.factors]
    if isinstance(model, CP) and model.loss == "poisson":
        totals = math.prod((factor.sum(0) for factor in factors), start=unit(model.weights))
        return (totals / (totals.sum() or 1),) * len(factors)
    if isinstance(model, Tucker):
        core, skewed = unit(model.core), {axis: column_gram(factors[axis]) for axis in model.nonnegative}
        parts = (core.conj() * mode_products(core, skewed)).real  # the other factors are orthonormal
        return tuple(parts.sum(other_axes(core.ndim, axis)) / (parts.sum() or 1) for axis in range(core.ndim))
    if isinstance(model, TensorRing) and (first := open_bond(factors)) is not None:
        turned = _train_shares(factors[first:] + factors[:first])
        return turned[-first:] + turned[:-first]
    if isinstance(model, TensorRing):
        others, factors = subchain_grams(factors), [unfold(core, 1) for core in factors]
    grams = list(map(column_gram, factors))
    if isinstance(model, CP):
        weights = np.outer(unit(model.weights), unit(model.weights))
        others = [math.prod(grams[:axis] + grams[axis + 1 :], start=weights) for axis in range(len(grams))]
    pairs = [(own * other).real for own, other in zip(grams, others, strict=True)]
    shares = zip((pair.sum(1) / (pair.sum() or 1) for pair in pairs), model.factors, strict=True)
    return tuple(share.reshape(factor.shape[::2]) if factor.ndim == 3 else share for share, factor in shares)


def _train_shares(cores: list[Array]) -> tuple[Array, ...]:
    """For a train as `_train` leaves it: each core's squares, weighted by those that lie behind it."""
    behind, shares = np.ones(1), list[Array]()
    for core in reversed(cores):
        squares = np.square(np.abs(core)).sum(1) * behind
        behind = squares.sum(1)
        shares.insert(0, squares / (squares.sum() or 1))
    return tuple(shares)
