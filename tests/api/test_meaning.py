"""Coordinates, kinds of values, limits on what is filled, and related variables."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter

import tensormend as tm

pytestmark = pytest.mark.filterwarnings("ignore::tensormend.TensormendWarning")
FAST = tm.methods.Auto("fast")


def hours(count):
    return pd.date_range("2024-03-01", periods=count, freq="h", name="time")


def smooth(shape, width=4, seed=0):
    x = gaussian_filter(np.random.default_rng(seed).normal(size=shape), width)
    return x / x.std()


def runs(count, length=4, share=0.2, seed=1):
    return np.repeat(np.random.default_rng(seed).random(count) < share, length)[:count]


@pytest.mark.parametrize("form", ["series", "depth", "xarray", "coords"])
@pytest.mark.parametrize("method", ["auto", "interpolation"])
def test_uneven_and_unsorted_positions_are_used_and_the_order_is_kept(form, method):
    rng = np.random.default_rng(0)
    at = rng.permutation(np.cumsum(rng.exponential(600, 80)).round() + np.arange(80))
    gaps = (rng.random(80) < 0.2) & (at > at.min()) & (at < at.max())
    values, times = np.where(gaps, np.nan, at / 1000), pd.Timestamp("2024") + pd.to_timedelta(at, "s")
    x, keywords = {
        "series": (pd.Series(values, times), {}),
        "depth": (pd.Series(values, pd.Index(at, name="depth")), {}),
        "xarray": (xr.DataArray(values, {"time": times}), {}),
        "coords": (values, {"coords": {0: at}}),
    }[form]
    np.testing.assert_allclose(tm.complete(x, method=method, **keywords).data, at / 1000, atol=0.02)


def test_absent_steps_of_a_data_array_keep_the_daily_pattern_in_phase():
    kept = np.flatnonzero(~runs(600, 7, 0.2))
    truth = np.sin(kept * np.pi / 12) ** 3
    x = xr.DataArray(np.where(runs(len(kept), 9, seed=4), np.nan, truth), {"time": hours(600)[kept]})
    assert np.abs(tm.complete(x).data - truth).max() < 0.05


def test_a_global_grid_wraps_unless_told_not_to():
    field = gaussian_filter(np.random.default_rng(0).normal(size=(20, 72)), 4, mode=("reflect", "wrap"))
    gaps = np.zeros(field.shape, bool)
    gaps[:, :5] = True
    x = xr.DataArray(np.where(gaps, np.nan, field), {"lat": np.linspace(-60, 60, 20), "lon": np.arange(0, 360, 5.0)})
    wrapped, cut = (tm.complete(x, method=FAST, periodic=periodic) for periodic in (None, ()))
    assert "ends of lon meet" in str(wrapped.method)
    assert tm.metrics.rmse(field, wrapped.data, where=gaps) < 0.5 * tm.metrics.rmse(field, cut.data, where=gaps)


@pytest.mark.parametrize("form", ["wide", "long", "xarray"])
def test_a_station_that_never_reported_is_estimated_from_its_place(form):
    rng = np.random.default_rng(0)
    places = pd.DataFrame({"lat": rng.uniform(50, 51, 20), "lon": rng.uniform(9, 10, 20)}, [f"s{n}" for n in range(20)])
    places.iloc[7] = 50.5, 9.4
    values = smooth((150, 3), (3, 0)) @ np.c_[np.ones(20), 3 * (places - places.mean())].T
    truth = pd.DataFrame(values, hours(150), places.index)
    x = truth.assign(s7=np.nan)
    if form == "wide":
        filled = tm.complete(x, coords={"columns": places[::-1]}).data.s7
    elif form == "xarray":
        beside = {name: ("station", places[name]) for name in places}
        filled = tm.complete(xr.DataArray(x, dims=("time", "station")).assign_coords(beside)).data[:, 7]
    else:
        long = x.melt(var_name="station", ignore_index=False).reset_index().join(places, on="station")
        filled = tm.complete(long).data.query("station == 's7'").value
    assert tm.metrics.rmse(truth.s7, np.asarray(filled)) < 0.3 * tm.metrics.rmse(truth.s7, x.mean(axis=1))


@pytest.mark.parametrize(
    ("units", "turn", "least"), [("degrees", 360, 0), ("degrees", 360, -180), ("rad", 2 * np.pi, 0)]
)
def test_an_angle_wraps_in_its_own_units_and_range(units, turn, least):
    truth = (smooth(300, 6) * turn / 5) % turn + least
    x = xr.DataArray(
        np.where(runs(300, 2), np.nan, truth), {"time": hours(300)}, name="wind_dir", attrs={"units": units}
    )
    result = tm.complete(x, uncertainty=True)
    assert np.abs((result.data - truth + turn / 2) % turn - turn / 2).max() < turn / 30
    assert "wind_dir as an angle" in str(result.method) and 0 < result.std.max() < turn / 30
    assert all(
        least <= one.min() and one.max() <= least + turn for one in (result.data, *result.interval(), *result.draws(1))
    )


def test_the_users_word_outranks_a_name():
    x = pd.Series(np.where(np.arange(40) == 20, np.nan, np.where(np.arange(40) < 20, 350.0, 10)), name="heading")
    assert 20 < tm.complete(x, kinds="real", method="interpolation").data[20] < 340
    assert abs(tm.complete(x, kinds="angle", method="interpolation").data[20] - 180) > 170


def test_counts_are_whole_and_rare_ones_do_not_vanish():
    truth = pd.DataFrame({"bird_count": np.random.default_rng(0).poisson(np.exp(smooth(400, 8)) / 2)}, hours(400))
    gaps = runs(400, 3, 0.3)
    result = tm.complete(truth.mask(gaps[:, None]), uncertainty=True)
    for one in (result.data, result.quantile(0.9), *result.draws(2)):
        assert (one % 1 == 0).all(axis=None) and one.min(axis=None) == 0
    assert result.data[gaps].sum().item() == pytest.approx(truth[gaps].sum().item(), rel=0.35)


@pytest.mark.parametrize("dtype", [object, "category", "string", "boolean"])
def test_a_category_of_any_type_is_filled_only_when_it_is_named(dtype):
    level = smooth(300)
    classes = level > 0 if dtype == "boolean" else np.array(["low", "mid", "top"])[np.digitize(level, [-0.5, 0.5])]
    truth = pd.DataFrame({"level": level, "state": classes}, hours(300)).astype({"state": dtype})
    x = truth.assign(state=truth.state.mask(runs(300, 1)))
    with pytest.warns(tm.TensormendWarning, match="'state' stay"):
        assert tm.complete(x).data.state.equals(x.state)
    result = tm.complete(x, kinds={"state": "category"}, uncertainty=True)
    assert result.data.state.dtype == truth.state.dtype and (result.data.state == truth.state).mean() > 0.96
    assert next(result.draws(1)).state.isin(truth.state).all() and result.std.state.between(0, 1).all()


@pytest.mark.parametrize("memory", [None, "2MB"])
def test_a_map_of_classes_gets_only_those_classes(memory):
    codes = np.array([0.1, 40, 80.7], np.float32)
    truth, gaps = codes[smooth((3, 90, 90), (0, 5, 5)).argmax(0)], tm.masks.blocks((90, 90), 0.2, size=4)
    filled = tm.complete(truth, gaps=gaps, kinds="category", method=FAST, memory=memory).data
    assert np.isin(filled, codes).all() and np.mean((filled == truth)[gaps]) > 0.85


def test_rain_is_dry_as_often_as_it_was_and_keeps_its_total():
    rng = np.random.default_rng(0)
    truth = pd.Series((np.maximum(smooth(6000, 2) - 1.2, 0) * rng.gamma(2, 2, 6000)).round(1), hours(6000))
    gaps = runs(6000, 3, 0.25)
    filled = tm.complete(truth.mask(gaps)).data[gaps]
    assert (filled > 0).mean() == pytest.approx((truth[gaps] > 0).mean(), rel=0.4)  # few showers are held out
    assert filled.sum() == pytest.approx(truth[gaps].sum(), rel=0.25)


def meter():
    use = (np.arange(400) % 24 > 8) * np.random.default_rng(0).gamma(3, 1, 400)
    truth = pd.Series(900 + use.cumsum(), hours(400))
    truth.iloc[203:] -= truth.iloc[202]
    gaps = runs(400, 6)
    gaps[:3] = gaps[200:206] = gaps[-3:] = True
    return truth, gaps


def test_a_meter_meets_its_readings_and_runs_backwards_only_at_its_reset():
    truth, gaps = meter()
    result = tm.complete(truth.mask(gaps), uncertainty=True)
    for one in (result.data, *result.draws(3)):
        assert (one.diff() < -1e-9).sum() == 1 and one.min() >= 0 and one[~gaps].equals(truth[~gaps])
    assert (result.data - truth).abs().median() == 0 and ((result.data - truth).abs() > 12).sum() <= 2


def test_repair_mends_a_meter_and_keeps_its_reset():
    truth, _ = meter()
    x = truth.copy()
    x.iloc[[60, 300]] = 0, 5000
    result = tm.repair(x, kinds="cumulative")
    assert np.flatnonzero(result.outliers).tolist() == [60, 300] and (result.data - truth).abs().max() < 8


@pytest.mark.parametrize("total", ["column", "hundred", "counts"])
def test_parts_still_add_up_in_the_fill_and_in_draws(total):
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.poisson(rng.uniform(5, 40, (120, 1)) * [1, 2, 3]), columns=list("abc"), dtype=float)
    x = x.div(x.sum(axis=1), axis=0) * 100 if total == "hundred" else x.assign(all=x.sum(axis=1))
    result = tm.complete(
        x.mask(rng.random(x.shape) < 0.2), kinds="count" if total == "counts" else None, uncertainty=True
    )
    for one in result.data, next(result.draws(1)):
        np.testing.assert_allclose(one[["a", "b", "c"]].sum(axis=1), one.get("all", 100), rtol=1e-6)
        assert total != "counts" or (one % 1 == 0).all(axis=None)


@pytest.mark.parametrize("max_gap", [3, "3h", "180 min", pd.Timedelta(hours=3)])
@pytest.mark.parametrize("route", ["whole", "tiles", "dask"])
def test_long_gaps_and_ends_stay_empty(max_gap, route):
    truth, gaps = smooth((9000, 2), (4, 0)), np.zeros((9000, 2), bool)
    gaps[:2, 0] = gaps[100:103, 0] = gaps[4498:4502, 1] = True
    x = xr.DataArray(truth, {"time": hours(9000)}, ("time", "station"))
    x = x.chunk(time=4500) if route == "dask" else x
    memory = None if route == "whole" else "1MB"
    result = tm.complete(x, gaps=gaps, max_gap=max_gap, extrapolate=False, method="interpolation", memory=memory)
    assert result.data.isnull().sum("time").values.tolist() == [2, 4] and result.domain.all()
    assert result.was_filled.sum("time").values.tolist() == [3, 0]


def test_long_gaps_that_get_no_better_than_the_mean_are_named():
    x = pd.DataFrame({"slow": smooth(1500, 60), "quick": smooth(1500, 1, 1)}, hours(1500))
    with pytest.warns(tm.TensormendWarning, match="in quick, long gaps"):
        tm.complete(x.mask(np.c_[runs(1500, 40), runs(1500, 40, seed=2)]))


@pytest.mark.parametrize("form", ["name", "series", "array"])
def test_a_covariate_helps_and_stays(form):
    driver = np.random.default_rng(0).normal(size=300)
    truth = pd.DataFrame({"y": 2 * driver + 1})
    x, driver = truth.mask(runs(300)[:, None]), pd.Series(driver).mask((np.arange(300) % 50 == 0) & ~runs(300))
    if form == "name":
        result = tm.complete(x.assign(driver=driver), covariates=["driver"]).data
        assert result.driver.equals(driver)
    else:
        result = tm.complete(x, covariates=[driver[::-1] if form == "series" else driver.to_numpy()]).data
        assert list(result) == ["y"]
    assert np.abs(result.y - truth.y).max() < 0.1


def test_repair_leaves_a_covariate_alone_and_bounds_hold_by_column():
    x = pd.DataFrame(smooth((300, 3), (4, 0)), hours(300), list("abc"))
    x.iloc[100, :2], x.iloc[runs(300), 2] = 30, np.nan
    result = tm.repair(x, covariates="a", bounds={"c": (None, 5), "b": (-40, 40)})
    assert result.data.a.equals(x.a) and result.outliers.b.iloc[100]
    assert tm.complete(x, bounds={"c": (None, 0)}, method=FAST).data.c[x.c.isna()].max() == 0


@pytest.mark.parametrize("lazy", [False, True])
def test_the_variables_of_a_dataset_help_each_other_across_dimensions(lazy):
    rng = np.random.default_rng(0)
    wind = rng.normal(size=120)
    sea = wind[:, None] + 0.05 * rng.normal(size=(120, 5))
    truth = xr.Dataset(
        {
            "sea": (("time", "buoy"), sea.astype("f4"), {"units": "m"}),
            "twice": (("buoy", "time"), 2 * sea.T),
            "wind": ("time", wind),
            "name": ("buoy", list("abcde")),
        },
        {"time": hours(120)},
        {"title": "buoys"},
    )
    step = xr.DataArray(np.arange(120), dims="time")
    x = truth.assign(
        sea=truth.sea.where(step % 10 != 3),
        twice=truth.twice.where(step % 10 != 3),
        wind=truth.wind.where(step % 10 != 7),
    )
    result = tm.complete(x.chunk() if lazy else x, uncertainty=True)
    xr.testing.assert_allclose(result.data.compute(), truth, atol=0.5)
    assert result.data.sea.dtype == np.float32 and result.data.attrs == x.attrs and result.data.sea.units == "m"
    assert result.was_filled.twice.dims == ("buoy", "time") and result.was_filled.wind.sum() == 12
    assert set(result.expected_error) == {"sea", "twice", "wind"} and "Result" in repr(result)
    total = result.propagate(lambda data: data[["sea", "wind"]].mean("time"), draws=5)
    assert (total.std.sea > 0).all() and total.low.wind <= total.high.wind


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"kinds": {"wnd": "angle"}}, "'wnd'.*choices are a, b"),
        ({"kinds": "angel"}, "choices are real, angle"),
        ({"bounds": {"c": (0, 1)}}, "'c'.*choices are a, b"),
        ({"covariates": ["a", "b"]}, "every variable is a covariate"),
        ({"covariates": [np.ones(3)]}, "each of the 30 rows"),
        ({"max_gap": "6 parsecs"}, "s, min, h, d or w"),
        ({"max_gap": "6h"}, "has no times"),
        ({"coords": {"depth": range(30)}}, "axes are index, columns"),
        ({"coords": {"index": range(3)}}, "3 positions for index, which has 30"),
        ({"coords": {"columns": pd.DataFrame({"lat": [100, 0], "lon": [0, 0]})}}, "swapped"),
        ({"coords": {"columns": pd.DataFrame({"x": [1.0]})}}, "each of the 2 along columns: a and b"),
        ({"periodic": "lon"}, "axes are index, columns"),
    ],
)
def test_what_does_not_fit_the_data_gets_one_line_with_the_choices(keywords, message):
    x = pd.DataFrame(smooth((30, 2)), columns=["a", "b"]).mask(np.eye(30, 2, -5, bool))
    with pytest.raises(ValueError, match=message) as caught:
        tm.complete(x, **keywords)
    assert "\n" not in str(caught.value)
