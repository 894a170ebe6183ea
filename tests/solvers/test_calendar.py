"""Days, weeks and years; holidays; hours that are always zero; and bursts."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import tensormend as tm
from tensormend.algebra.fields.layers import layered_fill
from tensormend.core.axes import AxisInfo
from tensormend.structure.periods import Cycles

pytestmark = pytest.mark.filterwarnings("ignore::tensormend.TensormendWarning")

FAST = tm.methods.Auto("fast")
HOUR, DAY = 3600, 86_400


def offices(n_days, width=1, holidays=()):
    """Busy on five days of seven, with noise of about 1."""
    rng = np.random.default_rng(0)
    days, hours = np.divmod(np.arange(24 * n_days), 24)
    is_working = (days % 7 < 5) & ~np.isin(days, holidays)
    usual = 20 + np.where(is_working, 30, 5) * np.exp(-(((hours - 13) / 4) ** 2))
    values = usual[:, None] + lfilter([0.7], [1, -0.7], rng.normal(size=(len(days), width)), 0)
    return pd.DataFrame(values, pd.date_range("2024", periods=len(days), freq="h")).add_prefix("s"), days, hours


def error(truth, filled, gaps):
    return np.sqrt(np.mean((np.asarray(filled) - np.asarray(truth))[gaps] ** 2))


@pytest.mark.parametrize("has_labels", [True, False])
def test_lost_weekends_are_filled_as_weekends(has_labels):
    truth, days, _ = offices(28)
    gaps = np.isin(days, [11, 12, 13, 26])
    x = truth.s0.mask(gaps)
    assert error(truth.s0, tm.complete(x if has_labels else x.to_numpy(), method=FAST).data, gaps) < 1.5


def test_lost_days_that_begin_at_the_quietest_hour_do_not_lie_below_it():
    days, hours = np.divmod(np.arange(24 * 40), 24)
    truth = 110 - 100 * np.cos((hours + 0.5) * np.pi / 12) + np.random.default_rng(0).normal(size=len(days))
    gaps = np.isin(days, [2, 5, 7, 12, 16, 19, 25, 27, 33, 36])
    assert error(truth, tm.complete(truth, gaps=gaps, method=FAST).data, gaps) < 2


def test_a_holiday_is_told_by_its_own_morning():
    truth, days, hours = offices(42, holidays=[16])
    gaps = np.isin(days, [16, 23]) & (hours > 10)
    assert error(truth.s0, tm.complete(truth.s0.mask(gaps), method="var").data, gaps) < 1.5


def test_a_holiday_is_told_by_the_neighbours():
    truth, days, _ = offices(42, width=3, holidays=[16])
    gaps = np.isin(days, [16, 23])[:, None] & (np.arange(3) == 0)
    assert error(truth, tm.complete(truth.mask(gaps), method="var").data, gaps) < 1.5


@pytest.mark.parametrize("has_labels", [True, False])
def test_a_lost_season_has_its_year_and_its_weeks(has_labels):
    days = np.arange(4 * 365)
    truth = 10 * np.cos(2 * np.pi * days / 365.25) + 4 * (days % 7 > 4) + np.random.default_rng(0).normal(size=1460)
    gaps = (days > 480) & (days < 620)
    x = pd.Series(truth, pd.date_range("2020", periods=len(days))).mask(gaps)
    assert error(truth, tm.complete(x if has_labels else x.to_numpy(), method="var").data, gaps) < 1.3


def test_a_daily_shape_that_drifts_is_followed():
    rng = np.random.default_rng(0)
    days, hours = np.divmod(np.arange(24 * 30), 24)
    shapes = 3 * rng.normal(size=24) + 0.3 * rng.normal(size=(30, 24)).cumsum(0)
    truth, gaps = shapes[days, hours] + rng.normal(0, 0.2, len(days)), np.isin(days, [4, 25])
    methods = (tm.methods.VectorAutoregression(3, adapts=adapts) for adapts in (True, False))
    adapted, fixed = (error(truth, tm.complete(truth, gaps=gaps, method=method).data, gaps) for method in methods)
    assert adapted < 0.7 * fixed


def test_labels_force_no_cycle_on_a_smooth_series():
    truth = np.random.default_rng(0).normal(size=1000).cumsum().cumsum()
    gaps = np.arange(1000) % 13 > 9
    x = pd.Series(truth, pd.date_range("2024", periods=1000, freq="h")).mask(gaps)
    labelled, bare = (error(truth, tm.complete(y, method="var").data, gaps) for y in (x, x.to_numpy()))
    assert labelled < 1.05 * bare


@pytest.mark.parametrize(
    ("axis", "size", "cycles"),
    [
        (AxisInfo(0, step=HOUR), 1000, (24, True, None)),
        (AxisInfo(0, step=HOUR, period=24), 20_000, (24, True, 365)),
        (AxisInfo(0, step=DAY), 100, (1, True, None)),
        (AxisInfo(0, period=364), 1500, (1, True, 365)),
        (AxisInfo(0, step=7 * DAY, period=52), 300, (1, False, 52)),
        (AxisInfo(0, step=31 * DAY, period=12), 100, (12, False, None)),
        (AxisInfo(0, step=HOUR), 60, None),
        (AxisInfo(0), 5000, None),
    ],
)
def test_the_cycles_that_labels_and_periods_propose(axis, size, cycles):
    found = Cycles.of(axis, size)
    assert (found and (found.day, found.has_weeks, found.year and round(found.year))) == cycles


def test_a_stored_mender_knows_the_week_and_goes_forward_blind(tmp_path):
    truth, days, hours = offices(35, holidays=[30])
    tm.fit(truth[days < 28], method=FAST).save(tmp_path / "m.npz")
    gaps = (days == 33) | ((days == 30) & (hours == 3))
    x = truth.s0.mask(gaps).to_frame()[days >= 28]
    whole = tm.load_mender(tmp_path / "m.npz").complete(x[5:]).data
    assert error(truth[days >= 28][5:], whole, x[5:].isna()) < 1.5

    at_once, in_parts = (tm.load_mender(tmp_path / "m.npz") for _ in range(2))
    parts = [in_parts.advance(part).data for part in (x[:53], x[53:])]
    pd.testing.assert_frame_equal(at_once.advance(x).data, pd.concat(parts), rtol=1e-4)


def sunshine(n_days, lengthening=0.0):
    days, hours = np.divmod(np.arange(24 * n_days), 24)
    height = np.cos((hours - 12) * np.pi / 12) - 0.1 + lengthening * days / n_days
    power = height.clip(0) * np.random.default_rng(0).uniform(0.3, 1, n_days)[days]
    return pd.Series(power, pd.date_range("2024", periods=len(days), freq="h"), name="power"), days


def test_nights_are_zero_without_error_as_they_shorten():
    truth, days = sunshine(90, lengthening=0.6)
    gaps = np.isin(days, [10, 11, 50, 82])
    result = tm.complete(truth.mask(gaps), method=FAST, uncertainty=True)
    is_dark = gaps & (truth.rolling(3, center=True).max() == 0)  # the hour of dawn is in doubt
    assert (result.data[is_dark] == 0).all()
    assert (result.std[is_dark] == 0).all()
    assert (result.std[gaps & (truth > 0)] > 0).all()


def test_a_mender_keeps_the_nights_dark(tmp_path):
    truth, days = sunshine(10)
    tm.fit(truth[:173], method=FAST).save(tmp_path / "m.npz")
    mender = tm.load_mender(tmp_path / "m.npz")
    for verb in mender.complete, mender.advance:
        assert ((verb(truth.mask(days == 8)[173:]).data == 0) == (truth[173:] == 0)).all()


def test_showers_at_any_hour_make_no_rests():
    rng = np.random.default_rng(0)
    truth, days = sunshine(30)
    table = pd.DataFrame({"power": truth, "spill": rng.exponential(size=720) * (rng.random(720) < 0.03)})
    result = tm.complete(table.mask(np.c_[days == 9, days == 9]), kinds="real", method=FAST, uncertainty=True)
    assert (result.std.spill[days == 9] > 0).all()


def test_a_lone_burst_is_not_drawn_across_a_gap():
    values = np.random.default_rng(0).normal(size=(300, 1))
    observed = (np.arange(300) < 100) | (np.arange(300) == 120) | (np.arange(300) > 160)
    values[120] = 30
    filled = layered_fill(values * observed[:, None], observed[:, None], (0,))
    assert filled[120] == 30
    assert np.abs(filled[~observed]).max() < 2
