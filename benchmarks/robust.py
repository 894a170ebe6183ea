"""The figures of docs/repair.md: python benchmarks/robust.py DATA [PART ...]. docs/benchmarks.md has the data."""

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image

import tensormend as tm

PHOTOS = ("airplane", "baboon", "barbara", "facade", "house", "peppers", "sailboat")
NAMED = ("rtrc", "trpca-tnn", "trpca-snn")
SONDES = {
    "Logan River, five sondes in 2019": (
        "benchmarks/logan-2019",
        ("MainStreet", "Mendon", "TonyGrove", "WaterLab", "BlackSmithFork"),
    ),
    "Logan River, three sondes in 2014 and 2015": (
        "benchmarks/logan-earlier",
        ("BlackSmithFork2015", "FranklinBasin2014", "TonyGrove2014"),
    ),
}
Load = Callable[..., np.ndarray]
Rows = Iterator[list[object]]


def f_measure(flagged: np.ndarray, truth: np.ndarray) -> str:
    return f"{2 * np.sum(flagged & truth) / (flagged.sum() + truth.sum()):.3f}"


def flags(x: np.ndarray) -> np.ndarray:
    return tm.repair(x.astype(np.float32)).outliers


def runs(marks: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2)


def touching(some: np.ndarray, others: np.ndarray) -> list[bool]:
    """For each run in each column of `some`, whether one of `others` is at most a step away."""
    pairs = zip(some.T, others.T, strict=True)
    return [theirs[max(start - 1, 0) : stop + 1].any() for own, theirs in pairs for start, stop in runs(own)]


def rivers(load: Load) -> Rows:
    """Raw readings of rivers, against the faults that their technicians marked."""
    yield ["data", "marked", "found", "alarms", "of those, unmarked", "unmarked readings flagged"]
    wrong, flagged = [], []
    for river in "sandy", "pioneer":
        raw, times, types = (load("benchmarks/oddwater", f"{river}_{key}", None) for key in ("raw", "time", "type"))
        table = pd.DataFrame(raw, pd.DatetimeIndex(times), ["turbidity", "conductivity", "level"])
        wrong += np.isin(types, list("ADFGIJK")).any(1).tolist()  # spikes, shifts and impossible values
        flagged += tm.repair(table).outliers.any(axis=1).tolist()
    wrong, flagged = np.array(wrong), np.array(flagged)
    counts = wrong.sum(), np.sum(wrong & flagged), flagged.sum(), np.sum(flagged & ~wrong)
    yield ["Sandy Creek and Pioneer River, by rows", *counts, f"{flagged[~wrong].mean():.2%}"]

    for title, (name, sites) in SONDES.items():
        found, marked, shares = [], [], []
        for site in sites:
            raw, times, marks = (load(name, f"{site}_{key}", None) for key in ("raw", "time", "label"))
            raw = np.where(raw == -9999, np.nan, raw).astype(float).round(3)
            table = pd.DataFrame(raw, pd.DatetimeIndex(times), ["temp", "cond", "ph", "do"])
            flagged, marks = tm.repair(table).outliers.to_numpy(), marks & np.isfinite(raw)
            found += touching(marks, flagged)
            marked += touching(flagged, marks)
            shares.append(flagged[~marks].mean())
        yield [title, len(found), sum(found), len(marked), len(marked) - sum(marked), f"{np.mean(shares):.2%}"]


def rings(load: Load) -> Rows:
    """Rings with N(0, 1) cores and a tenth of the entries off by up to max|x|: seeds of 10 recovered to 1e-3."""
    yield ["shape", "rank", "trrpca", "rtrc, a fifth missing"]
    for shape, rank in [((40,) * 3, 2), ((20,) * 4, 3), ((6,) * 6, 2), ((4,) * 8, 2)]:
        recovered = {"trrpca": 0, "rtrc": 0}
        for seed in range(10):
            rng = np.random.default_rng(seed)
            truth = tm.TensorRing(factors=tuple(rng.standard_normal((rank, size, rank)) for size in shape)).to_array()
            x = truth + (rng.random(shape) < 0.1) * rng.uniform(-1, 1, shape) * np.abs(truth).max()
            for method, missing in [("trrpca", 0), ("rtrc", 0.2)]:
                result = tm.repair(x, gaps=rng.random(shape) < missing, method=method)
                recovered[method] += tm.metrics.rse(truth, result.data) < 1e-3
        yield ["×".join(map(str, shape)), rank, *recovered.values()]


def photos(load: Load) -> Rows:
    """PSNR with a tenth of the pixels overwritten by noise."""
    yield ["method", "missing", *PHOTOS, "mean"]
    for missing in (0, 0.3):
        for method in ("auto", *NAMED):
            figures = []
            for name in PHOTOS:
                truth, rng = load(f"images/{name}"), np.random.default_rng(1)
                x = np.where(rng.random((*truth.shape[:2], 1)) < 0.1, rng.integers(0, 256, truth.shape), truth)
                gaps = np.random.default_rng(0).random(truth.shape) >= 1 - missing
                result = tm.repair(x.astype(np.float32), gaps=gaps, method=method, bounds=(0, 255))
                figures.append(tm.metrics.psnr(truth, result.data, data_range=255))
            yield [method, f"{missing:.0%}", *(f"{figure:.1f}" for figure in (*figures, np.mean(figures)))]


def samples(load: Load) -> dict[str, np.ndarray]:
    """Data of many kinds. The first axis of each is the one along which a line dies."""
    return {
        "colour photo": load("images/peppers"),
        "grey photo": load("images/barbara").mean(2).round(),
        "hyperspectral cube": load("volumes/jasper-ridge")[:, :, 40:70],
        "head scan": load("volumes/mri-t1")[30:110, 90:170, 100:140],
        "road speeds": load("traffic/guangzhou-7d").T,
        "metro counts": load("traffic/hangzhou").T,
    }


def damage(load: Load) -> Rows:
    """F-measure of the default's flags. A random value that lands near the true one counts as a miss."""
    yield ["data", "1 % spikes of 2 to 4 SD", "5 % random values", "20 % lowest or highest", "3 % dead lines"]
    for name, truth in samples(load).items():
        rng, shape, low, high = np.random.default_rng(0), truth.shape, np.nanmin(truth), np.nanmax(truth)
        spikes = rng.choice([-1, 1], shape) * rng.uniform(2, 4, shape) * np.nanstd(truth)
        faults = [
            (rng.random(shape) < 0.01, truth + spikes),
            (rng.random(shape) < 0.05, rng.uniform(low, high, shape)),
            (rng.random(shape) < 0.2, rng.choice([low, high], shape)),
            (rng.random(shape[1:]) < 0.03, 0),
        ]
        known = np.isfinite(truth)
        spoiled = [np.where(where & known, values, truth) for where, values in faults]
        yield [name, *(f_measure(flags(x), known & (x != truth)) for x in spoiled)]


def roads(load: Load) -> Rows:
    """F-measure on the Guangzhou speeds, with 1 % of the entries off by 20 to 40 km/h."""
    truth = load("traffic/guangzhou-7d")
    yield ["errors", "seed 0", "seed 1", "seed 2"]
    for name, length in [("single spikes", 1), ("hour-long runs", 6)]:
        row: list[object] = [name]
        for seed in range(3):
            rng, count = np.random.default_rng(seed), truth.size // length
            sizes = (rng.random(count) < 0.01) * rng.choice([-1, 1], count) * rng.uniform(20, 40, count)
            errors = np.roll(sizes.repeat(length), seed).reshape(truth.shape)
            row.append(f_measure(flags(truth + errors), (errors != 0) & np.isfinite(truth)))
        yield row


def clean(load: Load) -> Rows:
    """The share of the observed entries that the default flags in data as it came."""
    yield ["data", "flagged"]
    yield ["the seven photos, at most", f"{max(flags(load(f'images/{name}')).mean() for name in PHOTOS):.3%}"]
    others = {
        "car parks": load("traffic/birmingham"),
        "weather and fluxes at a tower": load("benchmarks/de-tha-1998"),
        "Abilene traffic": load("traffic/abilene"),
        "GÉANT traffic": load("traffic/geant"),
        "air quality": load("tables/beijing-air-2014").reshape(12, -1, 6)[:, :3000],
    }
    for name, x in (dict(list(samples(load).items())[2:]) | others).items():
        yield [name, f"{flags(x).sum() / np.isfinite(x).sum():.3%}"]


def videos(load: Load) -> Rows:
    """F-measure of the mask of `separate`. Airport has one labelled frame."""
    highway, labels, airport = load("video/highway"), load("video/highway", "labels"), load("video/airport")
    dusk = np.linspace(1, 0.5, highway.shape[2], dtype=np.float32)
    yield ["method", "highway", "highway, light fading to half", "airport"]
    for method in ("auto", "trpca-snn"):
        masks = [tm.separate(x, method=method).mask for x in (highway, highway * dusk, airport)]
        figures = [f_measure(mask & (labels != 170), labels == 255) for mask in masks[:2]]
        yield [method, *figures, f_measure(masks[2][..., 15], load("video/airport", "foreground_frame15") > 0)]


def growth(load: Load) -> Rows:
    """CPU time for ten times the entries, and peak memory as a multiple of the larger float32 input."""
    cube, video = load("volumes/mri-t1")[40:140, 60:160, 50:150], load("video/highway")[60:180, 80:240]
    cube = np.where(np.random.default_rng(0).random(cube.shape) < 0.05, np.float32(255), cube)
    calls = {f"repair, {name}": (tm.repair, {"method": name, "max_iter": 10, "tol": 0}, cube) for name in NAMED}
    calls |= {"repair": (tm.repair, {}, cube), "separate": (tm.separate, {}, video)}
    yield ["call", "time", "memory"]
    for name, (verb, options, large) in calls.items():
        small, seconds = large[tuple(slice(round(size / 10 ** (1 / 3))) for size in large.shape)].copy(), []
        for x in (small, small, large):  # the first run loads the kernels
            started = time.process_time()
            verb(x, **options)
            seconds.append((time.process_time() - started) / x.size)
        tracemalloc.start()
        verb(large, **options)
        yield [
            name,
            f"{10 * seconds[2] / seconds[1]:.1f}×",
            f"{tracemalloc.get_traced_memory()[1] / large.nbytes:.0f}×",
        ]
        tracemalloc.stop()


def main() -> None:
    parts = {part.__name__: part for part in (rivers, rings, photos, damage, roads, clean, videos, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", default=parts, help=f"any of {', '.join(parts)}; by default all")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}; choose from {', '.join(parts)}")

    def load(name: str, key: str = "data", dtype: type | None = np.float32) -> np.ndarray:
        if name.startswith("images/"):
            return np.asarray(Image.open(options.data / f"{name}.png"), np.float32)
        return np.asarray(np.load(options.data / f"{name}.npz")[key], dtype)

    warnings.simplefilter("ignore", tm.TensormendWarning)
    for name in options.parts:
        print(f"\n{parts[name].__doc__}\n")
        for number, row in enumerate(parts[name](load)):
            print(
                "| " + " | ".join(map(str, row)) + " |" + ("" if number else "\n" + "| --- " * len(row) + "|"),
                flush=True,
            )


if __name__ == "__main__":
    main()
