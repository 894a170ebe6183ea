"""The variables that a command works on, and how they go to the library."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..containers.base import Labelled
from ..containers.matching import matched
from ..containers.stacked import Variables, onto
from ..formats import masks
from ..formats.source import FileError, Request, Source

_LABELS = (
    "axis_names",
    "coordinates",
    "time_axis",
    "columns",
    "regular",
    "samples",
    "utc_offsets",
    "places",
    "classes",
    "cell_axes",
    "flags",
    "subjects",
    "groups",
    "limits",
    "surface",
    "instances",
)


def labelled(source: Source, array: Any) -> Labelled:
    attributes = {name: support.attributes for name, support in source.supports.items()}
    attributes[source.variable or ""] = source.attributes
    labels = {name: getattr(source, name) for name in _LABELS}
    return Labelled(array, name=source.variable, variables=attributes, present=source.domain, **labels)


def together(sources: Sequence[Source], arrays: Sequence[Any], helpers: Sequence[Source]) -> Any:
    """What the library gets as its data."""
    return labelled(sources[0], arrays[0]) if len(sources) == 1 else as_data_set(sources, arrays, helpers)


def as_data_set(sources: Sequence[Source], arrays: Sequence[Any], helpers: Sequence[Source]) -> Variables:
    pairs = [*zip(sources, arrays, strict=True), *((helper, helper.array) for helper in helpers)]
    return Variables((source.variable, labelled(source, array)) for source, array in pairs)


def apart(sources: Sequence[Source], answer: Any) -> list[Any]:
    """One for each source, of what the library returns for them all."""
    return [answer[source.variable] for source in sources] if isinstance(answer, dict) else [answer]


def name_axes(sources: Sequence[Source]) -> None:
    """See that variables agree on their axes. Where the file names none, axes of one length are taken for one."""
    largest = max(sources, key=lambda source: (source.array.ndim, source.array.size))
    largest.axis_names = largest.axis_names or tuple(f"axis_{axis}" for axis in range(largest.array.ndim))
    sizes = dict(zip(largest.axis_names, largest.array.shape, strict=True))
    for source in sources:
        free, names = dict(sizes), list(source.axis_names or [""] * source.array.ndim)
        for axis, size in enumerate(source.array.shape):
            if source is not largest and (not names[axis] or names[axis].startswith("axis_")):
                alike = (name for name in free if free[name] == size and name not in (source.axis_names or ())[:axis])
                names[axis] = next(alike, f"{source.name}_axis_{axis}")
            if sizes.setdefault(names[axis], size) != size:
                raise FileError(
                    f"{source.variable} has {size} along {names[axis]}, and the others {sizes[names[axis]]}"
                )
            free.pop(names[axis], None)
        source.axis_names = tuple(names)
    for source in sources:
        others = {name for other in sources if other is not source for name in other.axis_names or ()}
        if not others & set(source.axis_names or ()):
            source.warnings.append(f"{source.variable} shares no axis with the other variables, so they cannot help it")


def covariates(text: str, sources: Sequence[Source], request: Request) -> list[Source]:
    """A variable of the input, or another file, with the data's own axes. Each column of a table is one."""
    helper, data = masks.open_beside(text, sources[0], request), max(sources, key=lambda one: one.array.ndim)
    names, array = list(helper.axis_names or ()), helper.array
    for axis, same in enumerate(masks.same_axes(helper, data)):
        if same is not None and data.axis_names:
            names[axis] = data.axis_names[same]
    own = {name: (one, axis) for one in sources[::-1] for axis, name in enumerate(one.axis_names or ())}
    across = helper.columns[0] if len(helper.columns) == 1 else None
    shared = [
        axis for axis, name in enumerate(names) if name in own and axis != across and not name.startswith("axis_")
    ]
    if not shared or any(name.startswith("axis_") for name in names):
        array = masks.laid_over("--covariates", text, array, helper, data)
        kept = [axis for axis, size in enumerate(array.shape) if size > 1]
        everywhere = data.axis_names or tuple(f"axis_{axis}" for axis in range(array.ndim))
        names, array, across = [everywhere[axis] for axis in kept], array.squeeze(), None
    else:
        for axis in shared:
            array = _aligned(text, array, axis, helper.coordinates.get(axis), *own[names[axis]])
    found = replace(helper, array=array, axis_names=tuple(names), variable=helper.variable or text)
    if across is None:
        return [found]
    rest = tuple(name for axis, name in enumerate(names) if axis != across)
    return [
        replace(found, array=array.take(place, across), axis_names=rest, variable=str(title))
        for place, title in enumerate(helper.coordinates[across])
    ]


def as_array(helper: Source, data: Source) -> Any:
    """A covariate that broadcasts to the data. In a table it is one more column."""
    names = data.axis_names or tuple(f"axis_{axis}" for axis in range(data.array.ndim))
    return onto(helper.array, helper.axis_names or (), names)


def _aligned(text: str, array: Any, axis: int, labels: Any, data: Source, own: int) -> Any:
    """In the order of the data's labels, with gaps where the covariate lacks a time."""
    wanted = data.coordinates.get(own)
    name = (data.axis_names or ())[own]
    if labels is not None and wanted is not None:
        absent = np.nan if own == data.time_axis else None
        array = matched(f"--covariates {text}", array, axis, labels, wanted, name, absent)
    if array.shape[axis] != (size := data.array.shape[own]):
        raise FileError(f"--covariates {text} has {array.shape[axis]:,} along {name}, and the data {size:,}")
    return array
