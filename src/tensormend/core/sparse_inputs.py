"""From a SciPy sparse array to a checked, rescaled list of entries, and from its factors back to the user's indices."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..algebra.factors.entries import Entries, index_type
from ..algebra.types import Array, Shape
from ..models.cp import CP, normalized_cp
from . import checks
from .axes import AxisInfo
from .inputs import check_exact, float_type
from .notes import Guessed, Note, Remark

_BYTES_PER_SLICE = 100  # the least that the model and its index need


@dataclass(frozen=True, eq=False)
class SparseInput:
    entries: Entries  # at most 1 in size, with no repeat and no empty slice
    shape: Shape
    occupied: list[Array]  # for each axis, whether each of the user's slices holds an entry
    scale: float
    notes: tuple[Note, ...]

    def model(self, factors: list[Array]) -> CP:
        """The model in the user's shape and units. An empty slice is the mean of the others."""
        rank = factors[0].shape[1]
        checks.require_memory(24 * rank * sum(self.shape), f"a model of rank {rank}", "renumber the slices in use")
        full = [np.tile(factor.mean(0), (size, 1)) for factor, size in zip(factors, self.shape, strict=True)]
        for rows, occupied, factor in zip(full, self.occupied, factors, strict=True):
            rows[occupied] = factor
        return normalized_cp(full)._scaled(self.scale)


def read_sparse(x: Any) -> SparseInput:
    """Every stored value is observed, a zero too. A stored NaN is a gap, and repeats of an entry are averaged."""
    if x.ndim < 2:
        raise ValueError("sparse input needs at least 2 axes; pass a series as a dense array, with NaN for the gaps")
    shape = tuple(map(int, x.shape))
    checks.require_memory(_BYTES_PER_SLICE * sum(shape), f"a model of shape {shape}", "renumber the slices in use")
    listed = x.tocoo()
    known = listed.data == listed.data
    if not known.any():
        raise ValueError("nothing is observed: the sparse array lists no entry with a value")
    values = listed.data[known].astype(float_type(listed.data), copy=False)
    if listed.data.dtype.kind in "iu":
        check_exact(listed.data)
    if np.isinf(values).any():
        where = tuple(int(index[np.isinf(listed.data).argmax()]) for index in listed.coords)
        raise ValueError(f"the observed value at {where} is infinite; leave such entries out, or set them to NaN")
    scale = float(np.abs(values).max())
    values /= scale or 1

    indices, occupied, notes = np.empty((len(shape), len(values)), index_type(shape)), [], list[Note]()
    for axis, (size, index) in enumerate(zip(shape, listed.coords, strict=True)):
        seen = np.zeros(size, bool)
        seen[index[known]] = True
        indices[axis] = (np.cumsum(seen) - 1)[index[known]]
        occupied.append(seen)
        if not seen.all():
            notes.append(Guessed(AxisInfo(axis), np.flatnonzero(~seen), "the mean of the others"))
    entries, disagreeing = _merged(Entries(tuple(int(seen.sum()) for seen in occupied), indices, values))
    if disagreeing:
        notes.append(
            Remark(
                f"{disagreeing:,} of the entries are listed more than once with different values, and were averaged; "
                "to add them up instead, call sum_duplicates() first"
            )
        )
    return SparseInput(entries, shape, occupied, scale, tuple(notes))


def _merged(entries: Entries) -> tuple[Entries, int]:
    """The entries in C order, each once, and how many had repeats that differ."""
    keys = entries.keys(range(len(entries.shape)))
    order = np.argsort(keys)
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    values, disagreeing = entries.values[order], 0
    if len(starts) < len(values):
        disagreeing = int(np.count_nonzero(np.minimum.reduceat(values, starts) < np.maximum.reduceat(values, starts)))
        values = (np.add.reduceat(values, starts) / np.diff(starts, append=len(values))).astype(values.dtype)
    return replace(entries, indices=entries.indices.take(order[starts], 1), values=values), disagreeing
