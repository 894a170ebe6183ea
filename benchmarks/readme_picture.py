"""Draw docs/images/stations.png: python benchmarks/readme_picture.py DATA."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.dates import DateFormatter, DayLocator
from matplotlib.figure import Figure

import tensormend as tm

SHOWN = slice("2014-10-05", "2014-10-14")


def main(folder: Path) -> None:
    readings = np.load(folder / "tables/beijing-air-2014.npz")["data"][..., 0].reshape(12, -1).T
    truth = pd.DataFrame(readings, pd.date_range("2014", periods=len(readings), freq="h"))
    hidden = tm.masks.blocks(truth.shape, 0.2, size=(24, 1))
    result = tm.complete(truth.mask(hidden), uncertainty=True)
    low, high = result.interval(0.9)
    figure = Figure((6.4, 3.3), layout="constrained")
    plots = figure.subplots(2, sharex=True)
    for plot, station in zip(plots, result.was_filled[SHOWN].sum().nlargest(2).index, strict=True):
        real, fill, gaps, *band = (x[station][SHOWN] for x in (truth, result.data, result.was_filled, low, high))
        joined = gaps.rolling(3, 1, center=True).max() > 0
        plot.plot(real.mask(gaps), color="#1f4e79", linewidth=1.2, label="known")
        plot.plot(fill.where(joined), color="#e8871e", linewidth=1.4, label="filled")
        plot.fill_between(real.index, *band, joined, color="#e8871e", alpha=0.25, linewidth=0, label="90 % band")
        plot.plot(real.where(gaps), ".", color="black", markersize=1.8, label="hidden truth")
        plot.set(ylabel="PM2.5, µg/m³", ylim=0, xmargin=0)
        plot.spines[["top", "right"]].set_visible(False)
    plots[1].xaxis.set(major_locator=DayLocator(interval=2), major_formatter=DateFormatter("%d %b"))
    plots[0].legend(ncols=4, frameon=False, loc="lower left", bbox_to_anchor=(0, 0.98), columnspacing=1.2)
    figure.savefig(Path(__file__).parents[1] / "docs/images/stations.png", dpi=110)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
