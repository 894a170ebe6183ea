"""A tensor that is zero wherever it lists nothing, as a table of counts is."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..algebra.factors.entries import Entries, index_type
from ..algebra.types import Array, Shape
from . import checks
from .notes import KeywordError

_BYTES_PER_SLICE = 100  # the least that a model and its index need


@dataclass(frozen=True, eq=False)
class ZeroFilled:
    entries: Entries  # in float64; each once, and none is 0
    gaps: Entries  # the entries that are not observed, with values of 1

    @classmethod
    def of_dense(cls, values: Array, observed: Array) -> Self:
        _check_real(values)
        ones = np.broadcast_to(1.0, values.shape)
        return cls(Entries.of(values.astype(np.float64), observed & (values != 0)), Entries.of(ones, ~observed))

    @classmethod
    def of_sparse(cls, x: Any) -> Self:
        """From a SciPy sparse array, as SciPy reads it: repeats of an entry add up. A stored NaN is a gap."""
        shape, listed = tuple(map(int, x.shape)), x.tocoo()
        _check_real(listed.data)
        checks.require_memory(_BYTES_PER_SLICE * sum(shape), f"a model of shape {shape}", "renumber the slices in use")
        entries = Entries(shape, np.array(listed.coords, index_type(shape)), listed.data.astype(np.float64))
        _, firsts, places = np.unique(entries.keys(range(len(shape))), return_index=True, return_inverse=True)
        values = np.bincount(places, entries.values, len(firsts)).astype(np.float64, copy=False)
        entries = Entries(shape, entries.indices.take(firsts, 1), values)
        if np.isinf(values).any():
            where = tuple(entries.indices[:, np.isinf(values).argmax()].tolist())
            raise ValueError(f"the observed value at {where} is infinite; leave such entries out, or set them to NaN")
        nothing = entries.subset(np.zeros(len(entries), bool))
        return cls(entries.subset(values != 0), nothing).without(np.isnan(values[values != 0]))

    @property
    def shape(self) -> Shape:
        return self.entries.shape

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def without(self, hidden: Array) -> Self:
        """The same tensor, in which some of the listed entries are gaps."""
        indices = np.hstack([self.gaps.indices, self.entries.indices.compress(hidden, 1)])
        return type(self)(self.entries.subset(~hidden), Entries(self.shape, indices, np.ones(indices.shape[1])))

    def scaled(self, gain: float) -> Self:
        return type(self)(Entries(self.shape, self.entries.indices, self.entries.values * gain), self.gaps)

    def check_counts(self) -> None:
        if (negative := np.count_nonzero(self.entries.values < 0)) > 0:
            cause = f"is for counts, and {negative:,} of the values {'is' if negative == 1 else 'are'} below 0"
            raise KeywordError(f"loss='poisson' {cause}", f"--loss poisson {cause}")


def _check_real(values: Array) -> None:
    if values.dtype.kind == "c":
        raise ValueError("complex numbers need a dense array, and least squares")
