"""Variables that share their axes, stacked along one more, with any others that help them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..algebra.types import Array
from .base import Container


class Variables(dict[Hashable, Container]):
    """A data set. Each variable names its axes, and axes of one name are the same."""


def onto(array: Any, names: Sequence[str], wanted: Sequence[str]) -> Any:
    """With the `wanted` axes: averaged along those that are not, and of length 1 along those that it lacks."""
    if spare := tuple(axis for axis, name in enumerate(names) if name not in wanted):
        counts = (~np.isnan(array)).sum(spare)
        array = np.nansum(array, spare) / np.where(counts > 0, counts, np.nan)
    shared = [name for name in names if name in wanted]
    turned = array.transpose([shared.index(name) for name in wanted if name in shared])
    return turned[tuple(slice(None) if name in shared else None for name in wanted)]


def axes_of(variable: Container) -> tuple[str, ...]:
    assert variable.axis_names is not None
    return variable.axis_names


class Stacked(Container):
    """The results come back as a dict, with each of the `parts` in its own container."""

    def __init__(self, parts: Mapping[Hashable, Container], helpers: Mapping[Hashable, Container]) -> None:
        first = next(iter(parts.values()))
        self.parts, self.helpers = parts, helpers
        self.dimensions, self._shape = axes_of(first), first.array.shape
        dtype = np.result_type(np.float32, *(part.array.dtype for part in parts.values()))
        every = {**parts, **helpers}
        self.array = np.stack([self._laid(_floats(one), one).astype(dtype) for one in every.values()], -1)
        self.axis_names, self.columns = (*self.dimensions, "variable"), (len(self.dimensions),)
        self.coordinates = {**first.coordinates, len(self.dimensions): np.array(list(map(str, every)), object)}
        self.time_axis, self.regular, self.places = first.time_axis, first.regular, dict(first.places)
        self.variables = dict(first.variables)
        self.variables |= {str(name): one.variables.get(one.name or "", {}) for name, one in every.items()}
        self.covariates = tuple(map(str, helpers))
        self.classes = {str(name): classes for name, one in every.items() for classes in one.classes.values()}
        self.cell_axes, self.utc_offsets = first.cell_axes, first.utc_offsets
        self.flags = [flag for one in every.values() for flag in one.flags]
        self.surface, self.instances = first.surface, first.instances
        self.notes = [note for part in parts.values() for note in part.notes]
        if any(part.present is not None for part in parts.values()):
            self.present = self.mask("domain", {n: p.present for n, p in parts.items() if p.present is not None})
        if any(part.valid for part in parts.values()):
            low, high = np.array([one.valid or (-np.inf, np.inf) for one in every.values()]).T
            self.valid = low, high

    def _laid(self, array: Any, owner: Container) -> Any:
        return np.broadcast_to(onto(array, axes_of(owner), self.dimensions), self._shape)

    def mask(self, name: str, mask: Any) -> Any:
        """A mapping gives each variable a mask of its own. None applies to the helpers."""
        unlisted, masks = np.array(name != "gaps"), []
        for key, part in self.parts.items():
            own = mask.get(key, unlisted) if isinstance(mask, Mapping) else mask
            owner = part if own is not mask or hasattr(own, "dims") else next(iter(self.parts.values()))
            masks.append(self._laid(np.broadcast_to(part.mask(name, own), owner.array.shape), owner))
        return np.stack(masks + [np.broadcast_to(unlisted, self._shape)] * len(self.covariates), -1)

    def flagged(self, judge: Callable[..., Any]) -> Any:
        """A helper's flags are heeded too, and told of where it is filled itself."""
        found = [(one, one.flagged(judge)) for one in self.parts.values()]
        found += [(one, one.flagged(partial(judge, tells=False))) for one in self.helpers.values()]
        if all(marks is None for _, marks in found):
            return None
        none = np.broadcast_to(False, self._shape)
        return np.stack([none if marks is None else self._laid(marks, one) > 0 for one, marks in found], -1)

    def part(self, name: Hashable, array: Any) -> Any:
        """One variable's share of an array that broadcasts to the stack."""
        own = array[..., list(self.parts).index(name) % array.shape[-1]]
        return onto(own, self.dimensions, axes_of(self.parts[name]))

    def _split(self, array: Any, wrap: Callable[[Container, Any], Any]) -> dict[Hashable, Any]:
        return {name: wrap(part, self.part(name, array)) for name, part in self.parts.items()}

    def wrap(self, data: Array, domain: Array | None) -> Any:
        return self._split(data, lambda part, values: part.wrap(values, None))

    def wrap_companion(self, array: Array) -> Any:
        return self._split(array, lambda part, values: part.wrap_companion(values))

    def wrap_summary(self, array: Array) -> Any:
        return self._split(array, lambda part, values: part.wrap_summary(values))


def _floats(variable: Container) -> Any:
    array = variable.array.astype(np.result_type(variable.array.dtype, np.float32), copy=False)
    return array if variable.masked is None else np.where(variable.masked, np.nan, array)
