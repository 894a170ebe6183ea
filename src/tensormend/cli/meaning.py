"""From the flags that say what the data means to the library's keywords."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..containers.places import spelled
from ..formats import masks
from ..formats.kinds import FRAMES, TABLE, by_suffix, input_kind
from ..formats.source import FileError, Request, Source, listed
from . import values
from .options import Describing


def kinds_in(describing: Describing) -> dict[str, str]:
    return values.by_name([one for text in describing.kind or () for one in _each(text)])


def _each(text: str) -> Sequence[str]:
    """wd=angle,rain=intermittent is two; a comma in a name is left alone."""
    parts = values.names(text)
    return parts if all("=" in part for part in parts) else [text]


def covariates_in(describing: Describing, is_table: bool) -> tuple[list[str], list[str]]:
    """Those that are columns of the input, and the others."""
    every = [name for text in describing.covariates or () for name in values.names(text)]
    columns = [name for name in every if is_table and not is_file(name)]
    return columns, [name for name in every if name not in columns]


def is_file(text: str) -> bool:
    paths = Path(text), Path(text.rpartition(":")[0])
    return any(by_suffix(path) not in (None, FRAMES) for path in paths) or text.endswith("/")


def coords_in(describing: Describing) -> list[tuple[str, str]]:
    """The axis, or "" for the one whose labels it lists; and where its positions are."""
    split = (("", "", text) if Path(text).exists() else text.rpartition("=") for text in describing.coords or ())
    return [(axis, where) for axis, _, where in split]


def read_tables(describing: Describing) -> dict[str, dict[str, Any]]:
    """Those of --coords, which are needed before the data is read."""
    found = {}
    for _, text in coords_in(describing):
        if by_suffix(Path(text)) is TABLE and input_kind(Path(text)).load():
            from ..formats.tables.columns import read_columns

            found[text] = read_columns(Path(text), Request())
    return found


def station_names(tables: Mapping[str, Mapping[str, Any]]) -> tuple[str, ...]:
    return tuple(name for table in tables.values() if len(table) > 1 for x in table.values() for name in spelled(x))


def keywords(
    describing: Describing, sources: Sequence[Source], tables: Mapping[str, Mapping[str, Any]], request: Request
) -> dict[str, Any]:
    coords: dict[Any, Any] = {}
    for axis, text in coords_in(describing):
        given = tables[text] if text in tables else np.asarray(masks.open_beside(text, sources[0], request).array)
        given = next(iter(given.values())) if isinstance(given, Mapping) and len(given) == 1 else given
        given = given if isinstance(given, Mapping) else given.squeeze()
        coords |= dict.fromkeys(values.axes("--coords", axis or _axis_for(text, given, sources), sources) or (), given)
    return {
        "coords": coords or None,
        "periodic": values.axes("--periodic", describing.periodic, sources),
        "kinds": _spread(kinds_in(describing), sources, lambda text, _: text),
        "bounds": _spread(
            values.by_name(describing.bounds), sources, lambda text, one: values.bounds(text, one.bounds)
        ),
        "max_gap": describing.max_gap,
        "extrapolate": describing.extrapolate,
    }


def _axis_for(text: str, given: Any, sources: Sequence[Source]) -> str:
    """The one whose labels the table lists; or, if the axis has no labels to go by, the only one of that length."""
    names = set(station_names({text: given})) if isinstance(given, Mapping) else set()
    length = len(next(iter(given.values())) if isinstance(given, Mapping) else given)
    listing, fitting, choices = {}, [], {}
    for source in sources:
        for axis, size in enumerate(source.array.shape):
            name, labels = source.axis_names[axis] if source.axis_names else str(axis), source.coordinates.get(axis)
            are_names = labels is not None and labels.dtype.kind in "OU"
            choices[name] = f"{name} ({listed(map(str, source.coordinates[axis]), 4) if are_names else size})"
            if labels is not None and axis != source.time_axis:
                listing[name] = np.mean([label in names for label in spelled(labels)])
                listing[name] *= are_names or listing[name] == 1
            if size == length and not (are_names and any(isinstance(x[0], str) for x in _columns(given))):
                fitting.append(name)
    if max(listing.values(), default=0):
        return max(listing, key=lambda name: listing[name])
    if len(set(fitting)) == 1:
        return fitting[0]
    problem = (
        "fits several axes; name one, as in --coords AXIS=FILE"
        if fitting
        else "fits no axis by its names or its length"
    )
    raise FileError(f"--coords {text} {problem}; the axes are {', '.join(choices.values())}")


def _columns(given: Any) -> list[Any]:
    return list(given.values()) if isinstance(given, Mapping) else []


def _spread(texts: dict[str, str], sources: Sequence[Source], read: Callable[[Any, Source], Any]) -> Any:
    """One value for all, or one for each name. The value that has no name serves those that are not named."""
    general, first = texts.get(""), sources[0]
    named = {name: text for name, text in texts.items() if name}
    if len(sources) == 1 and not named:
        return read(general, first)
    owners = {str(source.variable): source for source in sources}
    if len(sources) == 1:
        labelled = (list(map(str, x)) for x in first.coordinates.values() if x.dtype.kind in "OU")
        owners = dict.fromkeys(next((labels for labels in labelled if named.keys() <= set(labels)), ()), first)
    found = {name: read(named.get(name, general), owners.get(name, first)) for name in {**owners, **named}}
    return {name: value for name, value in found.items() if value is not None}
