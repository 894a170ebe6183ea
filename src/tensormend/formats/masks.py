"""Masks from files, laid over the data."""

from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.neighbours import adjacent_pairs
from ..algebra.types import Axes, Shape
from ..containers.labels import cf_axis
from ..containers.matching import matched
from ..structure.flags import Flag
from . import open_source
from .absent_times import Extended
from .flags import marked, marked_by, own_flags, split_codes
from .folders import members
from .kinds import FRAMES, TABLE, by_suffix, input_kind
from .source import FileError, Request, Source, listed


def locate(text: str, beside: Path) -> tuple[Path, str | None]:
    """The file and the variable that FILE, FILE:VARIABLE, or a VARIABLE of the file `beside` stands for."""
    file, _, variable = text.rpartition(":")
    if Path(text).exists():
        return Path(text), None
    if file and Path(file).exists():
        return Path(file), variable
    looks_like_file = by_suffix(Path(text)) not in (None, FRAMES)
    return (beside, text) if input_kind(beside).several and not looks_like_file else (Path(text), None)


def open_beside(text: str, data: Source, request: Request) -> Source:
    """A mask or a covariate."""
    first = request.files[0] if request.files else data.path
    path, variable = locate(text, first)
    files = request.files if path == first and variable else ()
    plain = Request(must_stream=request.must_stream)
    if input_kind(members(path)[0][0] if input_kind(path) is FRAMES else path) is TABLE:
        plain = replace(request, missing=(), named=(), categories=(), stations=())
    return open_source(data.path if files else path, replace(plain, variable=variable, files=files, helps=True))


def read_mask(flag: str, text: str, data: Source, request: Request) -> Any:
    """Booleans with as many axes as the data, which broadcast to it."""
    where, codes = split_codes(text)
    if codes is not None:
        return _mask_by_codes(flag, where, codes, data, request)
    mask = open_beside(text, data, request)
    marks = mask.marks()
    if input_kind(mask.path).pixels and mask.bounds == (0, 255) and not mask.variable and flag != "--domain":
        data.warnings += _check_painted(flag, text, mask.array, marks)
    return laid_over(flag, text, marks, mask, data)


def _mask_by_codes(flag: str, where: str, codes: list[str], data: Source, request: Request) -> Any:
    """True where a column, a band, a variable or a file has one of the codes."""
    if flags := own_flags(where, data):
        return marked_by(flag, flags, codes, data)
    if data.titles and not (Path(where).exists() or ":" in where):
        raise FileError(f"{flag} names {where!r}, but the columns of {data.path} are {listed(data.titles, 20)}")
    mask = open_beside(where, data, request)
    return laid_over(flag, where, marked(flag, where, mask.array, mask.attributes, codes), mask, data)


def linked_flags(data: Source, request: Request) -> list[Flag]:
    """The variables of the file that are the quality flags of the data, with its axes."""
    flags = []
    for name in data.flag_names:
        one = open_source(data.path, replace(request, variable=name, missing=(), helps=True))
        codes = laid_over("the flag", name, one.array, one, data)
        flags.append(Flag(name=one.name, variable=data.variable or "", codes=codes, attributes=one.attributes))
    return flags


def laid_over(flag: str, text: str, marks: Any, mask: Source, data: Source) -> Any:
    """`marks`, which come from the file `mask`, with the data's axes.

    They are matched by their names and coordinates, as in the library; or, without names, by their lengths.
    """
    shape = data.array.shape
    shared = {axis: own for axis, own in enumerate(same_axes(mask, data)[: marks.ndim]) if own is not None}
    if shared and len(set(shared.values())) == len(shared):
        for axis, own in shared.items():
            marks = _in_order(flag, text, marks, mask, axis, data, own)
        spare = other_axes(marks.ndim, *shared)
        if all(marks.shape[axis] == 1 for axis in spare):
            placed = _placed(marks.squeeze(spare) if spare else marks, tuple(shared.values()), shape)
            if placed is not None:
                return placed
    if marks.ndim == len(shape) and (placed := _placed(marks, tuple(range(len(shape))), shape)) is not None:
        return placed

    marks = marks.squeeze()
    choices = [axes for axes in combinations(range(len(shape)), marks.ndim) if _placed(marks, axes, shape) is not None]
    if data.plane and (placed := _placed(marks, data.plane, shape)) is not None:
        return placed
    if not choices:
        raise FileError(
            f"{flag} {text} has the shape {_spelled(marks.shape)}, which does not fit the data's {_spelled(shape)}"
        )
    if len(choices) > 1:
        ways = (tuple(size if axis in axes else 1 for axis, size in enumerate(shape)) for axes in choices)
        raise FileError(
            f"{flag} {text} fits the data's {_spelled(shape)} in several ways; "
            f"save it with the shape {' or '.join(map(_spelled, ways))}"
        )
    return _placed(marks, choices[0], shape)


def same_axes(mask: Source, data: Source) -> list[Any]:
    """For each axis of the mask, the data's that has its name or its role, as lat has that of latitude; or None."""
    names = data.axis_names or ()
    roles = [cf_axis(name, _attributes(data, name)) for name in names]
    found: list[Any] = []
    for axis, name in enumerate(mask.axis_names or ()):
        role = cf_axis(name, _attributes(mask, name))
        if name in names:
            found.append(names.index(name))
        elif axis == mask.time_axis:
            found.append(data.time_axis)
        elif role and roles.count(role) == 1 and axis in mask.coordinates and not mask.columns:
            found.append(roles.index(role))
        else:
            found.append(None)
    return found


def _attributes(source: Source, name: str) -> dict[str, Any]:
    return source.supports[name].attributes if name in source.supports else {}


def _in_order(flag: str, text: str, marks: Any, mask: Source, axis: int, data: Source, own: int) -> Any:
    """`marks`, with its slices along `axis` in the order of the data's labels along its `own`."""
    labels, wanted = mask.coordinates.get(axis), data.coordinates.get(own)
    if labels is None or wanted is None:
        return marks
    absent = None
    if input_kind(mask.path) is TABLE and (axis == mask.time_axis or labels.dtype.kind in "OU"):
        # As in a DataFrame, what a mask does not mention stays as it is. Columns with other titles go by their order.
        if axis in mask.columns and not set(labels) & set(wanted):
            return marks
        absent = flag != "--gaps"
    elif isinstance(data, Extended) and own == data.time_axis and marks.shape[axis] > 1:
        absent = flag != "--gaps"
    elif marks.shape[axis] == 1 or (input_kind(mask.path) is TABLE and len(labels) != len(wanted)):
        return marks
    return matched(f"{flag} {text}", marks, axis, labels, wanted, (data.axis_names or ())[own], absent)


def _check_painted(flag: str, text: str, pixels: Any, marks: Any) -> list[str]:
    """Catch the two usual slips, either of which would replace nearly all of a photo. Returns warnings."""
    if ((pixels > 16) & (pixels < 240)).mean() > 0.5 and len(np.unique(pixels)) > 32:
        raise FileError(
            f"{flag} {text} looks like a photo; a mask is white strokes on black, or paint on a clear layer"
        )
    kept = (marks if flag == "--observed" else ~marks).ravel()
    if kept.mean() < 0.25 and adjacent_pairs(kept, 0) > 0.45 * kept.sum():  # few pixels, and in strokes
        other = "--gaps" if flag == "--observed" else "--observed"
        return [
            f"{flag} {text} leaves only {100 * kept.mean():.2g} % of the pixels; if those are the damage, use {other}"
        ]
    return []


def _placed(marks: Any, axes: Axes, shape: Shape) -> Any:
    """`marks` with its axes along `axes` of `shape`, or None if it does not fit."""
    if marks.ndim != len(axes) or any(size not in (1, shape[a]) for size, a in zip(marks.shape, axes, strict=True)):
        return None
    in_order = marks.transpose([int(axis) for axis in np.argsort(axes)])
    return in_order[tuple(slice(None) if axis in axes else None for axis in range(len(shape)))]


def _spelled(shape: Shape) -> str:
    return "×".join(map(str, shape))


def named_domain(text: str, data: Source, request: Request) -> Any:
    """The mask that --domain names. Some mark the land and some the sea: the side that holds the data is meant."""
    inside = read_mask("--domain", text, data, request)
    spread = tuple(axis for axis, size in enumerate(inside.shape) if size == 1)
    seen = (~np.isnan(data.array)).any(spread, keepdims=True)
    counts = np.asarray(np.stack([(seen & inside).sum(), inside.sum(), (seen & ~inside).sum(), (~inside).sum()]))
    seen_inside, cells_inside, seen_outside, cells_outside = map(float, counts)
    if spread and seen_inside * cells_outside * 20 < seen_outside * cells_inside:
        data.understood.append(f"{text} marks where there is no data, so the domain is where it is 0.")
        return ~inside
    return inside
