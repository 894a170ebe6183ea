"""What a model remembers of its data's labels, so that its file can be read and expanded alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ..algebra.types import Array, Shape


@dataclass(frozen=True, eq=False)
class ModelLabels:
    names: tuple[str, ...] | None = None
    coordinates: Mapping[int, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, names: Sequence[object] | None, coordinates: Mapping[int, Any], shape: Shape) -> Self:
        """Only what fits `shape`. Objects become text, since a file holds no pickle."""
        kept = {}
        for axis, labels in coordinates.items():
            if np.shape(labels) == (shape[axis],):
                array = np.asarray(labels)
                kept[axis] = array if array.dtype.kind in "iufmMU" else np.array([str(label) for label in array])
        return cls(tuple(map(str, names)) if names is not None and len(names) == len(shape) else None, kept)

    @classmethod
    def stored_in(cls, arrays: Mapping[str, Array], shape: Shape) -> Self:
        coordinates = {axis: arrays[key] for axis in range(len(shape)) if (key := f"labels_{axis}") in arrays}
        return cls.of(np.ravel(arrays.get("axis_names", [])).tolist(), coordinates, shape)

    def arrays(self) -> dict[str, Array]:
        names = {"axis_names": np.array(self.names)} if self.names else {}
        return names | {f"labels_{axis}": labels for axis, labels in self.coordinates.items()}
