import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tensormend as tm
from tensormend.cli import run
from tensormend.sklearn import TensorImputer
from tensormend.structure.codes import extremes, judged_codes

RNG = np.random.default_rng(0)
STEPS = np.arange(240)
FLUX = (2000 * np.sin(STEPS * np.pi / 12).clip(-0.02) + RNG.normal(0, 20, 240)).round(1)
WAVES = (2 + np.sin(STEPS / 9)).round(2)


def with_code(values, code, count):
    values = np.array(values, float)
    values[5 : 5 + 7 * count : 7] = code
    return values


def buoy():
    wind = with_code((180 + 170 * np.sin(STEPS / 20)).round(), 99, 1)
    table = {"WDIR": wind, "WVHT": with_code(WAVES, 99, 20), "GST": np.full(240, 99.0)}
    return pd.DataFrame(table, pd.date_range("2024", periods=240, freq="h", name="time"))


@pytest.mark.parametrize(
    ("values", "code", "count", "is_code"),
    [
        (FLUX, -999, 1, True),
        (WAVES, 99, 1, True),
        (WAVES, -200, 4, True),
        (RNG.integers(1, 6, 240), -9, 4, True),
        (RNG.integers(0, 360, 240), 999, 4, True),
        (RNG.normal(0, 2000, 240).round(1), -999, 20, True),
        (RNG.integers(18, 60, 240), 99, 1, False),  # an age
        (RNG.normal(1010, 5, 240).round(), 999, 4, False),  # a pressure
        (RNG.choice([4.99, 9.99, 19.99, 29.99], 240), 99.99, 9, False),  # a price
        (RNG.normal(230, 1, 240), 0, 9, False),  # a power cut
        (10 ** RNG.uniform(15, 21, 240), 4e22, 1, False),  # a seismic moment
        (np.zeros(240), 65535, 30, False),  # a mask
    ],
)
def test_what_is_evidently_a_code(values, code, count, is_code):
    evident, _ = judged_codes(with_code(values, code, count)[:, None])
    assert evident.ravel().tolist() == [code] * is_code


@pytest.mark.filterwarnings("ignore::tensormend.TensormendWarning")
@pytest.mark.parametrize("missing", [None, 99, {"WVHT": 99}])
def test_one_columns_code_is_anothers_reading(missing):
    filled = tm.complete(buoy(), method="interpolation", missing=missing).data
    assert filled.WDIR.iloc[5] == 99 and np.abs(filled.WVHT - WAVES).max() < 0.1


def test_a_column_of_nothing_but_the_tables_code_is_empty():
    with pytest.warns(tm.TensormendWarning, match="as a code|no value at all"):
        assert tm.complete(buoy(), method="interpolation").data.GST.isna().all()


def test_keep_overrules_and_an_unknown_name_is_an_error():
    x = buoy()[["WDIR", "WVHT"]]
    assert tm.complete(x, method="interpolation", keep={"WVHT": 99}).data.equals(x)
    for keyword in "missing", "keep":
        with pytest.raises(ValueError, match=f"{keyword} names 'wvht'"):
            tm.complete(x, **{keyword: {"wvht": 99}})


def test_a_dataset_whose_only_gaps_are_codes_is_filled_in_every_group():
    x = xr.Dataset({"flux": (("time", "site"), np.c_[FLUX, FLUX + 1]), "waves": ("step", with_code(WAVES, -9999, 3))})
    with pytest.warns(tm.TensormendWarning, match="took -9999"):
        assert np.abs(tm.complete(x, method="interpolation").data.waves - WAVES).max() < 0.1


def test_a_mender_and_the_imputer_remember_codes(tmp_path):
    x = np.c_[WAVES, 2 * WAVES + RNG.normal(0, 0.01, 240)]
    tm.fit(x, missing={0: 0}, method=tm.methods.Auto("fast")).save(tmp_path / "m.npz")
    assert abs(tm.load_mender(tmp_path / "m.npz").complete(np.array([[0, 4.0]])).data[0, 0] - 2) < 0.2
    x[:, 0] = with_code(WAVES, -999, 5)
    with pytest.warns(tm.TensormendWarning, match="took -999"):
        assert np.abs(TensorImputer(tm.methods.Auto("fast")).fit_transform(x)[:, 0] - WAVES).max() < 0.1


@pytest.mark.parametrize(
    ("flags", "wind", "waves_left"),
    [([], 99, 0), (["--missing", "99"], 99, 0), (["--missing", "WDIR=99", "--keep", "WVHT=99"], 222, 20)],
)
def test_the_command_goes_by_name(tmp_path, capsys, flags, wind, waves_left):
    buoy().to_csv(tmp_path / "in.csv")
    words = ["complete", f"{tmp_path}/in.csv", "-o", f"{tmp_path}/out.csv", "--method", "interpolation"]
    assert run([*words, "--json", *flags]) == 0
    out = pd.read_csv(tmp_path / "out.csv")
    assert abs(out.WDIR[5] - wind) < 2 and (out.WVHT == 99).sum() == waves_left
    assert "no gaps" not in " ".join(json.loads(capsys.readouterr().out)["warnings"])
    assert run([*words, "--missing", "nowhere=99"]) == 2


def test_the_extremes_of_long_series_are_those_of_all_their_readings():
    rng = np.random.default_rng(0)
    table = np.c_[rng.normal(size=120_000).round(2), rng.integers(3, size=120_000)]
    table[rng.random(table.shape) < 0.2] = np.nan
    distinct = np.unique(table[np.isfinite(table[:, 0]), 0])
    np.testing.assert_array_equal(extremes(table[:, :1])[:, 0], distinct[[0, -1, 1, -2, 2, -3, 3, -4]])
    np.testing.assert_array_equal(extremes(table)[:4, 1], [0, 2, 1, np.nan])
