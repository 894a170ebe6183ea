"""Time series and matrices: an overview of all values, and close views of the gaps."""

import itertools
import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..algebra.types import Array
from .scene import BAND, Axis, Scene, busiest, telling
from .style import FILLED, KNOWN, WRONG, label_dates, label_slices, shortened, value_range

_TRACES = 3
_STEPS = 400  # of a close view, unless its gap needs more
_OVERVIEW = (300, 1000)  # the most rows and columns to draw
_DOTS = 4000  # the most outliers to mark on an overview
_BAND = 1.96  # standard errors, for a result that has no quantiles
TRACE_HEIGHT = 1.55  # inches


class Strips:
    """A scene as a matrix whose columns are the steps of one axis, or of days and then the time of day."""

    def __init__(self, scene: Scene, time: tuple[int, ...]) -> None:
        # With the shortest axis outermost, each measured quantity forms one band of rows.
        others = sorted(set(range(len(scene.shape))) - set(time), key=scene.shape.__getitem__)
        self.scene = scene.ending_in(*others, *time)
        self.series_shape, self.time = self.scene.shape[: -len(time)], self.scene.axes[-len(time) :]
        self.steps = math.prod(self.scene.shape[-len(time) :])
        self.name = " × ".join(axis.name for axis in self.time)
        self.period = len(self.time[-1].labels) if len(time) > 1 else 1

        self.positions = self.time[0].positions if len(time) == 1 else np.arange(self.steps) / self.period
        if len(time) > 1 and self.time[0].labels.dtype.kind == "M":
            days, hours = self.time[0].positions, self.time[1].labels
            if days.dtype.kind == "M" and hours.dtype.kind == "m":
                self.positions = (days[:, None] + hours).ravel()

    def series(self, index: tuple[int, ...]) -> Scene:
        return self.scene[index].moved(np.ravel, [Axis(0, self.name, self.positions, True)])

    def counts(self) -> Array:
        """How many entries of each series are notable."""
        return self.scene.notable.sum(tuple(range(-len(self.time), 0)))

    def draw_series(self, plot: Axes, index: tuple[int, ...], window: slice | None = None) -> None:
        """Without a `window`, the stretch that has the most to show."""
        series = self.series(index)
        series = series[(window or busiest(series.notable, _width(series.notable, self.period)),)]
        first, x = self.time[0], series.axes[0].labels
        if first.labelled and x.dtype.kind != "M" and self.positions is not first.labels:
            label_slices(plot.xaxis, first, math.ceil(7 * self.steps / len(x)))
        draw_trace(plot, series)
        plot.set_title(shortened(self.scene.caption(index)))
        for name, classes in series.classes.items():
            if series.kind == "category" and (
                len(series.classes) == 1 or name in self.scene.caption(index).split(", ")
            ):
                label_slices(plot.yaxis, Axis.of(0, len(classes), None, list(map(str, classes))), 8)


def draw_series(figure: FigureBase, scene: Scene, time: tuple[int, ...]) -> float:
    """Like the others that draw a whole figure, it returns the height that it needs, in inches."""
    table = Strips(scene, time)
    if math.prod(table.series_shape) == 1:
        index = (0,) * len(table.series_shape)
        views = [False, True] if table.steps > 2 * _STEPS else [False]
        height = 2.4 * len(views) + 0.8
        plots = figure.subplots(len(views), squeeze=False)[:, 0]
        for plot, close in zip(plots, views, strict=True):
            table.draw_series(plot, index, None if close else slice(None))
            plot.set_title("Close-up" if close else "Before and after")
    else:
        # A series with no reading at all has the most gaps, but little to compare a fill with.
        counts = np.atleast_1d(table.counts())
        partial = np.where(counts < table.steps, counts, 0)
        chosen = telling(partial if partial.any() else counts, _TRACES)
        heights = [2.9, TRACE_HEIGHT * len(chosen) + 0.5]
        height = sum(heights) + 0.4
        top, bottom = figure.subfigures(2, height_ratios=heights, squeeze=False)[:, 0]
        _draw_overview(top, table, by_row=True)
        plots = bottom.subplots(len(chosen), squeeze=False)[:, 0]
        for plot, index in zip(plots, chosen, strict=True):
            table.draw_series(plot, index)
    if table.positions.dtype.kind != "M":
        plots[-1].set_xlabel(shortened(table.name))
    add_legend(plots[0], scene)
    return height


def draw_matrix(figure: FigureBase, scene: Scene) -> float:
    """Unordered data, unfolded so that its longest axis runs across."""
    long_axes = [axis for axis, size in enumerate(scene.shape) if size > 1]
    across = long_axes[-1] if len(long_axes) == 2 else int(np.argmax(scene.shape))
    _draw_overview(figure, Strips(scene, (across,)), by_row=False)
    return 4.6


def draw_trace(plot: Axes, series: Scene) -> None:
    """One series: known values in one colour, and what was written in another, joined to its neighbours."""
    x, before, after, changed = series.axes[0].positions, series.before, series.after, series.changed
    if x.dtype.kind == "M":
        label_dates(plot)
    elif len(x) > 1 and x is not series.axes[0].labels:
        label_slices(plot.xaxis, series.axes[0])

    joined = changed | _beside(changed)
    kept = np.where(changed, np.nan, before)
    width = 1.3 if len(x) <= 3 * _STEPS else 0.6
    if series.std is not None and series.kind != "category":
        _draw_band(plot, x, series, joined)
    if series.denoised and series.kind not in ("angle", "category"):
        plot.plot(x, before, color=KNOWN, linewidth=0.6, alpha=0.6)
        plot.plot(x, after, color=FILLED, linewidth=width)
    elif series.kind in ("angle", "category"):  # a line would pass through values that never were
        for values, colour in (kept, KNOWN), (np.where(changed, after, np.nan), FILLED):
            plot.plot(x, values, "o", color=colour, markersize=2.2 * width, markeredgewidth=0)
    else:
        plot.plot(x, np.where(joined, after, np.nan), color=FILLED, linewidth=width)
        plot.plot(x, kept, color=KNOWN, linewidth=width)
    # A line shows nothing of a reading with a gap on both sides, or of a gap in a straight stretch.
    few = len(x) <= 60
    alone = np.isfinite(kept) & (few | ~_beside(np.isfinite(kept)))
    plot.plot(x[alone], kept[alone], "o", color=KNOWN, markersize=2.2 * width, markeredgewidth=0)
    if few or changed.mean() < 0.05:
        single = changed & (few | ~_beside(changed))
        plot.plot(x[single], after[single], "o", color=FILLED, markersize=3.6, markeredgewidth=0)
    if series.outliers is not None:
        plot.plot(x[series.outliers], before[series.outliers], "x", color=WRONG, markersize=5)
    if len(x) > 1:
        plot.set_xlim(x.min(), x.max())
    plot.set_ylabel(shortened(series.units, 20))
    plot.grid(axis="y")


def _draw_band(plot: Axes, x: Array, series: Scene, joined: Array) -> None:
    after, reach = series.after, _BAND * np.asarray(series.std, np.float64)
    low, high = (after - reach, after + reach) if series.low is None else (series.low, series.high)
    low, high = (np.where(np.isnan(after), np.nan, end) for end in (low, high))  # type: ignore[arg-type]
    if series.kind != "angle":
        plot.fill_between(x, low, high, joined, color=FILLED, alpha=0.22, linewidth=0)
        return
    # A band that crosses north runs off the top, and comes in at the bottom.
    crosses, own = low > high, series.changed
    for bottom, top, where in (
        (low, np.where(crosses, np.nanmax([after, low]), high), own),
        (np.full(len(x), np.nanmin([after, high])), high, own & crosses),
    ):
        plot.vlines(x[where], bottom[where], top[where], FILLED, alpha=0.22, linewidth=2)


def add_legend(plot: Axes, scene: Scene) -> None:
    keys: list[Line2D | Patch] = [
        Line2D([], [], color=KNOWN, label="known"),
        Line2D(
            [],
            [],
            color=FILLED,
            label="denoised" if scene.denoised else "filled" if scene.outliers is None else "mended",
        ),
    ]
    if scene.std is not None:
        keys.append(Patch(color=FILLED, alpha=0.22, linewidth=0, label=f"{100 * BAND:.0f} % band"))
    if scene.outliers is not None:
        keys.append(Line2D([], [], color=WRONG, marker="x", linestyle="", label="judged wrong"))
    plot.legend(handles=keys, loc="lower right", bbox_to_anchor=(1, 1), ncols=len(keys), borderaxespad=0)


def _beside(mask: Array) -> Array:
    padded = np.pad(mask, 1)
    return padded[:-2] | padded[2:]


def _width(changed: Array, period: int) -> int:
    """Enough steps to show the longest gap with its surroundings."""
    edges = np.flatnonzero(np.diff(np.pad(changed, 1)))
    longest = int((edges[1::2] - edges[::2]).max(initial=0))
    return max(_STEPS, 3 * longest, 2 * period)


def _stride(count: int, most: int, period: int) -> int:
    """Shares no factor with `period`, or the same few times of day would stand for every day."""
    return next(step for step in itertools.count(math.ceil(count / most)) if math.gcd(step, period) == 1)


def _draw_overview(figure: FigureBase, table: Strips, *, by_row: bool) -> None:
    count = math.prod(table.series_shape)
    row_step = _stride(count, _OVERVIEW[0], math.prod(table.series_shape[1:]))
    step = _stride(table.steps, _OVERVIEW[1], table.period)
    rows = np.unravel_index(np.arange(0, count, row_step)[:, None], table.series_shape)
    columns = np.unravel_index(np.arange(0, table.steps, step), table.scene.shape[len(rows) :])
    shown = table.scene.moved(lambda array: array[(*rows, *columns)], [])

    before, after, unit = shown.before, shown.after, shortened(shown.units, 30)
    known = np.where(np.isfinite(before).any(1, keepdims=True), before, after)
    low, high = np.array([value_range(row) for row in known]).T[..., None]
    if by_row and np.percentile(np.maximum(high, -low), 90) > 5 * np.percentile(np.maximum(high, -low), 10):
        before, after, unit = (before - low) / (high - low), (after - low) / (high - low), "within each row's range"
    low, high = value_range(after)

    plots = figure.subplots(1, 2, sharey=True)
    extent = (-0.5, after.shape[1] * step - 0.5, len(after) * row_step - 0.5, -0.5)
    colours = colormaps["viridis"].with_extremes(bad="white")
    for plot, values, title in zip(plots, (before, after), ("Before (gaps are white)", "After"), strict=True):
        image = plot.imshow(values, colours, vmin=low, vmax=high, aspect="auto", extent=extent, interpolation="nearest")
        plot.set(title=title if shown.filled.any() else title.split()[0], xlabel=shortened(table.time[0].name))
        label_slices(plot.xaxis, table.time[0], 4 if table.time[0].labels.dtype.kind == "U" else 7, table.period)
    if table.scene.outliers is not None:
        y, x = np.divmod(np.flatnonzero(table.scene.outliers), table.steps)
        few = len(x) <= _DOTS // 10
        dots = np.random.default_rng(0).permutation(len(x))[:_DOTS]
        plots[0].scatter(x[dots], y[dots], 12 if few else 2, WRONG, edgecolors="white", linewidths=0.4 * few)

    leading = [axis for axis in table.scene.axes[: len(rows)] if len(axis.labels) > 1]
    band = count // len(leading[0].labels)
    label_slices(plots[0].yaxis, leading[0], 14, band, offset=(band - 1) / 2)
    plots[0].set(ylabel=shortened(" × ".join(axis.name for axis in leading), 36), ylim=extent[2:])
    plots[1].tick_params(left=False)
    figure.colorbar(image, ax=plots, aspect=25, pad=0.015, label=unit).outline.set_visible(False)
