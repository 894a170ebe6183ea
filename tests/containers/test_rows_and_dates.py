"""Which rows are a series, and how their dates are read."""

import numpy as np
import pandas as pd
import pytest

import tensormend as tm
from tensormend.containers import unpack
from tensormend.containers.labels import labelled_axes
from tensormend.containers.tabular.dates import CellError, read_dates
from tensormend.containers.tabular.time_columns import find_time
from tensormend.formats import open_source
from tensormend.formats.folders import dates_in
from tensormend.formats.source import FileError, Request


def opened(tmp_path, table, **flags):
    table.to_csv(tmp_path / "in.csv", index=False)
    return open_source(tmp_path / "in.csv", Request(**flags))


def logger(rows=96, step="15min"):
    times = pd.date_range("2024-03-01", periods=rows, freq=step)
    return pd.DataFrame({"time": times, "temp": np.round(10 + 5 * np.sin(np.arange(rows) / 8), 2)})


@pytest.mark.parametrize(
    ("start", "periods", "step", "form"),
    [
        ("2021-10-28", 360, "h", "%y.%m.%d %H:%M"),
        ("2024-01-05", 480, "h", "%y-%m-%d %H:%M"),
        ("2024-01-05", 90, "D", "%y/%m/%d"),
        ("1998-01-05", 900, "D", "%y-%m-%d"),
        ("2024-03-01", 31, "D", "%d.%m.%y"),
        ("2024-03-13", 200, "h", "%d/%m/%y %H:%M"),
        ("2021-03-13", 40, "17D", "%d/%m/%y"),
        ("2001-01-01", 240, "MS", "%d.%m.%y"),
        ("1960-01-01", 400, "D", "%m/%d/%y"),
        ("1950-01-01", 840, "MS", "%d-%b-%y"),
    ],
)
def test_years_of_two_digits(start, periods, step, form):
    times = pd.date_range(start, periods=periods, freq=step)
    assert np.array_equal(read_dates(list(times.strftime(form)), None).wall, times.as_unit("us").asi8)


def test_days_or_years_is_asked():
    with pytest.raises(CellError, match="--dates ymd"):
        read_dates([f"24-01-{day:02}" for day in range(5, 25)], None)


def test_one_impossible_day_does_not_put_the_year_first():
    with pytest.raises(CellError, match="32/01/24"):
        read_dates([f"{day}/01/24" for day in range(13, 33)], None)


def test_centuries_in_numbers_and_in_calendar_columns():
    times = pd.date_range("1965-01-01", periods=80, freq="MS")
    digits = find_time({0: pd.Series(times.strftime("%y%m%d").astype(int))}, ["YYMMDD"])
    parts = find_time({0: pd.Series(times.year % 100), 1: pd.Series(times.month)}, ["yy", "mm"])
    assert digits.times.wall.tolist() == parts.times.wall.tolist() == times.as_unit("us").asi8.tolist()


def test_dates_in_names_are_regular_or_asked_for():
    months = [f"ndvi_01-{month:02}-2020" for month in range(1, 13)]
    with pytest.raises(FileError, match="--dates dmy"):
        dates_in(months)
    assert dates_in(months, "dmy")[-1] == np.datetime64("2020-12-01")
    assert dates_in([*months, "ndvi_01-01-2021"])[1] == np.datetime64("2020-02-01")


def test_a_mistyped_year_is_named_and_takes_no_room(tmp_path):
    table = logger(step="s")
    table.loc[40, "time"] += pd.DateOffset(years=18)
    source = opened(tmp_path, table)
    assert source.array.size < 1000
    assert "line 42" in source.warnings[0]
    assert "--add-rows" not in " ".join(source.understood)
    assert "2042" in unpack(table).notes[0]
    with pytest.raises(FileError, match="line 42"):
        opened(tmp_path, table, add_rows=True)


def test_patients_are_no_series_and_their_time_is_a_value(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": range(80), "time": rng.integers(30, 4000, 80), "age": rng.normal(55, 9, 80).round(1)})
    table.loc[7, "time"] = table.time[3]
    source, container = opened(tmp_path, table), unpack(table)
    assert source.samples == container.samples == (0,)
    assert list(source.coordinates[1]) == list(container.coordinates[1]) == ["time", "age"]
    assert labelled_axes(container)[0].ordered is False


def test_a_numbered_log_and_a_shuffled_one_are_series():
    rng = np.random.default_rng(0)
    assert not unpack(logger().drop(columns="time").assign(id=range(96))).samples
    times = rng.uniform(0, 50, 96)
    assert unpack(pd.DataFrame({"time": times, "level": np.sin(times / 4)})).time_axis == 0


def with_rows_between(**columns):
    table = logger()
    table.loc[20, "temp"] = np.nan
    extra = pd.DataFrame({"time": table.time[50] + pd.to_timedelta([100, 124], "s"), **columns})
    return pd.concat([table[:51], extra, table[51:]], ignore_index=True)


def test_rows_of_events_stay_as_they_are(tmp_path):
    table = with_rows_between(coupler="Logged")
    assert opened(tmp_path, table).array.shape == (96,)
    with pytest.warns(tm.TensormendWarning, match="event"):
        result = tm.complete(table, method="interpolation")
    assert np.flatnonzero(result.data.temp.isna()).tolist() == [51, 52]
    assert np.flatnonzero(result.was_filled.temp).tolist() == [20]
    assert result.data.temp[53:].equals(table.temp[53:])


def test_empty_rows_between_two_steps_are_filled_from_them():
    temp = tm.complete(with_rows_between(), method="interpolation").data.temp
    assert temp[50] < temp[51] < temp[52] < temp[53]
