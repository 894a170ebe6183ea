"""A result as labelled arrays, cut and turned for drawing."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..algebra.types import Array, Shape
from ..containers import Container, is_instance, unpack
from ..core.records import Question, Recovery, Split
from ..runtime.text import printable

BAND = 0.95


@dataclass(frozen=True, eq=False)
class Axis:
    number: int  # in the user's data
    given_name: str | None
    labels: Array  # one for each slice: numbers, dates, times of day or text
    labelled: bool  # false if the labels only count the slices

    @classmethod
    def of(cls, number: int, size: int, name: object, labels: Any) -> "Axis":
        name = None if name in (None, f"axis_{number}", f"dim_{number}") else printable(str(name))
        if labels is None or len(labels) != size:
            return cls(number, name, np.arange(size), False)
        array = np.ma.getdata(np.asarray(labels))
        if array.ndim > 1 or array.dtype.kind not in "iufmM":
            array = np.array([printable(str(label)) for label in labels])
        return cls(number, name, array, True)

    @property
    def name(self) -> str:
        return self.given_name or f"axis {self.number}"

    @property
    def positions(self) -> Array:
        """Where to draw each slice: at its label, if the labels are numbers or dates in order."""
        if self.labels.dtype.kind in "iufM":
            earlier, later = self.labels[:-1], self.labels[1:]
            if ((earlier <= later).all() or (earlier >= later).all()) and self.labels[0] != self.labels[-1]:
                return self.labels
        return np.arange(len(self.labels))

    def label(self, index: int, exact: bool = False) -> str:
        value, kind = self.labels[index], self.labels.dtype.kind
        if kind == "M":
            return str(np.datetime_as_string(value, "auto")).replace("T", " ")
        if kind == "m":
            return str(value.astype("m8[s]").item()).removesuffix(":00")
        if kind == "f":
            return str(value).removesuffix(".0") if exact else f"{value:.6g}"
        return str(value)

    def caption(self, index: int, exact: bool = False) -> str:
        """A slice's label, after the axis's name unless it speaks for itself."""
        if self.labels.dtype.kind in "UM":
            return self.label(index)
        return f"{self.name}{' ' if self.given_name else ': '}{self.label(index, exact)}"


@dataclass(frozen=True, eq=False)
class Scene:
    """Arrays of one shape. Cuts and turns are views, so only what is drawn gets copied."""

    axes: tuple[Axis, ...]
    given: Array  # means nothing under a gap
    mended: Array
    filled: Array
    inside: Array
    outliers: Array | None = None
    std: Array | None = None
    units: str = ""
    low: Array | None = None  # the ends of the band round each fill
    high: Array | None = None
    kinds: Array | None = None
    classes: Mapping[str, Any] = field(default_factory=dict)  # the texts of each category, by its name
    denoised: bool = False

    @property
    def shape(self) -> Shape:
        return self.mended.shape

    @property
    def before(self) -> Array:
        return np.where(self.inside & ~self.filled, self.given, np.float64(np.nan))

    @property
    def after(self) -> Array:
        return np.where(self.inside, self.mended, np.float64(np.nan))

    @property
    def changed(self) -> Array:
        return self.filled if self.outliers is None else self.filled | self.outliers

    @property
    def notable(self) -> Array:
        """What a view should show first: a verdict on a reading needs checking more than a fill does."""
        return self.outliers if self.outliers is not None and self.outliers.any() else self.filled

    @property
    def kind(self) -> str:
        """Of one series."""
        return "real" if self.kinds is None else str(self.kinds.flat[0])

    def share(self, marked: Array) -> float:
        return float(np.count_nonzero(marked) / np.count_nonzero(self.inside))

    def moved(self, move: Callable[[Array], Array], axes: Sequence[Axis]) -> "Scene":
        arrays: dict[str, Any] = {
            name: move(value) for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(self, axes=tuple(axes), **arrays)

    def __getitem__(self, index: tuple[int | slice, ...]) -> "Scene":
        padded = (*index, *[slice(None)] * (len(self.axes) - len(index)))
        axes = [
            replace(axis, labels=axis.labels[part])
            for axis, part in zip(self.axes, padded, strict=True)
            if isinstance(part, slice)
        ]
        return self.moved(lambda array: array[padded], axes)

    def ending_in(self, *last: int) -> "Scene":
        """The scene with these axes moved to the back."""
        order = [axis for axis in range(len(self.axes)) if axis not in last] + list(last)
        return self.moved(lambda array: array.transpose(order), [self.axes[axis] for axis in order])

    def thinned(self, *most: int) -> "Scene":
        """Every so many slices, so that no axis is longer than its limit."""
        return self[tuple(slice(None, None, math.ceil(n / limit)) for n, limit in zip(self.shape, most, strict=False))]

    def caption(self, index: Sequence[int]) -> str:
        """The labels of a slice of the leading axes; or, where they have none, its index as NumPy spells it."""
        if index and not any(axis.given_name or axis.labelled for axis in self.axes[: len(index)]):
            parts = {axis.number: axis.label(i) for axis, i in zip(self.axes, index, strict=False)}
            return f"[{', '.join(parts.get(number, ':') for number in range(len(self.axes)))}]"
        return ", ".join(axis.caption(i) for axis, i in zip(self.axes, index, strict=False) if len(axis.labels) > 1)


def labelled_axes(
    shape: Shape, data: Any, names: Sequence[object] | None, coordinates: Mapping[int, Any] | None
) -> tuple[Axis, ...]:
    """The axes of `data`, with the labels that are given, or else those that an xarray or pandas object carries."""
    if coordinates is None and hasattr(data, "dims"):
        coordinates = {axis: data[name].values for axis, name in enumerate(data.dims) if name in data.coords}
    elif coordinates is None and is_instance(data, "pandas", "Series", "DataFrame"):
        coordinates = getattr(unpack(data), "coordinates", None)
    if names is None or len(names) != len(shape):
        names = [None] * len(shape)
    return tuple(Axis.of(axis, size, names[axis], (coordinates or {}).get(axis)) for axis, size in enumerate(shape))


def unit_text(units: object) -> str:
    return units if isinstance(units, str) and units != "1" else ""  # CF writes 1 for a pure number


def scene_of(
    result: Recovery,
    names: Sequence[object] | None = None,
    coordinates: Mapping[int, Any] | None = None,
    units: object = None,
) -> Scene:
    plain = result._plain
    if plain is None:
        raise ValueError("a result of sparse or Dask input has no array in memory to plot; complete a dense part of it")
    shape, labels = plain.after.shape, plain.labels
    coordinates = labels.coordinates if coordinates is None and labels else coordinates
    axes = labelled_axes(shape, result.data, names or plain.axis_names, coordinates)
    inside = np.broadcast_to(True, shape) if plain.domain is None else plain.domain
    units = (units_of(labels) if labels else getattr(result.data, "attrs", {}).get("units")) if units is None else units
    scene = Scene(
        axes, plain.before, plain.after, plain.was_filled, inside, plain.outliers, plain.std, unit_text(units)
    )
    scene = replace(scene, denoised=result.noise is not None)
    if plain.answers:
        low, high = (np.asarray(plain.answers(Question((1 + side * BAND) / 2))) for side in (-1, 1))
        scene = replace(scene, low=low, high=high)
    kinds = None if result._kinds is None else np.broadcast_to(result._kinds, shape)
    return replace(scene, kinds=kinds, classes=labels.classes if labels else {})


def units_of(labels: Container) -> str:
    return unit_text(labels.variables.get(labels.name or "", {}).get("units"))


def separation_scene(
    separation: Split, names: Sequence[object] | None = None, coordinates: Mapping[int, Any] | None = None
) -> Scene:
    """The background stands in for the mended data, and the mask for its outliers."""
    plain = separation._plain
    shape = plain.video.shape
    axes = labelled_axes(shape, separation.background, names or plain.axis_names, coordinates)
    return Scene(
        axes, plain.video, plain.background, np.broadcast_to(False, shape), np.isfinite(plain.video), plain.mask
    )


def telling(scores: Array, count: int) -> list[tuple[int, ...]]:
    """The indices of up to `count` high scores, spread out: the highest of each stretch, or the middle near-tie."""
    flat = scores.ravel()
    candidates = np.flatnonzero(flat) if flat.any() else np.arange(flat.size)
    chosen = []
    for stretch in np.array_split(candidates, min(count, len(candidates))):
        close = stretch[flat[stretch] >= 0.9 * flat[stretch].max()]
        chosen.append(tuple(map(int, np.unravel_index(close[len(close) // 2], scores.shape))))
    return chosen


def busiest(counts: Array, width: int) -> slice:
    """The stretch of this width that is centred best on the highest counts."""
    if len(counts) <= width:
        return slice(0, len(counts))
    if not counts.any():
        return slice((len(counts) - width) // 2, (len(counts) + width) // 2)
    # Two running sums make a triangular window, which peaks in the middle of a gap.
    sums = np.pad(counts.astype(np.int64), width // 2 - 1)
    for _ in range(2):
        total = np.concatenate([[0], np.cumsum(sums)])
        sums = total[width // 2 :] - total[: -(width // 2)]
    start = int(np.clip(sums.argmax() - width // 2, 0, len(counts) - width))
    return slice(start, start + width)
