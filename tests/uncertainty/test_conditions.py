"""Intervals hold by day as by night, and grow where held-out entries cannot tell."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

import tensormend as tm
from tensormend.structure.kinds.apportioning import apportioned
from tensormend.structure.kinds.base import Quantity

pytestmark = pytest.mark.filterwarnings("ignore::tensormend.TensormendWarning")
FAST = tm.methods.Auto("fast")
TIMES = pd.date_range("2024", periods=1440, freq="h")
HOUR = TIMES.hour.to_numpy()


def wander(seed, memory=0.95, size=1440):
    return lfilter([(1 - memory**2) ** 0.5], [1, -memory], np.random.default_rng(seed).normal(size=size))


TEMPERATURE = pd.Series(15 + 4 * np.sin((HOUR - 9) * np.pi / 12) + 3 * wander(0, 0.98), TIMES, name="temperature")


def covered(result, truth):
    low, high = result.interval(0.9)
    return np.asarray((low <= truth) & (truth <= high))


def test_solar_bands_hold_by_day_and_close_at_night():
    sun = np.sin((HOUR - 6) * np.pi / 12).clip(0).round(6)
    truth = pd.Series(sun * (0.6 + 0.25 * wander(1, 0.8)).clip(0.05), TIMES)
    gaps = np.repeat(np.random.default_rng(0).random(180) < 0.3, 8)
    result = tm.complete(truth.mask(gaps), method=FAST, uncertainty=True)
    assert 0.83 < covered(result, truth)[gaps & (sun > 0)].mean() < 0.97
    assert result.quantile(0.95)[gaps & (sun == 0)].mean() < 0.005


def test_lost_scans_stay_dry_far_from_rain_and_their_total_lies_in_its_interval():
    rng = np.random.default_rng(0)
    field = gaussian_filter(rng.normal(size=(16, 40, 40)), (1.5, 2, 2))
    truth = (field / field.std() - 0.3).clip(0) ** 2 * (np.arange(40) < 20)
    gaps = np.isin(np.arange(16), (3, 8, 12))[:, None, None]
    result = tm.complete(truth, gaps=gaps, method=FAST, uncertainty=True)
    total = result.propagate(lambda data: (data * gaps).sum(), draws=30)
    assert total.low < total.value < total.high and total.value == pytest.approx((truth * gaps).sum(), rel=0.12)
    assert np.mean([draw[[3, 8, 12], :, 28:] for draw in result.draws(5)]) < 0.02 * truth[..., :20].mean()


def test_the_day_after_a_storm_gets_no_record():
    rng = np.random.default_rng(0)
    truth = ((wander(2, 0.6, 6000) - 1.7).clip(0) * rng.gamma(1, 4, 6000)).round(1)
    truth[2999] = 2 * truth.max()
    gaps = np.repeat(rng.random(250) < 0.05, 24)
    gaps[2976:3000], gaps[3000:3024] = False, True
    filled = tm.complete(truth, gaps=gaps, kinds="intermittent", method=FAST).data
    assert filled[3000:3024].sum() < 1.5 * truth[2999]


@pytest.mark.parametrize("route", ["complete", "mender"])
@pytest.mark.parametrize("is_seen", [HOUR == 0, (HOUR > 8) & (HOUR < 18)])
def test_hours_that_were_never_observed_get_bands_that_hold(is_seen, route):
    x = TEMPERATURE.where(is_seen)
    if route == "mender":
        result = tm.fit(x[:1200], method=FAST).complete(x[1205:], uncertainty=True)
    else:
        result = tm.complete(x, method=FAST, uncertainty=True)
    truth, gaps = TEMPERATURE[result.data.index], result.was_filled
    assert covered(result, truth)[gaps].mean() > 0.8
    mean = result.propagate(lambda data: data.mean(), draws=40)  # the same error comes back each day
    assert mean.low < truth.mean() < mean.high


def test_gaps_that_can_be_tested_stay_tight_beside_those_that_cannot():
    gaps = np.random.default_rng(0).random(1440) < 0.1
    with pytest.warns(tm.TensormendWarning, match="never observed"):
        std = tm.complete(TEMPERATURE.mask(gaps | (HOUR < 6)), method=FAST, uncertainty=True).std
    assert std[gaps & (HOUR > 7)].mean() < 0.8 and std[HOUR == 3].mean() > 2.5


@pytest.mark.parametrize("side", [1, -1])
def test_a_sensor_that_drops_out_beyond_a_level_is_filled_beyond_it(side):
    truth = side * TEMPERATURE
    gaps = TEMPERATURE > 20
    with pytest.warns(tm.TensormendWarning, match="readings stop at a level"):
        result = tm.complete(truth.mask(gaps), method=FAST, uncertainty=True)
    assert covered(result, truth)[gaps].mean() > 0.75
    assert (side * result.data)[gaps].mean() == pytest.approx(TEMPERATURE[gaps].mean(), abs=0.7)


@pytest.mark.parametrize("gaps", [HOUR == 15, (HOUR > 12) & (HOUR < 18), wander(3, 0.8) > 1])
def test_gaps_at_the_peak_of_each_day_are_no_ceiling(gaps):
    filled = tm.complete(TEMPERATURE.mask(gaps), method=FAST).data
    assert filled[gaps].mean() == pytest.approx(TEMPERATURE[gaps].mean(), abs=1.5)


def test_rare_events_are_shared_out_where_they_are_due():
    chances = np.r_[np.full(100, 0.3), np.full(300, 0.05)]
    chosen = apportioned(chances, Quantity("x", chances, np.ones(400, bool), 0, None)).is_chosen
    assert chosen.sum() == 45 and abs(chosen[100:].sum() - 15) <= 2


def test_draws_of_a_category_keep_its_tie_with_a_long_tailed_number():
    rng = np.random.default_rng(0)
    group = rng.random(600) < 0.4
    truth = pd.DataFrame({"group": 1.0 * group, "level": np.exp(1.8 * (1.3 * group + rng.normal(size=600)))})
    truth["other"] = rng.normal(size=600)
    result = tm.complete(truth.mask(rng.random(truth.shape) < [0.4, 0.1, 0]), uncertainty=True)
    draws = list(result.draws(10))
    kept = np.mean([draw.group.corr(draw.level, method="spearman") for draw in draws])
    assert kept > 0.85 * truth.group.corr(truth.level, method="spearman")
    assert np.mean([draw.group.mean() for draw in draws]) == pytest.approx(group.mean(), abs=0.04)


@pytest.mark.parametrize("is_labelled", [True, False])
def test_lost_days_of_a_counter_that_drops_out_at_night_are_ordinary_days(is_labelled):
    steps = np.arange(12 * 96)
    truth = 100 - 100 * np.cos(steps * np.pi / 48) + np.random.default_rng(0).normal(0, 6, len(steps))
    is_lost = np.isin(steps // 96, (1, 3, 4, 6, 8, 10))
    x = pd.Series(truth, pd.date_range("2024", periods=len(steps), freq="15min")).mask(is_lost | (truth < 8))
    with warnings.catch_warnings(action="ignore"):
        filled = np.asarray(tm.complete(x if is_labelled else x.to_numpy(), method=FAST).data)
    assert filled[is_lost].mean() == pytest.approx(100, abs=15)
