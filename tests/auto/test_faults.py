"""Faults that last, in sensors and in cubes."""

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter, gaussian_filter1d

import tensormend as tm

pytestmark = pytest.mark.filterwarnings("ignore::tensormend.TensormendWarning")

FAST = tm.methods.Auto("fast")
RNG = np.random.default_rng(0)
WEATHER = 20 + 25 * gaussian_filter1d(RNG.normal(size=(1500, 1)), 6, 0)
STATIONS = pd.DataFrame(
    WEATHER + RNG.normal(0, 0.4, (1500, 8)), pd.date_range("2024-01-01", periods=1500, freq="h"), list("abcdefgh")
)
FAULTS = {
    "stuck": lambda x: np.full(len(x), x[0]),
    "offset": lambda x: x + 6,
    "gain": lambda x: 2 * x,
    "drift": lambda x: x + np.linspace(0, 12, len(x)),
    "unit": lambda x: x / 1000,
}
CUBE = np.tensordot(gaussian_filter(RNG.normal(size=(48, 48, 3)), (2, 2, 0)), RNG.normal(size=(3, 20)).cumsum(1), 1)
CUBE += RNG.normal(0, 0.003, CUBE.shape)


@pytest.mark.parametrize("kind", FAULTS)
def test_a_fault_is_one_event_with_its_series_and_its_times(kind):
    x = STATIONS.copy()
    x.iloc[600:800, 2] = FAULTS[kind](x.iloc[600:800, 2].to_numpy())
    result = tm.repair(x, method=FAST)
    (event,) = result.method.events
    assert (event.series, event.kind) == ("c", kind)
    assert abs(event.start - x.index[600]) <= pd.Timedelta(hours=40 if kind == "drift" else 1)
    assert abs(event.end - x.index[799]) <= pd.Timedelta(hours=1)
    assert (result.data - STATIONS).c[600:800].std() < 0.7
    assert str(event)[1:] in str(result.method)


@pytest.mark.parametrize(("kind", "size"), [("offset", 6), ("gain", 2), ("unit", 1e-3)])
def test_a_correction_keeps_the_detail_of_the_readings(kind, size):
    x = STATIONS.copy()
    x.iloc[600:800, 2] = FAULTS[kind](x.iloc[600:800, 2].to_numpy())
    result = tm.repair(x, method=FAST)
    assert result.method.events[0].corrected
    assert result.method.events[0].size == pytest.approx(size, rel=0.05)
    assert np.median(np.abs(result.data - STATIONS).c[600:800]) < 0.15  # the noise alone is 0.4


def test_every_changed_entry_is_in_one_event_whatever_found_it():
    x = STATIONS[:500].assign(meter=np.random.default_rng(1).gamma(1, 1, 500).cumsum() + 500)
    x.iloc[100:140, 0], x.iloc[120, 0] = x.iloc[100, 0], np.nan
    x.iloc[[50, 300], 1], x.iloc[70:72, 2], x.iloc[400, 3], x.iloc[200, 8] = 60, -9999, -20, 0
    result = tm.repair(x, bounds={"d": (0, None)}, covariates=STATIONS.a[:500].rename("z"), method=FAST)
    counts = np.zeros(x.shape, int)
    for event in result.method.events:
        counts[event.entries] += 1
        assert event.count == x[event.series][event.start : event.end].count()
    np.testing.assert_array_equal(counts, result.outliers)
    found = [(event.series, event.kind) for event in result.method.events]
    assert found == [("a", "stuck"), *[("b", "spike")] * 2, ("c", "code"), ("d", "impossible"), ("meter", "dropout")]
    spike = result.method.events[1]
    assert spike.size == pytest.approx(60 - STATIONS.b.iloc[50], abs=1.5) and "reads 60 where" in spike.evidence


def test_tiles_give_each_event_once():
    x = WEATHER.repeat(6) + np.random.default_rng(1).normal(0, 1, 9000)
    spikes = np.arange(100, 9000, 211) + np.random.default_rng(1).integers(50, size=43)
    x[spikes] += 40
    result = tm.repair(x, method=FAST, memory="1MB")
    assert result.iterations > 2
    assert [event.start for event in result.method.events] == np.flatnonzero(result.outliers).tolist() == list(spikes)


def test_an_event_that_the_neighbours_share_stays():
    x = STATIONS.copy()
    x.iloc[600:800] += 15
    result = tm.repair(x, method=FAST)
    assert not result.method.events
    assert result.outliers.sum().sum() < 10


def test_a_value_outside_the_bounds_is_wrong_however_plausible():
    high = float(np.quantile(STATIONS, 0.99))
    result = tm.repair(STATIONS, bounds=(None, high), method=FAST)
    assert result.outliers.to_numpy()[STATIONS.to_numpy() > high].all()
    assert result.data.max().max() <= high


def test_stripes_leave_a_cube():
    rng = np.random.default_rng(1)
    stripes = (rng.random((1, 48, 20)) < 0.1) * rng.uniform(-0.5, 0.5, (1, 48, 20))
    assert np.std(tm.repair(CUBE + stripes, method=FAST).data - CUBE) < 0.1 * stripes.std()


def test_a_band_that_is_drowned_in_noise_is_named():
    x = CUBE.copy()
    x[..., 7] += np.random.default_rng(1).normal(0, 1, (48, 48))
    result = tm.repair(x, method=FAST)
    assert [(event.series, event.kind) for event in result.method.events] == [(7, "noise")]
    assert np.std(result.data - CUBE) < 0.3 * np.std(x - CUBE)


def test_pulses_that_come_like_clockwork_stay():
    x = np.random.default_rng(1).normal(10, 1, 280) + 40 * (np.arange(280) % 12 == 3)
    x[105] += 40
    assert np.flatnonzero(tm.repair(x, method=FAST).outliers).tolist() == [105]


def test_a_floor_that_is_reached_gradually_is_no_stuck_sensor():
    x = np.r_[[1] * 9, 2, [1] * 18, 39, 53, np.random.default_rng(1).integers(50, 64, 19)]
    assert not tm.repair(x, method=FAST).outliers.any()


def test_series_that_are_listed_in_groups_of_like_size_are_no_picture_with_stripes():
    rng = np.random.default_rng(0)
    sizes = np.exp(np.repeat(rng.normal(0, 3, 12), 10) + rng.normal(0, 1, 120))
    walks = rng.normal(0, 0.05, (120, 4 * 48)).cumsum(1).reshape(120, 4, 48)
    assert not tm.repair(sizes[:, None, None] * np.exp(walks)).outliers.any()
