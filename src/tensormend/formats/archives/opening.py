"""Open each file, see that they fit together, and label the whole."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...algebra.types import Array
from ...containers import is_lazy
from ...tiling.streams import lazy, store_of
from ..axes import label, role
from ..folders import label_of
from ..grids.cf import labels_of
from ..grids.layout import ATTACHED, named_in
from ..grids.times import are_dates, calendar_of
from ..kinds import FRAMES, JPEG, TIFF, suffix
from ..pictures.pixels import Moving, moving_axes
from ..source import Content, Coordinate, FileError, Request, Source, listed
from ..stored import Stored, require_room
from ..streaming import Region, whole
from .archive import Archive, Frames, open_member
from .joining import FilePart, Joint, join


@dataclass(frozen=True)
class _Reopened:
    """A file in a format that is only read whole."""

    path: Path
    request: Request

    def __getitem__(self, region: Region) -> Array:
        return open_member(self.path, self.request).array[region]


def read(path: Path, request: Request) -> Source:
    order, request = request.dates, replace(request, dates=None)  # it is about the names of the files
    files, first = request.files, open_member(request.files[0], request)
    is_picture, claimed = first.kind.pixels, (len(files), *first.array.shape)
    # What 8 or 16 bits cannot hold, or what has a place, would not survive in PNG.
    plain = is_picture and (
        (first.bounds in ((0, 255), (0, 65535)) and not first.is_map)
        or any(suffix(file) not in TIFF.suffixes for file in files)
    )
    if isinstance(first, Moving):
        raise FileError(f"videos are mended one at a time; name one of {listed(file.name for file in files)}")
    streams = not plain and bool(request.must_stream and request.must_stream(claimed, first.array.dtype))
    if not streams:
        require_room(path, claimed, first.encoding.dtype)
    request = replace(request, variable=first.variable if first.kind.several else None, files=())
    each = replace(request, must_stream=lambda *_: streams)

    members, holds, warnings, elsewhere, ends, dtypes = [], set[Content](), list[str](), [], [], set()
    slack = 0.0  # the largest step between packed values
    is_static = request.helps and first.time_axis is None and not is_picture
    for file in files:
        one = open_member(file, each)
        if (difference := _difference(first, one)) == "grid" and is_picture:
            if first.is_map and one.is_map and first.coordinates and one.coordinates:
                raise FileError(
                    f"{files[0].name} and {file.name} lie on different grids, so they are no series of one place; "
                    "mend each by itself, or join or regrid them first"
                )
            elsewhere.append(file.name)
        elif difference:
            raise FileError(f"the files differ in their {difference}: {_described(first)} and {_described(one)}")
        is_static = is_static and np.array_equal(np.asarray(one.array), np.asarray(first.array), equal_nan=True)
        reader = store_of(one.array) if is_lazy(one.array) else _Reopened(file, each) if streams else one.array
        members.append(FilePart(file, one.array.shape, reader, _times(one), _place(one), _cells(one)))
        holds, warnings = holds | one.holds, warnings + one.warnings
        ends.append(one.bounds or (None, None))
        slack = max(slack, float(np.max(np.abs(one.encoding.scale))) if one.encoding.packed else 0)
        dtypes.add(one.array.dtype)
    if is_static:
        return first
    if elsewhere:
        warnings.append(f"the maps are taken to lie on one grid, but {listed(elsewhere)} and {files[0].name} do not")

    time = None if is_picture else first.time_axis
    joint = join(members, time, np.result_type(*dtypes), first.is_map or not is_picture, order)
    joined = joint.joined
    array = lazy(joined) if streams else joined[whole(joined.shape)]
    source = (Frames if is_picture else Archive)(
        path=path,
        kind=FRAMES,
        encoding=first.encoding,
        array=array,
        domain=joined.present(),
        variable=first.variable,
        attributes=first.attributes,
        holds=holds,
        taken=first.taken,
        flag_names=first.flag_names,
        understood=[*first.understood * first.kind.several, *[joint.sentence] * (not plain)],
        warnings=warnings,
        float_frames=not plain,
        joined=joined if streams else replace(joined, members=[one._replace(reader=None) for one in members]),
        request=request,
        too_narrow=[] if request.helps else _too_narrow(files, ends, array, slack),
    )
    source.bounds = tuple(None if None in side else pick(side) for side, pick in zip(zip(*ends), (min, max)))  # type: ignore[assignment] # noqa: B905
    if isinstance(source, Frames):
        source.smudged = any(suffix(file) in JPEG.suffixes for file in files)
    _label(source, replace(first, supports={}, coordinates={}) if elsewhere else first, joint)
    return source


def _too_narrow(files: tuple[Path, ...], ends: list[Any], array: Any, slack: float) -> list[str]:
    """The files that cannot store the least or the greatest value of all. `ends` has the bounds of each."""
    if len(set(ends)) == 1:
        return []
    least, most = float(np.nanmin(array)) + 2 * slack, float(np.nanmax(array)) - 2 * slack
    return [
        file.name
        for file, (low, high) in zip(files, ends, strict=True)
        if (low is not None and low > least) or (high is not None and high < most)
    ]


def _times(one: Stored) -> Array | None:
    if one.time_axis is not None:
        return one.coordinates.get(one.time_axis)
    stated = [x for name, x in one.supports.items() if not x.dimensions and role(name, x.attributes) == "T"]
    # A forecast also states when it was made.
    stated.sort(key=lambda x: x.attributes.get("standard_name") != "time")
    return labels_of(stated[0]._replace(stored=stated[0].stored.reshape(1))) if stated else None


def _cells(one: Stored) -> Callable[[], Array] | None:
    """A way to read when each of its times starts and ends, if the file says so."""
    for name, time in one.supports.items():
        if role(name, time.attributes) == "T" and (read := one.linked.get(str(time.attributes.get("bounds")))):
            return partial(_dates_like, read, time.attributes)
    return None


def _dates_like(read: Callable[[], Coordinate], attributes: dict[str, Any]) -> Array:
    return labels_of(read()._replace(attributes=attributes)).reshape(-1, 2)


def _time_bounds(members: Sequence[FilePart], dimension: str) -> Coordinate:
    cells = np.concatenate([member.cells() for member in members if member.cells])
    return Coordinate((dimension, "bnds"), cells[np.argsort(cells[:, 0])], {})


def _place(one: Stored) -> tuple[float, float] | None:
    found = {role(name, x.attributes): x for name, x in one.supports.items() if x.stored.size == 1}
    if not {"X", "Y"} <= found.keys():
        return None
    north, east = (labels_of(found[letter]._replace(stored=found[letter].stored.reshape(1))).item() for letter in "YX")
    return north, east


def _described(one: Stored) -> str:
    units = f" in {one.attributes['units']}" if "units" in one.attributes else ""
    axes = f" ({' × '.join(one.axis_names)})" if one.axis_names else ""
    return f"{one.path.name} is {'×'.join(map(str, one.array.shape))}{axes} of {one.encoding.dtype}{units}"


def _difference(first: Stored, other: Stored) -> str | None:
    def fixed(one: Stored) -> list[int]:
        return [size for axis, size in enumerate(one.array.shape) if axis != one.time_axis or one.kind.pixels]

    def time_units(one: Stored) -> Any:
        times = _times(one)
        if times is None or times.dtype.kind == "M":
            return None
        if are_dates(times):
            return calendar_of(times)
        return [x.attributes.get("units") for name, x in one.supports.items() if role(name, x.attributes) == "T"]

    if fixed(first) != fixed(other) or (first.axis_names != other.axis_names and not first.kind.pixels):
        return "axes"
    if first.kind.pixels and first.encoding.dtype != other.encoding.dtype:
        return "types"
    if str(first.attributes.get("units")) != str(other.attributes.get("units")):
        return "units"
    if time_units(first) != time_units(other):
        return "calendars or units of time"
    axes = {*first.coordinates, *other.coordinates} - {first.time_axis}
    pairs = ((first.coordinates.get(axis), other.coordinates.get(axis)) for axis in axes)
    return None if all(_alike(ours, theirs) for ours, theirs in pairs) else "grid"


def _alike(ours: Array | None, theirs: Array | None) -> bool:
    if ours is None or theirs is None:
        return False
    if len(ours) < 2 or not (ours.dtype.kind == theirs.dtype.kind == "f"):
        return len(ours) < 2 or np.array_equal(ours, theirs)
    return bool(np.abs(ours - theirs).max() <= np.abs(np.diff(ours)).min() / 2)


def _label(source: Archive, first: Stored, joint: Joint) -> None:
    joined, times = joint.joined, joint.times
    added, beside = int(joined.slots is not None), joined.slots is not None and joined.time is not None
    own = first.axis_names or tuple(f"axis_{axis + added}" for axis in range(first.array.ndim))
    is_picture = isinstance(source, Frames)
    new = "time" if times is not None and not beside and "time" not in own else "frame" if is_picture else "file"
    names = (new,) * added + own
    time = 0 if joined.time is None else joined.time + added
    if first.axis_names or not is_picture:
        label(source, names, first.supports)
        source.plane = first.plane and (first.plane[0] + added, first.plane[1] + added)
    else:
        vars(source).update(moving_axes(source.array))
    source.time_axis, source.is_map = time, first.is_map
    depths = [axis for axis in source.cell_axes or () if role(names[axis], {}) == "Z" or not is_picture]
    is_series = first.is_map and source.plane and source.array.shape[time] > 1
    source.cell_axes = tuple(sorted({*depths, *(source.plane or ())})) if is_series else None
    source.coordinates = {axis + added: x for axis, x in first.coordinates.items() if axis != joined.time}
    source.places = {axis + added: x for axis, x in first.places.items()}

    # What changes from file to file holds only for the first.
    def lasts(name: str, x: Coordinate) -> bool:
        return names[time] not in x.dimensions and role(name, x.attributes) != "T" and not (beside and not x.dimensions)

    source.supports = {name: x for name, x in first.supports.items() if lasts(name, x)}
    fixed = (name for x in source.supports.values() for name in named_in(x.attributes, ATTACHED))
    source.linked = {name: first.linked[name] for name in fixed if name in first.linked}
    timed = [x for name, x in first.supports.items() if role(name, x.attributes) == "T"]
    source.note(
        Content.OTHER_ARRAYS,
        len({*first.supports, *first.linked}) > len({*source.supports, *source.linked}) + bool(timed),
    )
    if times is not None:
        counted = timed[0].attributes if timed and not are_dates(times) else {}
        attributes: dict[str, Any] = {key: counted[key] for key in ("units", "calendar") if key in counted}
        if not beside and are_dates(times) and all(member.cells for member in joined.members):
            attributes["bounds"] = name = f"{names[time]}_bnds"
            source.linked[name] = partial(_time_bounds, joined.members, names[time])
        source.coordinates[time], source.supports[names[time]] = times, Coordinate((names[time],), times, attributes)
    if beside:
        source.coordinates[0] = np.array([label_of(file) for file in source.files], object)
        source.supports[new] = Coordinate((new,), source.coordinates[0], {})
        places = [member.place for member in joined.members]
        if None not in places and len(set(places)) > 1:
            source.places[0] = dict(zip(("lat", "lon"), np.transpose(np.array(places)), strict=True))
