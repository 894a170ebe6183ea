"""What NetCDF, Zarr and HDF5 files say of themselves is read rightly, and survives companions and conversions."""

from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
import zarr

from tensormend.formats.grids.cf import encoding_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:zarr")

DIMS = ("time", "lat", "lon")
TRUTH = 15 + np.tensordot([0.3, 0.2, 0.1], np.indices((4, 6, 7)), 1)
GAPS = np.zeros(TRUTH.shape, bool)
GAPS[1, 2:4, 3] = True
HOLED = np.where(GAPS, np.nan, TRUTH)


def save(name, arrays):
    match Path(name).suffix:
        case ".npz":
            np.savez(name, **arrays)
        case ".mat":
            scipy.io.savemat(name, arrays)
        case ending:
            dataset = xr.Dataset({key: (DIMS, array) for key, array in arrays.items()})
            dataset.to_zarr(name) if ending == ".zarr" else dataset.to_netcdf(name, engine="netcdf4")


def load(name):
    match Path(name).suffix:
        case ".npz":
            return dict(np.load(name))
        case ".mat":
            return {key: array for key, array in scipy.io.loadmat(name).items() if key[0] != "_"}
        case ending:
            dataset = xr.load_dataset(name, engine="zarr" if ending == ".zarr" else "netcdf4")
            return {key: array.values for key, array in dataset.items()}


@pytest.mark.parametrize("suffix", ["nc", "zarr", "h5", "npz", "mat"])
def test_a_companion_never_replaces_a_variable_of_the_input(mend, suffix):
    save(f"in.{suffix}", {"sst": HOLED, "sst_std": TRUTH, "sst_was_filled": TRUTH})
    said = mend(f"in.{suffix} -o out.{suffix} --uncertainty out.{suffix} --was-filled out.{suffix}")
    after = load(f"out.{suffix}")
    np.testing.assert_array_equal([after["sst_std"], after["sst_was_filled"]], [TRUTH, TRUTH])
    np.testing.assert_array_equal([after["sst_std_2"] > 0, after["sst_was_filled_2"]], [GAPS, GAPS])
    assert "is sst_std_2" in said["warnings"]
    assert mend(f"out.{suffix} -o again.npy")["variable"] == "sst"
    mend(f"in.{suffix} -o out.npy --was-filled flags.{suffix} --uncertainty flags.npy")
    assert mend(f"flags.{suffix} -o again.npy")["variable"] == "sst_was_filled"


@pytest.mark.parametrize("source", ["in.npy", "in.zarr"])
def test_a_bare_array_and_its_companions_make_a_zarr_group(mend, source):
    np.save("in.npy", HOLED)
    zarr.save_array("in.zarr", HOLED)
    mend(f"{source} -o out.zarr --was-filled out.zarr --uncertainty std.zarr")
    np.testing.assert_allclose(zarr.open("out.zarr")["data"][...], TRUTH, atol=0.1)
    np.testing.assert_array_equal(zarr.open("out.zarr")["data_was_filled"][...], GAPS)
    np.testing.assert_array_equal(zarr.open("std.zarr")[...] > 0, GAPS)


@pytest.mark.parametrize("suffix", ["nc", "zarr", "h5", "npz"])
def test_a_name_keeps_its_dot(mend, suffix):
    save("in.nc", {"PM2.5": HOLED, "PM2.5_qc": np.zeros_like(GAPS, "i1")})
    mend(f"in.nc --variable PM2.5 --gaps PM2.5_qc -o out.{suffix} --was-filled out.{suffix}")
    assert mend(f"out.{suffix} --variable PM2.5_was_filled -o flags.npy")["shape"] == list(GAPS.shape)
    assert mend(f"out.{suffix} --variable PM2.5 -o out.npy")["filled"] == 0


def test_a_name_that_matlab_forbids_is_announced(mend):
    save("in.nc", {"PM2.5": HOLED})
    assert "it is PM2x5" in mend("in.nc -o out.mat")["warnings"]
    assert list(load("out.mat")) == ["PM2x5"]


@pytest.mark.parametrize(
    ("dtype", "scale", "offset", "ends", "stored"),
    [
        ("i2", 0.01, 0, np.int16([0, 2500]), (0, 2500)),
        ("u2", 0.002, 0, np.float32([7500, 65535]), (7500, 65535)),
        ("i2", 1e-4, 0, np.float32([0, 10000]), (0, 10000)),
        ("u1", 10, 0, np.float32([0, 200]), (0, 200)),
        ("i2", 0.01, 477.65, np.float32([150, 400]), (-32765, -7765)),
        ("i2", 0.001, 0, np.float32([-5, 45]), (-5000, 45000)),
        ("i2", 0.01, 0, np.float32([-2.5, 35.5]), (-250, 3550)),
    ],
)
def test_a_valid_range_is_read_in_the_units_that_it_fits(dtype, scale, offset, ends, stored):
    attributes = {"scale_factor": scale, "add_offset": offset, "valid_range": ends}
    assert encoding_of(np.dtype(dtype), attributes).valid == stored


def test_unsigned_bytes_may_be_declared_signed():
    encoding = encoding_of(np.dtype("u1"), {"_Unsigned": "false", "_FillValue": np.uint8(128)})
    np.testing.assert_array_equal(encoding.decode(np.uint8([5, 255, 128])), [5, -1, np.nan])


@pytest.mark.parametrize("suffix", ["nc", "h5"])
def test_values_outside_the_valid_range_are_counted_aloud(mend, suffix):
    sst = xr.DataArray(HOLED, dims=DIMS, name="sst", attrs={"valid_range": [0, 17.25]})
    sst.to_netcdf(f"in.{suffix}", engine="netcdf4", encoding={"sst": {"_FillValue": -999}})
    said = mend(f"in.{suffix} -o out.{suffix}")["warnings"]
    assert f"{(HOLED > 17.25).sum()} stored values outside the file's valid range, 0 to 17.25" in said


@pytest.mark.parametrize(
    ("dims", "timed", "is_map"),
    [(("buoy", "time"), False, False), (("trajectory", "obs"), False, False), ("ab", True, False), ("ab", False, True)],
)
def test_latitudes_on_two_axes_make_a_map_unless_they_move(mend, dims, timed, is_map):
    values = TRUTH.copy()
    values[:, 3] = np.nan
    coordinates = {"lat": (tuple(dims), TRUTH[..., 0]), "lon": (tuple(dims), TRUTH[..., 1])}
    coordinates |= {"when": (tuple(dims), TRUTH[..., 0], {"units": "days since 2020-01-01"})} if timed else {}
    xr.DataArray(values, coordinates, (*dims, "band"), "v").to_netcdf("in.nc")
    assert mend("in.nc -o out.nc")["filled"] == (0 if is_map else 28)


@pytest.mark.parametrize("name", ["a/data", "z/data", "soft"])
def test_hdf5_data_is_found_under_any_of_its_links(mend, name):
    with h5py.File("in.h5", "w") as file:
        file["z/data"] = HOLED
        file["a/data"], file["soft"] = file["z/data"], h5py.SoftLink("/z/data")
    mend(f"in.h5 --variable {name} -o out.h5 --was-filled out.h5")
    with h5py.File("out.h5") as file:
        np.testing.assert_allclose(file["z/data"], TRUTH, atol=0.1)
        np.testing.assert_array_equal(file[f"{name}_was_filled"], GAPS)


def test_a_link_to_another_file_is_never_written_through(mend, refused):
    with h5py.File("other.h5", "w") as other, h5py.File("in.h5", "w") as file:
        other["data"], file["own"], file["far"] = HOLED, HOLED, h5py.ExternalLink("other.h5", "data")
    assert "stored in other files" in refused("in.h5 --variable far -o out.h5")
    Path("elsewhere").mkdir()
    assert "other files hold far" in mend("in.h5 -o elsewhere/out.h5")["warnings"]


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_attributes_and_labels_of_any_type_convert(mend, suffix):
    with h5py.File("in.h5", "w") as file:
        file["x"], file["site"], file["depth"] = HOLED, np.array([b"a", b"b", b"c", b"d"]), np.arange(6, dtype=">f2")
        extras = {"units": np.array([b"K"]), "names": [b"a", b"b"], "on": True, "grid": np.eye(2), "a/b": 1}
        file["x"].attrs.update(extras | {"link": file["site"].ref, "none": h5py.Empty("f")})
        for axis, name in enumerate(["site", "depth"]):
            file[name].make_scale()
            file["x"].dims[axis].attach_scale(file[name])
        file["x"].dims[2].label = "step"
    assert not mend(f"in.h5 -o out.{suffix}")["warnings"]
    after = xr.load_dataset(f"out.{suffix}").x
    assert (after.units, after.names, after.on) == ("K", '["a", "b"]', "true")
    assert (after.site.values.tolist(), after.depth.values.tolist()) == (list("abcd"), list(range(6)))


@pytest.mark.parametrize("suffix", ["zarr", "h5"])
def test_coordinates_come_through_another_grid_format_and_back(mend, suffix):
    coordinates = {"time": pd.date_range("2024-01-01", periods=4), "height": (DIMS[1:], HOLED[1])}
    sst = xr.DataArray(HOLED, coordinates, DIMS, "sst", {"units": "K", "cell_methods": "time: mean"})
    sst.to_netcdf("in.nc", encoding={"height": {"_FillValue": -999}})
    assert not mend(f"in.nc -o middle.{suffix}")["warnings"]
    mend(f"middle.{suffix} -o out.nc")
    xr.testing.assert_identical(xr.load_dataarray("out.nc").where(~GAPS), sst)


def test_a_table_becomes_a_grid_with_its_times_and_labels(mend):
    index = pd.MultiIndex.from_product([pd.date_range("2024-01-01", periods=4), list("abcdef")], names=["time", "site"])
    pd.Series(HOLED[..., 3].ravel(), index, name="PM2.5 (µg/m3)").to_csv("in.csv")
    assert not mend("in.csv -o out.nc")["warnings"]
    after = xr.load_dataset("out.nc")["PM2.5 (µg_m3)"]
    assert after.to_series().index.tolist() == index.tolist()


def test_compression_that_changes_observed_values_is_called_lossy(mend):
    with netCDF4.Dataset("in.nc", "w") as file:
        dimensions = [file.createDimension(name, size) for name, size in zip(DIMS, TRUTH.shape, strict=True)]
        file.createVariable("v", "f4", dimensions, significant_digits=3)[:] = HOLED
    with h5py.File("in.h5", "w") as file:
        file.create_dataset("v", data=np.nan_to_num(HOLED), scaleoffset=2)
    assert "lossy" in mend("in.nc -o out.nc")["warnings"]
    assert "lossy" in mend("in.h5 --missing 0 -o out.h5")["warnings"]


@pytest.mark.parametrize("entries", [1, 10**6], ids=["large", "small"])
def test_an_output_that_its_library_refuses_is_found_before_the_work(refused, monkeypatch, entries):
    monkeypatch.setattr("tensormend.cli.writing._REHEARSED", entries)
    np.savez("in.npz", **{"v" * 300: HOLED})
    assert "cannot write out.nc" in refused("in.npz -o out.nc")
    assert [file.name for file in Path().iterdir()] == ["in.npz"]
