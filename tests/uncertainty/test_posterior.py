"""Quantiles, draws and totals."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

import tensormend as tm
from tensormend.uncertainty import network

pytestmark = pytest.mark.filterwarnings("ignore::tensormend.TensormendWarning")


@pytest.fixture(scope="module")
def stations():
    """Positive, skewed and correlated, with half-day outages."""
    rng = np.random.default_rng(0)
    noise = lfilter([1], [1, -0.93], rng.normal(size=(3600, 4)) + rng.normal(size=(3600, 1)), 0)
    truth = pd.DataFrame(np.exp(0.2 * noise), pd.date_range("2024", periods=3600, freq="h"), list("abcd"))
    gaps = np.repeat(rng.random((300, 4)) < 0.25, 12, 0)
    return truth, gaps, tm.complete(truth.mask(gaps), uncertainty=True)


@pytest.mark.parametrize(("level", "slack"), [(0.5, 0.06), (0.9, 0.04), (0.99, 0.015)])
def test_intervals_cover_what_they_say(stations, level, slack):
    truth, gaps, result = stations
    low, high = result.interval(level)
    assert ((low <= truth) & (truth <= high)).to_numpy()[gaps].mean() == pytest.approx(level, abs=slack)
    assert low.mask(gaps).equals(truth.mask(gaps)) and low.min(axis=None) >= 0


def test_intervals_lean_the_way_that_the_data_does(stations):
    _, gaps, result = stations
    (low, high), middle = result.interval(0.95), result.quantile(0.5)
    assert (high - middle).to_numpy()[gaps].mean() > 1.15 * (middle - low).to_numpy()[gaps].mean()


def test_totals_are_covered_where_independent_errors_would_not_be(stations):
    truth, gaps, result = stations
    total, true = result.propagate(lambda data: data.resample("12h").sum()), truth.resample("12h").sum()
    hit = gaps[::12]
    assert 0.83 < ((total.low <= true) & (true <= total.high)).to_numpy()[hit].mean() < 0.97
    assert (total.std.to_numpy() > 1.5 * np.sqrt((result.std**2).resample("12h").sum().to_numpy()))[hit].mean() > 0.9
    assert total.value.equals(result.data.resample("12h").sum()) and total.std.to_numpy()[~hit].max() < 1e-9


def test_draws_repeat_by_their_seed_and_survive_pickling(stations):
    result = stations[2]
    first, second = result.draws(2, seed=3)
    assert not first.equals(second) and not first.equals(next(result.draws(1, seed=4)))
    assert next(pickle.loads(pickle.dumps(result)).draws(1, seed=3)).equals(first)


@pytest.mark.parametrize("route", ["whole", "tiles", "dask", "masked", "named", "repair"])
def test_every_route_gives_draws_that_keep_what_is_known(route):
    truth = gaussian_filter(np.random.default_rng(0).normal(size=(110, 120)), 2)
    truth += np.random.default_rng(1).normal(0, 0.005, truth.shape)
    gaps = tm.masks.blocks(truth.shape, 0.2, size=5)
    x = xr.DataArray(truth).chunk(60) if route == "dask" else np.ma.array(truth) if route == "masked" else truth
    method = "interpolation" if route == "named" else tm.methods.Auto("fast")
    result = (tm.repair if route == "repair" else tm.complete)(
        x,
        gaps=gaps,
        method=method,
        uncertainty=True,
        bounds=(-1, 1),
        memory="5MB" if route in ("tiles", "dask") else None,
    )
    draw, (low, high) = next(result.draws(1)), result.interval(0.9)
    assert type(draw) is type(x) and (route != "dask" or (draw.chunks and low.chunks))
    draw, low, high, fill = map(np.asarray, (draw, low, high, result.data))
    np.testing.assert_array_equal(draw[~gaps], fill[~gaps])
    assert 0.8 < np.mean(((low <= truth) & (truth <= high))[gaps]) < 0.98
    assert 0.8 < np.mean(((low <= draw) & (draw <= high))[gaps]) < 0.97
    errors, pairs = draw - fill, gaps[1:] & gaps[:-1]
    assert np.corrcoef(errors[1:][pairs], errors[:-1][pairs])[0, 1] > 0.5


@pytest.mark.parametrize("end", [slice(25), slice(-25, None)])
def test_the_end_of_a_trend_is_covered(end):
    """Over several series, since one hole can be wrong as a whole."""
    gaps, shares = np.zeros(500, bool), []
    gaps[end] = True
    for seed in range(3):
        truth = 2 * np.arange(500.0) + np.random.default_rng(seed).normal(size=500)
        low, high = tm.complete(truth, gaps=gaps, uncertainty=True).interval(0.9)
        shares.append(np.mean(((low <= truth) & (truth <= high))[gaps]))
        assert (high - low).max() < 60
    assert np.mean(shares) >= 0.75


def test_gaps_that_no_held_out_entry_is_like_get_a_warning_and_wide_bars():
    truth = np.random.default_rng(0).normal(size=400).cumsum()
    with pytest.warns(tm.TensormendWarning, match="untested"):
        std = tm.complete(truth, gaps=np.arange(400) >= 120, uncertainty=True).std
    assert std[-1] > 0.7 * truth[:120].std() and std[-1] > 2 * std[120]


@pytest.mark.parametrize("call", [("quantile", 0.5), ("interval",), ("draws", 2), ("propagate", np.sum)])
def test_without_uncertainty_each_says_what_to_pass(call):
    with pytest.raises(ValueError, match="pass uncertainty=True"):
        getattr(tm.complete([1, np.nan, 3]), call[0])(*call[1:])


def test_the_networks_gradients_are_those_of_its_loss():
    rng = np.random.default_rng(0)
    shape = (network.COPIES, 40)
    batch = network.Examples(
        rng.normal(size=(*shape, 5)),
        rng.normal(size=(*shape, 3)),
        rng.normal(size=shape),
        np.zeros(shape),
        rng.random(shape),
    )
    layers = tuple(rng.normal(0, 0.1, layer.shape) for layer in network.untrained(batch.at(0), rng))
    _, correction, log_factor, _ = network.forward(layers, batch.inputs, batch.hints)

    def loss(layers):
        """Each of its two parts holds the other's output still."""
        _, moved, factor, skew = network.forward(layers, batch.inputs, batch.hints)
        miss = batch.targets - correction
        huber = network._CORRECTION_WEIGHT * batch.costs * np.hypot(np.exp(log_factor), moved - batch.targets)
        scale = factor + skew * np.sign(miss)
        return np.sum(huber + 0.5 * (np.abs(miss) * np.exp(-scale) + scale))

    for number, gradient in enumerate(network._gradients(layers, batch)):
        step = [np.zeros_like(layer) for layer in layers]
        step[number] = rng.normal(0, 1e-7, gradient.shape)
        rise = loss(tuple(map(np.add, layers, step))) - loss(tuple(map(np.subtract, layers, step)))
        assert rise / 2 == pytest.approx(np.vdot(gradient, step[number]), rel=1e-3)
