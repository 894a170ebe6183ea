"""Keys, times and absent rows in table files."""

import numpy as np
import pandas as pd
import pytest

from tensormend.formats import open_source
from tensormend.formats.source import Request

TIMES = pd.date_range("2024-01-11", periods=72, freq="h")
HOUR = pd.Timedelta("1h")
CUBE = np.random.default_rng(0).normal(50, 10, (72, 3, 2)).round(1)


def long_table():
    index = pd.MultiIndex.from_product([TIMES, ["s1", "s2", "s10"]], names=["time", "site"])
    return pd.DataFrame(CUBE.reshape(-1, 2), index, ["no2", "o3"]).reset_index()


@pytest.fixture
def opened(tmp_path):
    def open_frame(frame, **flags):
        frame.to_csv(tmp_path / "in.csv", index=False)
        return open_source(tmp_path / "in.csv", Request(**flags))

    return open_frame


def written(source, value):
    gaps, path = np.isnan(source.array), source.path.with_name("out.csv")
    source.write(path, np.where(gaps, value, source.array), gaps)
    return path.read_text()


def test_rows_fold_the_same_in_any_order_and_other_columns_pass_through(opened):
    frame = long_table()
    frame = frame.assign(id=range(len(frame)), lat=frame.site.map({"s1": 59.9, "s2": 60.1, "s10": 58.7}), note="ok")
    source = opened(frame.sample(frac=1, random_state=0))
    np.testing.assert_array_equal(source.array, CUBE)
    assert (source.axis_names, source.time_axis) == (("time", "site", "column"), 0)
    assert "Keys: time, site. Values: no2, o3. Left as they are: id, lat, note." in " ".join(source.understood)


def test_one_value_column_with_the_variable_as_a_key(opened):
    np.testing.assert_array_equal(opened(long_table().melt(["time", "site"])).array, CUBE)


def test_columns_named_by_pairs_make_two_axes(opened):
    pairs = pd.MultiIndex.from_product([["s1", "s2", "s10"], ["no2", "o3"]])
    wide = pd.DataFrame(CUBE.reshape(72, -1), TIMES, pairs)
    np.testing.assert_array_equal(opened(wide.reset_index()).array, CUBE)
    np.testing.assert_array_equal(opened(wide.set_axis(pairs.map("_".join), axis=1).reset_index()).array, CUBE)


def test_sensors_that_report_a_little_apart_share_their_steps(opened):
    frame = long_table()
    frame["time"] += pd.to_timedelta(frame.site.map({"s1": 1, "s2": 14, "s10": 33}), "s")
    np.testing.assert_array_equal(opened(frame).array, CUBE)


def test_long_identifiers_are_told_apart(opened):
    frame = long_table().assign(site=np.tile(2**60 + np.arange(3), 72))
    np.testing.assert_array_equal(opened(frame).array, CUBE)


def test_keys_that_are_plain_numbers(opened):
    i, j, k = np.indices(CUBE.shape).reshape(3, -1)
    np.testing.assert_array_equal(opened(pd.DataFrame({"i": i, "j": j, "k": k, "v": CUBE.ravel()})).array, CUBE)


def test_flags_override_the_guess(opened):
    np.testing.assert_array_equal(opened(long_table(), values=("O3",)).array, CUBE[..., 1])
    assert opened(long_table(), index=("none",)).array.shape == (216, 2)
    renamed = long_table().rename(columns={"no2": "NO2, ppb"})
    np.testing.assert_array_equal(opened(renamed, index=("1", "site"), values=("NO2", "ppb")).array, CUBE[..., 0])
    with pytest.raises(ValueError, match=r"--index names 'place'.*time, site, no2, o3"):
        opened(long_table(), index=("place",))


def spelled(pattern):
    return lambda times: {"time": times.strftime(pattern)}


SPELLINGS = {
    pattern: spelled(pattern)
    for pattern in [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S.%f",
        "%Y-%m-%dT%H:%M+01:00",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%d.%m.%Y %H:%M:%S",
        "%d-%b-%Y %H:%M",
        "%a, %d %B %Y %H:%M GMT",
        "%Y年%m月%d日 %H:%M",
        "%Y%m%d%H",
        "%Y%m%dT%H%M%S",
    ]
} | {
    "unix": lambda times: {"timestamp": times.as_unit("s").asi8},
    "date and clock": lambda times: {"Date": times.strftime("%d/%m/%Y"), "Time": times.strftime("%H:%M")},
    "date and hour": lambda times: {"date": times.strftime("%Y-%m-%d"), "hour": times.hour},
    "hours to 24": lambda times: {"date": (times - HOUR).strftime("%Y%m%d"), "hour": (times - HOUR).hour + 1},
    "four columns": lambda times: {part: getattr(times, part) for part in ("year", "month", "day", "hour")},
    "logger": lambda times: {"Year": times.year, "DOY": times.day_of_year, "Time": times.strftime("%H%M")},
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_absent_steps_keep_their_place_and_are_added_in_the_same_spelling(opened, spelling):
    absent = [5, 13, 14, 24, 40]
    frame = pd.DataFrame(SPELLINGS[spelling](TIMES) | {"a": CUBE[:, 0, 0], "unit": "ppb"})
    source = opened(frame.drop(absent))
    np.testing.assert_array_equal(source.coordinates[0], TIMES)
    assert np.flatnonzero(~source.domain).tolist() == absent
    assert written(source, 1.5) == source.path.read_text()
    frame.loc[absent, "a"] = 1.5
    assert written(opened(frame.drop(absent), add_rows=True), 1.5) == frame.to_csv(index=False)


@pytest.mark.parametrize(
    "keys, ascending", [(["time", "site"], True), (["site", "time"], True), (["time", "site"], False)]
)
def test_added_rows_go_where_the_order_puts_them(opened, keys, ascending):
    frame = long_table().assign(city=lambda frame: "in " + frame.site).sort_values(keys, ascending=ascending)
    absent = [4, 30, 31, 32, frame.index[0], frame.index[-1]]
    source = opened(frame.drop(absent), add_rows=True)
    frame.loc[absent, ["no2", "o3"]] = 1.5
    assert written(source, 1.5) == frame.to_csv(index=False)


def test_months_are_steps_too(opened):
    frame = pd.DataFrame({"month": pd.date_range("2020-01-31", periods=30, freq="ME"), "a": 1.5})
    assert written(opened(frame.drop([1, 12]), add_rows=True), 1.5) == frame.to_csv(index=False)


@pytest.mark.parametrize("start", ["2024-03-25", "2024-10-21"])
@pytest.mark.parametrize("offsets", [False, True])
def test_a_clock_change_does_not_shift_the_daily_pattern(opened, start, offsets):
    times = pd.date_range(start, periods=24 * 14, freq="h", tz="Europe/Oslo")
    series = opened(pd.DataFrame({"time": times if offsets else times.tz_localize(None), "a": times.hour})).array
    seen = np.flatnonzero(~np.isnan(series))
    assert len(seen) == len(times)
    np.testing.assert_array_equal(series[seen], seen % 24)


def test_a_pattern_that_follows_the_sun_keeps_to_utc(opened):
    times = pd.date_range("2024-10-21", periods=24 * 14, freq="h", tz="UTC")
    series = opened(pd.DataFrame({"time": times.tz_convert("Europe/Oslo"), "a": times.hour})).array
    np.testing.assert_array_equal(series, times.hour)


def test_a_logger_that_is_a_few_seconds_off_is_still_regular(opened):
    late = pd.to_timedelta(np.random.default_rng(0).integers(-20, 20, 72), "s")
    frame = pd.DataFrame({"time": TIMES + late, "a": CUBE[:, 0, 0]})
    assert np.flatnonzero(np.isnan(opened(frame.drop([7, 8])).array)).tolist() == [7, 8]


def test_day_or_month_first_is_asked_when_the_dates_do_not_tell(opened):
    frame = pd.DataFrame({"date": ["01/02/2024", "02/03/2024", "03/04/2024", "05/06/2024"], "a": [1, 2, 3, 4]})
    with pytest.raises(ValueError, match=r"line 2, column 'date': '01/02/2024'.*--dates dmy"):
        opened(frame)
    assert opened(frame, dates="dmy").coordinates[0][0] == np.datetime64("2024-02-01")
    assert opened(frame, dates="mdy").coordinates[0][0] == np.datetime64("2024-01-02")


def test_rows_with_the_same_keys(opened):
    frame = long_table()
    frame = pd.concat([frame, frame.iloc[[4]].assign(no2=0.0, o3=np.nan)])
    with pytest.raises(ValueError, match=r"line 218, column 'time': line 6 has the same keys.*s2.*--duplicates"):
        opened(frame)
    for rule, share in ("first", 1), ("mean", 0.5), ("last", 0):
        assert opened(frame, duplicates=rule).array[1, 1].tolist() == [share * CUBE[1, 1, 0], CUBE[1, 1, 1]]
    assert written(opened(frame, duplicates="mean"), 0) == frame.fillna(CUBE[1, 1, 1]).to_csv(index=False)


def test_a_label_in_another_case_is_the_same_label_and_a_stray_one_is_named(opened):
    frame = long_table()
    frame.loc[4, "site"] = "S2."
    np.testing.assert_array_equal(opened(frame).array, CUBE)
    frame.loc[4, "site"] = "s22"
    assert "line 6, column 'site' says 's22'" in opened(frame).warnings[0]


def test_a_row_without_a_key_and_a_column_without_a_value_stay_empty(opened):
    frame = long_table().assign(spare=np.nan)
    frame.loc[4, ["time", "no2"]] = None
    source = opened(frame)
    assert "line 6 lacks a key" in source.warnings[0] and "no value in spare" in source.warnings[1]
    assert written(source, 1.5) == source.path.read_text()


@pytest.mark.parametrize("count", [500, 5000])
def test_keys_that_fold_into_too_large_a_tensor_are_refused(opened, count):
    keys = np.random.default_rng(0).integers(count, size=(20_000, 3))
    frame = pd.DataFrame(keys, columns=["user", "item", "store"]).assign(rating=np.arange(20_000) % 7 / 2)
    with pytest.raises(ValueError, match=r"the keys fold into .* user × .* item × .* store.*--index"):
        opened(frame)


def test_a_mistyped_year_is_named(opened):
    times = [*pd.date_range("2024-01-13", periods=50, freq="s").astype(str), "2924-01-13 00:00:00"]
    assert "'2924-01-13 00:00:00' lies far from" in opened(pd.DataFrame({"time": times, "a": 1.5})).warnings[0]
