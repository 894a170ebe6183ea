"""The default on public benchmarks of imputation, as a Markdown table. Lower is better.

python benchmarks/public.py DATA [--only PREFIX ...] [--effort normal|best]
"""

import argparse
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measure import header, row

import tensormend as tm

LEVELS = np.arange(1, 20) / 20
PATTERNS = ("point10", "point50", "point90", "block", "subseq")


class Protocols:
    def __init__(self, folder: Path, effort: str) -> None:
        self.folder, self.method = folder / "benchmarks", tm.methods.Auto(effort)

    def read(self, name: str) -> dict[str, np.ndarray]:
        return dict(np.load(self.folder / f"{name}.npz"))

    def stations(self, lost: np.ndarray | None = None) -> tuple[float, float]:
        """AQI-36 with its own gaps, or with some stations `lost` all year: the MAE of the median, and the CRPS."""
        file = self.read("aqi36")
        table = pd.DataFrame(file["data"], pd.DatetimeIndex(file["time"]), dtype=float)
        tested = (table.index.month % 3 == 0)[:, None]
        hidden = tested & ~file["observed"] if lost is None else np.broadcast_to(lost, table.shape)
        places = {"columns": pd.DataFrame(file["latlon"], columns=["lat", "lon"])}
        result = tm.complete(table.mask(hidden), coords=places, method=self.method, uncertainty=True)
        scored = hidden & tested & np.isfinite(file["data"])
        truth = file["data"][scored]
        misses = np.stack([truth - result.quantile(level).to_numpy()[scored] for level in LEVELS], 1)
        pinball = misses * (LEVELS - (misses < 0))
        return np.abs(misses[:, len(LEVELS) // 2]).mean(), 2 * pinball.mean() / truth.mean()

    def unseen_stations(self) -> list[float]:
        return [np.mean([self.stations(np.random.RandomState(seed).rand(36) < 0.5)[0] for seed in range(1, 5)])]

    def heaton(self, kind: str) -> tuple[float, float]:
        """The RMSE, and Gneiting and Raftery's score of the 95 % intervals."""
        file = self.read(f"heaton-{kind}")
        result = tm.complete(file["data"], observed=file["observed"], method=self.method, uncertainty=True)
        scored = result.was_filled & np.isfinite(file["data"])
        truth, fill, low, high = (x[scored] for x in (file["data"], result.data, *result.interval(0.95)))
        return tm.metrics.rmse(truth, fill), np.mean(high - low + 2 / 0.05 * np.abs(truth - truth.clip(low, high)))

    def flux(self, steps: int) -> list[float]:
        """The three fluxes lose a tenth of the year together, in runs of so many steps."""
        file = self.read("de-tha-1998")
        times = pd.date_range("1998", periods=len(file["data"]), freq="30min")
        table, runs = pd.DataFrame(file["data"], times, file["columns"], float), len(times) // steps
        lost = np.isin(np.arange(len(times)) // steps, np.random.default_rng(0).choice(runs, round(runs / 10), False))
        damaged = table.copy()
        damaged.iloc[lost, :3] = np.nan
        return [tm.metrics.rmse(table.NEE, tm.complete(damaged, method=self.method).data.NEE, where=lost)]

    def beijing(self) -> list[float]:
        file, masks = self.read("beijing-air-test"), self.read("tsibench-masks")
        truth = ((file["data"] - file["train_mean"]) / file["train_std"]).reshape(-1, 132)
        hidden = [masks[f"beijing-{pattern}"] for pattern in PATTERNS]
        fills = (tm.complete(truth, gaps=gaps, method=self.method).data for gaps in hidden)
        return [np.nanmean(np.abs(fill - truth)[gaps]) for fill, gaps in zip(fills, hidden, strict=True)]

    def _windows(self, name: str, training: int, test: slice, masks: list[np.ndarray], side: int) -> list[np.ndarray]:
        """The misses under each mask, with each window filled alone by what the training rows taught."""
        file = self.read(name)
        table = pd.DataFrame(file["data"], pd.DatetimeIndex(file["time"]), file["columns"], float)
        table = (table - table[:training].mean()) / table[:training].std(ddof=0)
        mender, truth, misses = tm.fit(table[:training], method=self.method), table[test], []
        for gaps in masks:
            windows = truth.mask(gaps).groupby(np.arange(len(truth)) // side)
            misses.append((pd.concat(mender.complete(one).data for _, one in windows) - truth).to_numpy()[gaps])
        return misses

    def tsi_ett(self) -> list[float]:
        masks = [self.read("tsibench-masks")[f"etth1-{pattern}"] for pattern in PATTERNS]
        return [np.abs(misses).mean() for misses in self._windows("etth1", 10248, slice(13920, 17376), masks, 48)]

    def tslib(self, name: str) -> list[float]:
        masks = [np.random.default_rng(0).random((2976, 7)) < share for share in (0.1, 0.3, 0.5, 0.7)]
        return [np.mean([np.mean(x**2) for x in self._windows(name, 8640, slice(11424, 14400), masks, 96)])]

    def uci(self, name: str) -> list[float]:
        """Columns run from 0 to 1, and lose 30 % at random. The rows are shuffled, or their order would help."""
        rng, table = np.random.default_rng(0), self.read("uci")[name].astype(float)
        table = rng.permutation(table - table.min(0))
        table /= np.where(table.any(0), table.max(0), 1)
        gaps = rng.random(table.shape) < 0.3
        median = tm.complete(table, gaps=gaps, method=self.method, uncertainty=True).quantile(0.5)
        return [10 * np.abs(median - table)[gaps].mean()]

    def cases(self) -> dict[str, tuple[str, Callable[[], Sequence[float]]]]:
        lengths = {"30min": 1, "4h": 8, "32h": 64, "12d": 576}
        return {
            "aqi36": ("MAE, CRPS", self.stations),
            "unseen-stations": ("MAE", self.unseen_stations),
            **{f"heaton-{kind}": ("RMSE, interval", partial(self.heaton, kind)) for kind in ("satellite", "simulated")},
            **{f"flux-{name}": ("RMSE", partial(self.flux, steps)) for name, steps in lengths.items()},
            **{f"uci-{name}": ("10 × MAE", partial(self.uci, name)) for name in self.read("uci")},
            "tsi-beijing": ("MAE", self.beijing),
            "tsi-etth1": ("MAE", self.tsi_ett),
            **{f"tslib-{name}": ("MSE", partial(self.tslib, name)) for name in ("etth1", "etth2")},
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", default=[""])
    parser.add_argument("--effort", choices=["fast", "normal", "best"], default="normal")
    options = parser.parse_args()
    warnings.simplefilter("ignore", tm.TensormendWarning)
    header(["case", "metric", "figures", "seconds"])
    for name, (metric, run) in Protocols(options.data, options.effort).cases().items():
        if name.startswith("tsi-") and not (options.data / "benchmarks" / "tsibench-masks.npz").exists():
            row(name, metric, "needs TSI-Bench's masks", "")
        elif name.startswith(tuple(options.only)):
            started, figures = time.perf_counter(), run()
            row(name, metric, ", ".join(f"{x:.4g}" for x in figures), f"{time.perf_counter() - started:.0f}")


if __name__ == "__main__":
    main()
