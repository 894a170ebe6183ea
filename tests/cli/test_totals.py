import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import tensormend as tm

COLUMNS = ["series", "period", "share_filled", "total", "total_low", "total_high", "mean", "mean_low", "mean_high"]


def record(times, names=("temp", "rain_mm")):
    noise = np.random.default_rng(0).normal(size=(len(times), len(names)))
    return pd.DataFrame((20 + lfilter([1], [1, -0.8], noise, 0)).round(3), times.rename("time"), list(names))


def with_gaps(table):
    return table.mask(tm.masks.blocks(table.shape, 0.1, size=(3, 1)))


DAYS = pd.date_range("2024-01-01", "2024-03-31")


@pytest.fixture
def totals(facts):
    def table(line):
        table.warnings = " ".join(facts(f"complete {line} --totals totals.csv --effort fast")["warnings"])
        return pd.read_csv("totals.csv", dtype={"series": str, "period": str}).set_index(["series", "period"])

    return table


def test_the_table_has_the_figures_of_the_library(totals):
    given = with_gaps(record(DAYS))
    given.to_csv("in.csv")
    table = totals("in.csv -o out.csv")
    assert list(table.reset_index()) == COLUMNS and not totals.warnings
    assert list(table.loc["temp"].index) == ["2024-01", "2024-02", "2024-03"]
    result = tm.complete(given, method=tm.methods.Auto("fast"), uncertainty=True)
    for name, how in ("total", "sum"), ("mean", "mean"):
        found = result.propagate(lambda data, how=how: data.resample("MS").agg(how))
        for column, expected in (name, found.value), (f"{name}_low", found.low), (f"{name}_high", found.high):
            np.testing.assert_allclose(table[column], expected.T.to_numpy().ravel(), 1e-5)
    np.testing.assert_allclose(table.share_filled, given.isna().resample("MS").mean().T.to_numpy().ravel(), atol=1e-4)


@pytest.mark.parametrize(
    ("per", "first", "count"),
    [("hour", "2024-01-03 00:00", 240), ("day", "2024-01-03", 10), ("week", "2024-01-01", 2), ("year", "2024", 1)],
)
def test_periods_are_named_by_their_start(totals, per, first, count):
    truth = record(pd.date_range("2024-01-03", periods=480, freq="30min"))
    truth.to_csv("in.csv")
    table = totals(f"in.csv -o out.csv --per {per}").loc["temp"]
    assert (table.index[0], len(table)) == (first, count)
    assert table.total.sum() == pytest.approx(truth.temp.sum()) and (table.total_low == table.total_high).all()
    assert ("only part of" in totals.warnings) == (per in ("week", "year"))


def test_a_period_that_lacks_values_has_no_total_until_they_are_filled(totals):
    record(DAYS).drop(DAYS[40:44]).to_csv("in.csv")
    assert totals("in.csv -o out.csv").loc["temp"].total.isna().tolist() == [False, True, False]
    assert "2 of 6 rows have no total" in totals.warnings and "--add-rows" in totals.warnings
    assert totals("in.csv -o out.csv --add-rows").notna().all(axis=None)
    assert totals("in.csv -o out.csv --add-rows --max-gap 2").loc["temp"]["mean"].isna().tolist() == [
        False,
        True,
        False,
    ]


def test_closed_weekends_are_no_gaps(totals):
    truth = record(pd.bdate_range("2024-01-01", "2024-03-29"))
    truth.to_csv("in.csv")
    np.testing.assert_allclose(totals("in.csv -o out.csv").loc["temp"].total, truth.temp.resample("MS").sum())


@pytest.mark.parametrize("start", ["2024-03-28", "2024-10-24"])
def test_days_follow_the_local_clock_and_a_meter_gives_what_it_consumed(totals, start):
    times = pd.date_range(start, periods=24 * 8, freq="h", tz="Europe/Berlin")
    used = pd.Series(np.random.default_rng(0).exponential(size=len(times)).round(2), times)
    meter = used.cumsum().shift(fill_value=0) + 500
    meter[100:] -= meter.iloc[99]  # a reset
    table = record(times).assign(meter=meter.round(2), wind_direction=np.arange(len(times)) * 7 % 360)
    table.to_csv("in.csv")
    found = totals("in.csv -o out.csv --per day")
    np.testing.assert_allclose(found.loc["temp"].total, table.temp.resample("D").sum())
    np.testing.assert_allclose(
        found.loc["meter"].total,
        used[:-1].resample("D").sum().reindex_like(used.resample("D").sum()).fillna(0),
        atol=1e-6,
    )
    assert found.loc["meter"]["mean"].isna().all() and found.loc["wind_direction"][["total", "mean"]].isna().all(
        axis=None
    )


def test_a_long_table_goes_by_station_and_leaves_covariates_out(totals):
    wide = with_gaps(record(DAYS, ["10000001", "10000002"]))
    wide.melt(var_name="station", ignore_index=False).to_csv("long.csv")
    table = totals("long.csv -o out.csv --per all")
    assert list(table.index) == [("10000001", "all"), ("10000002", "all")]
    with_gaps(record(DAYS)).to_csv("in.csv")
    assert list(totals("in.csv -o out.csv --per all --covariates temp").index) == [("rain_mm", "all")]


def test_a_name_stays_text_in_a_workbook(facts):
    with_gaps(record(DAYS, ["=1+1", "b"])).to_csv("in.csv")
    facts("complete in.csv -o out.csv --totals totals.xlsx --effort fast")
    series, _, _, total, *_ = next(openpyxl.load_workbook("totals.xlsx").active.iter_rows(min_row=2))
    assert (series.value, series.data_type, total.data_type) == ("=1+1", "s", "n")


def maps(times, size=10):
    rng, lat = np.random.default_rng(0), np.linspace(0, 75, size)
    values = (
        28 - lat[:, None] / 3 + rng.normal(0, 0.3, (len(times), 1, 1)) + rng.normal(0, 0.05, (len(times), size, size))
    )
    values[rng.random(values.shape) < 0.2] = np.nan
    values[:, :3, :3] = np.nan  # land
    return xr.DataArray(values, {"time": times, "lat": lat, "lon": np.arange(size) * 2.0}, name="sst")


@pytest.mark.parametrize("flags", ["", "--memory 3MB"])
def test_a_map_is_one_series_whose_mean_goes_by_area(totals, flags):
    maps(xr.date_range("2001-02-01", periods=60, calendar="360_day", use_cftime=True)).to_netcdf("in.nc")
    table, filled = totals(f"in.nc -o out.nc {flags}").loc["sst"], xr.load_dataarray("out.nc")
    months = [filled[:30], filled[30:]]
    assert list(table.index) == ["2001-02", "2001-03"] and not re.search("part of|no total", totals.warnings)
    np.testing.assert_allclose(table.total, [month.sum() for month in months], 1e-6)
    np.testing.assert_allclose(table["mean"], [x.weighted(np.cos(np.radians(x.lat))).mean() for x in months], 1e-6)
    assert ((table.mean_low < table.mean_high) & (table.mean_high - table.mean_low < 0.1)).all()


def test_a_month_that_lacks_a_map_has_no_total(totals):
    maps(DAYS[:60].delete(45)).to_netcdf("in.nc")
    assert totals("in.nc -o out.nc").total.isna().tolist() == [False, True]


def test_what_cannot_be_totalled_is_refused_before_the_work(refusal):
    with_gaps(record(DAYS)).to_csv("in.csv")
    with_gaps(record(DAYS)).to_csv("rows.csv", index=False)
    with pd.ExcelWriter("book.xlsx") as book:
        for name in "ab":
            record(DAYS).to_excel(book, sheet_name=name)
    assert "--totals FILE" in refusal("complete in.csv -o out.csv --per day")
    assert "more than one hour apart" in refusal("complete in.csv -o out.csv --totals t.csv --per hour")
    assert "needs dates" in refusal("complete rows.csv -o out.csv --totals t.csv --per month")
    assert "must end in .csv" in refusal("complete in.csv -o out.csv --totals t.nc")
    assert "both write" in refusal("complete in.csv -o out.csv --totals out.csv")
    assert "would be lost" in refusal("complete in.csv -o out.csv --totals book.xlsx")


def test_the_report_has_the_same_figures_and_totals_only_amounts(totals):
    with_gaps(record(DAYS)).to_csv("in.csv")
    table = totals("in.csv -o out.csv --per all --report page.html")
    page = Path("page.html").read_text("utf-8")
    section = page[page.index('id="totals"') :]
    rain, temp = (
        re.findall("<td>(.*?)</td>", re.search(f"<tr><td>{name}<.*", section)[0]) for name in ("rain_mm", "temp")
    )
    figures = table.loc["rain_mm", "all"]
    assert rain[-2:] == [f"{figures.total:#.5g}", f"{figures.total_low:#.5g} to {figures.total_high:#.5g}"]
    assert temp[-3:] == ["–"] * 3 and temp[4] == f"{table.loc['temp', 'all']['mean']:#.4g}"
    assert 'id="longest"' in page
