"""`Result.events` and `apply=`."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter

import tensormend as tm

FAST = tm.methods.Auto("fast")
STEPS = np.arange(120)
WAVES = 20 + 3 * np.sin(STEPS[:, None] / 4 + [0, 0.1, 0.2]) + np.random.default_rng(0).normal(0, 0.05, (120, 3))
TRUTH = pd.DataFrame(WAVES, pd.date_range("2024-10-25", periods=120, freq="h", tz="Europe/Berlin"), list("abc"))


def smooth(shape, widths):
    x = gaussian_filter(np.random.default_rng(0).normal(size=shape), widths)
    return x / x.std()


@pytest.mark.parametrize("form", [tuple, pd.DataFrame])
def test_an_event_in_the_hour_that_comes_twice_stays_there(form):
    x = TRUTH.copy()
    x.iloc[51, 1], x.iloc[90, 2] = 40, 5
    result = pickle.loads(pickle.dumps(tm.repair(x, method=FAST)))
    places = [(one.series, str(one.start)) for one in result.events]
    assert places == [("b", "2024-10-27 02:00:00+01:00"), ("c", "2024-10-28 17:00:00+01:00")]
    kept = tm.repair(x, apply=form(result.events[:1]), method=FAST)
    assert np.argwhere(kept.data != x).tolist() == np.argwhere(kept.outliers).tolist() == [[51, 1]]
    assert not kept.was_filled.any(axis=None) and tm.complete(x).events is None


@pytest.mark.parametrize(
    ("fields", "damage"),
    [
        ({"kind": "offset", "size": 5}, lambda x: x + 5),
        ({"kind": "unit", "size": 1.8, "offset": 32}, lambda x: 1.8 * x + 32),
        ({"kind": "drift", "size": 9}, lambda x: x + np.arange(10)),
    ],
)
def test_a_correction_keeps_the_detail_and_spares_a_code(fields, damage):
    x = WAVES.copy()
    x[30:40, 1] = damage(x[30:40, 1])
    x[35, 1] = 77
    row = {"series": 1, "start": 30, "end": 39, "corrected": True, "error": 0.5, **fields}
    result = tm.repair(x, apply=[row], missing=77, method=FAST, uncertainty=True)
    np.testing.assert_allclose(np.delete(result.data, 35, 0), np.delete(WAVES, 35, 0))
    assert abs(result.data[35, 1] - WAVES[35, 1]) < 0.5 and result.std[30, 1] == 0.5
    (event,) = result.events
    assert (event.count, event.size, event.offset) == pytest.approx((9, row["size"], row.get("offset", 0)))


def test_a_lump_is_spread_over_the_outage_before_it():
    x = WAVES.copy()
    x[45, 1], x[40:45, 1], x[20, 1] = 1.2 * x[40:46, 1].sum(), np.nan, np.nan
    data = tm.repair(x, apply=[{"series": 1, "start": 45, "end": 45, "kind": "lump"}], method=FAST).data
    assert data[40:46, 1].sum() == pytest.approx(x[45, 1]) and abs(data[20, 1] - WAVES[20, 1]) < 0.5


def test_a_listed_run_is_filled_whatever_the_longest_gap_and_beside_a_covariate():
    rows = [("*", TRUTH.index[10], TRUTH.index[29])]
    result = tm.repair(TRUTH.a, apply=rows, max_gap=3, covariates=[TRUTH.b], method=FAST)
    assert result.outliers.sum() == 20 and (result.data - TRUTH.a).abs().max(skipna=False) < 0.5


def test_a_picture_s_events_are_boxes():
    x = smooth((40, 48, 3), (3, 3, 1)).astype(np.float32)
    x[20], x[8, 30] = 0.123, 9
    result = tm.repair(x, method=FAST)
    places = {(one.series, one.start, one.end) for one in result.events}
    assert places == {("axis_0=20, axis_2=0..2", 0, 47), ("axis_0=8, axis_2=0..2", 30, 30)}
    np.testing.assert_array_equal(tm.repair(x, apply=result.events, method=FAST).outliers, result.outliers)


def test_a_data_set_goes_by_variables_and_coordinates():
    coords = {"time": pd.date_range("2024", periods=12), "lat": np.float32(40.1) - np.arange(9, dtype="f4") / 10}
    maps = xr.DataArray(smooth((12, 9, 10), 2), coords | {"lon": np.arange(10) - 4.5})
    x = xr.Dataset({"sst": maps, "wind": maps.mean(["lat", "lon"])})
    rows = [("sst, lat=39.8..40, lon=-4.5", "2024-01-03", "2024-01-04"), ("wind", "2024-01-09", "2024-01-09")]
    result = tm.repair(x, apply=rows, method=FAST)
    assert np.argwhere(result.outliers.sst.values).tolist() == [[t, y, 0] for t in (2, 3) for y in (1, 2, 3)]
    assert result.outliers.wind.sum() == 1 and [one.count for one in result.events] == [6, 1]
    assert tm.repair(x, apply=result.events, method=FAST).outliers.equals(result.outliers)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [({"apply": "events.csv"}, "read a file with pandas"), ({"apply": [], "sensitivity": 2}, "searches for nothing")],
)
def test_what_is_no_review_is_refused(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        tm.repair(TRUTH, **keywords)
