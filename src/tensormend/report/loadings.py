"""A decomposition as pictures: its loadings along each axis, and its error against the rank."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from ..algebra.modes import unfold
from ..algebra.types import Array
from ..auto.decompose.parts import Parts
from ..models.cp import CP
from .plots import pyplot_figure
from .scene import Axis, labelled_axes
from .style import FILLED, KNOWN, MUTED, RULE, WIDTH, label_dates, label_slices, percent, shortened, styled

# They stay apart for readers with the common kinds of colour blindness.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a4fb5", "#555555")
_MOST_POINTS = 4000  # of one curve
_MOST_NAMED = 24  # slices that each get a tick

Panel = Callable[[Axes], None]


def plot_parts(parts: Parts) -> Figure:
    explained = percent(parts.explained_variance)
    if parts.explained_deviance is not None:
        explained = f"{percent(parts.explained_deviance)} of the deviance"
    headline = f"{parts._title} of rank {parts.model.rank}: {explained} explained"
    return draw_panels(pyplot_figure(headline[0].upper() + headline[1:]), loading_panels(parts) + rank_panels(parts))


def draw_panels(figure: Figure, panels: list[Panel]) -> Figure:
    across = 2 if len(panels) in (1, 2, 4) else 3
    down = math.ceil(len(panels) / across)
    figure.set_size_inches(WIDTH, 3.2 * down + 0.3)
    with styled(figure):
        for number, draw in enumerate(panels, 1):
            draw(figure.add_subplot(down, across, number))
    return figure


def loading_panels(parts: Parts) -> list[Panel]:
    model = parts.model
    names, coordinates = (None, {}) if model._layout else (model._labels.names, model._labels.coordinates)
    return [partial(_loadings, parts, axis) for axis in labelled_axes(model._fitted_shape, None, names, coordinates)]


def _loadings(parts: Parts, axis: Axis, plot: Axes) -> None:
    factor, shares = parts.model.factors[axis.number], parts.shares[axis.number]
    columns, shared = unfold(factor, factor.ndim - 2), isinstance(parts.model, CP)
    is_complex = columns.dtype.kind == "c"
    columns = np.abs(columns) if is_complex else columns
    shown = np.arange(shares.size) if factor.ndim == 2 else np.argsort(-np.abs(shares).ravel(), kind="stable")
    shown = shown[: len(_COLOURS)]
    named = axis.labels.dtype.kind in "Um"
    joined = axis.labels.dtype.kind != "U" and (axis.labels.dtype.kind in "fmM" or _is_smooth(columns[:, shown]))
    style: dict[str, Any] = {"linestyle": "-" if joined else "", "linewidth": 1.3 if len(columns) < 500 else 0.6}
    style |= {"marker": "o" * (len(columns) <= _MOST_NAMED or not joined), "markersize": 4 if len(columns) < 100 else 2}
    for place, (column, colour) in enumerate(zip(shown, _COLOURS, strict=False)):
        name = column if factor.ndim == 2 else divmod(int(column), shares.shape[1])
        label = f"{name}: {100 * shares.flat[column]:.3g} %"
        drawn = _peaks(columns[:, column])
        plot.plot(axis.positions[drawn], columns[drawn, column], color=colour, label=label, zorder=-place, **style)
    plot.axhline(0, color=RULE, linewidth=0.8, zorder=-len(shown))
    title = shortened(axis.name, 40) + (", moduli" if is_complex else "")
    plot.set_title(title + (f" ({len(shown)} of {shares.size})" if len(shown) < shares.size else ""))
    if named:
        label_slices(plot.xaxis, axis, _MOST_NAMED if axis.labels.dtype.kind == "U" else 6)
        if axis.labels.dtype.kind == "U":
            plot.tick_params("x", labelrotation=90)
    elif axis.positions.dtype.kind == "M":
        label_dates(plot)
    elif axis.positions is axis.labels:
        plot.xaxis.set_major_locator(MaxNLocator(7, integer=axis.labels.dtype.kind != "f", steps=[1, 2, 5, 10]))
    else:
        label_slices(plot.xaxis, axis)
    if not shared or axis.number == 0:  # a CP component is the same along every axis
        low, high = plot.get_ylim()
        plot.set_ylim(low, high + (high - low) * 0.09 * math.ceil(len(shown) / 3))
        plot.legend(loc="upper left", ncols=3, fontsize=7.5, handlelength=1, columnspacing=1, borderaxespad=0.2)


def _peaks(column: Array) -> Array:
    """Which entries to draw: of a long column the largest of each stretch, since a sparse one has little else."""
    step = math.ceil(len(column) / _MOST_POINTS)
    stretches = np.pad(np.abs(column), (0, -len(column) % step)).reshape(-1, step)
    return np.asarray(step * np.arange(len(stretches)) + stretches.argmax(1))


def _is_smooth(columns: Array) -> bool:
    centred = columns - columns.mean(0)
    return bool(np.sum(centred[1:] * centred[:-1]) > 0.4 * np.sum(centred**2))


def rank_panels(parts: Parts) -> list[Panel]:
    if len(parts.trials) < 2:
        return []
    return [partial(_errors, parts), *([] if parts.core_consistency is None else [partial(_consistency, parts)])]


def _against_rank(parts: Parts, plot: Axes, title: str) -> Array:
    """Mark the chosen rank, and return where each trial lies: at its rank, or at its size if ranks differ by axis."""
    even = all(np.ptp(trial.rank) == 0 for trial in parts.trials)
    places = np.array([np.max(one.rank) if even else one.size for one in (*parts.trials, parts.model)])  # type: ignore[attr-defined]
    plot.set(title=title, xlabel="rank" if even else "numbers in the model")
    if even:
        plot.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        plot.set_xscale("log")
        _plain_numbers(plot.xaxis, places)
    plot.axvline(places[-1], color=MUTED, linewidth=0.8, linestyle=":", label=f"rank {parts.model.rank}")
    return places[:-1]


def _plain_numbers(side: Any, values: Array) -> None:
    """On a log scale, since the house style has no mathematical text."""
    plain = FuncFormatter(lambda value, _: f"{value:,.0f}" if value >= 1 else f"{value:g}")
    steps = (
        (1,) if values.max() > 100 * values.min() else (1, 2, 5) if values.max() > 4 * values.min() else range(1, 10)
    )
    side.set(major_locator=LogLocator(subs=steps), major_formatter=plain, minor_formatter=NullFormatter())


def _errors(parts: Parts, plot: Axes) -> None:
    places = _against_rank(
        parts, plot, "Relative error" if parts.explained_deviance is None else "Root of the relative deviance"
    )
    errors = np.maximum(np.array([(trial.error, trial.held_out) for trial in parts.trials], float).T, 1e-16)
    front = errors[0] <= np.minimum.accumulate(errors[0])  # a line leaves out the ranks that a smaller model beats
    for values, label, colour in zip(errors, ("fitted entries", "held-out entries"), (KNOWN, FILLED), strict=True):
        if np.isfinite(values).all():
            plot.plot(places, values, "o", color=colour, label=label, markersize=4)
            plot.plot(places[front], values[front], color=colour, linewidth=1.3)
    if np.nanmax(errors) > 10 * np.nanmin(errors):
        plot.set_yscale("log")
        _plain_numbers(plot.yaxis, errors[np.isfinite(errors)])
    plot.legend(fontsize=8)


def _consistency(parts: Parts, plot: Axes) -> None:
    places = _against_rank(parts, plot, "Core consistency (%, cut at 0)")
    values = [max(trial.core_consistency or 0, 0) for trial in parts.trials]
    plot.plot(places, values, "o-", color=KNOWN, markersize=4, linewidth=1.3)
    plot.set_ylim(-4, 104)
