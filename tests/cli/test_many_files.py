"""Many files as one data set."""

import gzip
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

from tensormend.cli import run
from tensormend.formats.archives import joining

HOURS = pd.date_range("2024-03-01", periods=48, freq="h", name="time")
RAMP = pd.DataFrame({"a": np.arange(48.0), "b": 100 - np.arange(48.0)}, HOURS)
HOLED = RAMP.mask(np.isin(np.arange(96).reshape(48, 2), [10, 47, 48, 71]))
DAYS = pd.to_datetime(["2023-12-30", "2023-12-31", "2024-01-02", "2024-01-03"])
MAPS = (DAYS - DAYS[0]).days.to_numpy()[:, None, None] * 10.0 + np.zeros((6, 8))


@pytest.fixture(autouse=True)
def folder(empty_folder):
    Path("in").mkdir()


def read(name):
    return pd.read_csv(name, index_col="time", parse_dates=True)


def assert_same(found, wanted):
    pd.testing.assert_frame_equal(found, wanted, check_freq=False, check_dtype=False, check_index_type=False)


def test_stations_help_each_other(facts):
    noise = pd.Series(np.random.default_rng(0).normal(size=120).round(2), pd.date_range("2024", periods=120, freq="h"))
    for number, name in enumerate(["oslo", "rome", "lima"]):
        (noise + number).mask(np.arange(120) % 9 == number).rename("pm").to_csv(f"in/{name}.csv", index_label="time")
    assert facts("complete in -o out --effort fast")["axes"] == ["time", "file"]
    np.testing.assert_allclose(read("out/rome.csv").pm, noise + 1, atol=0.1)


def test_each_file_keeps_its_own_form_and_columns(quick):
    HOLED.to_csv("in/plain.csv")
    Path("in/zipped.csv.gz").write_bytes(gzip.compress(HOLED[["b", "a"]].add(5)[2:].to_csv(sep=";").encode()))
    Path("in/short.csv").write_text(
        "Logger 7\n\n" + HOLED[["a"]].rename(columns=str.upper).to_csv(lineterminator="\r\n")
    )
    Path("in/README.md").touch()
    said = quick("in -o out --was-filled flags --ordered time")
    assert said["filled"] == 10 and "without README.md" in said["warnings"][0]
    assert sorted(os.listdir("out")) == ["plain.csv", "short.csv", "zipped.csv.gz"]
    assert Path("out/plain.csv").read_text() == RAMP.to_csv()
    assert gzip.decompress(Path("out/zipped.csv.gz").read_bytes()).decode() == RAMP[["b", "a"]].add(5)[2:].to_csv(
        sep=";"
    )
    assert Path("out/short.csv").read_bytes().endswith(RAMP.a.rename("A").to_csv(lineterminator="\r\n").encode())
    assert_same(read("flags/plain.csv"), HOLED.isna() * 1)


@pytest.mark.parametrize(
    ("names", "axes"),
    [
        (["day1 day2"], ["time", "column"]),
        (["n_2024-03-01 n_2024-03-02", "s_2024-03-01 s_2024-03-02"], ["time", "file", "column"]),
    ],
)
@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_files_that_follow_each_other_are_one_series_and_get_their_own_absent_rows(quick, names, axes, suffix):
    halves = {name: half for pair in names for name, half in zip(pair.split(), (HOLED[:24], HOLED[24:]), strict=True)}
    kind = {"xlsx": "excel"}.get(suffix, suffix)
    for number, (name, half) in enumerate(halves.items()):
        getattr(half.drop(half.index[3 + number]).reset_index(), f"to_{kind}")(f"in/{name}.{suffix}", index=False)
    said = quick(" ".join(f"in/{name}.{suffix}" for name in reversed(halves)) + " -o out --add-rows --ordered time")
    assert (said["axes"], len(said["inputs"])) == (axes, len(halves))
    for name, half in halves.items():
        after = getattr(pd, f"read_{kind}")(f"out/{name}.{suffix}").astype({"time": "M8[ns]"}).set_index("time")
        assert_same(after.sort_index() if suffix == "xlsx" else after, RAMP.loc[half.index])


def test_files_with_a_column_each_go_by_its_name_and_can_become_one_table(quick):
    for name in HOLED:
        HOLED[name].to_csv(f"in/{name}_export.csv")
    assert quick("in -o out --bounds b=,70 --annotate")["shape"] == [48, 2]
    assert read("out/b_export.csv").query("b_filled == 1").b.tolist() == [70, 65]
    quick("in -o all.csv.gz")
    assert_same(read("all.csv.gz").pivot(columns="column", values="value").rename_axis(columns=None), RAMP)


def save_day(day, values, form, **changes):
    if form == "tif":
        profile = {"height": len(values), "width": values.shape[1], "count": 1, "dtype": "float32", "nodata": -9999}
        with rasterio.open(f"in/{day:%d.%m.%Y}.tif", "w", transform=rasterio.Affine.scale(2, -2), **profile) as file:
            return file.write(np.nan_to_num(values, nan=-9999), 1)
    grid = {"lat": np.arange(len(values)) + changes.get("lat", 0.0), "lon": np.arange(values.shape[1]) + 0.0}
    dataset = xr.Dataset({"v": (("lat", "lon"), values, {"units": changes.get("units", "K")})}, grid)
    dataset = {"axis": dataset.expand_dims(time=[day]), "scalar": dataset.assign(time=day), "name": dataset}[form]
    packing = {"dtype": "i2", "scale_factor": 0.01 * day.day, "add_offset": day.day, "_FillValue": -32768}
    name = f"in/{day:%Y%j}.nc" if form == "name" else f"in/{day:%a}.nc"
    dataset.assign(sea=(("lat", "lon"), np.indices(values.shape)[1] > 0)).to_netcdf(name, encoding={"v": packing})


def load_days(folder):
    if any(Path(folder).glob("*.tif")):
        return np.array(
            [rasterio.open(f"{folder}/{day:%d.%m.%Y}.tif").read(1, masked=True).filled(np.nan) for day in DAYS]
        )
    names = [next(name for name in (f"{day:%a}.nc", f"{day:%Y%j}.nc") if Path(folder, name).exists()) for day in DAYS]
    return np.array([xr.load_dataset(Path(folder, name)).v.squeeze() for name in names])


@pytest.mark.parametrize("form", ["axis", "scalar", "name", "tif"])
def test_daily_maps_are_placed_by_their_dates_and_each_keeps_its_packing(quick, form):
    truth = np.where(np.arange(8) > 0, MAPS, np.nan)
    for number, (day, values) in enumerate(zip(DAYS, truth, strict=True)):
        save_day(day, values * (np.nan if number == 1 else 1), form)
    said = quick("in -o out --ordered time" + " --domain sea --variable v" * (form != "tif"))
    assert (said["shape"], said["filled"], said["warnings"]) == ([4, 6, 8], 42, [])
    np.testing.assert_allclose(load_days("out"), truth, atol=0.4)
    quick("in -o all.nc --ordered time" + " --variable v" * (form != "tif"))
    assert (xr.load_dataset("all.nc").time == DAYS).all()


@pytest.mark.parametrize("form", ["axis", "tif"])
def test_a_large_archive_is_read_in_windows(quick, form, monkeypatch):
    truth = MAPS[:, :1, :1] + np.indices((50, 60)).sum(0) / 10
    gaps = np.random.default_rng(0).random(truth.shape) < 0.05
    for day, values in zip(DAYS, np.where(gaps, np.nan, truth), strict=True):
        save_day(day, values, form)
    monkeypatch.setattr("tensormend.tiling.streams.CHUNK_ENTRIES", 3000)
    sizes, window = [], joining.Joined.__getitem__
    monkeypatch.setattr(
        joining.Joined, "__getitem__", lambda *given: sizes.append(window(*given).size) or window(*given)
    )
    said = quick("in -o out --memory 1MB --draws 1 --domain all" + " --variable v" * (form != "tif"))
    assert said["filled"] == gaps.sum() and max(sizes) < truth.size
    after, draw = load_days("out"), load_days("out_draw1")
    assert np.abs(after - truth)[~gaps].max() < 0.2 and np.abs(after - truth).mean() < 0.3
    assert (draw == after)[~gaps].all() and np.isfinite(draw).all() and (draw != after).any()
    assert sorted(os.listdir()) == ["in", "out", "out_draw1"]


def test_netcdf_files_of_stations_lie_side_by_side(quick):
    for number, name in enumerate(["a", "b"]):
        series = xr.Dataset({"v": HOLED[name][number * 4 :]}, {"lat": 50.0 + number, "lon": 9.0})
        series.to_netcdf(f"in/{name}.nc")
    said = quick("in -o out")
    assert (said["shape"], said["in_domain"]) == ([2, 48], 92)
    np.testing.assert_allclose(xr.load_dataset("out/b.nc").v, RAMP.b[4:])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"lat": 3.0}, "differ in their grid"),
        ({"units": "degC"}, "of int16 in K and Wed.nc is"),
        ({}, "more than once"),
    ],
)
def test_files_that_do_not_fit_together_are_refused(refusal, changes, cause):
    for day, values in zip(DAYS, MAPS, strict=True):
        save_day(day, values, "axis", **changes if day == DAYS[-1] else {})
    if not changes:
        Path("in/copy.nc").write_bytes(Path("in/Sat.nc").read_bytes())
    assert cause in refusal("complete in --variable v -o out")


def test_bad_tables_and_outputs_are_refused(refusal):
    HOLED.to_csv("in/a.csv")
    HOLED.to_csv("a.csv")
    Path("in/b.csv").write_text(HOLED.to_csv().replace("7.0,93.0", "7.0,oops"))
    assert "line 9 of b.csv, column 'b': 'oops'" in refusal("complete in -o out")
    HOLED.to_csv("in/b.csv")
    Path("cut.csv.gz").write_bytes(gzip.compress(HOLED.to_csv().encode())[:-20])
    np.save("x.npy", MAPS)
    Path("mine").mkdir()
    HOLED.to_csv("mine/other.csv")
    for line, cause in {
        "in/a.csv a.csv -o out": "share a name",
        "a.csv x.npy -o out": "different formats",
        "cut.csv.gz -o out.csv": "cut off",
        "in -o in": "never replaced",
        "in/a.csv in/b.csv -o in": "one inside the other",
        "in -o mine": "holds other files, such as other.csv",
    }.items():
        assert cause in refusal(f"complete {line}")


def test_an_interrupted_run_leaves_the_earlier_folder_as_it_was(quick, monkeypatch):
    for name in "ab":
        HOLED.to_csv(f"in/{name}.csv")
    quick("in -o out")
    earlier, calls = {file: file.read_bytes() for file in Path("out").iterdir()}, iter(range(3))

    def created(path):
        if next(calls, None) is None:  # at the second file, after the rehearsal
            raise KeyboardInterrupt
        return path.open("wb")

    monkeypatch.setattr("tensormend.formats.tables.compression.created", created)
    assert run(["complete", "in", "-o", "out", "--method", "interpolation", "--bounds", "0,1"]) == 130
    assert {file: file.read_bytes() for file in Path("out").iterdir()} == earlier
    assert sorted(os.listdir()) == ["in", "out"]
