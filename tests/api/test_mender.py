"""`fit`, and the mender that it makes."""

import copy
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

import tensormend as tm

FAST = tm.methods.Auto("fast")


def stations(steps=1500, seed=0):
    """Four that share their weather and a daily cycle."""
    rng = np.random.default_rng(seed)
    weather = lfilter([1], [1, -0.95], rng.normal(size=(steps, 1)), axis=0)
    own = lfilter([0.3], [1, -0.7], rng.normal(size=(steps, 4)), axis=0)
    values = 20 + (weather + 3 * np.sin(np.arange(steps)[:, None] * np.pi / 12) + own) * [1, 2, 0.5, 1]
    return pd.DataFrame(values, pd.date_range("2024-01-01", periods=steps, freq="h", name="time"), list("abcd"))


def holed(x, share=0.25, seed=1):
    gaps = np.random.default_rng(seed).random(x.shape) < share
    return np.where(gaps, np.nan, x) if isinstance(x, np.ndarray) else x.where(~gaps)


def error(result, truth):
    return np.sqrt(np.mean(np.asarray(result.data - truth)[np.asarray(result.was_filled)] ** 2))


def coverage(result, truth):
    low, high = result.interval(0.9)
    return np.mean(np.asarray((low <= truth) & (truth <= high))[np.asarray(result.was_filled)])


TRUTH = stations()
HISTORY, LATER = TRUTH[:1100], TRUTH[1100:]


@pytest.fixture(scope="module")
def fitted():
    return tm.fit(HISTORY)


@pytest.fixture
def mender(fitted):
    return copy.deepcopy(fitted)


@pytest.mark.parametrize("verb", ["complete", "advance"])
def test_a_history_without_gaps_teaches_fills_and_their_errors(mender, verb):
    x = holed(LATER)
    result = getattr(mender, verb)(x, uncertainty=True)
    assert result.data.where(x.notna()).equals(x)
    assert error(result, LATER) < 0.65 * error(tm.complete(x, method="interpolation"), LATER)
    assert 0.84 < coverage(result, LATER) < 0.96
    assert len({float(draw.sum().sum()) for draw in result.draws(3)}) == 3


@pytest.mark.parametrize("rows", [1, 2, 5])
def test_a_stretch_may_be_of_any_length_and_changes_nothing(mender, rows):
    x = LATER[100 : 100 + rows].assign(c=np.nan)
    first = mender.complete(x, uncertainty=True)
    assert error(first, LATER[100 : 100 + rows]) < 1
    assert (first.std.c > 0).all()
    assert first.data.equals(mender.complete(x).data)


def test_advancing_is_the_same_in_any_pieces_and_across_a_file(fitted, tmp_path):
    x = holed(LATER[:90])
    whole, mender, parts = copy.deepcopy(fitted).advance(x, uncertainty=True), copy.deepcopy(fitted), []
    for start, stop in (0, 1), (1, 2), (2, 40), (40, 90):
        parts.append(mender.advance(x[start:stop], uncertainty=True))
        mender.save(tmp_path / "m.npz")
        mender = tm.load_mender(tmp_path / "m.npz")
    np.testing.assert_allclose(pd.concat([part.data for part in parts]), whole.data, rtol=1e-9)
    np.testing.assert_allclose(pd.concat([part.std for part in parts]), whole.std, rtol=1e-6)


def test_series_are_matched_by_label_and_an_absent_one_is_a_gap(mender):
    x = holed(LATER[:60])
    whole = mender.complete(x.assign(b=np.nan)).data
    pd.testing.assert_frame_equal(mender.complete(x[["d", "a", "c"]]).data, whole[["d", "a", "c"]])
    with pytest.raises(ValueError, match=r"history had no e, only a, b, c, d"):
        mender.complete(x[["a"]].rename(columns={"a": "e"}))


@pytest.mark.parametrize("verb", ["complete", "advance"])
def test_a_new_sensor_passes_through(mender, fitted, verb):
    x = holed(LATER[:30].assign(new=LATER.a + 5)[["a", "new", "b", "c", "d"]])
    with pytest.warns(tm.TensormendWarning, match="had no new, so it passes through"):
        result = getattr(mender, verb)(x, uncertainty=True)
    expected = getattr(copy.deepcopy(fitted), verb)(x.drop(columns="new")).data
    pd.testing.assert_frame_equal(result.data, expected.assign(new=x.new)[x.columns])
    assert next(result.draws(1)).new.equals(x.new) and not result.was_filled.new.any()
    assert result.expected_error.isna().tolist() == [False, True, False, False, False]


def test_rows_that_overlap_come_back_as_before_and_leave_no_trace(mender, fitted):
    x = holed(LATER[:60])
    expected = copy.deepcopy(fitted).advance(x, uncertainty=True)
    mender.advance(x[:30])
    result = mender.advance(x[20:50], uncertainty=True)
    np.testing.assert_allclose(result.data, expected.data[20:50], atol=0.01)
    np.testing.assert_allclose(result.quantile(0.9), expected.quantile(0.9)[20:50], atol=0.01)
    assert result.was_filled.equals(x[20:50].isna())

    # Readings that came late, or were edited, stay in the result, and teach nothing.
    late = pd.concat([HISTORY, LATER[:50] + 1, x[50:]])
    with pytest.warns(tm.TensormendWarning, match="seen all these rows"):
        assert mender.advance(late[-20:-10]).data.equals(late[-20:-10])
    np.testing.assert_allclose(mender.advance(late).data, pd.concat([late[:-10], expected.data[50:]]), rtol=1e-9)


@pytest.mark.parametrize(("row", "year"), [(0, 2023), (9, 2025), (slice(None), 2025)])
def test_a_mistyped_year_is_refused_and_locks_nothing(mender, row, year):
    times = LATER.index[:10].to_numpy().copy()
    times[row] += np.timedelta64(366 * (year - 2024), "D")
    with pytest.raises(ValueError, match=f"the times jump from .*{year}-02-1.*mistyped date"):
        mender.advance(LATER[:10].set_axis(times))
    assert mender.advance(holed(LATER[10:20])).data.notna().all(axis=None)


def test_rows_that_go_back_are_refused_and_nothing_is_lost(mender, fitted):
    mender.advance(LATER[:10])
    with pytest.raises(ValueError, match="back in time"):
        mender.advance(HISTORY[-5:])
    x = holed(LATER[10:30])
    np.testing.assert_allclose(
        mender.advance(x).data, copy.deepcopy(fitted).advance(pd.concat([LATER[:10], x])).data[10:]
    )


def test_a_jump_is_bridged_as_empty_rows_are(mender, fitted):
    x = holed(LATER[30:50])
    np.testing.assert_allclose(
        mender.advance(x).data, copy.deepcopy(fitted).advance(x.reindex(LATER[:50].index)).data[30:]
    )


@pytest.mark.parametrize("verb", ["complete", "advance"])
def test_changed_data_says_that_it_is_time_to_fit_again(mender, verb):
    x = holed(LATER + np.random.default_rng(0).normal(0, 3, LATER.shape))
    with pytest.warns(tm.TensormendWarning, match="fit again"):
        getattr(mender, verb)(x)


@pytest.mark.parametrize("verb", ["complete", "advance"])
def test_a_limit_of_the_history_falls_when_a_reading_passes_it(verb):
    lower = LATER - 30
    with warnings.catch_warnings(action="ignore"):
        result = getattr(tm.fit(HISTORY.abs(), method=FAST), verb)(holed(lower))
    assert result.data.a[result.was_filled.a][5:].max() < 5
    assert result.data.a[result.was_filled.a].mean() < -5


def test_local_times_count_on_through_a_change_of_the_clock():
    times = pd.date_range("2024-09-10", periods=1500, freq="h", tz="Europe/Berlin")
    table, x = TRUTH.set_axis(times), holed(LATER)
    local = tm.fit(table[:1100], method=FAST).advance(x.set_axis(times[1100:]))
    assert local.data.index.equals(times[1100:])
    assert error(local, table[1100:]) < 0.8


@pytest.mark.parametrize("verb", ["complete", "advance"])
def test_kinds_bounds_and_the_longest_gap_hold_later(verb):
    table = pd.DataFrame(
        {
            "level": TRUTH.a,
            "wind": (TRUTH.b * 8 - 160) % 360,
            "meter": TRUTH.c.cumsum(),
            "sky": pd.Categorical(np.where(TRUTH.d > 20, "clear", "cloudy")),
        }
    )
    kinds = {"wind": "angle", "meter": "cumulative", "sky": "category"}
    x = holed(table[1100:1300], 0.15)
    x.iloc[50:70, 0] = np.nan
    with warnings.catch_warnings(action="ignore"):
        mender = tm.fit(table[:1100], kinds=kinds, bounds={"level": (0, 24)}, max_gap="6h", method=FAST)
        result = getattr(mender, verb)(x)
    data, filled = result.data, result.was_filled
    assert data.level[filled.level].max() <= 24 and data.level[58:70].isna().all()
    assert np.abs((data.wind - table.wind + 180) % 360 - 180)[x.index][filled.wind].mean() < 15
    assert (data.meter - table.meter).abs().max() < 5
    assert (data.sky == table.sky[x.index])[filled.sky].mean() > 0.8
    if verb == "advance":
        with pytest.warns(tm.TensormendWarning, match="seen all these rows"):
            pd.testing.assert_frame_equal(mender.advance(x[55:]).data, data[55:], rtol=0.02)


def test_a_column_that_sums_others_still_does():
    table = TRUTH.assign(total=TRUTH.sum(axis=1))
    data = tm.fit(table[:1100], method=FAST).complete(holed(table[1100:1200])).data
    np.testing.assert_allclose(data.total, data[list("abcd")].sum(axis=1), atol=1e-3)


@pytest.mark.parametrize("verb", ["complete", "advance"])
def test_a_grid_keeps_its_land_and_its_own_order_of_axes(verb, tmp_path):
    values = gaussian_filter(np.random.default_rng(0).normal(size=(46, 20, 24)), (1.5, 3, 3))
    coords = {"time": pd.date_range("2024", periods=46), "lat": np.arange(20.0), "lon": np.arange(24.0)}
    sea = xr.DataArray(values / values.std(), coords).where(lambda x: x.lat + x.lon > 8)
    tm.fit(sea[:40], domain=sea[0].notnull(), method=FAST).save(tmp_path / "m.npz")
    x = holed(sea[40:], 0.4).transpose("lon", "time", "lat")
    result = getattr(tm.load_mender(tmp_path / "m.npz"), verb)(x, uncertainty=True)
    truth = sea[40:].transpose(*x.dims)
    assert result.data.dims == x.dims and result.data.isnull().equals(truth.isnull())
    assert error(result, truth) < 0.1 and coverage(result, truth) > 0.75
    if verb == "advance":
        mender = tm.load_mender(tmp_path / "m.npz")
        mender.advance(x.isel(time=slice(4)))
        xr.testing.assert_allclose(mender.advance(x.isel(time=slice(2, None))).data, result.data[:, 2:], atol=1e-3)


def test_a_grid_advances_the_same_in_pieces():
    values = gaussian_filter(np.random.default_rng(0).normal(size=(30, 16, 16)), 2)
    whole, x = tm.fit(values[:24], ordered=(0, 1, 2), method=FAST), holed(values[24:])
    pieces = copy.deepcopy(whole)
    np.testing.assert_allclose(
        np.concatenate([pieces.advance(x[:1]).data, pieces.advance(x[1:]).data]), whole.advance(x).data, atol=1e-9
    )


@pytest.mark.parametrize("form", ["array", "series", "dataset", "samples"])
def test_other_forms_are_served(form):
    truth = {
        "array": TRUTH.to_numpy(),
        "series": TRUTH.a,
        "dataset": TRUTH.to_xarray(),
        "samples": np.random.default_rng(0).permutation(TRUTH.to_numpy()),
    }[form]
    cut = (lambda part: truth.isel(time=part)) if form == "dataset" else truth.__getitem__
    later = cut(slice(1100, 1300))
    x = later.map(holed) if form == "dataset" else holed(later)
    mender = tm.fit(cut(slice(1100)), method=FAST)
    for verb in mender.complete, mender.advance:
        data = verb(x).data
        assert type(data) is type(x)
        misses = (data - later).to_dataarray() if form == "dataset" else data - later
        assert np.abs(np.asarray(misses)).mean() < 0.3


@pytest.mark.parametrize(
    ("history", "keywords", "cause"),
    [(HISTORY[:2], {}, "at least 4 steps"), (HISTORY, {"method": "halrtc"}, "only the default")],
)
def test_what_cannot_be_fitted_is_refused(history, keywords, cause):
    with pytest.raises(ValueError, match=cause):
        tm.fit(history, **keywords)


@pytest.mark.parametrize("steps", [4, 7, 30])
def test_a_short_history_is_enough_to_run(steps):
    with warnings.catch_warnings(action="ignore"):
        result = tm.fit(TRUTH[:steps]).advance(holed(TRUTH[steps : steps + 10]), uncertainty=True)
    assert error(result, TRUTH[steps : steps + 10]) < 8 and np.isfinite(result.std).all().all()


@pytest.mark.parametrize("precision", ["f4", "f8"])
def test_a_code_is_judged_by_the_history_however_the_rows_arrive(precision):
    history = HISTORY.a[-300:].astype("f4")
    history.iloc[9] = -99.9
    x = LATER.a[:6].astype(precision)
    x.iloc[[0, 2, 3, 4]] = np.array([-99.9, np.nan, 9999, np.nan], precision)
    with pytest.warns(tm.TensormendWarning, match="-99.9 as a code"):
        whole = tm.fit(history, method=FAST)
    single = copy.deepcopy(whole)
    with pytest.warns(tm.TensormendWarning, match="(9999|-99.9) as a code"):
        expected = whole.advance(x).data
        assert abs(single.complete(x[3:5]).data.iloc[1] - LATER.a.iloc[4]) < 12
        rows = pd.concat(single.advance(x[row : row + 1]).data for row in range(6))
    np.testing.assert_allclose(rows, expected, rtol=1e-5)
    assert rows.iloc[[1, 5]].equals(x.iloc[[1, 5]]) and (rows - LATER.a[:6]).abs().max() < 6


def test_of_readings_at_a_new_level_only_the_first_row_is_taken_for_codes(mender):
    with pytest.warns(tm.TensormendWarning) as caught:
        mender.advance(LATER[:8] + 2000)
    assert "those 4 entries were kept" in str(caught[0].message)


@pytest.fixture(scope="module")
def survey():
    """Stations, one reading for them all, the weather in words, and a height that never changes."""
    table = TRUTH[:260]
    variables = {
        "level": (("time", "site"), table.to_numpy()[:, :3], {"units": "m"}),
        "air": ("time", table.d.to_numpy(), {"units": "degC"}),
        "sky": ("time", np.where(table.d > 20, "sun", "cloud").astype(object)),
        "height": ("site", [5.0, 70, 12]),
    }
    x = xr.Dataset(variables, {"time": table.index, "site": ["Oslo", "Bergen", "Alta"]})
    return x, tm.fit(x.isel(time=slice(220)), kinds={"sky": "category"}, ordered="time", method=FAST)


@pytest.mark.parametrize("verb", ["complete", "advance"])
def test_every_variable_of_a_data_set_is_filled(survey, verb, tmp_path):
    survey[1].save(tmp_path / "m.npz")
    truth = survey[0].isel(time=slice(220, None), site=[2, 0, 1])
    x = truth.copy(deep=True)
    x.level[5:9, 1] = x.air[12:15] = x.height[0] = np.nan
    x.sky[20] = None
    result = getattr(tm.load_mender(tmp_path / "m.npz"), verb)(x, uncertainty=True)
    assert result.was_filled.equals(x.isnull()) and result.data.height.equals(truth.height)
    assert abs(result.data.level - truth.level).max() < 2 and abs(result.data.air - truth.air).max() < 2
    assert result.data.sky.equals(truth.sky) and next(result.draws(1)).notnull().all().to_dataarray().all()
    assert result.std.air.values[12:15].all()


def test_a_new_variable_and_a_new_site_pass_through(survey):
    x = survey[0].isel(time=slice(220, 225)).assign_coords(site=["Oslo", "Bodø", "Alta"])
    x = x.assign(level=x.level.where(x.time != x.time[2]), wind=x.air.where(x.time != x.time[2]))
    with pytest.warns(tm.TensormendWarning) as caught:
        data = survey[1].complete(x).data
    assert {str(one.message).split(",")[0] for one in caught} == {"the history had no Bodø", "the history had no wind"}
    assert data.wind.equals(x.wind) and data.level[2].isnull().values.tolist() == [False, True, False]


def test_other_units_are_refused_and_other_spellings_are_not(survey):
    x, mender = survey[0].isel(time=slice(220, 225)), survey[1]
    assert mender.complete(x.assign(air=x.air.assign_attrs(units="degrees_Celsius"))).data.equals(x)
    with pytest.raises(ValueError, match="air is in K, and in the history it was in degC"):
        mender.advance(x.assign(air=(x.air + 273).assign_attrs(units="K")))
    assert repr(mender).endswith("steps=220)")


def test_months_of_a_model_calendar_keep_their_step():
    times = xr.date_range("2001", periods=130, freq="MS", calendar="360_day", use_cftime=True)
    x = xr.DataArray(TRUTH.a[:130].to_numpy(), {"time": times})
    mender = tm.fit(x[:120], method=FAST)
    with pytest.raises(ValueError, match="times are in noleap, and the history's were in 360_day"):
        mender.advance(x[120:].convert_calendar("noleap", align_on="date"))
    assert abs(mender.advance(x[120:].where(np.arange(10) != 4)).data - x).max() < 3
    assert repr(mender).endswith("steps=130)")


def test_one_row_with_a_time_zone_goes_to_its_place(mender):
    x = holed(LATER[:3]).tz_localize("UTC").tz_convert("America/Lima")
    whole = copy.deepcopy(mender).advance(x).data
    np.testing.assert_allclose(pd.concat(mender.advance(x[row : row + 1]).data for row in range(3)), whole)


def test_the_order_of_the_history_s_columns_changes_nothing():
    table = TRUTH[:130].assign(wd=TRUTH.b * 20 % 360, total=TRUTH.a + TRUTH.c)
    x, keywords = holed(table[100:]), {"bounds": {"a": (0, 21)}, "covariates": "d", "method": FAST}
    one, other = (tm.fit(history[:100], **keywords) for history in (table, table.iloc[:, [4, 2, 5, 0, 3, 1]]))
    pd.testing.assert_frame_equal(one.complete(x).data, other.complete(x).data)
