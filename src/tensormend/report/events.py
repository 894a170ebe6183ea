"""The section on what `repair` changed: a picture of each of the largest events, and a list of all."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from ..algebra.types import Array
from ..review.listing import Listing, Placed
from ..review.rulers import Box
from .markup import Html, figure_text, paragraph, picture, section, table
from .scene import Axis
from .style import FILLED, KNOWN, MUTED, WIDTH, WRONG, label_slices, shortened, styled, value_range

_MOST_DRAWN = 8
_MOST_LISTED = 10_000  # beyond which a browser labours
_LEAST_MARGIN = 24  # steps or cells that are drawn on each side of an event
_REACH = 8  # times the range of the values that are kept: how far the scale stretches for a wrong one
_NARROWEST_MAP = 8  # cells


class _Entry(NamedTuple):
    listing: Listing
    row: Placed
    weight: float  # the sum of its changes, in spreads of its series


def events(listings: Sequence[Listing]) -> Html:
    entries = [entry for listing in listings for entry in _weighed(listing)]
    if not entries:
        return Html("")
    largest = sorted(range(len(entries)), key=lambda number: -entries[number].weight)
    drawn = [entries[number] for number in largest if isinstance(entries[number].listing.before, np.ndarray)]
    # One part of a long stripe shows it all. The spikes of a picture are one finding, but have nothing else in common.
    faults = [id(entry.row if entry.row.change.kind in ("spike", "outlier") else entry.row.event) for entry in drawn]
    drawn = [drawn[first] for first in sorted(np.unique(faults, return_index=True)[1])[:_MOST_DRAWN]]
    listed = [entries[number] for number in sorted(largest[:_MOST_LISTED])]

    text = f"Each of the {len(entries):,} events is a run of readings that were corrected or filled anew. "
    if len(entries) == 1:
        text = "One run of readings was changed. "
    elif 0 < len(drawn) < len(entries):
        text += f"The {len(drawn)} largest are drawn. "
    if len(listed) < len(entries):
        text += f"The {len(listed):,} largest are listed. "
    text += "--events writes them to a table, and --apply mends just those that are kept in it."
    headings = ("Series", "Start", "End", "Kind", "Size", "Readings", "Now", "Evidence")
    listing = table(headings, list(map(_cells, listed)), [math.sqrt(entry.weight) for entry in listed])
    figure = picture(_draw(drawn), "The largest events, before and after") if drawn else Html("")
    return section("replaced", "What was replaced", paragraph(text), figure, listing)


def _cells(entry: _Entry) -> tuple[str, ...]:
    change, spelled = entry.row.change, entry.listing.spelled(entry.row)
    place = (str(spelled[name]) for name in ("series", "start", "end"))
    action = "corrected" if change.corrected else "filled"
    return *place, change.kind, figure_text(change.size, 4), f"{change.count:,}", action, change.evidence


def _weighed(listing: Listing) -> list[_Entry]:
    spreads = _spreads(listing)
    entries = []
    for row in listing.rows:
        changes = np.abs(listing.before[row.entries] - listing.after[row.entries]) / spreads[row.entries]
        # One wild code is not to outweigh a week of wrong readings.
        entries.append(_Entry(listing, row, float(np.nansum(changes.clip(max=10)))))
    return entries


def _spreads(listing: Listing) -> Array:
    """For each entry, that of its series. Of streamed data, only the changes themselves are at hand."""
    shape = listing.container.array.shape
    if not isinstance(listing.after, np.ndarray):
        return np.broadcast_to(1.0, shape)
    within = tuple(
        axis for axis, ruler in enumerate(listing.rulers) if not ruler.is_text or axis == listing.rulers.usual
    )
    return np.broadcast_to(
        np.ma.masked_equal(np.ma.masked_invalid(listing.after).std(within, keepdims=True), 0).filled(1), shape
    )


def _draw(entries: Sequence[_Entry]) -> Figure:
    figure = Figure()
    n_columns = min(len(entries), 2)
    n_rows = math.ceil(len(entries) / n_columns)
    with styled(figure):
        figure.set_size_inches(WIDTH, 2.3 * n_rows + 0.4)
        key, *strips = figure.subfigures(n_rows + 1, squeeze=False, height_ratios=[0.15, *[1] * n_rows])[:, 0]
        panels = [panel for strip in strips for panel in strip.subfigures(1, n_columns, squeeze=False)[0]]
        for panel, (listing, row, _) in zip(panels, entries, strict=False):
            change = row.change
            action = "corrected" if change.corrected else "filled anew"
            title = f"{shortened(str(change.series), 44)}: {change.kind}, {action}"
            panel.suptitle(title, x=0.02, ha="left", size=10.5)
            if plane := _plane(listing, row):
                _draw_maps(panel, listing, row, plane)
            else:
                _draw_series(panel.subplots(), listing, row)
        names = {"kept": KNOWN, "judged wrong": WRONG, "written": FILLED}
        key.legend([Line2D([], [], color=colour) for colour in names.values()], names, loc="center right", ncols=3)
    return figure


def _plane(listing: Listing, row: Placed) -> tuple[int, int] | None:
    """The axes of the picture or map in which the event lies, unless it is a run of one series."""
    rulers = listing.rulers
    spatial = [n for n, one in enumerate(rulers) if n != rulers.time and not one.is_text and one.size >= _NARROWEST_MAP]
    is_run = row.event.start is not None and row.event.count == row.change.count
    if is_run or len(spatial) < 2 or listing.container.columns:
        return None
    down, across = sorted(sorted(spatial, key=lambda n: (row.box[n][0] < row.box[n][1], rulers[n].size))[-2:])
    return down, across


def _surroundings(listing: Listing, row: Placed, axes: Sequence[int]) -> Box:
    """Wider than the event along these axes; and along the others, the slice of its largest change."""
    worst = np.argmax(np.nan_to_num(np.abs(listing.before[row.entries] - listing.after[row.entries])))
    longest = max(row.box[axis][1] - row.box[axis][0] for axis in axes)
    side = longest + 2 * max(_LEAST_MARGIN, longest if len(axes) == 1 else 0)
    box = []
    for axis, (ruler, (low, high)) in enumerate(zip(listing.rulers, row.box, strict=True)):
        margin = (side - (high - low)) // 2
        rank = int(ruler.ranks[row.entries[axis][worst]])
        box.append((max(low - margin, 0), min(high + margin, ruler.size - 1)) if axis in axes else (rank, rank))
    return tuple(box)


def _axis(listing: Listing, box: Box, axis: int) -> Axis:
    ruler, (low, high) = listing.rulers[axis], box[axis]
    return Axis.of(axis, high - low + 1, ruler.name, ruler.labels[ruler.order[low : high + 1]])


def _draw_series(plot: Axes, listing: Listing, row: Placed) -> None:
    box = _surroundings(listing, row, [row.along])
    index = listing.rulers.index(box)
    before, after, outliers, filled = (x[index].ravel() for x in (listing.before, listing.after, *listing.changed))
    is_written = outliers | filled
    plot.plot(np.where(is_written, np.nan, after), ".-", color=KNOWN, linewidth=1, markersize=2)
    plot.plot(np.where(is_written, after, np.nan), ".-", color=FILLED, linewidth=1, markersize=3)

    # A wild value would flatten all else, so it gets an arrow on the frame.
    low, high = value_range(after, 0)
    wrong = np.where(outliers, before, np.nan)
    reach = _REACH * (high - low)
    plot.plot(
        np.where((wrong < low - reach) | (wrong > high + reach), np.nan, wrong),
        ".-",
        color=WRONG,
        linewidth=1,
        markersize=3,
    )
    frame = plot.get_xaxis_transform()
    for beyond, height, marker, side in (wrong < low - reach, 0.02, "v", 1), (wrong > high + reach, 0.98, "^", -1):
        if len(steps := np.flatnonzero(beyond)):
            plot.plot(steps, np.full(len(steps), height), marker, color=WRONG, markersize=4, transform=frame)
            middle = int(steps[np.argmin(np.abs(steps - len(wrong) / 2))])
            text = f"off the scale: {wrong[middle]:.6g}"
            plot.text(
                middle, height + 0.09 * side, text, color=WRONG, size=8, ha="center", va="center", transform=frame
            )
            plot.set_ymargin(0.25)
    first, last = (end - box[row.along][0] for end in row.box[row.along])
    plot.axvspan(first - 0.5, last + 0.5, color=WRONG, alpha=0.07, linewidth=0)
    label_slices(plot.xaxis, _axis(listing, box, row.along), 5)
    plot.grid(axis="y")


def _draw_maps(panel: SubFigure, listing: Listing, row: Placed, plane: tuple[int, int]) -> None:
    box = _surroundings(listing, row, plane)
    index = listing.rulers.index(box)
    shape = [box[axis][1] - box[axis][0] + 1 for axis in plane]
    before, after, filled = (x[index].reshape(shape) for x in (listing.before, listing.after, listing.changed[1]))
    (top, bottom), (left, right) = ([end - box[axis][0] for end in row.box[axis]] for axis in plane)
    low, high = value_range(after)
    origin = "lower" if listing.rulers[plane[0]].labels.dtype.kind == "f" else "upper"  # coordinates rise upwards
    plots = panel.subplots(1, 2, sharey=True)
    for plot, name, values in zip(plots, ("before", "after"), (np.where(filled, np.nan, before), after), strict=True):
        plot.imshow(values, "gray", vmin=low, vmax=high, origin=origin, interpolation="nearest")
        outline = Rectangle((left - 1.5, top - 1.5), right - left + 3, bottom - top + 3, fill=False, linewidth=0.8)
        outline.set_edgecolor(WRONG if name == "before" else FILLED)
        plot.add_patch(outline)
        plot.set_title(name, size=8, color=MUTED)
        label_slices(plot.xaxis, _axis(listing, box, plane[1]), 4)
    label_slices(plots[0].yaxis, _axis(listing, box, plane[0]), 4)
