"""`mender.repair`, and `mender.advance` with `repair=True`."""

import copy
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

import tensormend as tm

FAST = tm.methods.Auto("fast")


def stations(steps):
    rng = np.random.default_rng(0)
    weather = lfilter([0.4], [1, -0.95], rng.normal(size=(steps, 1)) + 0.3 * rng.normal(size=(steps, 4)), axis=0)
    values = 20 + weather + 3 * np.sin(np.arange(steps)[:, None] * np.pi / 12) + rng.normal(0, 0.05, (steps, 4))
    return pd.DataFrame(values.round(2), pd.date_range("2024", periods=steps, freq="h", name="time"), list("abcd"))


TRUTH = stations(1900)
LATER = TRUTH[400:]
FAULTS = {"dead": lambda x: 0 * x, "offset": lambda x: x + 6, "unit": lambda x: 1.8 * x + 32}


@pytest.fixture(scope="module")
def fitted():
    return tm.fit(TRUTH[:400], bounds={"a": (0, 30)}, method=FAST)


@pytest.fixture
def mender(fitted):
    return copy.deepcopy(fitted)


def flagged(result):
    return {name: np.flatnonzero(flags).tolist() for name, flags in result.outliers.items() if flags.any()}


@pytest.mark.parametrize("kind", FAULTS)
def test_a_fault_is_followed_past_the_end_of_the_tail_and_teaches_nothing(mender, fitted, kind, tmp_path):
    x = LATER.copy()
    x.iloc[4:1260, 1] = FAULTS[kind](x.b[4:1260])
    results = []
    for start, stop in (0, 24), (24, 25), (25, 1250), (1250, 1274):
        results.append(mender.advance(x[start:stop], repair=True))
        mender.save(tmp_path / "m.npz")
        mender = tm.load_mender(tmp_path / "m.npz")
    wrong = pd.concat(result.outliers for result in results)
    assert np.argwhere(wrong).tolist() == [[row, 1] for row in range(4, 1260)]
    assert "goes on" in results[-1].events[0].evidence
    expected = copy.deepcopy(fitted).advance(x[:1274].mask(wrong)).data
    np.testing.assert_allclose(pd.concat(result.data for result in results), expected, rtol=1e-9)


def test_a_lone_series_that_changes_its_unit_is_found_and_a_flood_is_not():
    lone, x = tm.fit(TRUTH.a[:400], method=FAST), LATER.a[:48]
    flood = x + 40 * np.append(np.zeros(12), np.sin(np.arange(36) / 12) ** 2)
    assert not copy.deepcopy(lone).advance(flood[:24], repair=True).outliers.any()
    x = x.mask((x.index >= x.index[14]) & (x.index < x.index[40]), 1.8 * x + 32)
    wrong = pd.concat(lone.advance(night, repair=True).outliers for night in (x[:24], x[24:]))
    assert np.flatnonzero(wrong).tolist() == list(range(14, 40))


def test_a_counter_that_sees_a_tenth_is_followed_through_the_quiet_hours():
    rng = np.random.default_rng(0)
    rates = (4 + 300 * np.sin(np.arange(720) * np.pi / 24) ** 4) * rng.lognormal(0, 0.1, 720)
    x = pd.DataFrame(rng.poisson(rates[:, None], (720, 4)), TRUTH.index[:720], list("abcd")).astype(float)
    x.iloc[600:704, 1] //= 12
    mender = tm.fit(x[:600], method=FAST)
    counts = [mender.advance(x[row : row + 24], repair=True).outliers.b.sum() for row in range(600, 720, 24)]
    assert counts[2:4] == [24, 24] and 6 <= counts[4] <= 9


def test_one_row_is_enough_for_a_spike_a_code_or_an_impossible_value(mender):
    for row, (name, value, kind) in enumerate([("c", 35, "spike"), ("d", -9999, "code"), ("a", 31, "impossible")]):
        x = LATER[2 * row : 2 * row + 1]
        result = mender.advance(x.assign(**{name: value}), repair=True)
        assert [(one.series, one.start, one.kind) for one in result.events] == [(name, x.index[0], kind)]
        assert (result.data - x).abs().max(axis=None) < 1.5
        assert mender.advance(LATER[2 * row + 1 : 2 * row + 2], repair=True).events == ()


def test_rows_that_come_again_keep_their_verdicts(mender):
    x = LATER[:60].assign(b=LATER.b.mask(LATER.index >= LATER.index[4], 0))
    x.iloc[40, 3] = np.nan
    mender.advance(x[:24], repair=True)
    before = mender.advance(x[24:48], repair=True)
    result = mender.advance(x[36:], repair=True, uncertainty=True)
    assert flagged(result) == {"b": list(range(24))} and result.was_filled.sum().sum() == 1
    np.testing.assert_allclose(result.data[:12], before.data[12:], atol=0.05)
    assert (result.std.b > 0).all() and sum(one.count for one in result.events) == 24


@pytest.mark.filterwarnings("ignore:new values stray")
@pytest.mark.parametrize("start", [0, 900])
def test_any_stretch_can_be_checked_and_then_reviewed(mender, fitted, start):
    truth = LATER[start : start + 24]
    x = truth.assign(b=0.0)
    x.iloc[10, 2] += 12
    result = mender.repair(x)
    assert flagged(result) == {"b": list(range(24)), "c": [10]} and "b is dead at 0" in str(result.method)
    assert (result.data - truth).abs().max(axis=None) < 2 and repr(mender) == repr(fitted)
    assert flagged(mender.repair(x, apply=[one for one in result.events if one.series == "c"])) == {"c": [10]}


def test_a_review_of_a_short_array_goes_along_time_and_a_given_code_is_no_news():
    x = LATER[:3].to_numpy().copy()
    x[0, 0] = -1
    with warnings.catch_warnings(action="error"):
        result = tm.fit(TRUTH[300:400].to_numpy(), missing=-1, method=FAST).repair(x, apply=[(2, 0, 1)])
    assert np.argwhere(result.outliers).tolist() == [[0, 2], [1, 2]] and result.was_filled[0, 0]


def test_a_mender_of_version_1_repairs_too():
    mender = tm.load_mender(Path(__file__).with_name("mender-1.npz"))
    x = TRUTH[["a", "b"]][600:700].copy()
    x.iloc[50, 0] += 15
    assert flagged(mender.advance(x, repair=True)) == {"a": [50]}


def test_the_maps_of_a_data_set_are_checked():
    values = 15 + 5 * gaussian_filter(np.random.default_rng(0).normal(size=(22, 12, 14)), 2)
    coords = {"time": pd.date_range("2024", periods=22), "lat": 30.0 + np.arange(12), "lon": 5.0 + np.arange(14)}
    maps = xr.DataArray(values, coords)
    truth = xr.Dataset({"sst": maps, "depth": maps.isel(time=0, drop=True)})
    x = truth.isel(time=slice(20, None)).copy(deep=True)
    x.sst[1, 5, 6] += 4
    result = tm.fit(truth.isel(time=slice(20)), method=FAST).advance(x, repair=True)
    assert [(one.series, str(one.start)[:10]) for one in result.events] == [("sst, lat=35.0, lon=11.0", "2024-01-22")]
    assert abs(result.data.sst - truth.sst).max() < 0.3 and not result.outliers.depth.any()
