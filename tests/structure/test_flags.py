import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tensormend as tm
from tensormend.cli import run

TIMES = pd.date_range("2024", periods=120, freq="h", name="time")
TRUTH = (12 + np.sin(np.arange(120) / 9)).round(2)
BAD = np.isin(np.arange(120), [20, 21, 70])
GAPS = np.isin(np.arange(120), [22, 90])
READ = np.where(GAPS, np.nan, TRUTH + 0.9 * BAD)
MEANINGS = {"flag_values": [1, 4], "flag_meanings": "good_data bad_data"}
QUICK = {"method": "interpolation"}


def dataset():
    codes = np.where(GAPS, np.nan, 1 + 3 * BAD)
    variables = {"temp": ("time", READ, {"ancillary_variables": "state"}), "state": ("time", codes, MEANINGS)}
    return xr.Dataset(variables, {"time": TIMES})


def command(folder, name, *flags):
    return run(["complete", f"{folder}/{name}", "-o", f"{folder}/out-{name}", "--method", "interpolation", *flags])


@pytest.mark.parametrize("is_lazy", [False, True])
def test_bad_readings_are_gaps_and_the_flag_stays_as_it_is(is_lazy):
    x = dataset()
    with pytest.warns(tm.TensormendWarning, match="flagged bad in state"):
        filled = tm.complete(x.chunk(time=50) if is_lazy else x, **QUICK).data
    assert np.abs(filled.temp - TRUTH).max() < 0.1 and filled.state.equals(x.state)


def test_keep_trusts_a_code_and_a_mender_remembers_it(tmp_path):
    x = dataset()
    assert (tm.complete(x, keep={"state": "bad_data"}, **QUICK).data.temp[BAD] == READ[BAD]).all()
    tm.fit(x, keep={"state": 4}, method=tm.methods.Auto("fast")).save(tmp_path / "m.npz")
    assert not tm.load_mender(tmp_path / "m.npz").complete(x).was_filled.temp[BAD].any()
    with pytest.warns(tm.TensormendWarning, match="flagged bad"):
        assert tm.fit(x, method=tm.methods.Auto("fast")).complete(x).was_filled.temp[BAD].all()


@pytest.mark.parametrize(
    ("name", "codes"),
    [("temp_QC", 1 + 3 * BAD), ("temp_rejected", BAD), ("flag_temp", np.where(BAD, "Bad", "Good"))],
)
def test_a_column_is_linked_by_its_name(tmp_path, name, codes):
    x = pd.DataFrame({"temp": READ, name: codes, "other": TRUTH[::-1]}, TIMES)
    with pytest.warns(tm.TensormendWarning, match=f"took 3 readings flagged bad in {name}"):
        result = tm.complete(x, **QUICK)
    x.to_csv(tmp_path / "in.csv")
    assert command(tmp_path, "in.csv") == 0
    for filled in result.data, pd.read_csv(tmp_path / "out-in.csv"):
        assert np.abs(filled.temp - TRUTH).max() < 0.1 and (filled.other == TRUTH[::-1]).all()


@pytest.mark.parametrize("name", ["temp_quality", "temp_status"])
def test_a_word_on_the_world_is_no_flag(name):
    x = pd.DataFrame({"temp": READ, name: np.where(BAD, "bad", "good")}, TIMES)
    assert (tm.complete(x, **QUICK).data.temp[BAD] == READ[BAD]).all()


@pytest.mark.parametrize("flags", [["--gaps", "qc_temp=2"], ["--gaps", "qc_*=bit1"], ["--observed", "qc_temp=0,1"]])
def test_codes_without_meanings_are_the_users_to_name(tmp_path, capsys, flags):
    pd.DataFrame({"temp": READ, "qc_temp": 2 * BAD, "other": READ}, TIMES).to_csv(tmp_path / "in.csv")
    assert command(tmp_path, "in.csv") == 0 and "--gaps qc_temp=CODES" in capsys.readouterr().err
    assert command(tmp_path, "in.csv", *flags) == 0
    filled = pd.read_csv(tmp_path / "out-in.csv", float_precision="round_trip")
    assert np.abs(filled.temp - TRUTH).max() < 0.1 and (filled.other[BAD] == READ[BAD]).all()


def test_a_file_heeds_its_flag_and_gaps_go_by_a_meaning(tmp_path):
    x = dataset()
    x["scene"] = "time", 4 * BAD + 1, {"flag_masks": [1, 4], "flag_meanings": "day cloud"}
    x.to_netcdf(tmp_path / "in.nc")
    for flags in [], ["--keep", "state=4", "--gaps", "scene=cloud"]:
        assert command(tmp_path, "in.nc", *flags) == 0
        assert np.abs(xr.load_dataset(tmp_path / "out-in.nc").temp - TRUTH).max() < 0.1
    assert command(tmp_path, "in.nc", "--gaps", "scene=fog") == 2


def test_a_mesh_is_not_filled():
    corners = np.where(np.arange(40).reshape(10, 4) % 12 == 3, np.nan, 1.0)
    x = dataset().drop_vars("state")
    x["mesh"] = (), 0, {"face_node_connectivity": "corners"}
    x["corners"] = ("face", "corner"), corners
    assert tm.complete(x, **QUICK).data.corners.equals(x.corners)


def test_a_band_marks_the_gaps_of_the_others(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    truth = np.add.outer(np.arange(12), np.arange(12)).astype("f4")
    classes = np.full((12, 12), 4, "f4")
    classes[5, 5] = 9
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 0, 0, -30, 0)}
    with rasterio.open(tmp_path / "in.tif", "w", "GTiff", 12, 12, 2, dtype="float32", **place) as file:
        file.write(np.stack([np.where(classes == 9, 20, truth), classes]))
        file.descriptions = "red", "SCL"
    assert command(tmp_path, "in.tif", "--gaps", "SCL=3,8,9") == 0
    with rasterio.open(tmp_path / "out-in.tif") as file:
        assert np.abs(file.read(1) - truth).max() < 1 and (file.read(2) == classes).all()
