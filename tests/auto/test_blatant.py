"""Blatant faults that `repair` must find, and true events that it must leave."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

import tensormend as tm
from tensormend.auto.repair.detectors import faults_of
from tensormend.auto.repair.record import Record

pytestmark = pytest.mark.filterwarnings("ignore::tensormend.TensormendWarning")

FAST = tm.methods.Auto("fast")
STEPS = 2400
HOURS = np.arange(STEPS) % 24


def wander(seed, memory=0.95, shape=STEPS):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], np.random.default_rng(seed).normal(size=shape))


def spells(share, length, seed=0):
    return (np.random.default_rng(seed).random(STEPS // length) < share).repeat(length)


def timed(x):
    return pd.DataFrame(x).set_axis(pd.date_range("2024", periods=len(x), freq="h"))


def found(x, names=()):
    """The kind of fault at each entry of series × steps, or ""."""
    x = np.array(x, float, ndmin=2)
    kinds = np.full(x.shape, "", object)
    for fault, covered in faults_of(Record(x, names=names, step=3600)):
        kinds[fault.series, fault.start : fault.stop][covered] = fault.kind
    return kinds.squeeze()


CONDUCTIVITY = (350 + 20 * wander(0, 0.999) + 0.5 * wander(1, 0)).round(1)
TEMPERATURE = (15 + 3 * wander(2) + 4 * np.sin(HOURS * np.pi / 12)).round(1)
CROWD = 10 + 500 * np.sin(HOURS * np.pi / 24) ** 4 * np.exp(0.2 * wander(3))
STREETS = np.random.default_rng(4).poisson(CROWD * np.exp(0.08 * wander(5, 0.8, (5, STEPS)))).astype(float)


@pytest.mark.parametrize(("share", "length"), [(0.002, 1), (0.1, 1), (0.1, 3), (0.2, 12), (0.2, 300)])
def test_dropouts_however_often_and_however_long(share, length):
    wrong = spells(share, length)
    wrong[:20] = wrong[-20:] = False
    kinds = found(np.where(wrong, np.random.default_rng(1).uniform(3, 8, STEPS), CONDUCTIVITY))
    assert wrong.any() and (kinds[wrong] == "dropout").all()
    assert not kinds[~wrong].any()


def test_a_dropout_in_the_last_reading():
    assert np.flatnonzero(found(np.append(CONDUCTIVITY, 5))).tolist() == [STEPS]


@pytest.mark.parametrize(("start", "stop"), [(500, 530), (400, 2100), (701, STEPS)])
@pytest.mark.parametrize("kind", ["stuck", "dead"])
def test_a_sensor_that_stops_for_a_day_or_for_most_of_its_record(kind, start, stop):
    x = (TEMPERATURE if kind == "stuck" else STREETS[0]).copy()
    x[start:stop] = x[start] if kind == "stuck" else 0
    assert np.flatnonzero(found(x) == kind).tolist() == list(range(start, stop))


def test_a_counter_that_dies_again_and_again():
    wrong = (np.arange(STEPS) % 200 < 60) & (np.arange(STEPS) > 100)
    np.testing.assert_array_equal(found(np.where(wrong, 0, STREETS[0])) == "dead", wrong)


def test_a_name_tells_what_is_impossible():
    x = 13 + 0.6 * wander(0)
    np.testing.assert_array_equal(found(x, ["River pH"]) == "impossible", x > 14)
    assert not found(x, ["phase"]).any() and not found(x + 220, ["ph"]).any() and not found(x, ["pH error"]).any()


def test_held_readings_count_only_in_a_probe_that_had_moved_on():
    x = np.stack([CONDUCTIVITY, TEMPERATURE, 8 + 0.2 * wander(6, 0.995)])
    x[:, 1001:1004] = x[:, [1000]]
    x[2, 1004:] -= 0.5
    assert np.argwhere(found(x)).tolist() == [[2, 1001], [2, 1002], [2, 1003]]


def test_an_instrument_that_fails_as_a_whole_is_filled_within_its_range():
    truth = timed(np.stack([CONDUCTIVITY, 8 + 0.1 * wander(6), 9 + 0.5 * wander(7)], 1)[:900])
    x = truth.copy()
    x.iloc[400:460] = np.random.default_rng(0).uniform([2000, 12, 75], [8000, 15, 110], (60, 3))
    x.iloc[300:400, 2] = 0
    result = tm.repair(x, method=FAST)
    pd.testing.assert_frame_equal(result.outliers, x != truth)
    assert ((result.data - truth).abs().max() < truth.max() - truth.min()).all()


TRUE = {
    "floods": 5 + 0.1 * wander(0) + lfilter([200], [1, -0.45], spells(0.004, 1)),
    "kettle": 100 + 5 * wander(0, 0) + 2000 * spells(0.02, 3),
    "pump": (50 + wander(0, 0)) * spells(0.5, 30),
    "setpoint": np.cumsum(wander(0, 0) * spells(0.01, 1)).round(1),
    "battery": np.cumsum(wander(0, 0) * spells(0.5, 20)).round(1),
    "snow": np.maximum(50 * np.sin(np.arange(STEPS) / 58) + 10 * wander(0), 0).round(),
    "office": STREETS[0] * ((HOURS > 8) & (HOURS < 18) & (np.arange(STEPS) // 24 % 7 < 5)),
    "front": CONDUCTIVITY - 100 * (np.arange(STEPS) > 1000),
    "prices, filled forward": np.cumsum(wander(0, 0, (4, STEPS)) * (np.arange(STEPS) % 7 < 5), 1),
    "a shock that all share": wander(1) + 0.1 * wander(0, 0, (5, STEPS)) - 8 * (np.arange(STEPS) // 2 == 500),
    "a holiday crowd": STREETS * np.r_[[1 + np.clip((np.arange(STEPS) - 2280) / 60, 0, 1)], np.ones((4, STEPS))],
}


@pytest.mark.parametrize("name", TRUE)
def test_the_world_is_left_alone(name):
    assert not found(TRUE[name]).any()


@pytest.mark.parametrize("late", [1, -1])
def test_a_clock_that_is_an_hour_off_is_put_right(late):
    x = STREETS.copy()
    x[0, 1000:1300] = STREETS[0, 1000 - late : 1300 - late]
    ((fault, _),) = faults_of(Record(x, step=3600))
    assert (fault.series, fault.kind, fault.size) == (0, "clock", late)
    np.testing.assert_array_equal(x[0, 1020:1280], STREETS[0, 1020:1280])


@pytest.mark.parametrize("silence", [np.nan, 0])
def test_a_lump_is_spread_over_its_outage(silence):
    truth = timed(20 + 4 * wander(0, 0.7, 300))[0]
    x = truth.copy()
    x.iloc[100:108], x.iloc[108] = silence, truth.iloc[100:109].sum()
    result = tm.repair(x, method=FAST, uncertainty=True)
    assert [event.kind for event in result.method.events] == ["lump"]
    assert result.data.sum() == pytest.approx(truth.sum()) and (result.data - truth).abs().max() < 10
    if silence:
        with pytest.warns(tm.TensormendWarning, match="2024-01-05 12:00 seem to hold all the use"):
            tm.complete(x, method=FAST)


def test_a_meter_that_reads_zero_for_some_steps():
    truth = timed(200 + np.random.default_rng(0).gamma(2, 1, 300).cumsum())[0]
    x = truth.copy()
    x.iloc[[50, 150, 151, 152]] = 0
    result = tm.repair(x, method=FAST)
    assert [(event.kind, event.count) for event in result.method.events] == [("dropout", 1), ("dropout", 3)]
    assert (result.data - truth).abs().max() < 5


@pytest.mark.parametrize("shape", [(32, 32, 24), (24, 24, 6, 8)])
def test_a_slice_that_lost_half_its_signal(shape):
    rng = np.random.default_rng(0)
    head = 100 + 200 * gaussian_filter(rng.normal(size=shape[:3]), 2)
    truth = head.reshape(*shape[:3], *[1] * (len(shape) - 3)) + rng.normal(0, 0.3, shape)
    x, place = truth.copy(), (slice(None), slice(None), 3, 5)[: len(shape)]
    x[place] /= 2
    result = tm.repair(x, method=FAST)
    (event,) = result.method.events
    assert (event.kind, event.corrected, event.size) == ("gain", True, pytest.approx(0.5, abs=0.01))
    assert np.abs(result.data - truth).max() < 3


def test_a_road_is_no_stripe_but_a_line_on_one_date_is():
    rng = np.random.default_rng(0)
    land = gaussian_filter(rng.normal(size=(40, 40)), 2) * rng.uniform(0.5, 1.5, (10, 1, 1))
    x = land + rng.normal(0, 0.01, land.shape)
    x[:, :, 12] -= rng.uniform(0.3, 1, (10, 1))
    x[4, :, 30] += 0.5
    (event,) = tm.repair(xr.DataArray(x, dims=("time", "y", "x")), method=FAST).method.events
    assert (event.kind, event.series) == ("stripe", (4, 30))
