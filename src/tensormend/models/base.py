"""Fitted decompositions. Their factors are laid out as TensorLy lays them out."""

import json
import os
from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.factors.ring import ring_to_array
from ..algebra.modes import mode_products
from ..algebra.types import Array, Shape
from .archive import write_archive
from .labels import ModelLabels
from .tensorization import Tensorization

FORMAT, VERSION = "tensormend-model", 1
_CHUNK_NUMBERS = 1 << 22


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model(ABC):
    """What all decompositions share. Each has one factor for each axis that it was fitted on."""

    factors: tuple[Array, ...]
    _layout: Tensorization | None = field(default=None)
    _labels: ModelLabels = field(default_factory=ModelLabels)

    _kind: ClassVar[str]  # it is in users' files, so it never changes

    @property
    @abstractmethod
    def rank(self) -> int | tuple[int, ...]: ...

    @property
    def shape(self) -> Shape:
        """The shape of the input, even where the factors belong to a tensorized form of it."""
        return self._layout.outer if self._layout else self._fitted_shape

    @property
    def _fitted_shape(self) -> Shape:
        return tuple(factor.shape[factor.ndim - 2] for factor in self.factors)

    @property
    def size(self) -> int:
        """How many numbers the model stores."""
        return sum(factor.size for factor in self.factors)

    def to_array(self) -> Array:
        """The model's value at every entry, in the input's shape."""
        full = self._full()
        return self._layout.backward(full) if self._layout else full

    def at(self, indices: ArrayLike | tuple[ArrayLike, ...]) -> Array:
        """The model's values at some entries, without forming the full array.

        `indices` is a tuple with one integer array for each axis, as `numpy.nonzero` returns, or an array with one
        row for each entry, as `numpy.argwhere` returns. Negative indices count from the end.
        """
        columns = indices if isinstance(indices, tuple) else tuple(np.moveaxis(np.atleast_1d(indices), -1, 0))
        if len(columns) != len(self.shape):
            raise ValueError(f"the model has {len(self.shape)} axes, but each index has {len(columns)} parts")
        arrays = np.broadcast_arrays(*columns)
        for axis, (index, size) in enumerate(zip(arrays, self.shape, strict=True)):
            if index.size and index.dtype.kind not in "iu":
                raise ValueError(f"indices must be integers, not {index.dtype}; for a mask, pass numpy.nonzero(mask)")
            if index.size and not -size <= index.min() <= index.max() < size:
                raise IndexError(f"an index is out of range for axis {axis}, of length {size}")
        flat = tuple(index.ravel().astype(np.intp) % size for index, size in zip(arrays, self.shape, strict=True))
        if self._layout:
            flat = self._layout.forward_indices(flat)
        values = np.empty(arrays[0].size, self.factors[0].dtype)
        step = max(1, _CHUNK_NUMBERS // self._numbers_per_entry())
        for start in range(0, len(values), step):
            chunk = slice(start, start + step)
            rows = [f.take(index[chunk], f.ndim - 2) for f, index in zip(self.factors, flat, strict=True)]
            values[chunk] = self._entries(rows)
        return values.reshape(arrays[0].shape)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to exactly `path`, as an .npz file that `load_model` opens.

        An earlier file at `path` stays whole until the new one is complete.
        """
        arrays = {"format": FORMAT, "version": VERSION, "kind": self._kind, "shape": np.array(self.shape, np.int64)}
        arrays |= {f"factor_{axis}": factor for axis, factor in enumerate(self.factors)} | self._beside_factors()
        if self._layout:
            arrays["layout"] = json.dumps({"kind": self._layout.kind, **asdict(self._layout)}, default=int)
        write_archive(path, arrays | self._labels.arrays())

    def to_tensorly(self) -> Any:
        """A copy as TensorLy's `TRTensor`, `TuckerTensor` or `CPTensor`, in its current backend.

        The copy of a model that was fitted with `tensorize` has the tensorized shape.
        """
        try:
            import tensorly
        except ImportError:
            raise ImportError("to_tensorly needs TensorLy; run: pip install tensorly") from None
        factors = [tensorly.tensor(factor) for factor in self.factors]
        match self._beside_factors():
            case {"core": core}:
                return tensorly.tucker_tensor.TuckerTensor((tensorly.tensor(core), factors))
            case {"weights": weights}:
                return tensorly.cp_tensor.CPTensor((tensorly.tensor(weights), factors))
        return tensorly.tr_tensor.TRTensor(factors)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(shape={self.shape}, rank={self.rank})"

    @abstractmethod
    def _full(self) -> Array: ...

    @abstractmethod
    def _entries(self, rows: list[Array]) -> Array:
        """The entries whose parts of each factor are `rows`."""

    def _beside_factors(self) -> dict[str, Array]:
        """The arrays that a kind of model adds to the factors, by name."""
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    def _numbers_per_entry(self) -> int:
        return max(factor.size // factor.shape[factor.ndim - 2] for factor in self.factors)

    def _scaled(self, scale: float) -> Self:
        # Shared among the factors, so that none overflows where the product does not.
        share = scale ** (1 / len(self.factors))
        return replace(self, factors=tuple(factor * share for factor in self.factors))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TensorRing(Model):
    """x[i, j, …] = trace(factors[0][:, i, :] @ factors[1][:, j, :] @ …).

    >>> TensorRing(factors=(np.ones((2, 4, 3)), np.ones((3, 5, 2))))
    TensorRing(shape=(4, 5), rank=(2, 3))
    """

    _kind = "tensor-ring"

    @property
    def rank(self) -> tuple[int, ...]:
        """The size of the bond in front of each core."""
        return tuple(len(core) for core in self.factors)

    def _full(self) -> Array:
        return ring_to_array(self.factors)

    def _entries(self, rows: list[Array]) -> Array:
        product = rows[0].transpose(1, 0, 2)
        for slices in rows[1:]:
            product = product @ slices.transpose(1, 0, 2)
        return np.trace(product, axis1=1, axis2=2)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tucker(Model):
    """x = core ×₁ factors[0] ×₂ factors[1] …, where factor n has the shape (I_n, rank[n]).

    >>> Tucker(core=np.ones((2, 3)), factors=(np.ones((4, 2)), np.ones((5, 3)))).at((0, 1))
    array(6.)
    """

    core: Array

    _kind = "tucker"

    @property
    def rank(self) -> tuple[int, ...]:
        return self.core.shape

    @property
    def size(self) -> int:
        return self.core.size + super().size

    def _full(self) -> Array:
        return mode_products(self.core, dict(enumerate(self.factors)))

    def _entries(self, rows: list[Array]) -> Array:
        product = rows[0] @ self.core.reshape(len(self.core), -1)
        for row in rows[1:]:
            product = np.einsum("nr,nrs->ns", row, product.reshape(*row.shape, -1))
        return product[:, 0]

    def _numbers_per_entry(self) -> int:
        return max(self.core.size // len(self.core), *self.rank)
