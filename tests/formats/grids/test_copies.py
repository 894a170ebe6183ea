"""Times, links and derived content of grids: read as CF means them, and true in the output."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
import zarr

from tensormend.formats.grids.times import decoded

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:zarr")

TRUTH = 10.0 + np.tensordot([1, 2, 3], np.indices((4, 6, 8)), 1)
HOLED = np.where(TRUTH == 30, np.nan, TRUTH)


def grid(values=HOLED, units="days since 2001-01-01", **attributes):
    """With bounds for its times and latitudes."""
    time = {"units": units, "calendar": "noleap", "bounds": "time_bnds"}
    days, lat = np.arange(len(values), dtype=float), np.arange(6.0)
    variables = {
        "sst": (("time", "lat", "lon"), values, attributes),
        "time_bnds": (("time", "nv"), days[:, None] + [0, 1]),
        "lat_bnds": (("lat", "nv"), lat[:, None] + [-0.5, 0.5]),
    }
    return xr.Dataset(variables, {"time": ("time", days, time), "lat": ("lat", lat, {"bounds": "lat_bnds"})})


def save(dataset, path):
    dataset.to_zarr(path) if path.endswith("zarr") else dataset.to_netcdf(path, engine="netcdf4")


def load(path):
    return xr.load_dataset(path, engine="zarr" if path.endswith("zarr") else "netcdf4")


@pytest.mark.parametrize(
    ("count", "units", "date"),
    [
        (1.7e18, "nanoseconds since 1970-01-01", "2023-11-14T22:13:20"),
        (1500, "ms since 2024-01-01", "2024-01-01T00:00:01.5"),
        (2, "kiloseconds since 2024-01-01", "2024-01-01T00:33:20"),
        (5, "ds since 2024-01-01", "2024-01-01T00:00:00.5"),
        (1, "weeks since 2024-1-1", "2024-01-08"),
        (1, "hours since 1992-10-8 15:15:42 -6:00", "1992-10-08T22:15:42"),
        (1, "hours since 1992-10-8 15:15 +0530", "1992-10-08T10:45"),
        (1, "hours since 1992-10-8 15", "1992-10-08T16:00"),
        (17067072, "hours since 1-1-1 00:00:0.0", "1948-01-01"),
    ],
)
def test_times_are_read_in_any_unit_and_from_any_origin(count, units, date):
    assert decoded(np.array([count]), {"units": units})[0] == np.datetime64(date)


def test_files_with_origins_of_their_own_are_joined_with_their_bounds(mend):
    save(grid(HOLED[2:], "days since 2001-03-01"), "a.nc")
    save(grid(HOLED[:2], "days since 2001-02-27"), "b.nc")
    mend("a.nc b.nc -o out.nc")
    out = load("out.nc")
    assert [f"{one:%m-%d}" for one in out.time_bnds.values[:, 1]] == ["02-28", "03-01", "03-02", "03-03"]
    assert (out.time.values[0].calendar, out.lat_bnds.values[0].tolist()) == ("noleap", [-0.5, 0.5])
    np.testing.assert_array_equal(out.sst.values[TRUTH != 30], TRUTH[TRUTH != 30])


@pytest.mark.parametrize(("source", "output"), [("in.nc", "out.zarr"), ("in.zarr", "out.nc"), ("in.nc", "out.h5")])
def test_linked_variables_survive_a_conversion_and_flags_join_them(mend, source, output):
    linked = {"area": ("lat", np.arange(6.0)), "error": (("time", "lat", "lon"), TRUTH / 100)}
    save(grid(cell_measures="area: area", ancillary_variables="error").assign(linked), source)
    assert not mend(f"{source} -o {output} --was-filled {output}")["warnings"]
    with h5py.File(output) if output.endswith("h5") else load(output) as out:
        assert out["sst"].attrs["ancillary_variables"] == "error sst_was_filled"
        assert (out["lat"].attrs["bounds"], out["sst"].attrs["cell_measures"]) == ("lat_bnds", "area: area")
        np.testing.assert_array_equal(out["error"], TRUTH / 100)
        np.testing.assert_array_equal(out["lat_bnds"][0], [-0.5, 0.5])


@pytest.mark.parametrize("name", ["in.nc", "in.zarr", "in.h5"])
def test_stored_ranges_follow_the_values(mend, name):
    spiked = np.where(TRUTH == 30, 900, TRUTH)
    save(grid(spiked, actual_range=[10.0, 900.0], max=900.0, min=0.0), name)
    np.save("spikes.npy", spiked == 900)
    mend(f"{name} --gaps spikes.npy -o new-{name}")
    attributes = load(f"new-{name}").sst.attrs
    assert (list(attributes["actual_range"]), attributes["max"], attributes["min"]) == ([10, 44], 44, 0)


@pytest.mark.parametrize(("fill", "gaps"), [(20, 0), (-1, 1), (9999, 1)])
@pytest.mark.parametrize("name", ["2.zarr", "3.zarr", "in.h5"])
def test_the_value_of_unwritten_chunks_is_a_gap_only_if_it_is_no_likely_value(mend, name, fill, gaps):
    values = TRUTH.astype("i2")
    values[1, 2, 3] = fill
    if name == "in.h5":
        with h5py.File(name, "w") as file:
            file.create_dataset("x", data=values, fillvalue=fill)
    else:
        zarr.create_array(name, shape=values.shape, dtype="i2", fill_value=fill, zarr_format=int(name[0]))[...] = values
    assert mend(f"{name} -o out.npy")["filled"] == gaps


def test_the_coarser_levels_of_a_store_show_the_fills(mend):
    group = zarr.create_group("in.zarr", attributes={"multiscales": [{"datasets": [{"path": "0"}, {"path": "1"}]}]})
    group["0"], group["1"] = HOLED, HOLED[:, 1::2, 1::2]
    assert np.isnan(group["1"]).any()
    mend("in.zarr --variable 0 -o out.zarr")
    out = zarr.open_group("out.zarr")
    np.testing.assert_array_equal(out["1"], np.nan_to_num(out["0"][:, 1::2, 1::2]))


def test_files_that_are_packed_too_narrowly_for_a_fill_are_refused(mend, refused):
    Path("days").mkdir()
    for day, values in enumerate([TRUTH[:1], np.where(TRUTH < 20, TRUTH, np.nan)[1:2]]):
        low, high = np.nanmin(values), np.nanmax(values)
        packing = {"dtype": "i2", "scale_factor": (high - low) / 65532, "add_offset": (high + low) / 2}
        dataset = grid(values, f"days since 2001-01-0{day + 1}")
        dataset.to_netcdf(f"days/{day}.nc", encoding={"sst": packing | {"_FillValue": -32767}})
    assert "that of 1.nc would clip the fills; write one file" in refused("days -o out")
    mend("days -o out.nc")
    assert load("out.nc").sst[1].max() > 40
