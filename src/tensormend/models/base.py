"""Fitted decompositions. Their factors are laid out as TensorLy lays them out."""

import json
import math
import os
from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.factors.ring import ring_to_array
from ..algebra.linear import in_double
from ..algebra.modes import fold, mode_products, unfold
from ..algebra.types import Array, Shape
from ..core import checks
from . import projection
from .archive import write_archive
from .labels import ModelLabels
from .tensorization import Tensorization

FORMAT, VERSION = "tensormend-model", 2
_CHUNK_NUMBERS = 1 << 22


def as_floats(name: str, values: ArrayLike) -> Array:
    array = np.asarray(values)
    if array.dtype.kind not in "biufc" or not array.size:
        raise ValueError(f"{name} must be an array of numbers, and not empty")
    return array.astype(np.result_type(array.dtype, np.float32), copy=False)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model(ABC):
    """What all decompositions share. Each has one factor for each axis that it was fitted on.

    `nonnegative` lists the axes whose factors were kept from going below 0.
    """

    factors: tuple[Array, ...]
    nonnegative: tuple[int, ...] = ()
    _layout: Tensorization | None = field(default=None)
    _labels: ModelLabels = field(default_factory=ModelLabels)

    _kind: ClassVar[str]  # it is in users' files, so it never changes
    _factor_order: ClassVar[int] = 2

    def __post_init__(self) -> None:
        factors = [as_floats("each factor", factor) for factor in self.factors]
        shapes = [factor.shape for factor in factors]
        if len(factors) < 2:
            raise ValueError(f"a model needs a factor for each of at least 2 axes, and has {len(factors)}")
        if any(len(shape) != self._factor_order for shape in shapes):
            raise ValueError(f"the factors have the wrong number of axes, as each needs {self._factor_order}: {shapes}")
        if any(array.dtype.kind == "c" for array in (*factors, *self._beside_factors().values())):
            factors = [factor.astype(np.result_type(factor.dtype, np.complex64), copy=False) for factor in factors]
        object.__setattr__(self, "factors", tuple(factors))
        object.__setattr__(self, "nonnegative", checks.axes("nonnegative", self.nonnegative, len(factors)))
        if mismatch := self._mismatch():
            raise ValueError(f"the ranks of its arrays do not agree: {mismatch}; the factors have the shapes {shapes}")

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

    def project(self, x: Any, axis: int | str = 0) -> Any:
        """The scores of new samples: the rows of `factors[axis]` that fit them best, with all else fixed.

        The loss and the signs are those of the fit. A sample whose gaps leave its scores open gets NaN, with a warning.

        Parameters
        ----------
        x : array, masked array, DataArray, DataFrame or SciPy sparse array
            Any number of samples along `axis`, or one sample without that axis. NaN marks a gap. Labelled data is
            matched to the model's own labels, and gives labelled scores.
        axis : int or str, default 0

        Examples
        --------
        >>> model = Tucker(core=np.eye(2), factors=(np.ones((4, 2)), np.array([[1.0, 0], [0, 1], [1, 1]])))
        >>> model.project([[2, np.nan, 5]]).round(9)
        array([[2., 3.]])
        """
        if self._layout:
            raise ValueError("after tensorize=, the factors belong to other axes than the data's, so none holds scores")
        names = self._labels.names or ()
        if isinstance(axis, str) and axis not in names:
            raise ValueError(f"no axis is named {axis!r}; the names are {', '.join(names) or 'unknown'}")
        if checks.is_sequence(axis):
            raise ValueError(f"axis must be one axis, not {axis!r}")
        (number,) = checks.axes("axis", names.index(axis) if isinstance(axis, str) else axis, len(self.shape))
        samples = projection.as_samples(x, self._labels, self.shape, number)
        if samples.dtype.kind == "c" and self.factors[0].dtype.kind != "c":
            raise ValueError("the samples are complex, and the model is real")
        scores = self._scores(samples, number)
        if self._factor_order == 3:
            left, _, right = self.factors[number].shape
            scores = projection.labelled_scores(scores, None, self._labels, number)
            return fold(scores, 1, (left, len(scores), right))
        is_single = np.ndim(x) < len(self.shape)
        scores = projection.labelled_scores(scores, None if is_single else x, self._labels, number)
        return scores[0] if is_single else scores

    def _scores(self, samples: Any, axis: int) -> Array:
        if hasattr(samples, "tocoo"):
            checks.require_memory(24 * math.prod(samples.shape), "the samples as an array", "project a few at a time")
            samples = in_double(samples.toarray())
        # The model is linear in each factor, so the identity in place of this one gives the design matrix.
        factors, position = list(map(in_double, self.factors)), self._factor_order - 2
        shape, columns = list(factors[axis].shape), factors[axis].size // self.shape[axis]
        shape[position] = columns
        factors[axis] = fold(np.eye(columns), position, tuple(shape))
        design = unfold(replace(self, factors=tuple(factors))._full(), axis).T
        return projection.least_squares_scores(samples, axis, design, axis in self.nonnegative)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to exactly `path`, as an .npz file that `load_model` opens.

        An earlier file at `path` stays whole until the new one is complete.
        """
        # The lowest version that holds the model, so that earlier releases open what they can.
        version = 2 if isinstance(self, TensorTrain) or self.factors[0].dtype.kind == "c" else 1
        arrays = {"format": FORMAT, "version": version, "kind": self._kind, "shape": np.array(self.shape, np.int64)}
        arrays |= {f"factor_{axis}": factor for axis, factor in enumerate(self.factors)} | self._beside_factors()
        if self._layout:
            arrays["layout"] = json.dumps({"kind": self._layout.kind, **asdict(self._layout)}, default=int)
        write_archive(path, arrays | self._of_the_fit() | self._labels.arrays())

    def to_tensorly(self) -> Any:
        """A copy as TensorLy's `CPTensor`, `TuckerTensor`, `TTTensor` or `TRTensor`, in its current backend.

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
        if isinstance(self, TensorTrain):
            return tensorly.tt_tensor.TTTensor(factors)
        return tensorly.tr_tensor.TRTensor(factors)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(shape={self.shape}, rank={self.rank})"

    @abstractmethod
    def _mismatch(self) -> str | None:
        """What keeps the arrays from fitting together, if anything."""

    @abstractmethod
    def _full(self) -> Array: ...

    @abstractmethod
    def _entries(self, rows: list[Array]) -> Array:
        """The entries whose parts of each factor are `rows`."""

    def _beside_factors(self) -> dict[str, Array]:
        """The arrays that a kind of model adds to the factors, by name."""
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    def _of_the_fit(self) -> dict[str, Any]:
        """What the file keeps of how the model was fitted."""
        return {"nonnegative": np.array(self.nonnegative, np.int64)} if self.nonnegative else {}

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
    _factor_order = 3

    @property
    def rank(self) -> tuple[int, ...]:
        """The size of the bond in front of each core."""
        return tuple(len(core) for core in self.factors)

    def _mismatch(self) -> str | None:
        for n, core in enumerate(self.factors):
            if (before := self.factors[n - 1].shape[2]) != len(core):
                return f"core {n} starts with a bond of {len(core)}, and the one before it ends with {before}"
        return None

    def _full(self) -> Array:
        return ring_to_array(self.factors)

    def _entries(self, rows: list[Array]) -> Array:
        product = rows[0].transpose(1, 0, 2)
        for slices in rows[1:]:
            product = product @ slices.transpose(1, 0, 2)
        return np.trace(product, axis1=1, axis2=2)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TensorTrain(TensorRing):
    """x[i, j, …] = factors[0][:, i, :] @ factors[1][:, j, :] @ …: a ring whose first and last bond is 1.

    >>> TensorTrain(factors=(np.ones((1, 4, 3)), np.ones((3, 5, 1))))
    TensorTrain(shape=(4, 5), rank=(1, 3, 1))
    """

    _kind = "tensor-train"

    @property
    def rank(self) -> tuple[int, ...]:
        """The size of each bond, with those of 1 at both ends, as TensorLy lists them."""
        return (*super().rank, 1)

    def _mismatch(self) -> str | None:
        return "a train starts with a bond of 1" if len(self.factors[0]) > 1 else super()._mismatch()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tucker(Model):
    """x = core ×₁ factors[0] ×₂ factors[1] …, where factor n has the shape (I_n, rank[n]).

    >>> Tucker(core=np.ones((2, 3)), factors=(np.ones((4, 2)), np.ones((5, 3)))).at((0, 1))
    array(6.)
    """

    core: Array

    _kind = "tucker"

    def __post_init__(self) -> None:
        object.__setattr__(self, "core", as_floats("core", self.core))
        super().__post_init__()

    @property
    def rank(self) -> tuple[int, ...]:
        return self.core.shape

    @property
    def size(self) -> int:
        return self.core.size + super().size

    def _mismatch(self) -> str | None:
        fits = self.core.shape == tuple(factor.shape[1] for factor in self.factors)
        return None if fits else f"the core has the shape {self.core.shape}"

    def _full(self) -> Array:
        return mode_products(self.core, dict(enumerate(self.factors)))

    def _entries(self, rows: list[Array]) -> Array:
        product = rows[0] @ self.core.reshape(len(self.core), -1)
        for row in rows[1:]:
            product = np.einsum("nr,nrs->ns", row, product.reshape(*row.shape, -1))
        return product[:, 0]

    def _numbers_per_entry(self) -> int:
        return max(self.core.size // len(self.core), *self.rank)
