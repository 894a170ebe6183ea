"""A fill for pictures whose work follows the gaps, not the size."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...algebra.dilation import dilated
from ...algebra.fields.smoothing import pyramid_fill
from ...algebra.fields.stencils import any_channel, fill_window, taps
from ...algebra.types import Array, Axes, Shape
from ...core.method import Fit, Iterate, Method
from ...core.problem import Problem
from ...core.run import Run
from ...runtime.threads import parallel_map

_MOST_CHANNELS = 4
_SQUARE = 240  # the side of the squares that are solved one by one,
_MARGIN = 24  # each in a window this much wider
_WIDE = 9  # a gap of this width gets the dense stencil
_DEEP = 12  # pixels farther than this from the rim of a hole are filled at half the resolution


@dataclass(frozen=True)
class Stencils(Method):
    """For pictures with scratches, text or dead pixels: the likeliest fill under a local autoregressive model.

    Round each gap, a stencil is fitted that predicts a pixel from its neighbours, so it learns the direction of edges
    and the grain of textures. One sparse solve then makes the prediction errors least. Pixels far from any gap are
    never visited.

    Notes
    -----
    The data has two long axes, and at most four channels. Stencils are learnt where no gap is near, so `Kriging` is
    better when more than about a tenth of the pixels are missing at random.

    Examples
    --------
    >>> import tensormend as tm
    >>> x = np.sin(np.add.outer(np.arange(60), 2 * np.arange(80)) / 3)
    >>> gaps = np.zeros(x.shape, bool)
    >>> gaps[10:50, 38:42] = True
    >>> bool(abs(tm.complete(x, gaps=gaps, method=Stencils()).data - x).max() < 0.01)
    True
    """

    name = "stencils"

    def bridged_axes(self, problem: Problem) -> Axes:
        return _plane(problem)

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        plane = _plane(problem)
        turned = [np.moveaxis(x, plane, (0, 1)) for x in (problem.values, problem.gaps, problem.observed)]
        picture, gaps, known = (x.reshape(*x.shape[:2], -1) for x in turned)
        filled = _filled(picture, gaps, known, run).reshape(turned[0].shape)
        estimate = np.ascontiguousarray(np.moveaxis(filled, (0, 1), plane))
        yield Iterate(0.0, 0.0, lambda: Fit(estimate))


def is_picture(shape: Shape) -> bool:
    long = [size for size in shape if size > _MOST_CHANNELS]
    return len(long) == 2 and min(long) >= 4 * _DEEP and math.prod(shape) <= _MOST_CHANNELS * math.prod(long)


def has_few_gaps(problem: Problem, share: float) -> bool:
    """Whether this is a picture on which work that visits every pixel would be nearly all waste."""
    if not is_picture(problem.shape) or not set(_plane(problem)) <= set(problem.ordered):
        return False
    timed = any(problem.axes[axis].role == "time" for axis in _plane(problem))
    return not timed and int(np.count_nonzero(problem.gaps)) <= share * problem.values.size


def _plane(problem: Problem) -> Axes:
    return tuple(sorted(np.argsort(np.negative(problem.shape), kind="stable")[:2].tolist()))


def _filled(picture: Array, gaps: Array, known: Array, run: Run) -> Array:
    """The middles of deep holes come from half the resolution. The rest is solved square by square."""
    start = picture.copy()
    deep = ~dilated(any_channel(known), (_DEEP, _DEEP))[..., None] & gaps
    fixed = known
    if deep.any():
        start[deep] = _from_half_size(picture, gaps, known, run)[deep]
        gaps, fixed = gaps & ~deep, known | deep
    holes = any_channel(gaps)
    result = start.copy()

    def fill_square(corner: tuple[int, ...]) -> None:
        square = tuple(slice(first, first + _SQUARE) for first in corner)
        spans = [first + np.flatnonzero(holes[square].any(1 - axis)) for axis, first in enumerate(corner)]
        if not len(spans[0]) or run.abandoned.is_set():
            return
        window = tuple(slice(max(0, span[0] - _MARGIN), span[-1] + 1 + _MARGIN) for span in spans)
        offsets = taps(dense=not dilated(~holes[window], (_WIDE // 2, _WIDE // 2)).all())
        solved = fill_window(start[window], gaps[window], known[window], fixed[window], offsets)
        own = tuple(slice(span[0], span[-1] + 1) for span in spans)
        within = tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(own, window, strict=True))
        result[own] = solved[within]

    parallel_map(fill_square, product(*(range(0, size, _SQUARE) for size in holes.shape)))
    return result


def _from_half_size(picture: Array, gaps: Array, known: Array, run: Run) -> Array:
    from scipy.ndimage import zoom

    height, width, channels = picture.shape

    def pooled(x: Array) -> Array:
        even = np.pad(x, ((0, height % 2), (0, width % 2), (0, 0))).astype(picture.dtype)
        return even[::2, ::2] + even[1::2, ::2] + even[::2, 1::2] + even[1::2, 1::2]

    count = pooled(known)
    seen = count > 0
    coarse = _filled(pooled(picture * known) / np.maximum(count, 1), ~seen & (pooled(gaps) > 0), seen, run)
    usable = seen | (pooled(gaps) > 0)
    if not usable.all():
        coarse = pyramid_fill(coarse * usable, usable, (0, 1), 0.0)
    planes = [zoom(coarse[..., channel], 2, order=1, mode="nearest", grid_mode=True) for channel in range(channels)]
    return np.stack(planes, -1)[:height, :width]
