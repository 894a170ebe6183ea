"""The sections for whoever must account for the data: completeness, totals, means, and what was replaced."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from ..algebra.types import Array
from .ledger import Ledger, band
from .markup import Html, figure_text, paragraph, picture, section, table
from .scene import Axis, Scene
from .style import FILLED, KNOWN, LAND, WIDTH, label_dates, label_slices, percent, shortened, styled

_MOST_ROWS = 24
_MOST_STRIPS = 60
_MOST_PANELS = 6


def _neediest(ledger: Ledger, most: int, among: Array | bool = True) -> Array:
    """The series that changed most, in their own order."""
    possible = ledger.possible.sum(1)
    listed = np.flatnonzero((possible > 0) & among)
    written = np.abs(ledger.counts("after") - ledger.counts("before")).sum(1) / np.maximum(possible, 1)
    return np.sort(listed[np.argsort(-written[listed], kind="stable")[:most]])


def _of_how_many(shown: Array, ledger: Ledger) -> str:
    count = int(np.count_nonzero(ledger.possible.any(1)))
    return f" These are the {len(shown)} of {count:,} series that had the most gaps filled." * (len(shown) < count)


def completeness(ledger: Ledger) -> Html:
    if ledger.periods is None:
        return Html("")
    shown, figure = _neediest(ledger, _MOST_STRIPS), Figure()
    possible = np.where(ledger.possible > 0, ledger.possible, np.nan)[shown]
    rows, columns = Axis.of(0, len(shown), None, [ledger.series[n] for n in shown]), _period_axis(ledger.periods)
    with styled(figure):
        figure.set_size_inches(WIDTH, 1.1 + max(0.5, 0.17 * len(shown)))
        plots = figure.subplots(1, 2, sharey=True)
        for plot, name in zip(plots, ("before", "after"), strict=True):
            shares, colours = ledger.counts(name)[shown] / possible, colormaps["Oranges_r"].with_extremes(bad=LAND)
            image = plot.imshow(100 * shares, colours, vmin=0, vmax=100, aspect="auto", interpolation="nearest")
            plot.set_title(name.capitalize())
            label_slices(plot.xaxis, columns, 6)
            for (row, column), share in np.ndenumerate(shares if shares.shape[1] <= 15 else np.zeros((0, 0))):
                if share < 1:
                    shade = "white" if share < 0.4 else "black"
                    plot.text(column, row, math.floor(100 * share), ha="center", va="center", color=shade, size=7)
        label_slices(plots[0].yaxis, rows, _MOST_STRIPS)
        figure.colorbar(image, ax=plots, aspect=max(4, len(shown)), pad=0.015, label="%").outline.set_visible(False)
    text = f"The share of the entries that have a value, by series and {ledger.unit}.{_of_how_many(shown, ledger)}"
    return section("completeness", "Completeness", paragraph(text), picture(figure, "Completeness before and after"))


def _period_axis(periods: Array) -> Axis:
    return Axis.of(1, len(periods), None, list(map(str, periods)))


def totals(ledger: Ledger, drawn: Array | None) -> Html:
    shown, rows, lacking = _neediest(ledger, _MOST_ROWS), [], []
    counts, sums = ([get(name).sum(1) for name in ("before", "after")] for get in (ledger.counts, ledger.sums))
    ends = None if drawn is None else band(drawn.sum(2))
    for n in shown:
        shares = [count[n] / ledger.possible[n].sum() for count in counts]
        means = [total[n] / count[n] if count[n] else math.nan for total, count in zip(sums, counts, strict=True)]
        figures = [*(figure_text(mean, 4) for mean in means), *(figure_text(total[n], 5) for total in sums)]
        if ends is not None:
            figures.append(" to ".join(dict.fromkeys(figure_text(end, 5) for end in ends[:, n])))
        rows.append((ledger.series[n], *map(percent, shares), *(x if ledger.adds_up[n] else "–" for x in figures)))
        lacking.append(1 - shares[0])
    headings = ["Series", "Complete before", "after", "Mean before", "after", "Total before", "after"]
    text = "The bar is the share of gaps before. Angles, classes and meters have no mean or total."
    listing = table(headings + ["90 % band of the total"] * (ends is not None), rows, lacking)
    return section("totals", "Totals before and after", paragraph(text + _of_how_many(shown, ledger)), listing)


def means(ledger: Ledger, drawn: Array | None, units: str) -> Html:
    changed = (ledger.sums("after") != ledger.sums("before")).any(1)
    shown = _neediest(ledger, _MOST_PANELS, ledger.adds_up & changed)
    if ledger.periods is None or len(ledger.periods) < 2 or not len(shown):
        return Html("")
    before, after = (np.where(ledger.counts(name) > 0, ledger.counts(name), np.nan) for name in ("before", "after"))
    x, figure, columns = ledger.periods.astype("M8[D]"), Figure(), min(len(shown), 2)
    with styled(figure):
        figure.set_size_inches(WIDTH, 2.1 * math.ceil(len(shown) / columns) + 0.3)
        for place, n in enumerate(shown):
            plot = figure.add_subplot(math.ceil(len(shown) / columns), columns, place + 1)
            if drawn is not None:
                low, high = band(drawn[:, n]) / after[n]
                plot.vlines(x, low, high, FILLED, alpha=0.35, linewidth=6, label="90 % band")
            plot.plot(x, ledger.sums("after")[n] / after[n], ".-", color=FILLED, linewidth=1, label="after")
            plot.plot(x, ledger.sums("before")[n] / before[n], "_", color=KNOWN, markersize=8, label="before")
            plot.set(title=shortened(ledger.series[n], 40), ylabel=shortened(units, 20))
            plot.grid(axis="y")
            label_dates(plot)
        figure.legend(*plot.get_legend_handles_labels(), loc="outside upper right", ncols=3)
    text = "The mean before is that of the known entries alone."
    if drawn is not None:
        text += f" The bands come from {len(drawn)} draws, so they allow for errors that go together."
    heading = f"Means by {ledger.unit}"
    return section("means", heading, paragraph(text), picture(figure, heading))


def replaced(scene: Scene, total: int) -> Html:
    """The changes that are largest for their series come first."""
    if scene.outliers is None or not scene.outliers.any():
        return Html("")
    index = np.nonzero(scene.outliers)
    old, new = scene.given[index].astype(np.float64), scene.mended[index].astype(np.float64)
    worded = tuple(n for n, axis in enumerate(scene.axes) if axis.labels.dtype.kind != "U")
    known = np.isfinite(scene.after)
    top, bottom = (
        f(scene.after, worded, keepdims=True, where=known, initial=i) for f, i in ((np.max, -np.inf), (np.min, np.inf))
    )
    sizes = np.abs(old - new) / np.broadcast_to(np.where(top > bottom, top - bottom, 1), scene.shape)[index]
    shown, axes = np.argsort(-sizes, kind="stable")[:_MOST_ROWS], [axis for axis in scene.axes if len(axis.labels) > 1]
    rows = [
        (*(axis.label(index[axis.number][n]) for axis in axes), f"{old[n]:.7g}", figure_text(new[n], 4)) for n in shown
    ]
    text = f"These are the {len(shown)} largest of {total:,} changes. " * (len(shown) < total)
    text += "The bar is the change over the range of its series. --annotate or --outliers lists them all."
    listing = table((*(axis.name for axis in axes), "Was", "Is now"), rows, sizes[shown].clip(max=2).tolist())
    return section("replaced", "What was replaced", paragraph(text), listing)
