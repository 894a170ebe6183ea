"""Where values exist: land, padding, ragged arrays, outlines, and absent times."""

from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

import tensormend as tm

LINES = {"method": "interpolation"}


def maps(times):
    t, y, x = np.ogrid[: len(times), :12, :14]
    coords = {"time": times, "lat": 50.0 + np.arange(12), "lon": 1.0 * np.arange(14)}
    return xr.DataArray(10.0 + t + 0.5 * y + 0.25 * x, coords, name="sst")


def days(count):
    return pd.date_range("2024-03-01", periods=count)


@pytest.mark.parametrize("name", ["land", "sea_mask"])
def test_one_map_heeds_its_land_mask(quick, name):
    is_land = np.zeros((12, 14), bool)
    is_land[:5, :6] = True
    sst = maps(days(1)).where(~is_land)
    sst[0, 8, 8] = np.nan
    data = xr.Dataset({"sst": sst, "air": sst.fillna(3), name: (("lat", "lon"), 1 * (is_land == (name == "land")))})
    data["air"][0, 2, 2] = np.nan
    data.to_netcdf("in.nc")
    quick("in.nc --variable sst --variable air -o out.nc")
    with pytest.warns(tm.TensormendWarning, match=f"30 of 168 map cells of sst .* mask {name}"):
        from_library = tm.complete(data, **LINES).data
    for out in xr.load_dataset("out.nc"), from_library:
        assert np.array_equal(out.sst[0].isnull(), is_land)
        assert out.air.notnull().all()
    assert tm.complete(data, domain=True, **LINES).data.sst.notnull().all()


def test_padding_stays_empty(quick):
    depth = np.where(np.arange(8) < np.array([[8], [3], [5]]), 5.0 * np.arange(8), np.nan)
    temp = xr.DataArray(20 - depth / 10, {"depth": (("cast", "z"), depth)}, ("cast", "z"), "temp")
    temp[0, 4] = np.nan
    temp.to_netcdf("in.nc")
    quick("in.nc -o out.nc")
    for out in xr.load_dataarray("out.nc"), tm.complete(temp, **LINES).data:
        assert np.array_equal(out.isnull(), np.isnan(depth))


@pytest.mark.parametrize("layout", ["indexed", "contiguous", "own times"])
def test_the_stations_of_a_ragged_array_are_kept_apart(quick, layout):
    hour, station = np.divmod(np.arange(160), 8) if layout == "indexed" else np.divmod(np.arange(160), 20)[::-1]
    truth = 10.0 * station + 0.01 * hour
    times = np.datetime64("2024-03-01", "s") + 3600 * hour + station * (layout == "own times")
    data = xr.Dataset(
        {"temp": ("obs", np.where(np.isin(np.arange(160), [19, 40]), np.nan, truth))}, {"time": ("obs", times)}
    )
    if layout == "indexed":
        data["which"] = "obs", station, {"instance_dimension": "station"}
    else:
        data["row_size"] = "station", np.full(8, 20), {"sample_dimension": "obs"}
    data.to_netcdf("in.nc")
    quick("in.nc -o out.nc --uncertainty std.nc")
    for out in xr.load_dataset("out.nc"), tm.complete(data, **LINES).data, tm.complete(data.chunk(), **LINES).data:
        np.testing.assert_allclose(out.temp, truth, atol=0.02)
    assert tm.evaluate(data, methods=["interpolation"])[0].rmse < 0.1
    with pytest.raises(ValueError, match="ragged"):
        tm.fit(data)


@pytest.mark.parametrize("wrap", [np.asarray, lambda x: da.from_array(x, 8)])
def test_a_map_keeps_its_outline_and_its_wide_voids(wrap):
    y, x = np.ogrid[:24, :24]
    outside, wide, narrow = x + y < 6, np.hypot(x - 15, y - 15) < 4, (abs(x - 12) < 7) & (y == 6)
    given = xr.DataArray(wrap(np.where(outside | wide | narrow, np.nan, x + 2.0 * y)), {"lat": y[:, 0], "lon": x[0]})
    assert np.array_equal(tm.complete(given, extrapolate=False, **LINES).data.isnull(), outside)
    assert np.array_equal(tm.complete(given, max_gap=3, **LINES).data.isnull(), wide)


@pytest.mark.parametrize("encoding", [{}, {"dtype": "i2", "scale_factor": 0.25, "_FillValue": -999}])
def test_a_marked_value_that_is_left_becomes_a_gap(quick, encoding):
    sst = maps(days(6))
    bad = xr.zeros_like(sst, "i1")
    bad[1:5, 3, 3] = bad[2, 6, 6] = 1
    xr.Dataset({"sst": sst.where(bad == 0, 45), "bad": bad}).to_netcdf("in.nc", encoding={"sst": encoding})
    quick("in.nc --variable sst --gaps bad --max-gap 2 -o out.nc")
    out = xr.load_dataset("out.nc").sst
    assert np.argwhere(out.isnull().values).tolist() == [[day, 3, 3] for day in range(1, 5)]
    assert out.max() < 45


@pytest.mark.parametrize(("suffix", "kind"), [("csv", "csv"), ("parquet", "parquet"), ("xlsx", "excel")])
def test_a_marked_cell_that_is_left_becomes_a_gap(quick, suffix, kind):
    table = pd.DataFrame({"time": days(8), "a": [1, 2, 90, 90, 90, 6, 90, 8]})
    getattr(table, f"to_{kind}")(f"in.{suffix}", index=False)
    table.assign(a=1 * (table.a == 90)).to_csv("bad.csv", index=False)
    quick(f"in.{suffix} --gaps bad.csv --max-gap 2 -o out.{suffix}")
    np.testing.assert_array_equal(getattr(pd, f"read_{kind}")(f"out.{suffix}").a, [1, 2, *[np.nan] * 3, 6, 7, 8])


def test_a_mask_that_fits_two_ways_is_refused(refusal):
    np.save("in.npy", np.ones((5, 5, 6)))
    np.save("mask.npy", np.eye(5, 6))
    assert "5×1×6 or 1×5×6" in refusal("complete in.npy --gaps mask.npy -o out.npy")


def test_neighbouring_tiles_are_refused(refusal):
    Path("tiles").mkdir()
    for number in range(2):
        place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 240 * number, 0, -30, 0)}
        with rasterio.open(f"tiles/{number}.tif", "w", "GTiff", 8, 8, 1, dtype="float32", **place) as file:
            file.write(np.ones((1, 8, 8), "f4"))
    assert "different grids" in refusal("complete tiles -o out")


@pytest.mark.parametrize("step", ["10min", "MS", "ME"])
def test_absent_times_are_added(quick, step):
    whole = maps(pd.date_range("2024-01-01", periods=8, freq=step))
    whole.drop_isel(time=[3, 4]).to_netcdf("in.nc")
    assert "--add-rows would also write 2 absent times." in quick("in.nc -o same.nc")["understood"]
    quick("in.nc --add-rows -o out.nc")
    xr.testing.assert_allclose(xr.load_dataset("out.nc").sst, whole, atol=0.2)


def test_absent_files_are_added_to_one_file(quick, refusal):
    whole = maps(days(5))
    Path("maps").mkdir()
    for day in 0, 1, 3, 4:
        whole[[day]].to_netcdf(f"maps/{day}.nc")
    assert "-o filled.nc" in refusal("complete maps --add-rows -o out")
    quick("maps --add-rows -o out.nc")
    xr.testing.assert_allclose(xr.load_dataset("out.nc").sst, whole, atol=0.2)


def test_quality_flags_follow_a_ragged_array_and_added_times(quick):
    flag = {"flag_values": [0, 1], "flag_meanings": "good bad"}
    hour, station = np.divmod(np.arange(60), 3)
    is_bad = np.arange(60) == 31
    temp = "obs", np.where(is_bad, 14, 10.0 * station), {"ancillary_variables": "qc"}
    ragged = xr.Dataset({"temp": temp, "qc": ("obs", 1 * is_bad, flag)}, {"time": ("obs", days(20)[hour])})
    ragged["which"] = "obs", station, {"instance_dimension": "station"}
    ragged.to_netcdf("ragged.nc")
    quick("ragged.nc -o out.nc")
    assert xr.load_dataset("out.nc").temp[31] == tm.complete(ragged, **LINES).data.temp[31] == pytest.approx(10)

    whole = maps(days(6)).assign_attrs(ancillary_variables="qc")
    is_bad = whole == whole[4, 5, 5]
    grid = xr.Dataset({"sst": whole.where(~is_bad, 30), "qc": is_bad.astype("i1").drop_attrs().assign_attrs(flag)})
    grid.drop_isel(time=2).to_netcdf("grid.nc")
    quick("grid.nc --add-rows -o more.nc")
    assert xr.load_dataset("more.nc").sst[4, 5, 5] == pytest.approx(float(whole[4, 5, 5]), abs=0.5)
