"""NetCDF and Zarr, in memory and streamed, and xarray's DataArray."""

import json

import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr
from distributed import LocalCluster

import tensormend as tm
from tensormend.cli import run
from tensormend.formats.grids import netcdf
from tensormend.formats.stored import Decoded
from tensormend.formats.streaming import Locked

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:zarr")

DIMS = ("time", "lat", "lon")


def ocean(shape=(8, 12, 14)):
    """The truth, and a data set with clouds and land."""
    truth = 15 + np.tensordot([0.3, 0.2, 0.1], np.indices(shape), 1)
    sea = np.ones(shape[1:], bool)
    sea[:3, :4] = False
    clouds = np.random.default_rng(0).random(shape) < 0.1
    coordinates = {
        "time": np.datetime64("2020-01-01", "ns") + np.arange(shape[0]) * np.timedelta64(1, "D"),
        "lat": ("lat", np.linspace(35, 37, shape[1]), {"units": "degrees_north"}),
        "lon": ("lon", np.linspace(-5, -1, shape[2]), {"units": "degrees_east"}),
    }
    variables = {"sst": (DIMS, np.where(sea & ~clouds, truth, np.nan), {"units": "degC"}), "sea": (DIMS[1:], sea * 1)}
    return np.where(sea, truth, np.nan), xr.Dataset(variables, coordinates, {"title": "ramp"})


TRUTH, OCEAN = ocean()
GAPS = OCEAN.sst.isnull().values & ~np.isnan(TRUTH)
PACKED = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 20.0, "_FillValue": -32768}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def complete(line):
    assert run(["complete", "--method", "halrtc", *line.split()]) == 0


def assert_mended(before_path, after_path):
    with xr.open_dataset(before_path) as before, xr.open_dataset(after_path) as after:
        np.testing.assert_allclose(after.sst, TRUTH, atol=0.3)
        if after_path.endswith(".nc"):
            assert f" {before_path} " in after.attrs.pop("history")
        xr.testing.assert_identical(after.assign(sst=after.sst.copy(data=after.sst.where(~GAPS))), before)
        np.testing.assert_equal(after.sst.encoding | {"source": None}, before.sst.encoding | {"source": None})


@pytest.mark.parametrize("version", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize(
    "encoding",
    [{}, PACKED, {"dtype": "f4", "_FillValue": None, "missing_value": -999.0}, {"zlib": True, "_FillValue": 1e20}],
    ids=["plain", "packed", "missing_value", "compressed"],
)
def test_netcdf_changes_only_in_the_gaps_and_land_stays_empty(version, encoding, capsys):
    OCEAN.to_netcdf("in.nc", format=version, encoding={"sst": encoding}, unlimited_dims=["time"])
    complete("in.nc -o out.nc")
    assert_mended("in.nc", "out.nc")
    said = capsys.readouterr().err
    assert "12 of 168 map cells are never observed" in said
    assert f"Filled {GAPS.sum()} of 1,248 entries in the domain" in said
    with netCDF4.Dataset("in.nc") as before, netCDF4.Dataset("out.nc") as after:
        assert after.data_model == before.data_model


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("encoding", [{}, PACKED, {"_FillValue": -999.0, "chunks": (5, 7, 14)}], ids=str)
def test_zarr_changes_only_in_the_gaps(version, encoding):
    OCEAN.to_zarr("in.zarr", zarr_format=version, encoding={"sst": encoding})
    for _ in range(2):  # an earlier output is replaced
        complete("in.zarr -o out.zarr")
    assert_mended("in.zarr", "out.zarr")


@pytest.mark.parametrize("settings", [{"zarr_format": 2}, {"chunks": (2, 3, 7), "shards": (4, 6, 14)}], ids=str)
def test_in_a_bare_zarr_array_zero_is_a_value(settings):
    values = TRUTH[:, 3:] - TRUTH[0, 3, 0]
    zarr.create_array("in.zarr", data=np.where(GAPS[:, 3:], np.nan, values), **settings)
    complete("in.zarr -o out.zarr --was-filled flags.npy")
    np.testing.assert_array_equal(np.load("flags.npy"), GAPS[:, 3:])
    np.testing.assert_allclose(zarr.open_array("out.zarr")[...], values, atol=0.3)


@pytest.mark.parametrize("flip", [False, True])
def test_the_domain_may_mark_the_sea_or_the_land(flip):
    mask = (OCEAN.sea ^ flip).transpose("lon", "lat")
    OCEAN.assign(sea=mask).to_netcdf("in.nc")
    complete("in.nc --variable sst --domain sea -o out.nc")
    assert_mended("in.nc", "out.nc")


def test_domain_all_fills_the_land():
    OCEAN.to_netcdf("in.nc")
    complete("in.nc --domain all -o out.nc")
    assert not xr.load_dataset("out.nc").sst.isnull().any()


@pytest.mark.parametrize(
    ("attributes", "top"), [({}, 127), ({"valid_max": np.int8(125)}, 125), ({"_Unsigned": "true"}, 255)], ids=str
)
def test_a_fill_past_the_packed_range_is_clipped_and_never_wraps_round(attributes, top):
    column, row = np.linspace(0.3, 1, 12), np.linspace(0.3, 1, 10)
    column[-1] = row[-1] = 1.3  # their product, the gap, is far above every observed value
    stored = np.rint(np.outer(column, row) * top / 1.3)
    stored[-1, -1] = 1
    with netCDF4.Dataset("in.nc", "w") as file:
        variable = file.createVariable("v", "i1", (file.createDimension("a", 12), file.createDimension("b", 10)))
        variable[:] = stored.astype("u1").view("i1")
        variable.setncatts({"scale_factor": 0.5, "missing_value": np.int8(1), **attributes})
    assert run(["complete", "in.nc", "--method", "cp-als", "--set", "rank=1", "-o", "out.nc"]) == 0
    with netCDF4.Dataset("out.nc") as file:
        assert file["v"][-1, -1] == top * 0.5


def test_values_outside_the_valid_range_are_gaps():
    spoiled = OCEAN.sst.where(~GAPS, 500).assign_attrs(valid_range=[0.0, 40.0])
    OCEAN.assign(sst=spoiled).to_netcdf("in.nc")
    complete("in.nc -o out.nc")
    np.testing.assert_allclose(xr.load_dataset("out.nc").sst, TRUTH, atol=0.3)


def test_observed_values_are_not_rounded_to_the_declared_digits():
    OCEAN.assign(sst=(OCEAN.sst + 0.01234).assign_attrs(least_significant_digit=1)).to_netcdf("in.nc")
    complete("in.nc -o out.nc")
    assert_mended("in.nc", "out.nc")


def test_a_variable_in_a_group():
    OCEAN.to_netcdf("in.nc", group="model/run")
    complete("in.nc --variable model/run/sst -o out.nc --was-filled out.nc")
    after = xr.load_dataset("out.nc", group="model/run")
    np.testing.assert_allclose(after.sst, TRUTH, atol=0.3)
    np.testing.assert_array_equal(after.sst_was_filled, GAPS)


@pytest.mark.parametrize(
    ("name", "suffix", "extra"),
    [
        ("in3.nc", "nc", "out"),
        ("in4.nc", "nc", "std"),
        ("in4.nc", "zarr", "out"),
        ("in2.zarr", "zarr", "out"),
        ("in3.zarr", "zarr", "out"),
        ("in3.zarr", "nc", "std"),
    ],
)
def test_errors_and_flags_become_variables(name, suffix, extra):
    if name.endswith("nc"):
        OCEAN.to_netcdf(name, format="NETCDF4" if "4" in name else "NETCDF3_CLASSIC")
    else:
        OCEAN.to_zarr(name, zarr_format=int(name[2]))
    complete(f"{name} --method interpolation -o out.{suffix} --uncertainty {extra}.{suffix}")
    np.testing.assert_allclose(xr.load_dataset(f"out.{suffix}").sst, TRUTH, atol=0.3)
    after = xr.load_dataset(f"{extra}.{suffix}")
    np.testing.assert_array_equal(after.sst_was_filled, GAPS)
    np.testing.assert_array_equal(after.sst_std > 0, GAPS)
    xr.testing.assert_equal(after.coords.to_dataset(), OCEAN.coords.to_dataset())
    assert after.sst_std.units == "degC"


@pytest.mark.parametrize(
    ("source", "target"), [("npy", "npy"), ("nc", "nc"), ("h5", "h5"), ("zarr", "zarr"), ("nc", "zarr"), ("h5", "npz")]
)
def test_past_the_memory_budget_a_file_is_read_in_windows(source, target, monkeypatch, capsys):
    truth, dataset = ocean((4, 100, 100))
    if source == "npy":
        np.save("in.npy", dataset.sst)
    elif source == "zarr":
        dataset.to_zarr("in.zarr", encoding={"sst": {"chunks": (3, 33, 47)}})
    else:
        dataset.to_netcdf(f"in.{source}", encoding={"sst": PACKED | {"zlib": True, "chunksizes": (1, 100, 100)}})
    monkeypatch.setattr("tensormend.tiling.streams.CHUNK_ENTRIES", 10_000)
    sizes, read = [], Decoded.__getitem__
    monkeypatch.setattr(Decoded, "__getitem__", lambda *given: sizes.append(read(*given).size) or read(*given))
    np.save("sea.npy", dataset.sea)
    complete(f"in.{source} --domain sea.npy --memory 4MB --tol 1e-2 -o out.{target} --was-filled flags.npy --json")

    gaps = dataset.sst.isnull().values & ~np.isnan(truth)
    assert json.loads(capsys.readouterr().out)["filled"] == gaps.sum()
    assert min(sizes) < truth.size / 2
    np.testing.assert_array_equal(np.load("flags.npy"), gaps)
    if target.startswith("np"):
        after = np.load("out.npy") if target == "npy" else np.load("out.npz")["sst"]
    else:
        after = xr.load_dataset(f"out.{target}", engine="zarr" if target == "zarr" else "netcdf4").sst
    np.testing.assert_allclose(after, truth, atol=3)
    np.testing.assert_allclose(np.asarray(after)[~gaps], truth[~gaps], atol=0.006)


def test_a_chunk_is_not_unpacked_again_for_each_tile(monkeypatch, tmp_path):
    truth, dataset = ocean((4, 100, 100))
    dataset.to_netcdf("in.nc", encoding={"sst": {"zlib": True, "chunksizes": (1, 100, 100)}})
    visits = np.zeros(truth.shape, int)

    def counted(method):
        def visit(self, region, *block):
            visits[region[0]] += 1
            return method(self, region, *block)

        return visit

    monkeypatch.setattr("tensormend.tiling.unpacking.CHUNK_ENTRIES", 1000)
    monkeypatch.setattr(netcdf.NetcdfVariable, "__getitem__", counted(netcdf.NetcdfVariable.__getitem__))
    monkeypatch.setattr(Locked, "__setitem__", counted(Locked.__setitem__))
    complete("in.nc --domain all --memory 2MB --max-iter 1 -o out.nc")
    assert visits.max() <= 3  # a look for missing codes, the unpacking and the writing
    assert not xr.load_dataset("out.nc").sst.isnull().any()
    assert sorted(file.name for file in tmp_path.iterdir()) == ["in.nc", "out.nc"]


def test_a_cluster_gives_the_same_file_and_a_report(tmp_path):
    np.save("in.npy", ocean((4, 60, 60))[1].sst)
    line = "in.npy --memory 1MB --max-iter 2"
    complete(f"{line} -o alone.npy")
    with LocalCluster(n_workers=1, processes=False, dashboard_address=None) as cluster:
        complete(f"{line} -o out.npy --scheduler {cluster.scheduler_address} --report page.html")
    np.testing.assert_array_equal(np.load("out.npy"), np.load("alone.npy"))
    page = (tmp_path / "page.html").read_text()
    assert "<img" in page
    assert f"{line} -o out.npy" in page


def test_a_data_array_comes_back_with_its_labels():
    sea = OCEAN.sea.transpose("lon", "lat").isel(lat=slice(None, None, -1))
    result = tm.complete(OCEAN.sst, domain=sea, ordered=["lat", "lon"], method="halrtc")
    xr.testing.assert_identical(result.data.copy(data=result.data.where(~GAPS)), OCEAN.sst)
    np.testing.assert_allclose(result.data, TRUTH, atol=0.3)
    xr.testing.assert_equal(result.was_filled, OCEAN.sst.copy(data=GAPS))


@pytest.mark.parametrize(
    ("x", "keywords", "message"),
    [
        (OCEAN, {"covariates": "wind"}, "the choices are sst"),
        (OCEAN.sst, {"ordered": "depth"}, "the axes are time, lat, lon"),
        (OCEAN.sst, {"domain": OCEAN.sea.rename(lat="y")}, "has the dimension 'y'"),
        (OCEAN.sst, {"domain": OCEAN.sea.assign_coords(lat=OCEAN.lat + 5)}, "align it first"),
    ],
)
def test_labels_that_do_not_fit_are_refused(x, keywords, message):
    with pytest.raises(ValueError, match=message):
        tm.complete(x, method="halrtc", **keywords)


def test_a_data_array_drops_a_packing_that_its_fills_would_overflow():
    OCEAN.to_netcdf("in.nc", encoding={"sst": PACKED})
    sst = xr.load_dataset("in.nc").sst
    assert tm.complete(sst, domain=OCEAN.sea, method="halrtc").data.encoding["dtype"] == "i2"
    tm.complete(sst, domain=OCEAN.sea, method="halrtc", bounds=(1000, None)).data.to_netcdf("out.nc")
    assert (xr.load_dataarray("out.nc").values[GAPS] == 1000).all()
