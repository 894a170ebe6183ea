"""The default: what it reads from the data, what it chooses, and how honest it is about its error."""

import pickle
import warnings

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter

import tensormend as tm


def rmse(result, truth, gaps):
    return np.sqrt(np.mean((np.asarray(result.data) - truth)[gaps] ** 2))


def terrain(shape=(72, 80), seed=0):
    rng = np.random.default_rng(seed)
    return sum(width**1.5 * gaussian_filter(rng.normal(size=shape), width) for width in (1, 3, 9))


def counts(sensors=16, days=14, seed=0):
    """Sensors of very different sizes, with two rush hours, in one long time axis."""
    rng = np.random.default_rng(seed)
    hours = np.arange(24)
    rushes = np.stack([np.exp(-(((hours - peak) / 1.2) ** 2)) for peak in (8, 17)])
    day = 0.1 + rng.uniform(0.2, 1, (sensors, 2)) @ rushes
    rate = np.geomspace(20, 3000, sensors)[rng.permutation(sensors), None] * np.tile(day, days)
    return rng.poisson(rate * np.repeat(rng.uniform(0.7, 1.3, days), 24)).astype(float)


def scattered(shape, share, seed=1):
    return np.random.default_rng(seed).random(shape) < share


@pytest.fixture(scope="module")
def traffic():
    truth = counts()
    gaps = scattered(truth.shape, 0.4)
    return truth, gaps, tm.complete(truth, gaps=gaps, uncertainty=True)


def test_it_beats_named_methods_on_counts(traffic):
    truth, gaps, result = traffic
    for method in ("interpolation", "halrtc", "kriging"):
        assert rmse(result, truth, gaps) < rmse(tm.complete(truth, gaps=gaps, method=method), truth, gaps)


def test_it_says_what_it_found_and_chose(traffic):
    method = traffic[2].method
    assert "repeats every 24 steps along axis 1" in str(method)
    assert any(finding.startswith("Each series along axis 0 keeps") for finding in method.findings)
    assert "scattered entries" in str(method)
    assert sum(trial.weight for trial in method.trials) == pytest.approx(1)
    assert max(method.trials, key=lambda trial: trial.weight).name in str(method)


def test_each_series_gets_its_own_expected_error(traffic):
    truth, gaps, result = traffic
    actual = np.sqrt(np.sum((result.data - truth) ** 2, 1) / gaps.sum(1))
    assert result.expected_error.shape == (len(truth), 1)
    assert np.all(np.abs(np.log(result.expected_error[:, 0] / actual)) < np.log(1.6))


def test_error_bars_cover_nine_in_ten(traffic):
    truth, gaps, result = traffic
    assert 0.85 < np.mean(np.abs(result.data - truth)[gaps] < 1.645 * result.std[gaps]) < 0.95
    assert not result.std[~gaps].any()


def test_a_decision_serves_other_data_of_the_same_kind(traffic):
    truth = counts(days=10, seed=5)
    gaps = scattered(truth.shape, 0.4)
    method = pickle.loads(pickle.dumps(traffic[2].method))
    again = tm.complete(truth, gaps=gaps, method=method)
    assert again.method.trials == method.trials
    assert rmse(again, truth, gaps) < 1.2 * rmse(tm.complete(truth, gaps=gaps), truth, gaps)


def test_the_order_of_the_axes_and_the_units_hardly_matter(traffic):
    truth, gaps, result = traffic
    turned = tm.complete(truth.T * 1e-6, gaps=gaps.T)
    assert rmse(turned, truth.T * 1e-6, gaps.T) * 1e6 == pytest.approx(rmse(result, truth, gaps), rel=0.01)


def test_findings_use_the_names_of_the_axes():
    truth = counts(6, 6)
    data = xr.DataArray(np.where(scattered(truth.shape, 0.2), np.nan, truth), dims=("station", "time"))
    said = str(tm.complete(data, method=tm.methods.Auto("fast")).method)
    assert "24 steps along time" in said
    assert "axis" not in said


def test_error_bars_grow_towards_the_middle_of_a_hole():
    truth, gaps = terrain((96, 96)), np.zeros((96, 96), bool)
    for row, column in [(10, 12), (40, 60), (66, 20)]:
        gaps[row : row + 15, column : column + 15] = True
    std = tm.complete(truth, gaps=gaps, uncertainty=True).std
    assert std[46:49, 66:69].mean() > 2 * std[40, 60:75].mean()


def test_a_named_method_gets_error_bars_and_keeps_its_fill():
    truth = terrain()
    gaps = scattered(truth.shape, 0.5)
    result = tm.complete(truth, gaps=gaps, method="interpolation", uncertainty=True)
    np.testing.assert_array_equal(result.data, tm.complete(truth, gaps=gaps, method="interpolation").data)
    assert 0.85 < np.mean(np.abs(result.data - truth)[gaps] < 1.645 * result.std[gaps]) < 0.96


@pytest.mark.parametrize("model", ["cp", "tucker", "matrix"])
def test_exact_low_rank_without_order_is_recovered(model):
    rng = np.random.default_rng(0)
    factors = [rng.normal(size=(size, 3)) for size in (20, 22, 18)]
    truth = {
        "cp": np.einsum("ir,jr,kr->ijk", *factors),
        "tucker": np.einsum("abc,ia,jb,kc->ijk", rng.normal(size=(3, 3, 3)), *factors),
        "matrix": rng.normal(size=(60, 3)) @ rng.normal(size=(3, 50)),
    }[model]
    filled = tm.complete(truth, gaps=scattered(truth.shape, 0.5)).data
    assert np.linalg.norm(filled - truth) < 1e-3 * np.linalg.norm(truth)


def test_a_single_series_is_filled_from_its_period():
    truth = counts(1, 30)[0]
    gaps = np.zeros(len(truth), bool)
    for start in range(30, 700, 97):
        gaps[start : start + 10] = True
    line = tm.complete(truth, gaps=gaps, method="interpolation")
    assert rmse(tm.complete(truth, gaps=gaps), truth, gaps) < 0.6 * rmse(line, truth, gaps)


def test_a_tiny_array_gets_a_sensible_fill():
    truth = np.einsum("i,j,k->ijk", *(np.random.default_rng(n).uniform(1, 2, n) for n in (5, 4, 3)))
    gaps = scattered(truth.shape, 0.15)
    assert rmse(tm.complete(truth, gaps=gaps), truth, gaps) < 0.2 * truth.std()


def test_noise_gets_a_warning():
    noise = np.random.default_rng(0).normal(size=(30, 20, 10))
    gaps = scattered(noise.shape, 0.3)
    with pytest.warns(tm.TensormendWarning, match="no better than the mean"):
        result = tm.complete(noise, gaps=gaps)
    assert rmse(result, noise, gaps) < 1.05
    assert result.expected_error.item() == pytest.approx(1, rel=0.1)


def test_fills_of_nonnegative_data_are_nonnegative():
    truth = np.maximum(terrain(), 0)
    assert tm.complete(truth, gaps=scattered(truth.shape, 0.6), method=tm.methods.Auto("fast")).data.min() == 0


def test_land_is_named_and_left_out_of_the_expected_error():
    truth = np.stack([terrain((60, 60)) + 0.3 * terrain((60, 60), day) for day in range(1, 7)])
    land = np.zeros(truth.shape, bool)
    land[:, :30, :35] = True
    sea_gaps = scattered(truth.shape, 0.3) & ~land
    result = tm.complete(truth, gaps=sea_gaps | land)
    assert "never observed along axis 0" in str(result.method)
    assert np.sqrt(np.mean(result.expected_error**2)) == pytest.approx(rmse(result, truth, sea_gaps), rel=0.3)


@pytest.mark.parametrize("effort", ["fast", "normal", "best"])
def test_every_effort_beats_halrtc_on_a_picture(effort):
    truth = terrain((40, 40))
    gaps = scattered(truth.shape, 0.6)
    result = tm.complete(truth, gaps=gaps, method=tm.methods.Auto(effort))
    assert rmse(result, truth, gaps) < 0.7 * rmse(tm.complete(truth, gaps=gaps, method="halrtc"), truth, gaps)


def test_with_no_time_at_all_it_still_fills_and_reports_its_error():
    truth = terrain()
    gaps = scattered(truth.shape, 0.5)
    with pytest.warns(tm.TensormendWarning, match="time_limit"):
        result = tm.complete(truth, gaps=gaps, time_limit=0)
    assert rmse(result, truth, gaps) < 0.3 * truth.std()
    assert result.expected_error.item() > 0


def test_data_without_gaps_comes_back_at_once():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = tm.complete(terrain(), uncertainty=True)
    assert result.iterations == 1
    assert not result.std.any()
    assert not result.expected_error.any()


def test_an_unknown_effort_is_refused():
    with pytest.raises(ValueError, match="'fast', 'normal' or 'best'"):
        tm.methods.Auto("quick")


def test_each_quantity_of_a_table_keeps_its_sign_and_gets_its_own_error():
    rng = np.random.default_rng(0)
    weather = gaussian_filter(rng.normal(size=(1500, 1)), 4) * 4 + rng.normal(0, 0.1, (1500, 3))
    truth = np.c_[
        10 * weather[:, 0], 1e5 + 300 * weather[:, 1], 1e-6 * np.maximum(weather[:, 2], 0), np.full(1500, 12.6)
    ]
    gaps = scattered(truth.shape, 0.2)
    result = tm.complete(truth, gaps=gaps)
    actual = np.sqrt(np.sum((result.data - truth) ** 2, 0) / gaps.sum(0))
    np.testing.assert_allclose(result.expected_error[0, :3], actual[:3], rtol=0.4)
    assert (actual[:3] < 0.2 * truth.std(0)[:3]).all()
    assert result.data[:, 2].min() == 0
    np.testing.assert_allclose(result.data[:, 3], 12.6)


@pytest.mark.parametrize("method", ["auto", "interpolation"])
def test_two_readings_give_error_bars_of_their_own_size(method):
    x = np.full(26, np.nan, np.float32)
    x[[3, 9]] = 0.3, 0.5
    assert 0.01 < tm.complete(x, method=method, uncertainty=True).std[20] < 1


@pytest.mark.parametrize("seed", range(3))
def test_a_few_gaps_in_very_smooth_data_stay_small_when_the_held_out_entries_return(seed):
    truth = np.sin(np.arange(120)[:, None] / 8 + np.arange(6)).reshape(120, 3, 2)
    gaps = np.isin(np.arange(120), (30, 100))[:, None, None]
    assert np.abs(tm.complete(truth, gaps=gaps, seed=seed).data - truth).max() < 0.005


def test_a_time_limit_too_short_for_any_search_gives_lines_and_says_so(monkeypatch):
    monkeypatch.setattr("tensormend.auto.complete.steps._NOTICEABLE", 0)
    x = np.arange(3000.0) % 1000
    with pytest.warns(tm.TensormendWarning, match="no time to test any method"):
        result = tm.complete(x, gaps=x == 500, time_limit=0)
    np.testing.assert_allclose(result.data, x)
