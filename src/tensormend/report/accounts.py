"""The sections for whoever must account for the data: completeness, totals and means."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from ..algebra.types import Array
from .ledger import Figures, Ledger
from .markup import Html, figure_text, paragraph, picture, section, table
from .periods import Periods
from .scene import Axis
from .style import FILLED, KNOWN, LAND, WIDTH, label_slices, percent, shortened, styled

_MOST_ROWS = 24
_MOST_STRIPS = 60
_MOST_PANELS = 6


def _neediest(ledger: Ledger, most: int, among: Array | bool = True) -> Array:
    """The series that changed most, in their own order."""
    possible = ledger.possible.sum(1)
    listed = np.flatnonzero((possible > 0) & among)
    written = ledger.changed.sums.sum(1) / np.maximum(possible, 1)
    return np.sort(listed[np.argsort(-written[listed], kind="stable")[:most]])


def _of_how_many(shown: Array, ledger: Ledger) -> str:
    count = int(np.count_nonzero(ledger.possible.any(1)))
    return f" These are the {len(shown)} of {count:,} series that had the most gaps filled." * (len(shown) < count)


def completeness(ledger: Ledger) -> Html:
    periods = ledger.layout.periods
    if periods is None:
        return Html("")
    shown, figure = _neediest(ledger, _MOST_STRIPS), Figure()
    possible = np.where(ledger.possible > 0, ledger.possible, np.nan)[shown]
    rows, columns = Axis.of(0, len(shown), None, [ledger.series[n] for n in shown]), _period_axis(periods)
    with styled(figure):
        figure.set_size_inches(WIDTH, 1.1 + max(0.5, 0.17 * len(shown)))
        plots = figure.subplots(1, 2, sharey=True)
        for plot, name, tally in zip(plots, ("Before", "After"), (ledger.before, ledger.after), strict=True):
            shares, colours = tally.sums[shown] / possible, colormaps["Oranges_r"].with_extremes(bad=LAND)
            image = plot.imshow(100 * shares, colours, vmin=0, vmax=100, aspect="auto", interpolation="nearest")
            plot.set_title(name)
            label_slices(plot.xaxis, columns, 6)
            for (row, column), share in np.ndenumerate(shares if shares.shape[1] <= 15 else np.zeros((0, 0))):
                if share < 1:
                    shade = "white" if share < 0.4 else "black"
                    plot.text(column, row, math.floor(100 * share), ha="center", va="center", color=shade, size=7)
        label_slices(plots[0].yaxis, rows, _MOST_STRIPS)
        figure.colorbar(image, ax=plots, aspect=max(4, len(shown)), pad=0.015, label="%").outline.set_visible(False)
    text = f"The share of the entries that have a value, by series and {periods.unit}.{_of_how_many(shown, ledger)}"
    return section("completeness", "Completeness", paragraph(text), picture(figure, "Completeness before and after"))


def _period_axis(periods: Periods) -> Axis:
    return Axis.of(1, len(periods.names), None, periods.names)


def overall(ledger: Ledger) -> Html:
    """A row for each series, over the whole record."""
    shown, is_amount = _neediest(ledger, _MOST_ROWS), ledger.is_amount
    means, totals = ledger.means(by_period=False), ledger.totals(by_period=False)
    has_totals = is_amount[shown].any()
    rows, lacking = [], []
    for n in shown:
        shares = [tally.sums[n].sum() / ledger.possible[n].sum() for tally in (ledger.before, ledger.after)]
        area = ledger.before.weighted[n].sum() if ledger.has_mean[n] else 0
        mean = ledger.given.weighted[n].sum() / area if area else math.nan
        row = [ledger.series[n], *map(percent, shares), figure_text(mean, 4), *_with_interval(means, n, 4)]
        if has_totals:
            total = ledger.given.sums[n].sum() if ledger.has_mean[n] else math.nan
            row += [figure_text(total, 5), *_with_interval(totals, n, 5)] if is_amount[n] else ["–"] * 3
        rows.append(row)
        lacking.append(1 - shares[0])
    headings = ["Series", "Complete before", "after", "Mean before", "after", "90 % interval"]
    text = "The bar is the share of gaps before. A series that still has gaps gets no figure after."
    if has_totals:
        headings += ["Total before", "after", "90 % interval"]
        text += " Only amounts have a total, such as rain, counts and what a meter consumed."
    heading = "Means and totals" if has_totals else "Means"
    return section("totals", heading, paragraph(text + _of_how_many(shown, ledger)), table(headings, rows, lacking))


def _with_interval(figures: Figures, series: int, digits: int) -> tuple[str, str]:
    value, low, high = (figure_text(one[series, 0], digits) for one in figures)
    return value, low if low == high else f"{low} to {high}"


def by_period(ledger: Ledger, units: str) -> Html:
    """The totals of amounts, and the means of other series."""
    periods, is_amount = ledger.layout.periods, ledger.is_amount
    has_figures = (is_amount | ledger.has_mean) & ledger.is_whole.any(1) & ledger.changed.sums.any(1)
    shown = _neediest(ledger, _MOST_PANELS, has_figures)
    if periods is None or len(periods.names) < 2 or not len(shown):
        return Html("")
    totals, means = ledger.totals(), ledger.means()
    known_means = ledger.given.weighted / np.where(ledger.before.sums > 0, ledger.before.weighted, np.nan)
    x, figure, columns = np.arange(len(periods.names)), Figure(), min(len(shown), 2)
    with styled(figure):
        figure.set_size_inches(WIDTH, 2.1 * math.ceil(len(shown) / columns) + 0.3)
        for place, n in enumerate(shown):
            plot = figure.add_subplot(math.ceil(len(shown) / columns), columns, place + 1)
            after, before, what = (totals, ledger.given.sums, "total") if is_amount[n] else (means, known_means, "mean")
            if ledger.draws:
                plot.vlines(x, after.low[n], after.high[n], FILLED, alpha=0.35, linewidth=6, label="90 % interval")
            plot.plot(x, after.value[n], ".-", color=FILLED, linewidth=1, label="after")
            plot.plot(x, np.where(ledger.has_mean[n], before[n], np.nan), "_", color=KNOWN, ms=8, label="before")
            plot.set(title=f"{shortened(ledger.series[n], 34)}: {what}", ylabel=shortened(units, 20))
            plot.grid(axis="y")
            label_slices(plot.xaxis, _period_axis(periods), 4 if columns > 1 else 8)
        figure.legend(*plot.get_legend_handles_labels(), loc="outside upper right", ncols=3)
    text = "The figure before is that of the known entries alone."
    if ledger.draws:
        text += f" The intervals come from {len(ledger.draws)} draws, so they allow for errors that go together."
    if periods.is_partial.any():
        text += f" The record covers only part of {' and '.join(periods.names[periods.is_partial])}."
    heading = f"By {periods.unit}"
    return section("means", heading, paragraph(text), picture(figure, heading))
