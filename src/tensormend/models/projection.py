"""The scores of new samples under a fitted model, whose other factors stay fixed."""

import math
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..algebra.factors.entries import Entries
from ..algebra.factors.listed import listed_mttkrp, poisson_step
from ..algebra.linear import in_double
from ..algebra.modes import unfold
from ..algebra.types import Array, Shape
from ..core.notes import TensormendWarning
from ..core.zero_filled import ZeroFilled
from .labels import ModelLabels

_MOST_ROUNDS = 5000
_SETTLED = 1e-7  # of a sample's total: a smaller step ends the rounds


def as_samples(x: Any, labels: ModelLabels, shape: Shape, axis: int) -> Any:
    """New data as an array with the model's axes and NaN for gaps; or as a sparse array, if it is one."""
    if _is_from(x, "xarray") or _is_from(x, "pandas"):
        x = _matched(x, labels, len(shape), axis)
    if not hasattr(x, "tocoo"):
        x = np.ma.asarray(x)
        if x.dtype.kind not in "biufc":
            raise ValueError(f"the data must be numbers, not {x.dtype}; convert it to floats, with NaN for the gaps")
        x = np.ma.filled(in_double(x), np.nan)
        x = np.expand_dims(x, axis) if x.shape == (*shape[:axis], *shape[axis + 1 :]) else x
        if np.isinf(x).any():
            raise ValueError("the data has an infinite value; set it to NaN, which marks a gap")
    wanted = ["any" if other == axis else size for other, size in enumerate(shape)]
    if x.ndim != len(shape) or any(size not in ("any", own) for size, own in zip(wanted, x.shape, strict=True)):
        raise ValueError(f"new samples along axis {axis} need the shape ({', '.join(map(str, wanted))}), not {x.shape}")
    return x


def _is_from(x: Any, library: str) -> bool:
    return type(x).__module__.partition(".")[0] == library


def _matched(x: Any, labels: ModelLabels, order: int, axis: int) -> Array:
    """The values of a labelled object, with its axes and slices in the model's order."""
    if _is_from(x, "pandas"):
        indexes = list(x.axes)
    else:
        if labels.names and set(x.dims) & set(labels.names):
            others = [name for number, name in enumerate(labels.names) if number != axis]
            if lacking := [name for name in others if name not in x.dims]:
                raise ValueError(f"the model has the axis {lacking[0]!r}, and the data has only {x.dims}")
            x = x.transpose(*others[:axis], ..., *others[axis:])
        indexes = [x[name].values if name in x.coords else None for name in x.dims]
    if len(indexes) == order - 1:
        indexes.insert(axis, None)
    if len(indexes) != order:
        return np.asarray(x)

    places: list[Any] = []
    for number, index in enumerate(indexes):
        known = labels.coordinates.get(number)
        if number == axis or index is None or known is None:
            places.append(slice(None))
        else:
            places.append(_places(known, np.asarray(index), labels.names[number] if labels.names else f"axis {number}"))
    if x.ndim < order:
        del places[axis]
    if _is_from(x, "xarray"):
        return np.asarray(x[tuple(places)])
    return np.asarray(x.iloc[tuple(places)].to_numpy(float, na_value=np.nan))


def _places(known: Array, given: Array, name: str) -> Array:
    """Where each of the model's labels is among those given. Numbers may have been stored in single precision."""

    def keys(labels: Array) -> list[Any]:
        if known.dtype.kind == "U":
            return list(map(str, labels))
        if known.dtype.kind == "f" and labels.dtype.kind in "iuf" and len(set(known.astype("f4"))) == len(known):
            return list(labels.astype("f4"))
        return list(labels)

    if keys(known) == keys(given):
        return np.arange(len(known))
    found = {key: place for place, key in enumerate(keys(given))}
    for key, label in zip(keys(known), known, strict=True):
        if key not in found:
            raise ValueError(f"the model has {label} along {name}, and the data does not; add it as a gap, by reindex")
    return np.array([found[key] for key in keys(known)])


def least_squares_scores(x: Array, axis: int, design: Array, nonnegative: bool) -> Array:
    """For each slice y along `axis`, the s that minimises ‖y − design·s‖ over its observed entries.

    It is NaN if the gaps leave a part of s open that a whole slice would settle.
    """
    samples = unfold(x, axis)
    observed = ~np.isnan(samples)
    sizes = np.linalg.norm(design, axis=0)
    sizes[sizes == 0] = 1
    design = design / sizes
    scores = np.full((len(samples), design.shape[1]), np.nan, np.result_type(samples, design))
    needed = np.linalg.matrix_rank(design)

    patterns: dict[bytes, list[int]] = {}  # samples with the same gaps share one factorization
    for number, pattern in enumerate(np.packbits(observed, 1)):
        patterns.setdefault(pattern.tobytes(), []).append(number)
    for numbers in patterns.values():
        seen = observed[numbers[0]]
        basis, triangle = np.linalg.qr(design[seen])
        if seen.any() and np.linalg.matrix_rank(triangle, rtol=1e-12) >= needed:
            scores[numbers] = _solved(triangle, samples[numbers][:, seen] @ basis.conj(), nonnegative)
    return scores / sizes


def _solved(matrix: Array, targets: Array, nonnegative: bool) -> Array:
    from scipy.optimize import nnls

    scores = np.linalg.lstsq(matrix, targets.T)[0].T
    for number in np.flatnonzero((scores < 0).any(1)) if nonnegative else ():
        size = np.abs(targets[number]).max()
        scores[number] = size * nnls(matrix, targets[number] / size, maxiter=30 * matrix.shape[1])[0]
    return scores


def sparse_scores(data: ZeroFilled, axis: int, factors: Sequence[Array], nonnegative: bool) -> Array:
    """`least_squares_scores` for a CP model, from the normal equations, so that the cost follows the listed entries."""
    if len(data.gaps):
        raise ValueError("a sparse array of new samples cannot hold NaN; pass a dense one")
    others = [factor for other, factor in enumerate(factors) if other != axis]
    values, vectors = np.linalg.eigh(math.prod(factor.T @ factor for factor in others))
    kept = values > 1e-14 * values[-1]
    root, vectors = np.sqrt(values[kept]), vectors[:, kept]
    right = listed_mttkrp(data.entries, _with_rows(factors, axis, data.entries), axis)
    return _solved((vectors * root).T, right @ vectors / root, nonnegative)


def poisson_scores(data: ZeroFilled, axis: int, factors: Sequence[Array]) -> Array:
    """The most likely scores for counts. The problem is convex, so EM finds them from any start."""
    data.check_counts()
    factors = _with_rows(factors, axis, data.entries)
    totals = math.prod(factor.sum(0) for other, factor in enumerate(factors) if other != axis)
    for _ in range(_MOST_ROUNDS):
        before, factors[axis] = factors[axis], poisson_step(data.entries, data.gaps, factors, axis)[0]
        if np.all(np.abs(factors[axis] - before) @ totals <= _SETTLED * (factors[axis] @ totals)):
            break
    factors[axis][data.gaps.counts(axis) == data.size // data.shape[axis]] = np.nan
    return factors[axis]


def _with_rows(factors: Sequence[Array], axis: int, entries: Entries) -> list[Array]:
    return [*factors[:axis], np.ones((entries.shape[axis], factors[0].shape[1])), *factors[axis + 1 :]]


def labelled_scores(scores: Array, x: Any, labels: ModelLabels, axis: int) -> Any:
    """The scores, with the labels of the samples in `x`. Those that have none are named in a warning."""
    if len(open_ := np.flatnonzero(np.isnan(scores).any(1))):
        which = f"sample {open_[0]} has" if len(open_) == 1 else f"{len(open_)} samples, from {open_[0]} on, have"
        warnings.warn(f"{which} too few observed entries for scores, and got NaN", TensormendWarning, stacklevel=3)
    if _is_from(x, "pandas") and x.ndim == 2:
        pd = sys.modules["pandas"]
        return pd.DataFrame(scores, x.axes[axis], pd.RangeIndex(scores.shape[1], name="component"))
    if _is_from(x, "xarray"):
        fixed = [name for number, name in enumerate(labels.names or ()) if number != axis and name in x.dims]
        own = [name for name in x.dims if name not in fixed]
        name = own[0] if len(own) == 1 else x.dims[axis]
        coordinates = {key: one for key, one in x.coords.items() if one.dims == (name,)}
        column = "component_" if "component" in x.coords or name == "component" else "component"
        coordinates[column] = np.arange(scores.shape[1])
        return sys.modules["xarray"].DataArray(scores, coordinates, (name, column))
    return scores
