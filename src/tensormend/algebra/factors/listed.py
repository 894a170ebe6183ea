"""Sums of a CP model over a list of entries: for a tensor that is zero wherever it lists nothing."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ...runtime.compiled import compiled, unless_small
from ...runtime.threads import parallel_map, thread_count
from ..types import Array
from .entries import Entries

_WORTH_A_THREAD = 1 << 18  # entries times components
_LEAST_MEAN = 1e-100  # so that a count where the model has nothing is very unlikely, and not impossible


def _slice_sums_plainly(
    others: Array, starts: Array, rows: Array, values: Array, own: Array, out: Array, over_model: bool, logs: bool
) -> float:
    part, slices = slice(starts[0], starts[-1]), np.repeat(np.arange(len(own)), np.diff(starts))
    design, weights = others[rows[:, part]].prod(0), values[part]
    means = np.einsum("er,er->e", design, own[slices]) + _LEAST_MEAN if over_model else np.ones(len(design))
    filled = np.flatnonzero(np.diff(starts))
    if len(filled):
        out[filled] = np.add.reduceat(design * (weights / means)[:, None], starts[filled] - starts[0])
    return float(weights @ np.log(means)) if logs else 0.0


@unless_small(_slice_sums_plainly)
@compiled
def _slice_sums(
    others: Array, starts: Array, rows: Array, values: Array, own: Array, out: Array, over_model: bool, logs: bool
) -> float:
    rank, total = own.shape[1], 0.0
    design, last = np.empty(rank), len(rows) - 1
    for i in range(len(own)):
        for e in range(starts[i], starts[i + 1]):
            first, second = rows[0, e], rows[last, e]
            if last:
                for r in range(rank):
                    design[r] = others[first, r] * others[second, r]
            else:
                for r in range(rank):
                    design[r] = others[first, r]
            for k in range(1, last):
                middle = rows[k, e]
                for r in range(rank):
                    design[r] *= others[middle, r]
            weight = values[e]
            if over_model:
                mean = 0.0
                for r in range(rank):
                    mean += design[r] * own[i, r]
                mean += _LEAST_MEAN
                if logs:
                    total += weight * np.log(mean)
                weight /= mean
            for r in range(rank):
                out[i, r] += weight * design[r]
    return total


def _sums(entries: Entries, factors: Sequence[Array], axis: int, over_model: bool, logs: bool) -> tuple[Array, float]:
    starts, rows, values = entries.slices[axis]
    others, own = np.concatenate([*factors[:axis], *factors[axis + 1 :]]), np.ascontiguousarray(factors[axis])
    others, out = np.ascontiguousarray(others), np.zeros(own.shape)

    def batch(bounds: tuple[int, int]) -> float:
        low, high = bounds
        return _slice_sums(others, starts[low : high + 1], rows, values, own[low:high], out[low:high], over_model, logs)

    parts = max(1, min(thread_count(), len(values) * own.shape[1] // _WORTH_A_THREAD))
    cuts = {*np.searchsorted(starts, np.arange(parts) * len(values) // parts).tolist(), len(own)}
    return out, sum(parallel_map(batch, pairwise(sorted(cuts))))


def listed_mttkrp(entries: Entries, factors: Sequence[Array], axis: int) -> Array:
    """For each slice along `axis` and each component: Σ x·(the product of the other factors), over its entries."""
    return _sums(entries, factors, axis, False, False)[0]


def poisson_step(
    counts: Entries, gaps: Entries, factors: Sequence[Array], axis: int, measures: bool = False
) -> tuple[Array, float]:
    """One EM step on a factor, for counts x of mean m. With Π the product of the other factors, it is

        F ← F · (Σ Π·x/m) / (Σ Π),

    where both sums run over a slice's observed entries. Zeros add nothing to the first, and the second is a product of
    column sums, less the part of the `gaps`, whose values are 1.

    If it `measures`, the second result is Σ m − Σ x·log m before the step: the negative log likelihood.
    """
    ratios, logs = _sums(counts, factors, axis, True, measures)
    exposure = whole = np.prod([factor.sum(0) for other, factor in enumerate(factors) if other != axis], 0)
    if len(gaps):
        exposure = np.maximum(whole - listed_mttkrp(gaps, factors, axis), 1e-12 * whole)
    loss = float(np.sum(factors[axis] * exposure)) - logs if measures else 0.0
    return factors[axis] * ratios / (exposure + _LEAST_MEAN), loss
