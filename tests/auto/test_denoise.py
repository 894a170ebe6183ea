"""`denoise`."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter
from skimage import data as pictures

import tensormend as tm

GREY = pictures.camera()[100:196, 180:276].astype(np.float32)
PHOTO = pictures.astronaut()[60:124, 190:254].astype(np.float32)
STEPS = np.arange(3000)
RNG = np.random.default_rng(1)
SERIES = {
    "wave": np.sin(STEPS / 40),
    "random walk": RNG.normal(size=3000).cumsum() / 20,
    "steps": RNG.normal(size=15).repeat(200),
    "beats": np.exp(8 * np.cos(STEPS / 12 + np.sin(STEPS / 300))) / 1000,
}
CUBE = np.tensordot(
    gaussian_filter(RNG.normal(size=(40, 40, 3)), (2, 2, 0)), np.cos(np.outer([1, 3, 7], STEPS[:30] / 30)), 1
)
FIELD = gaussian_filter(RNG.normal(size=(24, 26, 28)), 1.5) * 12


def noisy(truth, level):
    return truth + level * np.random.default_rng(0).normal(size=truth.shape)


def left(result, truth, level):
    """The share of the noise's variance."""
    return float(np.mean(((np.asarray(result.data) - truth) / level) ** 2))


def weather():
    hours, wave = pd.date_range("2024-01-01", periods=3000, freq="h"), SERIES["wave"]
    rng = np.random.default_rng(2)
    truth = pd.DataFrame({"temperature": 10 * wave, "pressure": 1e5 + 300 * SERIES["random walk"]}, hours)
    return truth, noisy(truth, np.array([2, 50])).assign(
        rain=rng.exponential(size=3000) * (rng.random(3000) < 0.05),
        wind_direction=(60 * wave + rng.normal(0, 5, 3000)) % 360,
    )


@pytest.mark.parametrize(
    ("truth", "level", "most"),
    [*((series, 0.3, 0.12) for series in SERIES.values()), (GREY, 20, 0.19), (PHOTO, 20, 0.14), (FIELD, 0.5, 0.15)],
    ids=[*SERIES, "grey", "colour", "volume"],
)
def test_the_level_is_found_and_most_of_the_noise_goes(truth, level, most):
    result = tm.denoise(noisy(truth, level))
    assert result.noise == pytest.approx(level, rel=0.1)
    assert left(result, truth, level) < most
    assert result.outliers is None
    assert result.expected_error is None


def test_each_band_of_a_cube_has_its_own_level():
    levels = np.random.default_rng(3).uniform(0.02, 0.15, 30)
    x = noisy(CUBE, levels)
    result = tm.denoise(x)
    assert result.noise.ravel() == pytest.approx(levels, rel=0.12)
    assert left(result, CUBE, levels) < 0.05
    assert left(tm.denoise(x, noise=levels), CUBE, levels) < 0.05


@pytest.mark.parametrize("name", SERIES)
def test_a_clean_series_comes_back_bit_for_bit(name):
    result = tm.denoise(SERIES[name])
    assert result.data.tobytes() == SERIES[name].tobytes()
    assert str(result.method) == "No noise was found."


def test_a_clean_picture_is_nearly_kept():
    assert np.std(tm.denoise(GREY).data - GREY) < 1.5


@pytest.mark.parametrize(("truth", "level"), [(SERIES["wave"], 0.3), (GREY, 20)], ids=["series", "picture"])
def test_gaps_are_filled_and_what_lies_under_them_does_not_matter(truth, level):
    x, gaps = noisy(truth, level), np.random.default_rng(4).random(truth.shape) < 0.3
    result = tm.denoise(x, gaps=gaps)
    assert np.array_equal(result.was_filled, gaps)
    assert result.noise == pytest.approx(level, rel=0.15)
    assert left(result, truth, level) < 0.3
    assert np.array_equal(result.data, tm.denoise(np.where(gaps, 1e9, x), gaps=gaps).data)


def test_columns_keep_their_units_and_their_kinds():
    truth, x = weather()
    x.iloc[100:104] = np.nan
    result = tm.denoise(x)
    assert result.noise.to_dict() == pytest.approx(
        {"temperature": 2, "pressure": 50, "rain": 0, "wind_direction": 0}, rel=0.1
    )
    assert ((result.data[truth.columns] - truth).std() < [0.5, 25]).all()
    assert result.data[["rain", "wind_direction"]].mask(result.was_filled).equals(x[["rain", "wind_direction"]])
    assert result.data.wind_direction.between(0, 360).all()


def test_a_level_by_name_leaves_the_other_columns_alone():
    x = weather()[1]
    result = tm.denoise(x, noise={"pressure": 50})
    assert result.data.drop(columns="pressure").equals(x.drop(columns="pressure"))
    assert result.noise["pressure"] == pytest.approx(50)


def test_a_column_that_is_all_noise_is_not_flattened():
    x = pd.DataFrame({"wave": noisy(SERIES["wave"], 0.3), "dice": np.random.default_rng(5).normal(size=3000)})
    with pytest.warns(tm.TensormendWarning, match="dice.* can be told from noise"):
        result = tm.denoise(x)
    assert result.data.dice.equals(x.dice)


def test_samples_with_no_order_are_denoised_by_what_their_columns_share():
    rng = np.random.default_rng(6)
    truth, levels = rng.normal(size=(500, 2)) @ rng.normal(size=(2, 24)), rng.uniform(0.2, 0.6, 24)
    result = tm.denoise(noisy(truth, levels))
    assert result.noise.ravel() == pytest.approx(levels, rel=0.15)
    assert left(result, truth, levels) < 0.12


def test_units_and_offsets_pass_through():
    x = noisy(GREY.astype(float), 20)
    assert tm.denoise(1e-6 * x + 3).data == pytest.approx(1e-6 * tm.denoise(x).data + 3, abs=3e-6)


def test_land_stays_empty_in_a_data_set():
    sea = np.hypot(*np.ogrid[:40, :40]) > 15
    maps = np.where(sea[..., None], noisy(CUBE[..., :6], 0.1), np.nan)
    x = xr.Dataset({"sst": (("lat", "lon", "time"), maps)})
    result = tm.denoise(x, domain=xr.DataArray(sea, dims=("lat", "lon")))
    assert np.array_equal(result.data.sst.isnull(), np.isnan(maps))
    assert np.nanstd(result.data.sst - CUBE[..., :6]) < 0.05


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_tiles_do_as_well(wrap):
    truth = pictures.camera()[100:300, 150:350].astype(np.float32)
    result = tm.denoise(wrap(noisy(truth, 20).astype(np.float32)), memory="3MB", method=tm.methods.Auto("fast"))
    assert left(result, truth, 20) < 0.2
    assert result.noise == pytest.approx(20, rel=0.15)


@pytest.mark.parametrize("x", [[1.0], [1.0, 5.0, 2.0], np.ones((30, 30)), np.arange(12.0).reshape(2, 3, 2)])
def test_too_little_to_tell_is_left_alone(x):
    assert np.array_equal(pickle.loads(pickle.dumps(tm.denoise(x))).data, x)


@pytest.mark.parametrize(
    ("noise", "cause"),
    [(-1, "not negative"), ("much", "standard deviation"), ([1, 2], "broadcast"), (STEPS + 1, "not along")],
    ids=["negative", "text", "shape", "along time"],
)
def test_a_bad_level_is_named(noise, cause):
    with pytest.raises(ValueError, match=cause):
        tm.denoise(SERIES["wave"], noise=noise)


def test_repair_names_denoise_only_where_there_is_noise():
    assert "`denoise`" in str(tm.repair(noisy(GREY, 20), method=tm.methods.Auto("fast")).method)
    assert "denoise" not in str(tm.repair(GREY, method=tm.methods.Auto("fast")).method)
