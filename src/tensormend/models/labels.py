"""What a model remembers of its data besides the values, so that its file can be read and expanded alone."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ..algebra.types import Array, Shape


@dataclass(frozen=True, eq=False)
class ModelLabels:
    names: tuple[str, ...] | None = None
    coordinates: Mapping[int, Array] = field(default_factory=dict)
    domain: Array | None = None  # it broadcasts to the data
    variable: str | None = None
    units: str | None = None

    @classmethod
    def of(
        cls, shape: Shape, names: Sequence[object] | None, coordinates: Mapping[int, Any], domain: Any, *words: object
    ) -> Self:
        """Only what fits `shape`. Objects become text, since a file holds no pickle. `words` are the last fields."""
        kept = {}
        for axis, labels in coordinates.items():
            if np.shape(labels) == (shape[axis],):
                array = np.asarray(labels)
                kept[axis] = array if array.dtype.kind in "iufmMU" else np.array([str(label) for label in array])
        for axis in range(len(shape) if domain is not None else 0):
            first = domain.take([0], axis)
            domain = first if (domain == first).all() else domain
        return cls(
            tuple(map(str, names)) if names is not None and len(names) == len(shape) else None,
            kept,
            None if domain is None or domain.all() else domain,
            *(word if isinstance(word, str) else None for word in words),
        )

    @classmethod
    def stored_in(cls, arrays: Mapping[str, Array], shape: Shape) -> Self:
        coordinates = {axis: arrays[key] for axis in range(len(shape)) if (key := f"labels_{axis}") in arrays}
        domain = None
        if "domain_bits" in arrays:
            own = tuple(arrays["domain_shape"].tolist())
            if len(own) != len(shape) or np.broadcast_shapes(own, shape) != shape:
                raise ValueError(f"its domain does not fit the shape {shape}")
            domain = np.unpackbits(arrays["domain_bits"], count=math.prod(own)).reshape(own) > 0
        words = (str(arrays[key]) if key in arrays else None for key in ("variable", "units"))
        return cls.of(shape, np.ravel(arrays.get("axis_names", [])).tolist(), coordinates, domain, *words)

    def arrays(self) -> dict[str, Any]:
        arrays: dict[str, Any] = {"axis_names": self.names, "variable": self.variable, "units": self.units}
        arrays |= {f"labels_{axis}": labels for axis, labels in self.coordinates.items()}
        if self.domain is not None:
            arrays |= {"domain_bits": np.packbits(self.domain), "domain_shape": self.domain.shape}
        return {key: value for key, value in arrays.items() if value is not None}
