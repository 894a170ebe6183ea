"""Results as Markdown tables and as plots."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import cycle
from pathlib import Path
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

Row = dict[str, Any]
Series = Mapping[Any, Mapping[Any, list[Any]]]  # by name and x, the figure of each seed

_LABELS = {
    "rse": "relative error",
    "psnr": "PSNR (dB)",
    "nmae": "NMAE",
    "missing": "share missing",
    "seconds": "CPU seconds",
}
_COLOURS = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "#999999",
    "#7a4fb5",
    "#8c564b",
    "#a3a500",
)
_ROUNDS = (1, 10, 30, 100, 300)  # of a curve, in a table


@dataclass(frozen=True)
class View:
    """`y` against `x`, one series for each value of `by`, averaged over whatever else differs among the rows.

    Only rows that agree with `where` count. If `y` is a list in each row, it is drawn against the round. Tables give
    the mean of the seeds ± half their range, and plots give the mean and the range.
    """

    x: str
    y: str
    title: str
    where: Mapping[str, Any] = field(default_factory=dict)
    by: str = "method"
    log: bool = False
    kind: Literal["lines", "map", "table"] = "lines"  # a map shows `y` in grey over `x` and `by`; a table has no plot


def _series(rows: Sequence[Row], view: View) -> Series:
    gathered: dict[Any, dict[Any, dict[int, list[Any]]]] = {}
    for row in rows:
        if view.y in row and view.by in row and view.where.items() <= row.items():
            y = row[view.y]
            for x, value in enumerate(y, 1) if isinstance(y, list) else [(row[view.x], y)]:
                gathered.setdefault(row[view.by], {}).setdefault(x, {}).setdefault(row["seed"], []).append(value)
    return {
        name: {
            x: [ys[0] if isinstance(ys[0], str) else np.mean(ys) for ys in seeds.values()]
            for x, seeds in points.items()
        }
        for name, points in gathered.items()
    }


def _columns(series: Series) -> list[Any]:
    columns = list(dict.fromkeys(x for points in series.values() for x in points))
    return columns if any(isinstance(x, str) for x in columns) else sorted(columns)


def table(rows: Sequence[Row], view: View) -> str:
    series = _series(rows, view)
    columns = [x for x in _columns(series) if view.x != "round" or x in _ROUNDS]

    def cell(seeds: list[Any]) -> str:
        if isinstance(seeds[0], str):
            return " ".join(dict.fromkeys(seeds))
        mean, spread = (".2f", ".2f") if view.y == "psnr" else (".3g", ".1g")
        return f"{np.mean(seeds):{mean}}" + f" ± {np.ptp(seeds) / 2:{spread}}" * (len(seeds) > 1)

    lines = [[view.by, *map(str, columns)], ["---"] * (len(columns) + 1)]
    lines += [[str(name), *(cell(points.get(x, [""])) for x in columns)] for name, points in series.items()]
    heading = f"{view.title}: {_LABELS.get(view.y, view.y)} by {_LABELS.get(view.x, view.x)}\n"
    return "\n".join([heading, *(f"| {' | '.join(line)} |" for line in lines)])


def plot(rows: Sequence[Row], views: Sequence[View], path: Path) -> None:
    """One panel for each view. A method has one colour throughout."""
    views = [view for view in views if view.kind != "table" and _series(rows, view)]
    if not views:
        return
    across = 2 if len(views) == 4 else min(3, len(views))
    down = math.ceil(len(views) / across)
    figure = Figure(figsize=(4 * across, 3.1 * down + 0.3), layout="constrained")
    methods = dict.fromkeys(row["method"] for row in rows)
    styles = dict(zip(methods, zip(cycle(_COLOURS), cycle("osD^v<>Ph")), strict=False))
    legend: dict[str, Any] = {}
    for number, view in enumerate(views, 1):
        axes = figure.add_subplot(down, across, number)
        axes.set_title(view.title, fontsize=10)
        axes.set_xlabel(_LABELS.get(view.x, view.x))
        if view.kind == "map":
            _map(axes, _series(rows, view), view)
            continue
        _lines(axes, _series(rows, view), view, styles if view.by == "method" else {})
        if view.by == "method":
            legend |= {label: line for line, label in zip(*axes.get_legend_handles_labels(), strict=True)}
        else:
            axes.legend(title=view.by, fontsize=8, title_fontsize=8, frameon=False)
    if legend:
        place = {"loc": "outside lower center", "ncols": min(len(legend), 3 * across - 1)}
        figure.legend(legend.values(), legend, fontsize=9, frameon=False, **place)
    figure.savefig(path, dpi=90)
    Image.open(path).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def _lines(axes: Axes, series: Series, view: View, styles: Mapping[str, Any]) -> None:
    columns = _columns(series)
    named = any(isinstance(x, str) for x in columns)
    for number, ((name, points), colour) in enumerate(zip(series.items(), cycle(_COLOURS))):
        colour, marker = styles.get(name, (colour, "o"))
        xs = [x for x in columns if x in points]
        offset = 0.5 * ((number + 0.5) / len(series) - 0.5)
        places = [columns.index(x) + offset for x in xs] if named else xs
        style = {"marker": marker if len(xs) < 30 else "", "linestyle": "" if named else "-", "markersize": 5}
        mean, low, high = ([figure(points[x]) for x in xs] for figure in (np.mean, min, max))
        axes.plot(places, mean, color=colour, label=str(name), linewidth=1.3, **style)
        axes.vlines(places, low, high, color=colour, alpha=1 if style["marker"] else 0.15)
    if named:
        axes.set_xticks(range(len(columns)), map(str, columns), fontsize=8, rotation=20 * (len(str(columns)) > 60))
    elif len(columns) < 20 and all(isinstance(x, int) for x in columns):
        axes.set_xticks(columns)
    axes.set(ylabel=_LABELS.get(view.y, view.y), yscale="log" if view.log else "linear")
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def _map(axes: Axes, series: Series, view: View) -> None:
    columns, levels = _columns(series), sorted(series)
    cells = [[np.mean(series[level].get(x, np.nan)) for x in columns] for level in levels]
    mesh = axes.pcolormesh(columns, levels, cells, cmap="gray", vmin=0, vmax=1, shading="nearest")
    axes.set_ylabel(_LABELS.get(view.by, view.by))
    axes.figure.colorbar(mesh, label=view.y)
