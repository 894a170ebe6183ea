"""The data and its masks, read one window at a time."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, TypeVar

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.types import Array, Shape
from ..core.inputs import as_mask, check_exact
from ..runtime.threads import parallel_map
from .grid import Region, shrunk, within

Out = TypeVar("Out")


@dataclass(frozen=True, eq=False)
class Window:
    """A part of the data, in memory. Its arrays may be views of the user's."""

    region: Region
    data: Array
    known: Array
    domain: Array | None
    left: Array  # why an entry is not to be written, or 0

    @classmethod
    def of(cls, region: Region, layers: dict[str, Array]) -> "Window":
        data = layers["data"]
        masks = {name: as_mask(name, mask, data.shape) for name, mask in layers.items() if name not in ("data", "left")}
        domain = masks.get("domain")
        known = data == data if data.dtype.kind == "f" else np.ones(data.shape, bool)
        for name, mask in masks.items():
            known &= ~mask if name in ("gaps", "masked") else mask
        if data.dtype.kind in "iu" and data.dtype.itemsize > 4 and known.any():
            check_exact(data[known])
        return cls(region, data, known, domain, np.broadcast_to(layers.get("left", np.int8(0)), data.shape))

    @cached_property
    def gaps(self) -> Array:
        gaps = ~self.known if self.domain is None else self.domain & ~self.known
        return gaps & (self.left == 0) if any(self.left.strides) or self.left.flat[0] else gaps

    def part(self, region: Region) -> "Window":
        here = within(region, self.region)
        return Window(
            region,
            self.data[here],
            self.known[here],
            None if self.domain is None else self.domain[here],
            self.left[here],
        )


def mask_region(shape: Shape, region: Region) -> Region:
    """The part of a layer of this shape that broadcasts to `region` of the data."""
    trailing = region[len(region) - len(shape) :]
    return tuple(slice(0, 1) if size == 1 else part for size, part in zip(shape, trailing, strict=True))


@dataclass(frozen=True, eq=False)
class Layers:
    """NumPy arrays, memory-mapped ones too: "data", and any of "gaps", "observed", "masked", "domain", "left"."""

    arrays: dict[str, Any]

    def __post_init__(self) -> None:
        for name, layer in self.arrays.items():
            as_mask(name, np.broadcast_to(False, layer.shape), self.shape)

    @property
    def shape(self) -> Shape:
        return tuple(self.arrays["data"].shape)

    @property
    def survey_limit(self) -> float:
        """The entries that may be read before the work starts."""
        return math.inf

    def read(self, region: Region) -> Window:
        parts = {name: np.asarray(layer[mask_region(layer.shape, region)]) for name, layer in self.arrays.items()}
        return Window.of(region, parts)

    def along(self, axis: int, function: Callable[[Window], Array]) -> Any:
        """Bytes, one for each entry, from a function of windows that span `axis`."""
        found = np.empty(self.shape, np.int8)
        for region in product(*self.spanning(axis)):
            found[region] = function(self.read(region))
        return found

    def spanning(self, axis: int) -> list[list[slice]]:
        sides = shrunk(self.shape, other_axes(len(self.shape), axis), 2**21)
        return [
            [slice(at, min(at + side, size)) for at in range(0, size, side)]
            for size, side in zip(self.shape, sides, strict=True)
        ]

    def map(self, function: Callable[[Window], Out], regions: Iterable[Region]) -> list[Out]:
        return parallel_map(lambda region: function(self.read(region)), regions)
