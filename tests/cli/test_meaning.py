"""The flags that say what the data means, and what files say of it themselves."""

from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from scipy.io import loadmat, savemat
from scipy.ndimage import gaussian_filter

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:zarr")
HOURS = pd.date_range("2024-03-01", periods=96, freq="h", name="time")
GAPS = np.arange(96) % 8 == 3
FAST = "--effort fast"


def smooth(shape, width=3, seed=0):
    x = gaussian_filter(np.random.default_rng(seed).normal(size=shape), width)
    return x / x.std()


def read(name):
    reader = {".parquet": pd.read_parquet, ".xlsx": pd.read_excel}.get(Path(name).suffix, pd.read_csv)
    return reader(name)


def save(table, name):
    getattr(table, {".parquet": "to_parquet", ".xlsx": "to_excel"}.get(Path(name).suffix, "to_csv"))(name, index=False)


def test_inferred_kinds_survive_the_rounding_and_the_summary_names_them(facts):
    rng = np.random.default_rng(0)
    meter = 50 + rng.gamma(1, 0.1, 400).cumsum().round(1)
    meter[[10, 12]] = meter[9] + np.array([0.01, 0.03])  # too few to set the column's decimals
    truth = pd.DataFrame(
        {"wind_dir": (smooth(400) * 1.2).round() % 360, "meter": np.maximum.accumulate(meter.round(2))}
    )
    truth.loc[200:240, "wind_dir"] = np.linspace(0, 359, 41).round()
    truth["time"], gaps = pd.date_range("2024", periods=400, freq="h"), np.arange(400) % 8 == 3
    truth["air"] = np.where(np.arange(400) == 50, -99.9, 10 + smooth(400).round(1))
    truth.assign(**truth[["wind_dir", "meter"]].mask(np.c_[gaps, gaps])).to_csv(
        "in.csv", index=False, float_format="%g"
    )
    said, after = facts(f"complete in.csv -o out.csv {FAST}"), read("out.csv")
    assert after.wind_dir.between(0, 359).all() and (after.meter.diff()[1:] >= 0).all()
    assert np.abs((after.wind_dir - truth.wind_dir + 180) % 360 - 180).max() < 15
    assert said["kinds"] == {"wind_dir": "angle", "meter": "cumulative"}
    assert "wind_dir as an angle" in said["assumed"][0] and "--kind NAME=KIND overrules" in said["assumed"][0]
    (warning,) = said["warnings"]
    assert warning.startswith("took -99.9 in air as a code") and warning.endswith("--keep -99.9")


def test_parts_add_up_as_they_are_written(facts):
    parts = pd.DataFrame(np.random.default_rng(0).poisson([20, 40, 60], (96, 3)), HOURS, list("abc"))
    parts.mask(GAPS[:, None] & [True] * 3).assign(total=parts.sum(axis=1)).to_csv("in.csv", float_format="%g")
    facts(f"complete in.csv -o out.csv {FAST}")
    assert read("out.csv").eval("a + b + c == total").all()


@pytest.mark.parametrize("name", ["in.csv", "in.parquet", "in.xlsx"])
def test_text_and_truth_values_are_filled_only_when_they_are_named(quick, name):
    step = np.arange(96) // 16
    truth = pd.DataFrame({"time": HOURS, "level": step * 1.5, "on": pd.array(step % 2 == 0, "boolean")})
    truth["sky"] = pd.Categorical(np.array(['wet, "very"', "nil", "dry"])[step % 3])
    truth["code"] = np.where(np.arange(96) == 95, 0.25, step % 2 * 7.0)
    save(truth.assign(**{name: truth[name].mask(GAPS) for name in ("on", "sky", "code")}), name)
    said = quick(f"{name} -o out-{name}")
    assert said["left_empty"]["text"] == 24 and "--kind on=category" in said["warnings"][0]
    quick(f"{name} -o out-{name} --kind on=category,sky=category --kind code=category")
    save(truth, f"truth-{name}")
    pd.testing.assert_frame_equal(read(f"out-{name}"), read(f"truth-{name}"))


def test_limits_are_kept_and_counted(quick):
    table = pd.DataFrame({"a": np.arange(96.0), "b": -np.arange(96.0), "c": np.arange(96.0), "dead": np.nan}, HOURS)
    table.iloc[:2, 0] = table.iloc[10:17, 0] = table.iloc[30:36, :3] = np.nan
    table.to_csv("in.csv")
    said = quick("in.csv -o out.csv --max-gap 6h --no-extrapolate --bounds 31,33 --bounds b=,-33 --bounds c=,")
    assert said["left_empty"] == {"too_long": 7, "at_an_end": 2, "no_value": 96, "text": 0} and said["filled"] == 18
    after = read("out.csv")
    assert after.a.isna().sum() == 9
    assert after[["a", "b", "c"]][30:36].agg(["min", "max"]).to_numpy().tolist() == [[31, -35, 30], [33, -33, 35]]


def test_a_whole_title_can_be_named_where_titles_come_in_pairs(facts, quick):
    angle = np.where(GAPS, np.nan, (np.arange(96) * 20 - 55) % 360)
    pd.DataFrame({f"{a}_{b}": angle if a == "wd" else smooth(96) for a in ("wd", "ws") for b in "ab"}, HOURS).to_csv(
        "in.csv"
    )
    assert facts(f"complete in.csv -o out.csv {FAST}")["kinds"] == {"wd": "angle"}
    quick("in.csv -o out.csv --kind wd_b=angle")
    assert read("out.csv").loc[3, ["wd_a", "wd_b"]].tolist() == [185, 5]


@pytest.mark.parametrize("name", ["depth.csv", "time.csv", "in.nc", "in.npz", "in.mat", "bare.npy --coords 0=at.csv"])
def test_uneven_and_unsorted_coordinates_of_a_file_are_used(quick, name):
    at = np.random.default_rng(0).permutation(np.arange(40.0) ** 2 + 7)
    values = np.where((at % 5 == 3) & (at < 1400), np.nan, at / 10)
    pd.DataFrame({"depth_m": at, "v": values}).to_csv("depth.csv", index=False)
    pd.DataFrame({"time": HOURS[0] + pd.to_timedelta(at, "s"), "v": values}).to_csv("time.csv", index=False)
    time = ("time", at, {"units": "days since 1-1-1", "calendar": "360_day"})
    xr.Dataset({"v": ("time", values)}, {"time": time}).to_netcdf("in.nc")
    np.savez("in.npz", v=np.c_[values, values], depth=at)
    savemat("in.mat", {"v": np.c_[values, values], "time": at})
    np.save("bare.npy", values)
    pd.DataFrame({"at": at}).to_csv("at.csv", index=False)
    quick(f"{name} -o out.npz")
    (after,) = (x for key, x in np.load("out.npz").items() if key in ("v", "data"))
    order = np.sort if name.endswith(".csv") and " " not in name else np.array  # a table is folded in order
    np.testing.assert_allclose(after.reshape(40, -1)[:, 0], order(at) / 10, atol=0.02)


@pytest.mark.parametrize("units", ["hours since 1900-1-1 0:0", "hours since 1-1-1"])
def test_a_duration_counts_in_the_units_of_a_netcdf_time(quick, units):
    values = np.where(np.isin(np.arange(30), [3, 4, 10, 11, 12]), np.nan, 1.0)
    xr.Dataset({"v": ("time", values)}, {"time": ("time", np.arange(30) * 3, {"units": units})}).to_netcdf("in.nc")
    assert quick("in.nc -o out.nc --max-gap 6h")["left_empty"]["too_long"] == 3


def stations():
    rng = np.random.default_rng(0)
    places = pd.DataFrame({"lat": rng.uniform(50, 51, 12), "lon": rng.uniform(9, 10, 12)}, [f"s{n}" for n in range(12)])
    places.iloc[7] = 50.6, 9.3
    values = smooth((96, 3), (3, 0)) @ np.c_[np.ones(12), 3 * (places - places.mean())].T
    return places.rename_axis("station"), pd.DataFrame(values.round(3), HOURS, places.index.rename("station"))


@pytest.mark.parametrize("form", ["wide", "long", "netcdf"])
def test_a_station_that_never_reported_is_estimated_from_its_place(facts, form):
    places, truth = stations()
    x = truth.assign(s7=np.nan)
    if form == "wide":
        x.to_csv("in.csv")
        places.rename(str.upper).assign(height=range(12))[::-1].to_csv("places.csv", sep=";", decimal=",")
        facts(f"complete in.csv --coords places.csv -o out.csv {FAST}")
        filled = read("out.csv").s7
    elif form == "long":
        x.melt(ignore_index=False).join(places, on="station").to_csv("in.csv")
        facts(f"complete in.csv -o out.csv {FAST}")
        filled = read("out.csv").query("station == 's7'").value
    else:
        beside = {name: ("station", places[name]) for name in places}
        xr.Dataset({"v": (("time", "station"), x), **beside}, {"time": HOURS}).to_netcdf("in.nc")
        facts(f"complete in.nc -o out.nc {FAST}")
        filled = xr.load_dataset("out.nc").v[:, 7]
    assert np.std(truth.s7 - np.asarray(filled)) < 0.4 * np.std(truth.s7 - x.mean(axis=1))


def test_cf_attributes_give_kinds_and_a_global_grid_wraps(facts):
    field, gaps = smooth((3, 12, 24), (0, 2, 2)), np.random.default_rng(0).random((12, 24)) < 0.1
    cover, turn = np.array([10, 40, 80])[field.argmax(0)], field[0] / 2 % (2 * np.pi)
    variables = {
        "lc": (("lat", "lon"), np.where(gaps, np.nan, cover), {"flag_values": [10, 40, 80]}),
        "a": (("lat", "lon"), np.where(gaps, np.nan, turn), {"standard_name": "wind_from_direction", "units": "rad"}),
    }
    packed = {"lc": {"dtype": "u1", "_FillValue": 0}, "a": {"dtype": "i2", "scale_factor": 1e-3, "_FillValue": -1}}
    grid = {"lat": np.linspace(-55, 55, 12), "lon": np.arange(0, 360, 15.0)}
    xr.Dataset(variables, grid).to_netcdf("in.nc", encoding=packed)
    said, after = facts(f"complete in.nc --variable lc --variable a -o out.nc {FAST}"), xr.load_dataset("out.nc")
    assert said["kinds"] == {"lc": "category", "a": "angle"}
    assert "The two ends of lon meet; --periodic none overrules that." in said["assumed"]
    assert np.isin(after.lc, cover).all() and np.cos(after.a - turn).min() > 0.5 and after.a.max() < 2 * np.pi
    assert "meet" not in facts(f"complete in.nc --variable a --periodic none -o out.nc {FAST}")["description"]


def test_the_indices_of_a_palette_are_classes(quick):
    classes = np.where(GAPS.reshape(8, 12), 0, np.where(np.indices((8, 12))[1] < 6, 1, 3)).astype("u1")
    profile = {"height": 8, "width": 12, "count": 1, "dtype": "uint8", "nodata": 0}
    with rasterio.open("in.tif", "w", transform=rasterio.Affine.scale(2, -2), **profile) as file:
        file.write(classes, 1)
        file.write_colormap(1, {1: (255, 0, 0), 3: (0, 0, 255)})
    assert quick("in.tif --kind category -o out.tif")["shape"] == [8, 12]
    with rasterio.open("out.tif") as file:
        assert (file.read(1) == np.where(np.arange(12) < 6, 1, 3)).all() and file.colormap(1)[3][:3] == (0, 0, 255)


@pytest.mark.parametrize("line", ["both.csv --covariates sun", "in.csv --covariates weather.csv"])
def test_a_covariate_helps_a_table_and_stays(facts, line):
    sun = pd.Series(np.random.default_rng(0).normal(size=96).round(3), HOURS, name="sun")
    table, sun.iloc[20] = (2 * sun).mask(GAPS).rename("power").to_frame(), np.nan
    table.to_csv("in.csv")
    table.assign(sun=sun).to_csv("both.csv")
    sun[:0:-1].to_csv("weather.csv")
    facts(f"complete {line} -o out.csv --annotate {FAST}")
    after = read("out.csv")
    assert np.abs(after.power - 2 * sun.to_numpy()).max() < 0.2 and "sun_filled" not in after
    assert "sun" not in after or after.sun.equals(read("both.csv").sun)


def buoys():
    wind = np.random.default_rng(0).normal(size=96)
    sea = wind[:, None] + np.linspace(0, 1, 4)
    truth = {"sea": sea, "twice": 2 * sea.T, "wind": wind}
    holed = {"sea": np.where(GAPS[:, None], np.nan, sea), "twice": np.where(GAPS, np.nan, 2 * sea.T)}
    holed["wind"] = np.where(np.roll(GAPS, 3), np.nan, wind)
    dims = {"sea": ("time", "buoy"), "twice": ("buoy", "time"), "wind": ("time",)}
    return truth, holed, xr.Dataset({name: (dims[name], x) for name, x in holed.items()}, {"time": HOURS})


def test_variables_on_different_dimensions_help_each_other(facts):
    truth, _, dataset = buoys()
    dataset.to_netcdf("in.nc")
    said = facts(f"complete in.nc --variable sea --variable twice --variable wind -o out.nc {FAST}")
    assert (said["filled"], said["variables"]["wind"]["filled"]) == (108, 12)
    for name, after in xr.load_dataset("out.nc").items():
        np.testing.assert_allclose(after, truth[name], atol=0.25 * truth[name].std())
    facts(f"complete in.nc --variable sea --covariates wind -o out.nc {FAST}")
    after = xr.load_dataset("out.nc")
    np.testing.assert_allclose(after.sea, truth["sea"], atol=0.3)
    assert after.wind.equals(dataset.wind)


@pytest.mark.parametrize("names", ["nc nc", "zarr zarr", "h5 h5", "npz npz", "mat mat", "nc zarr", "zarr nc"])
def test_every_repeated_variable_is_written(quick, names):
    (source, target), (_, holed, dataset) = names.split(), buoys()
    writers = {"zarr": dataset.to_zarr, "npz": lambda n: np.savez(n, **holed), "mat": lambda n: savemat(n, holed)}
    writers.get(source, dataset.to_netcdf)(f"in.{source}")
    quick(f"in.{source} --variable wind --variable sea --bounds sea=0, -o out.{target} --was-filled out.{target}")
    engine = "zarr" if target == "zarr" else "netcdf4"
    after = {"npz": np.load, "mat": loadmat}.get(target, lambda n: xr.load_dataset(n, engine=engine))(f"out.{target}")
    assert np.asarray(after["sea"])[GAPS].min() == 0 > np.asarray(after["wind"]).ravel()[np.roll(GAPS, 3)].min()
    assert (np.sum(after["sea_was_filled"]), np.sum(after["wind_was_filled"])) == (48, 12)


def test_evaluate_scores_each_column_in_its_own_unit(facts, capsys):
    table = pd.DataFrame({"wd": (np.arange(96) * 20.0) % 360, "pressure": 1000 + smooth(96), "sun": smooth(96)}, HOURS)
    table.mask(GAPS[:, None] & [True] * 3).to_csv("in.csv")
    (score,) = facts("evaluate in.csv --methods interpolation --kind wd=angle --covariates sun --report page.html")[
        "scores"
    ]
    assert list(score["by_variable"]) == ["wd", "pressure"] and score["by_variable"]["wd"] < 15
    assert "in its own unit" in Path("page.html").read_text()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("in.csv --kind wnd=angle", "--kind names 'wnd', which is not in in.csv; the choices are time, s0, s1"),
        ("in.csv --kind s0=angel", "the choices are real, angle, count"),
        ("in.csv --kind time=angle", "--kind names 'time', which holds times"),
        ("in.csv --bounds s9x=0,1", "--bounds names 's9x'"),
        ("in.csv --bounds s0=1", "NAME=LOW,HIGH"),
        ("in.csv --covariates rain", "--covariates names 'rain'"),
        ("in.csv --max-gap 6x", "--max-gap must be a number of steps, or a duration in s, min, h, d or w"),
        ("in.csv --periodic lon", "the axes are 0 to 1 or time, column"),
        ("in.csv --coords few.csv", "--coords has no place for s11"),
        ("in.csv --coords other.csv", "fits no axis by its names or its length; the axes are time (96), column (s0"),
        ("in.csv --coords absent.csv", "absent.csv does not exist"),
        ("in.csv --variable a --variable b", "--values chooses several columns"),
        ("in.csv --draws 0", "--draws must be"),
        ("in.npy --max-gap 6h --ordered 0", "--max-gap '6h' is a duration, and axis 0 has no times"),
        ("in.npy --kind a=angle", "--kind names 'a', which is not a variable"),
        ("in.npy --annotate", "--annotate adds columns or variables"),
        ("in.nc --variable sea --kind wind=angle", "the choices are sea"),
        ("in.nc --variable sea --variable wind --bounds air=0,", "the choices are sea, wind"),
        ("in.nc --variable sea --covariates air", "it holds sea (96×4)"),
        ("in.nc --variable sea --covariates sea", "is to be filled"),
        ("in.nc --variable sea --covariates late.nc:wind", "align it first"),
        ("in.nc --variable sea --variable wind --was-filled flags.npy", "one for each --variable"),
    ],
)
def test_what_does_not_fit_gets_one_line_with_the_choices(refusal, line, cause):
    (places, table), dataset = stations(), buoys()[2]
    if "in.nc" in line:
        dataset.to_netcdf("in.nc")
        dataset.assign(time=HOURS + pd.Timedelta(days=9)).to_netcdf("late.nc")
    table.mask(GAPS[:, None] & [True] * 12).to_csv("in.csv")
    np.save("in.npy", dataset.sea)
    places.rename({"s11": "sll"}).to_csv("few.csv")
    places.rename(lambda name: f"x{name}").to_csv("other.csv")
    assert cause in refusal(f"complete {line} -o out{Path(line.split()[0]).suffix}")


def test_names_in_rows_of_letters_place_the_stations_of_netcdf_3(facts):
    places, table = stations()
    places[::-1].to_csv("places.csv")
    with netCDF4.Dataset("in.nc", "w", format="NETCDF3_CLASSIC") as file:
        axes = [file.createDimension(*one) for one in (("time", 96), ("site", 12), ("letters", 3))]
        file.createVariable("v", "f4", axes[:2])[:] = table.assign(s7=np.nan).to_numpy()
        file.createVariable("name", "S1", axes[1:])[:] = np.array(table.columns, "S3").view("S1").reshape(12, 3)
    facts(f"complete in.nc --coords places.csv -o out.nc {FAST}")
    assert np.std(xr.load_dataset("out.nc").v[:, 7] - table.s7.to_numpy()) < 0.4 * np.std(table.s7 - table.mean(axis=1))
