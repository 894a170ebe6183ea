"""Runs the text of the recipes and of the examples in the docs, on small made-up files."""

import re
import shlex
from pathlib import Path

import av
import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from PIL import Image
from scipy.io import loadmat, savemat
from scipy.ndimage import gaussian_filter

import tensormend as tm
from tensormend.cli import run

DOCS = Path(__file__).parent.parent / "docs"
RECIPES = dict(part.split("\n", 1) for part in (DOCS / "recipes.md").read_text("utf-8").split("\n## ")[1:])


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    yield
    pyplot.close("all")


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def smooth(shape, widths):
    x = gaussian_filter(np.random.default_rng(0).normal(size=shape), widths)
    return (x - x.min()) / np.ptp(x)


def assert_mended(truth, given, gaps, filled):
    np.testing.assert_allclose(filled[~gaps], given[~gaps], rtol=1e-12)
    assert tm.metrics.rmse(truth, filled, where=gaps) < 0.4 * truth[gaps].std()


def photo(language):
    truth = (255 * smooth((32, 40, 3), (3, 3, 1))).astype(np.uint8)
    scratches = np.eye(32, 40, dtype=bool) | np.eye(32, 40, 1, dtype=bool)
    gaps = np.broadcast_to(scratches[..., None], truth.shape)
    Image.fromarray(np.where(gaps, 255, truth)).save("photo.png")
    Image.fromarray(scratches).save("scratches.png")
    yield
    assert_mended(truth, truth, gaps, np.asarray(Image.open("fixed.png")))


def sensors(language):
    hours = np.arange(24 * 8)[:, None]
    truth = ((2 + np.sin(hours * np.pi / 12) + smooth((len(hours), 4), (6, 1))) * [10, 20, 30, 40]).round(2)
    gaps = tm.masks.blocks(truth.shape, 0.1, size=(3, 1))
    given = np.where(gaps, np.where(hours % 2, np.nan, -999), truth)
    times = pd.date_range("2024-05-01", periods=len(hours), freq="h", name="time")
    pd.DataFrame(given, times, ["north", "east", "south", "west"]).to_csv("sensors.csv")
    yield
    filled, errors = (pd.read_csv(name, index_col="time").to_numpy() for name in ("filled.csv", "errors.csv"))
    assert_mended(truth, given, gaps, filled)
    np.testing.assert_array_equal(errors > 0, gaps)


def station(language):
    rng, wave = np.random.default_rng(0), smooth((300,), 5)
    truth = pd.DataFrame(
        {
            "temp": (20 * wave).round(2),
            "wind_direction": (300 + 150 * wave).round() % 360,
            "rain": (rng.exponential(size=300) * (rng.random(300) < 0.1)).round(1),
            "kwh": rng.exponential(size=300).cumsum().round(2),
            "sky": np.where(wave > 0.5, "clear", "cloudy"),
        },
        pd.date_range("2024-05-01", periods=300, freq="h", name="time"),
    )
    gaps = tm.masks.blocks(truth.shape, 0.05, size=(2, 1))
    gaps[100:112] = True
    truth.mask(gaps).to_csv("station.csv")
    yield
    filled = pd.read_csv("filled.csv", index_col="time", parse_dates=True)[truth.columns]
    assert filled[100:112].isna().all(axis=None)
    filled, truth = filled.dropna(), truth[filled.notna().all(axis=1)]
    assert len(filled) > 280 and filled.kwh.is_monotonic_increasing and (filled.sky == truth.sky).mean() > 0.98
    assert np.cos(np.radians(filled.wind_direction - truth.wind_direction)).min() > 0.9


def gauges(language):
    rain = 20 * (smooth((91, 1), 0.7) + 0.2 * smooth((91, 3), 0.5) - 0.6).clip(0)
    truth = pd.DataFrame(rain.round(1), pd.date_range("2024-01-01", periods=91, name="date")).add_prefix("rain_")
    truth.mask(tm.masks.random(truth.shape, 0.1)).drop(truth.index[40:43]).to_csv("gauges.csv")
    yield
    totals, true = pd.read_csv("totals.csv"), truth.resample("MS").sum().unstack().to_numpy()
    assert totals.total.between(totals.total_low, totals.total_high).all()
    assert ((totals.total_low - 0.1 <= true) & (true <= totals.total_high + 0.1)).sum() >= 6


def nightly(language):
    truth = 20 + 10 * smooth((264, 1), 4) + smooth((264, 3), (2, 0))
    gaps = tm.masks.random(truth.shape, 0.1)
    table = pd.DataFrame(truth, pd.date_range("2024-05-01", periods=264, freq="h", name="time"), list("abc")).mask(gaps)
    table[:240].to_csv("history.csv")
    table[240:].to_csv("today.csv")
    yield
    assert_mended(truth[240:], truth[240:], gaps[240:], pd.read_csv("filled.csv", index_col="time").to_numpy())
    assert repr(tm.load_mender("network.npz")).endswith("steps=264)")


def network(steps):
    values = 20 + 10 * smooth((steps, 1), 4) + smooth((steps, 3), (2, 0))
    return pd.DataFrame(values, pd.date_range("2024-05-01", periods=steps, freq="h", name="time"), list("abc")).round(2)


def review(language):
    raw = network(120)
    raw.iloc[30, 0] = round(raw.iloc[30, 0] + 20, 2)
    raw.to_csv("raw.csv")
    Path("reviewed.csv").write_text("series,start,end\nc,2024-05-03 04:00,2024-05-03 06:00\n")
    yield
    assert pd.read_csv("events.csv").series.tolist() == ["a"]
    changed = pd.read_csv("clean.csv")[raw.columns].to_numpy() != raw.to_numpy()
    assert changed[52:55, 2].any() and changed.sum() == changed[52:55, 2].sum()


def check(language):
    truth = network(120)
    truth[:96].to_csv("history.csv")
    truth[96:].assign(b=0.0, c=truth.c.mask(truth.index.hour == 5, -1)).to_csv("today.csv")
    Path("site.toml").write_text(*blocks(RECIPES["A nightly check"], "toml"))
    yield
    assert pd.read_csv("events.csv")[["series", "count"]].to_numpy().tolist() == [["b", 24]]
    np.testing.assert_allclose(pd.read_csv("checked.csv", index_col="time"), truth[96:], atol=1.5)


def days(language):
    truth = 15 + 5 * smooth((5, 14, 16), (2, 4, 4))
    clouds = tm.masks.random(truth.shape, 0.2)
    coords = {"time": pd.date_range("2024-05-01", periods=5), "lat": np.arange(14.0), "lon": np.arange(16.0)}
    grid = xr.Dataset({"sst": (list(coords), np.where(clouds, np.nan, truth))}, coords)
    Path("days").mkdir()
    for day in range(5):
        grid.isel(time=[day]).to_netcdf(f"days/{day}.nc")
    yield
    assert_mended(truth, truth, clouds, np.concatenate([xr.load_dataset(f"filled/{day}.nc").sst for day in range(5)]))


def grass(language):
    truth, hole = (255 * smooth((48, 48), 0.8)).astype(np.uint8), np.pad(np.ones((12, 12), bool), 18)
    Image.fromarray(truth).save("grass.png")
    Image.fromarray(hole).save("hole.png")
    yield
    assert 0.6 < np.asarray(Image.open("mended_draw1.png"))[hole].std() / truth.std() < 1.5


def ocean(language):
    truth = 15 + 5 * smooth((6, 20, 24), (2, 4, 4))
    sea = np.tri(20, 24, 15, dtype=bool)
    clouds = tm.masks.blocks(truth.shape, 0.25, size=(1, 4, 4)) & sea
    given = np.where(sea & ~clouds, truth, np.nan)
    variables = {"SST": (("time", "lat", "lon"), given), "mask": (("lat", "lon"), sea.astype(np.int8))}
    xr.Dataset(variables, {"lat": np.linspace(35, 37, 20), "lon": np.linspace(-5, -2, 24)}).to_netcdf("sst.nc")
    yield
    grid = xr.load_dataset("filled.nc")
    assert_mended(truth, given, clouds, grid["SST"].values)
    np.testing.assert_array_equal(grid["SST_std"] > 0, clouds)


def cube(language):
    truth = (100 + 1000 * smooth((12, 12, 2), (1, 1, 0)) @ smooth((2, 10), (0, 2))).astype(np.uint16)
    dead = tm.masks.fibers(truth.shape, 0.1, axis=0)
    savemat("cube.mat", {"cube": np.where(dead, 0, truth), "wavelength": np.linspace(400, 700, 10)})
    yield
    assert_mended(truth, truth, dead, loadmat("filled.mat")["cube"])


def street(language):
    moving = np.zeros((16, 32, 48), bool)
    for frame, marks in enumerate(moving):
        marks[12:22, 2 * frame : 2 * frame + 10] = True
    frames = np.where(moving[..., None], 250, 120 * smooth((32, 48, 3), (3, 3, 1))).astype(np.uint8)
    with av.open("street.mp4", "w") as file:
        stream = file.add_stream("mpeg4", rate=10, width=48, height=32, bit_rate=2_000_000)
        for frame in [*map(av.VideoFrame.from_ndarray, frames), None]:
            file.mux(stream.encode(frame))
    yield
    if language == "sh":
        found = np.stack([Image.open(path).convert("L") for path in sorted(Path("moving").iterdir())]) > 0
    else:
        found = np.load("moving.npy").any(-1)
    assert 2 * (found & moving).sum() / (found.sum() + moving.sum()) > 0.85


# Each makes its files, yields while the recipe runs, and then checks what was written.
CASES = {
    "A scratched photo": photo,
    "A sensor table": sensors,
    "A raw station file": station,
    "Monthly totals with intervals": gauges,
    "A nightly job": nightly,
    "A review before replacing": review,
    "A nightly check": check,
    "A cloudy ocean grid": ocean,
    "A folder of daily grids": days,
    "A hole in a texture": grass,
    "A hyperspectral cube": cube,
    "A video from a fixed camera": street,
}


@pytest.mark.parametrize("language", ["sh", "python"])
@pytest.mark.parametrize("title", RECIPES)
def test_a_recipe_does_what_it_says(title, language):
    (code,) = blocks(RECIPES[title], language)
    case = CASES[title](language)
    next(case)
    if language == "sh":
        for line in code.splitlines():
            assert run(shlex.split(line.removeprefix("tensormend "))) == 0
    else:
        exec(code, {})
    next(case, None)


@pytest.mark.filterwarnings("ignore::tensormend.TensormendWarning")
def test_the_examples_of_the_library_page_run():
    names = {}
    exec("\n".join(blocks((DOCS / "library.md").read_text("utf-8"), "python")), names)
    for result in ("result", "quick", "ring"):
        assert tm.metrics.rse(names["truth"], names[result].data) < 0.1
    np.testing.assert_array_equal(tm.load_model("model.npz").to_array(), names["model"].to_array())


def test_rubins_rules_cover_the_slope_with_a_wider_interval_than_one_fill_gives():
    names = {}
    exec(*blocks((DOCS / "imputation.md").read_text("utf-8"), "python"), names)
    assert names["low"] < 2 < names["high"]
    assert 0.1 < names["between"] / names["within"] < 1


def test_every_link_in_the_docs_leads_somewhere():
    for page in [DOCS.parent / "README.md", *DOCS.glob("*.md")]:
        for file, anchor in re.findall(r"\]\(((?!http)[^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE) if anchor else ()
            anchors = [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
            assert not anchor or anchor in anchors, (page.name, file, anchor)
