"""The same data is understood alike on every route: whole, in tiles, on Dask, from a file and through a mender."""

import json
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import tensormend as tm
from tensormend.cli import run

FAST = tm.methods.Auto("fast")
SMALL = "1MB"  # of memory, in which these inputs take several tiles
ROUTES = ["whole", "tiles", "dask", "dask in tiles", "file", "file in tiles", "mender", "advance"]
LATER = {"time": slice(-30, None)}  # what a mender fills, after it has learned from the rest


class Mended(NamedTuple):
    data: xr.DataArray
    said: str  # all warnings and findings


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def mend(capsys):
    def by_command(x, route, verb, method):
        x.to_netcdf("in.nc")
        flags = ["--effort", "fast"] if method is FAST else ["--method", method]
        if "tiles" in route:
            flags += ["--memory", SMALL]
        assert run([verb, "in.nc", "-o", "out.nc", "--json", *flags]) == 0
        facts = json.loads(capsys.readouterr().out)
        said = [*facts["warnings"], *facts["understood"], facts["description"]]
        return Mended(xr.load_dataarray("out.nc"), " ".join(said))

    def by_library(x, route, verb, method):
        if route in ("mender", "advance"):
            tm.fit(x.isel(time=slice(-30)), method=method).save("mender.npz")
            mender = tm.load_mender("mender.npz")
            return (mender.complete if route == "mender" else mender.advance)(x.isel(LATER))
        given = x.chunk(time=len(x.time) // 3) if "dask" in route else x
        result = getattr(tm, verb)(given, method=method, memory=SMALL if "tiles" in route else None)
        assert route != "tiles" or (result.model is None and result.iterations > 1)
        return result

    def mended(x, route, verb="complete", method=FAST):
        if "file" in route:
            return by_command(x, route, verb, method)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = by_library(x, route, verb, method)
        return Mended(result.data.compute(), " ".join([*(str(one.message) for one in caught), str(result.method)]))

    return mended


def station(steps=640):
    """Two loads and their total, a bearing that crosses north, and a sensor that never worked."""
    rng = np.random.default_rng(0)
    slow = lfilter([0.3], [1, -0.95], rng.normal(size=(3, steps)))
    day = 3 * np.sin(np.arange(steps) * np.pi / 12)
    north, south = (20 + day + slow[:2]).round(1)
    columns = {"north": north, "south": south, "total": north + south, "wd": (25 * slow[2]).round() % 360}
    table = pd.DataFrame(columns | {"dead": np.nan}, pd.date_range("2024", periods=steps, freq="h"))
    return xr.DataArray(table, dims=("time", "variable"), name="station")


def sea():
    """Maps with land in a corner."""
    t, y, x = np.ogrid[:44, :10, :12]
    values = 20 - y / 2 + np.sin(x / 4 + t / 5) + np.random.default_rng(0).normal(0, 0.03, (44, 10, 12))
    values[:, :4, :5] = np.nan
    coords = {"time": pd.date_range("2024", periods=44), "lat": 30.0 + np.arange(10), "lon": 5.0 + np.arange(12)}
    return xr.DataArray(values, coords, name="sst", attrs={"valid_range": [0.0, 40.0]})


def holed(x, share=0.08, seed=1):
    return x.where(np.random.default_rng(seed).random(x.shape) >= share)


@pytest.mark.parametrize("route", ROUTES)
def test_a_table_has_the_same_code_kinds_total_and_empty_column(mend, route):
    truth = station()
    x = holed(truth)
    x[-20, 0] = -9999
    x[-19:-16, :3] = np.nan
    data, said = mend(x, route)
    x, truth = x.where(x != -9999).sel(time=data.time), truth.sel(time=data.time)
    filled, misses = data.to_pandas(), abs(data - truth).where(x.isnull()).to_pandas()

    assert data.where(x.notnull()).equals(x)
    assert "took -9999 in north as a code" in said and misses[["north", "south"]].max(axis=None) < 4
    assert "dead has no value" in said and filled.dead.isna().all() and filled.iloc[:, :4].notna().all(axis=None)
    assert "wd as an angle" in said and np.minimum(misses.wd, 360 - misses.wd).max() < 40
    assert abs(filled.north + filled.south - filled.total).max() < 1e-6


@pytest.mark.parametrize("route", ROUTES)
def test_maps_have_the_same_land_and_valid_range(mend, route):
    truth = sea()
    x = holed(truth)
    x[::7, 6, 6:9] = -5
    data, said = mend(x, route)
    assert "20 of 120 map cells" in said and "valid range" in said
    assert data.isnull().equals(truth.sel(time=data.time).isnull())
    assert abs(data - truth).max() < 0.6


@pytest.mark.parametrize("route", ["whole", "dask in tiles", "file"])
def test_a_named_method_does_not_learn_from_a_code(mend, route):
    truth = station(2400)[:, :2]
    x = holed(truth)
    x[100:2000:100, 1] = -999
    x[101:2000:100, 1] = np.nan
    data, said = mend(x, route, method="interpolation")
    assert "took -999 in south as a code" in said and "19 entries" in said
    x = x.where(x != -999)
    assert data.where(x.notnull()).equals(x) and abs(data - truth).where(x.isnull()).max() < 3


@pytest.mark.parametrize("route", ["whole", "tiles"])
def test_repair_replaces_a_code_even_where_a_tile_holds_nothing_else(mend, route):
    x = station(3600)[:, 0].drop_vars("variable").copy()
    x[900:3000] = -9999
    data, _ = mend(x, route, verb="repair")
    assert data.min() > 10 and data.max() < 30


def test_a_value_is_no_code_for_being_alone_in_its_tile(mend):
    x = holed(station(3600)[:, 0].drop_vars("variable"))
    x[3000:] = x[3000:] * 5
    x[500] = 99
    data, said = mend(x, "tiles")
    assert "lies far" not in said and data[500] == 99


@pytest.mark.parametrize("memory", [None, SMALL])
def test_repair_tells_a_code_from_a_gap(memory):
    x = holed(station(1800)[:, :2]).to_pandas()
    x.iloc[[7, 900], 0] = -9999
    result = tm.repair(x, method=FAST, memory=memory)
    assert result.was_filled.equals(x.isna()) and result.outliers.north.iloc[[7, 900]].all()
    assert memory or "2 with a wild code" in str(result.method)


@pytest.mark.filterwarnings("ignore")
def test_a_vast_lazy_array_is_read_on_wherever_it_has_shown_no_value(monkeypatch):
    monkeypatch.setattr("tensormend.tiling.graph._SURVEYED_ENTRIES", 1)
    monkeypatch.setattr("tensormend.tiling.census._BATCH", 1)
    x = xr.concat([sea().drop_vars("time")] * 6, "time")
    x[:, 9, 11] = np.nan
    x[200, 9, 11] = 15
    domain = tm.complete(x.chunk(time=88), method="interpolation", memory=SMALL).domain
    assert domain.all("time").equals(x.notnull().any("time"))


def test_land_is_filled_on_request_and_scattered_gaps_are_no_land():
    assert tm.complete(sea(), method="interpolation", domain=True).data.notnull().all()
    sparse = holed(sea()[:3, 4:], share=0.6)
    assert sparse.isnull().all("time").any()
    assert tm.complete(sparse, method="interpolation").data.notnull().all()


def test_a_scratch_through_all_channels_of_a_picture_is_no_land():
    picture = xr.DataArray(np.random.default_rng(0).random((12, 12, 3)), dims=("y", "x", "channel"))
    picture[4:6, 2:9] = np.nan
    assert tm.complete(picture, method="interpolation").data.notnull().all()


@pytest.mark.filterwarnings("ignore:.*(valid range|never observed)")
def test_a_valid_range_counts_in_stored_units_and_not_after_arithmetic():
    truth = sea()[:4, 4:] + 273
    x = truth.assign_attrs(valid_range=np.array([7500, 15500], "i2"))
    x[1, 2, 3] = 320
    x.to_netcdf("in.nc", encoding={"sst": {"dtype": "i2", "scale_factor": 0.02, "_FillValue": 0}})
    opened = xr.load_dataarray("in.nc")
    assert np.argwhere(tm.complete(opened, method="interpolation").was_filled.values).tolist() == [[1, 2, 3]]
    celsius = (opened - 273).assign_attrs(opened.attrs)
    assert tm.complete(celsius, method="interpolation").data.equals(celsius)


def test_a_value_at_the_end_of_a_packed_valid_range_is_not_wrong():
    ice = (sea()[:6, 4:] * 10 - 70).clip(0, 100).assign_attrs(valid_range=np.array([0, 10000], "i2"))
    ice.to_netcdf("in.nc", encoding={"sst": {"dtype": "i2", "scale_factor": np.float32(0.01), "_FillValue": -1}})
    assert (ice == 100).any()
    assert "impossible" not in str(tm.repair(xr.load_dataarray("in.nc"), method=FAST).method)


@pytest.mark.parametrize("form", ["reversed", "renamed and turned", "wider", "elsewhere"])
def test_a_mask_marks_the_same_places_from_a_file_as_in_the_library(form, capsys):
    x = sea()[:3, 4:, :6]
    bad = ((x.lat < 36) & (x.lon == 7)).astype("i1").rename("bad")
    mask = {
        "reversed": bad[::-1],
        "renamed and turned": bad[::-1].T.rename(lat="latitude", lon="longitude").expand_dims(band=1),
        "wider": bad.reindex(lat=np.arange(45, 20, -1, dtype="f4"), fill_value=1),
        "elsewhere": bad.assign_coords(lon=bad.lon + 0.5),
    }[form]
    x.to_netcdf("in.nc")
    mask.to_netcdf("bad.nc")
    code = run(["complete", "in.nc", "--gaps", "bad.nc", "-o", "out.nc", "--method", "interpolation"])
    if form == "elsewhere":
        assert code == 2 and "along 'lon' are not those of the data" in capsys.readouterr().err
        return
    expected = tm.complete(x, gaps=bad[::-1], method="interpolation")
    assert expected.was_filled.equals(bad.astype(bool).broadcast_like(x))
    xr.testing.assert_allclose(xr.load_dataarray("out.nc"), expected.data)
