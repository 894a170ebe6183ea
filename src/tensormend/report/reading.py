"""What kind of data a scene holds, judged by its labels and by how alike its neighbours are."""

import itertools
import math
import re
from typing import NamedTuple

import numpy as np

from ..algebra.types import Axes
from ..core.order import likeness
from .scene import Axis, Scene

_NORTH, _EAST = r"(.*_|[rx])?lat(itude)?(_.*)?|northing", r"(.*_|[rx])?lon(g|gitude)?(_.*)?|easting"
_PLANES = ((_NORTH, _EAST), ("y", "x"), ("rows?|height", "col(umn)?s?|width"))
_TIME = r"t|time|date|datetime|timestamp|day|hour|time.of.day|month|year"
_SHORTEST_SIDE = 12


class Pictures(NamedTuple):
    """A photo, or a stack of pictures or maps."""

    plane: tuple[int, int]  # the vertical axis and the horizontal one
    colour: int | None
    is_map: bool
    upwards: bool  # the vertical axis counts up from the bottom
    depth: int | None  # the third axis of a volume
    along: int | None  # an ordered axis through the stack: time, or wavelength


class Series(NamedTuple):
    time: Axes  # one axis, or days and then the time of day


def kind_of(scene: Scene, declared: Axes | None) -> Pictures | Series | None:
    """None stands for a matrix or tensor with no order to it."""
    roughness = _ordered_roughness(scene, declared)
    long_axes = [axis for axis, size in enumerate(scene.shape) if size > 1]
    if len(long_axes) < 2:
        return Series(tuple(long_axes) or (0,))
    if plane := _named_plane(scene) or _likely_plane(scene, roughness):
        return _pictures(scene, plane, roughness)
    times = [axis for axis in long_axes if _is_time(scene, axis)]
    if not (times or roughness):
        return None
    inner = min(times or roughness, key=lambda axis: (roughness.get(axis, 1), -axis))
    if len(times) > 1:
        return Series((times[-2], times[-1]))
    if not times and len(long_axes) > 2:
        outer = min((axis for axis in long_axes if axis != inner), key=lambda axis: _seam(scene, axis, inner))
        if _seam(scene, outer, inner) < 2:
            return Series((outer, inner))
    return Series((inner,))


def _ordered_roughness(scene: Scene, declared: Axes | None) -> dict[int, float]:
    measured = {
        axis: likeness(scene.mended, scene.inside & ~np.isnan(scene.mended), axis) for axis in range(len(scene.shape))
    }
    return {
        axis: max(found.ratio, 1e-3)
        for axis, found in measured.items()
        if scene.shape[axis] > 1 and (found.ordered if declared is None else axis in declared)
    }


def _is_named(axis: Axis, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, axis.name.lower()))


def _is_time(scene: Scene, axis: int) -> bool:
    return _is_named(scene.axes[axis], _TIME) or scene.axes[axis].labels.dtype.kind in "mM"


def _may_be_side(scene: Scene, axis: int) -> bool:
    return scene.shape[axis] > 1 and scene.axes[axis].labels.dtype.kind != "U" and not _is_time(scene, axis)


def _named_plane(scene: Scene) -> tuple[int, int] | None:
    sides = [axis for axis in scene.axes if _may_be_side(scene, axis.number)]
    for patterns in _PLANES:
        rows, columns = ([axis.number for axis in sides if _is_named(axis, pattern)] for pattern in patterns)
        if rows and columns:
            return rows[0], columns[0]
    return None


def _likely_plane(scene: Scene, roughness: dict[int, float]) -> tuple[int, int] | None:
    """Two axes side by side that resemble each other in length and in roughness, and span the most detail."""
    shape, costs = scene.shape, {}
    long_axes = [axis for axis, size in enumerate(shape) if size > 1]
    for a, b in itertools.pairwise(long_axes):
        if min(shape[a], shape[b]) < _SHORTEST_SIDE or not (_may_be_side(scene, a) and _may_be_side(scene, b)):
            continue
        stretch = abs(math.log(shape[a] / shape[b]))
        # A land mask or colour channels vouch for a picture, however it is textured.
        vouched = 3 in shape or not scene.inside.all()
        if a in roughness and b in roughness and stretch <= math.log(4):
            unlike = abs(math.log(roughness[a] / roughness[b]))
            if unlike <= math.log(3) or vouched or len(long_axes) == 2:
                costs[a, b] = unlike + stretch / 2 - 1.5 * math.log(_detail(scene, a, b))
    return min(costs, key=costs.__getitem__, default=None)


def _detail(scene: Scene, a: int, b: int) -> float:
    """The share of the middle cut's singular values past the third. A cut along wavelength or time has little."""
    stack = scene.ending_in(a, b)
    cut = stack[tuple(size // 2 for size in stack.shape[:-2])].thinned(64, 64).after
    known = np.isfinite(cut)
    sizes = np.linalg.svdvals(np.where(known, cut - cut[known].mean(), 0)) if known.any() else np.zeros(1)
    return max(0.01, float(sizes[3:].sum() / (sizes.sum() or 1)))


def _pictures(scene: Scene, plane: tuple[int, int], roughness: dict[int, float]) -> Pictures:
    shape, vertical = scene.shape, scene.axes[plane[0]]
    others = [axis for axis, size in enumerate(shape) if axis not in plane and size > 1]
    is_map = _is_named(vertical, _NORTH) or not scene.inside.all()

    def is_colour(axis: int) -> bool:
        if scene.axes[axis].given_name:
            return shape[axis] in (3, 4) and _is_named(scene.axes[axis], "colou?r|channels?|rgba?|samples?")
        return shape[axis] == 3 and not is_map

    def is_depth(axis: int) -> bool:
        if scene.axes[axis].given_name:
            return shape[axis] >= _SHORTEST_SIDE and _is_named(scene.axes[axis], "z|slice|k")
        sides = [roughness.get(side, 1) for side in plane]
        return (
            min(sides) / 1.5 < roughness.get(axis, math.inf) < max(sides) * 1.5
            and 3 * shape[axis] > shape[plane[0]]
            and min(_detail(scene, side, axis) for side in plane) > 0.8 * _detail(scene, *plane)
        )

    colour = next(filter(is_colour, reversed(others)), None)
    depth = others[0] if len(others) == 1 and not is_map and is_depth(others[0]) else None
    ordered = [axis for axis in others if axis in roughness or _is_time(scene, axis)]
    through = [axis for axis in ordered if axis not in (colour, depth) and shape[axis] >= 8]
    # Scans store x first and count y upwards; pictures store y first and count it downwards.
    upwards = is_map or plane[0] > plane[1] or (vertical.labelled and _is_named(vertical, "y"))
    return Pictures(plane, colour, is_map, upwards, depth, max(through, key=shape.__getitem__, default=None))


def _seam(scene: Scene, outer: int, inner: int) -> float:
    """The jump from the end of one slice of `outer` to the start of the next, over a usual step along `inner`."""
    values = scene.ending_in(outer, inner).thinned(*[16] * (len(scene.shape) - 2)).after
    jumps, steps = np.abs(values[..., 1:, 0] - values[..., :-1, -1]), np.abs(np.diff(values))
    jumps, steps = jumps[np.isfinite(jumps)], steps[np.isfinite(steps)]
    return float(jumps.mean() / steps.mean()) if jumps.size and steps.any() else math.inf
