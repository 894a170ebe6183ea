"""Tables as agencies and loggers write them: a lost row comes back where it was, and as it was."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tensormend.containers.tabular.dates import HOUR, read_dates

HOURS = pd.date_range("2024-01-30 10:00", periods=40, freq="h")
DAYS = pd.date_range("2024-04-20", periods=40)


def restored(mend, lines, lost=(20, 21)):
    Path("in.txt").write_text("".join(f"{line}\n" for n, line in enumerate(lines) if n not in lost), "utf-8")
    mend("in.txt --add-rows -o out.txt")
    return Path("out.txt").read_text("utf-8").splitlines()


@pytest.mark.parametrize(
    ("header", "times", "spell"),
    [
        ("date,hour", HOURS, lambda t: f"{t:%F},{t.hour}:00-{t.hour}:59"),
        ("date,hour", HOURS, lambda t: f"{t:%F},{t:%H}:00-{t.hour + 1:02}:00"),
        ("date,hour", HOURS, lambda t: f"{t:%F},{t.hour}-{t.hour + 1}"),
        ("time", HOURS, lambda t: f"{t:%F %R} – {t + pd.Timedelta('1h'):%R}"),
        ("MTU", HOURS, lambda t: f"{t:%d.%m.%Y %R} - {t + pd.Timedelta('1h'):%d.%m.%Y %R}"),
        ("time", HOURS, lambda t: f"{t:%FT%R}-05:00"),
        ("time", HOURS, lambda t: f"{t:%a %b %d %T %Y}"),
        ("time", HOURS, lambda t: f"{t:%R %d/%m/%Y}"),
        ("time", HOURS, lambda t: f"{t:%F %H}"),
        ("YYYYMMDD,HHMM", HOURS, lambda t: f"{t:%Y%m%d,%H%M}"),
        ("AAAAMMJJHH", HOURS, lambda t: f"{t:%Y%m%d%H}"),
        ("DDMMYYYY", DAYS, lambda t: f"{t:%d%m%Y}"),
        ("yymmdd", DAYS, lambda t: f"{t:%y%m%d}"),
    ],
)
def test_times_are_read_and_spelled_again(mend, header, times, spell):
    lines = [f"{header},level", *(f"{spell(time)},{100 + 2 * n}" for n, time in enumerate(times))]
    assert restored(mend, lines) == lines


def test_an_offset_is_no_end_of_a_span():
    times = read_dates(["2024-03-10 01:00-05:00", "2024-03-10 03:00-04:00"], None)
    assert (times.offset // HOUR).tolist() == [-5, -4]


@pytest.mark.parametrize("formats", ["20d,14n,10s", "date,float,string", "<date>,<dbl>,<chr>", "A10,F8.2,A1"])
def test_a_row_of_formats_is_no_header(mend, formats):
    Path("in.csv").write_text("\n".join(["day,flow,code", formats, *(f"{t:%F},{t.day}.5,A" for t in DAYS), ""]))
    mend("in.csv -o out.parquet")
    assert list(pd.read_parquet("out.parquet")) == ["day", "flow", "code"]


@pytest.mark.parametrize("layout", ["{} {:>6} {:>6}", "{}  {:<6} {:<6} x", "{},{:>6},{:>6}", "{}|{:<6}|{:<6}|x"])
@pytest.mark.parametrize("gap", ["NA", ""])
def test_fixed_widths_stay(mend, layout, gap):
    rows = [[f"{time:%F}", f"{0.5 * n:.1f}", f"{5 * n}"] for n, time in enumerate(DAYS)]
    wanted = [layout.format("date      ", "a", "b"), *(layout.format(*row) for row in rows)]
    rows[3][1] = rows[25][1] = rows[30][2] = gap
    assert restored(mend, [wanted[0], *(layout.format(*row).rstrip() for row in rows)]) == wanted


def test_added_rows_find_their_places_where_the_order_has_flaws(mend):
    rng = np.random.default_rng(0)
    rows = [f"{time:%F},{kind},{n}" for n, time in enumerate(DAYS[::-1]) for kind in rng.permutation(list("abc"))]
    lines = ["day,kind,value", *rows[3:], *rows[:3]]  # the newest day was added at the end
    found = restored(mend, lines, range(31, 37))
    assert [line[:10] for line in found] == [line[:10] for line in lines]
    assert sorted(found) == sorted(lines)
