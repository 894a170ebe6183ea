"""The default beside the fills that a user could write in a few lines, as a Markdown table.

python benchmarks/plain_fills.py DATA [--only PREFIX ...]

The error is the RMSE over the hidden entries; in a table, each column is divided by its standard deviation. The best
plain fill is picked with the truth in hand, which a user could not do.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from measure import header, row
from scipy import ndimage
from skimage.registration import phase_cross_correlation
from skimage.restoration import inpaint_biharmonic
from sklearn.ensemble import RandomForestRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer

import tensormend as tm


def linear(x: pd.DataFrame) -> Any:
    """linear interpolation"""
    return x.interpolate(limit_direction="both")


def weekly(x: pd.DataFrame) -> Any:
    """the mean of that time of the week"""
    by_week = x.groupby([x.index.day_of_week, x.index.time]).transform("mean")
    return x.fillna(by_week).fillna(x.groupby(x.index.time).transform("mean")).fillna(x.mean())


def chained(x: pd.DataFrame) -> Any:
    """IterativeImputer"""
    return IterativeImputer(random_state=0).fit_transform(x)


def nearest(x: pd.DataFrame) -> Any:
    """KNNImputer"""
    return KNNImputer(weights="distance").fit_transform(x)


def forest(x: pd.DataFrame) -> Any:
    """missForest"""
    trees = RandomForestRegressor(n_estimators=50, max_features="sqrt", random_state=0)
    return IterativeImputer(trees, max_iter=4, random_state=0).fit_transform(x)


def between_frames(x: np.ndarray) -> np.ndarray:
    """a line between frames"""
    return linear(pd.DataFrame(x.reshape(len(x), -1))).fillna(np.nanmean(x)).to_numpy().reshape(x.shape)


def shifted(x: np.ndarray) -> np.ndarray:
    """one shift between frames"""
    filled = x.copy()
    for lost in np.flatnonzero(np.isnan(x).all((1, 2))):
        before, after = x[lost - 1], x[lost + 1]
        half = phase_cross_correlation(after, before, upsample_factor=4, normalization=None)[0] / 2
        filled[lost] = (ndimage.shift(before, half, mode="nearest") + ndimage.shift(after, -half, mode="nearest")) / 2
    return filled


def eofs(x: np.ndarray) -> np.ndarray:
    """three EOFs"""
    maps = x.reshape(len(x), -1)
    gaps, mean = np.isnan(maps), np.nanmean(maps)
    anomalies = np.where(gaps, 0, maps - mean)
    for count in np.repeat([1, 2, 3], 20):
        modes = np.linalg.eigh(anomalies @ anomalies.T).eigenvectors[:, -count:]
        anomalies = np.where(gaps, modes @ (modes.T @ anomalies), anomalies)
    return mean + anomalies.reshape(x.shape)


def biharmonic(x: np.ndarray) -> np.ndarray:
    """biharmonic inpainting"""
    return np.array([inpaint_biharmonic(np.nan_to_num(frame), np.isnan(frame)) for frame in x])


class Case(NamedTuple):
    name: str
    truth: Any
    hidden: np.ndarray
    rivals: Sequence[Callable[[Any], Any]]
    keywords: dict[str, Any]


def _standardised(table: pd.DataFrame) -> pd.DataFrame:
    table = table.loc[:, table.std() > 0].astype(float)
    return ((table - table.mean()) / table.std()).add_prefix("x")


def _series(name: str, table: pd.DataFrame, run: int, together: bool) -> Case:
    """A seventh of the runs of so many rows is lost, in each column by itself or in all `together`."""
    truth, rng = _standardised(table), np.random.default_rng(0)
    lost = rng.random((len(truth) // run + 1, 1 if together else truth.shape[1])) < 1 / 7
    hidden = np.broadcast_to(lost.repeat(run, 0)[: len(truth)], truth.shape)
    return Case(name, truth, hidden, (linear, weekly, chained, nearest), {})


def cases(folder: Path) -> Iterator[Case]:
    def read(name: str) -> dict[str, np.ndarray]:
        return dict(np.load(folder / f"{name}.npz"))

    for name, table in read("benchmarks/more-uci").items():
        rng = np.random.default_rng(0)
        truth = _standardised(pd.DataFrame(rng.permutation(table)[:1000, :20]))
        hidden = rng.random(truth.shape) < 0.2
        # The rivals do not round a fill to a level, which would raise its RMSE.
        yield Case(f"rows: {name}", truth, hidden, (chained, nearest, forest), {"kinds": "real"})

    file = read("benchmarks/etth2")
    transformer = pd.DataFrame(file["data"], pd.DatetimeIndex(file["time"]))[:2400]
    yield _series("series: a transformer, lost hours", transformer, 4, together=False)
    yield _series("series: a transformer, lost days", transformer, 24, together=True)
    roads = read("traffic/portland-80x15d")["data"][:8].reshape(8, -1).T
    roads = pd.DataFrame(roads, pd.date_range("2021-01-01", periods=len(roads), freq="15min"))
    yield _series("series: road counts, lost hours", roads, 16, together=False)
    yield _series("series: road counts, lost days", roads, 96, together=True)
    tower = read("benchmarks/de-tha-1998")["data"][5000:8000]
    tower = pd.DataFrame(tower, pd.date_range("1998-04-15 04:00", periods=len(tower), freq="30min"))
    yield _series("series: a flux tower, lost days", tower, 48, together=False)

    video = np.moveaxis(read("video/highway")["data"][100:228, 80:240, :24], -1, 0).astype(float)
    lost = np.broadcast_to((np.arange(len(video)) % 6 == 3)[:, None, None], video.shape)
    yield Case("video: lost frames", video, lost, (between_frames, shifted), {})
    sea = read("grids/alboran-sst")
    maps, inside = sea["data"][:, 40:160, 60:220].astype(float), sea["sea"][40:160, 60:220]
    clouds = np.isnan(np.roll(maps, 4, 0)) & (np.arange(len(maps)) < 3)[:, None, None] & inside
    yield Case("maps: sea temperature, clouds", maps, clouds, (between_frames, eofs), {"domain": inside})
    faces = np.moveaxis(read("volumes/orl-s6")["data"], -1, 0).astype(float)
    yield Case("pictures: holes", faces, tm.masks.blocks(faces.shape, 0.15, size=(1, 12, 12)), (biharmonic,), {})


def scored(case: Case, fill: Callable[[Any], Any]) -> tuple[float, float]:
    """The RMSE, and the CPU seconds."""
    truth, damaged = np.asarray(case.truth), case.truth + np.where(case.hidden, np.nan, 0)
    started = time.process_time()
    filled = np.asarray(fill(damaged))
    seconds = time.process_time() - started
    return tm.metrics.rmse(truth, filled, where=case.hidden & np.isfinite(truth)), seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", default=[""])
    options = parser.parse_args()
    for category in tm.TensormendWarning, ConvergenceWarning:
        warnings.simplefilter("ignore", category)
    header(["data", "default", "best plain fill", "its error", "error ratio", "CPU s: default", "plain fill"])
    for case in cases(options.data):
        if not case.name.startswith(tuple(options.only)):
            continue
        # The first run compiles what it needs.
        runs = [scored(case, lambda x, case=case: tm.complete(x, **case.keywords).data) for _ in range(2)]
        error, seconds = runs[-1]
        least, its_seconds, name = min((*scored(case, rival), rival.__doc__) for rival in case.rivals)
        times = f"{seconds:.1f}", f"{its_seconds:.2f}"
        row(case.name, f"{error:.3g}", name, f"{least:.3g}", f"{error / least:.2f}", *times)


if __name__ == "__main__":
    main()
