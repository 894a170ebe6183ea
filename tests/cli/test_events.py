"""`repair --events` and `--apply`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

TIMES = pd.date_range("2024-03-01", periods=200, freq="h", name="time")
NAMES = ["=flow", "007", "Total", "°C, air"]
WAVES = 20 + 3 * np.sin(np.arange(200)[:, None] / 4 + [0, 0.1, 0.2, 0.3])
TRUTH = pd.DataFrame(WAVES + np.random.default_rng(0).normal(0, 0.1, WAVES.shape), TIMES, NAMES).round(2)
FAST = "--effort fast"


def read(name):
    return pd.read_csv(name, index_col="time", parse_dates=True)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_the_listed_events_make_the_same_repair(facts, suffix):
    x = TRUTH.copy()
    x.iloc[50:80, 0], x.iloc[120, 1], x.iloc[60, 0] = x.iloc[50, 0], 40, np.nan
    x.iloc[150:160, 3] += 30
    x.round(2).to_csv("in.csv")
    said = facts(f"repair in.csv -o out.csv --events events.{suffix} --annotate {FAST}")
    listed = [(one["series"], one["end"], one["kind"], one["corrected"]) for one in said["events"]]
    assert listed == [
        ("=flow", "2024-03-04 07:00:00", "stuck", False),
        ("007", "2024-03-06 00:00:00", "spike", False),
        ("°C, air", "2024-03-07 15:00:00", "offset", True),
    ]
    assert sum(one["count"] for one in said["events"]) == said["outliers"]
    first = read("out.csv")
    assert np.flatnonzero(first["°C, air_corrected"]).tolist() == list(range(150, 160))
    assert not first["=flow_corrected"].any() and first["=flow_filled"].sum() >= 29
    assert suffix != "csv" or "\n'=flow," in Path("events.csv").read_text("utf-8")

    again = facts(f"repair in.csv -o again.csv --apply events.{suffix} --annotate {FAST}")
    assert again["events"] == said["events"]
    pd.testing.assert_frame_equal(read("again.csv"), first, atol=0.1)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("series,start,end\n7,2024-03-02 05:00,2024-03-02 07:00\n\n,,\nTotal,2024-03-03,2024-03-03", "utf-8-sig"),
        (
            "May\nEnd;Note;Series;Start\n02.03.2024 07:00;a, b, c;007;02.03.24 05:00\n3.3.2024;;total;3.3.2024",
            "cp1252",
        ),
        ("series\tstart\tend\n7\t3/2/2024 5:00 AM\t3/2/2024 7:00 AM\nTotal\t2024-03-03\t3 Mar 2024 23:00\n", "utf-16"),
        ('series;start;end;corrected\n7;45353,2083333;45353,2916667;FALSCH\n"Total";45354;45354,958333;', "utf-8"),
    ],
)
def test_a_review_may_be_saved_in_any_way(facts, text, encoding):
    TRUTH.to_csv("in.csv")
    Path("events.csv").write_text(text, encoding)
    facts(f"repair in.csv -o out.csv --apply events.csv --outliers flags.csv {FAST}")
    flagged = {name: np.flatnonzero(flags).tolist() for name, flags in read("flags.csv").items() if flags.any()}
    assert flagged == {"007": [29, 30, 31], "Total": list(range(48, 72))}


def test_an_empty_review_changes_no_reading(facts):
    TRUTH.to_csv("in.csv")
    assert facts(f"repair in.csv -o out.csv --events events.csv {FAST}")["events"] == []
    assert facts(f"repair in.csv -o out.csv --apply events.csv {FAST}")["outliers"] == 0


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("series,start\nTotal,2024-03-02", "no header with the columns series, start, end"),
        ("series,start,end\nTotal,2024-03-02,", "line 2 has no end"),
        ("series,start,end\nrain,2024-03-02,2024-03-02", "line 2: the data has no series 'rain'"),
        (
            "series,start,end\nTotal,2025-03-02,2025-03-02",
            "has no step from 2025-03-02 to 2025-03-02; it has time 2024",
        ),
        ("series,start,end\nTotal,2024-03-03,2024-03-02", "before it starts"),
        ("series,start,end\nTotal,soon,2024-03-02", "'soon' is not a date"),
        ("series,start,end,count\nTotal,2024-03-02,2024-03-02,1", "has lost its time of day"),
        ("series,start,end,corrected\nTotal,2024-03-02,2024-03-02,maybe", "write true or false"),
        ("series,start,end,kind,corrected\nTotal,2024-03-02,2024-03-02,gain,yes", "needs its size"),
    ],
)
def test_a_doubtful_row_is_refused_by_its_line(refusal, text, cause):
    TRUTH.to_csv("in.csv")
    Path("events.csv").write_text(text + "\n")
    assert cause in refusal("repair in.csv -o out.csv --apply events.csv")


def test_a_date_that_fits_the_data_both_ways_needs_the_flag(facts, refusal):
    TRUTH.set_axis(pd.date_range("2024", periods=200, name="time")).to_csv("in.csv")
    Path("events.csv").write_text("series,start,end\nTotal,01/02/2024,01/02/2024\n")
    assert "pass --dates dmy" in refusal("repair in.csv -o out.csv --apply events.csv")
    assert facts(f"repair in.csv -o out.csv --apply events.csv --dates mdy {FAST}")["events"][0]["end"] == "2024-01-02"


def test_a_long_table_names_the_station_and_the_column(facts):
    pair = [TRUTH.iloc[:, part].set_axis(["air", "soil"], axis=1) for part in (slice(2), slice(2, 4))]
    long = pd.concat(pair, keys=["Oslo", "Rome"], names=["station"]).reset_index()
    long.loc[300, "soil"] = 90
    long.sample(frac=1, random_state=0).to_csv("in.csv", index=False)
    (event,) = facts(f"repair in.csv -o out.csv --events events.csv {FAST}")["events"]
    assert (event["series"], event["start"]) == ("Rome, soil", "2024-03-05 04:00:00")
    with Path("events.csv").open("a") as file:
        file.write("Oslo,2024-03-02 01:00,2024-03-02 02:00\n")
    applied = facts(f"repair in.csv -o out.csv --apply events.csv {FAST}")["events"]
    assert [(one["series"], one["count"]) for one in applied] == [
        ("Oslo, air", 2),
        ("Oslo, soil", 2),
        ("Rome, soil", 1),
    ]


def test_streamed_data_has_its_events_too(facts):
    x = np.tile(WAVES[:176], (100, 1)) + np.random.default_rng(0).normal(0, 0.1, (17_600, 4))
    x[9000, 2], x[15_000:15_008, 1] = 40, x[15_000:15_008, 1] + 30
    xr.Dataset({"level": (("time", "site"), x)}, {"site": list("abcd")}).to_netcdf("in.nc")
    listed = facts(f"repair in.nc -o out.nc --events events.csv --annotate --memory 2MB {FAST}")["events"]
    assert [(one["series"], one["start"], one["kind"]) for one in listed] == [
        ("c", 9000, "spike"),
        ("b", 15_000, "offset"),
    ]
    assert facts(f"repair in.nc -o again.nc --apply events.csv --annotate --memory 2MB {FAST}")["outliers"] == 9
    first, again = map(xr.load_dataset, ("out.nc", "again.nc"))
    assert first.level_corrected.sum() == 8 and first.level_corrected.equals(again.level_corrected)
    xr.testing.assert_allclose(first.level, again.level, atol=0.3)
