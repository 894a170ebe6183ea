"""Tables that were misread or refused, or that lost something on the way to another format."""

import datetime as dt
import decimal
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

TIMES = pd.date_range("2013-03-13", periods=12, freq="h", name="time")
FRAME = pd.DataFrame({"a": np.arange(12) + 0.5, "b": np.arange(12) * 2 + 0.5}, TIMES)
HOLED = FRAME.mask(np.arange(24).reshape(12, 2) == 8)


@pytest.mark.parametrize("labels", [["#1", "B"], ["B", "#1"], ["#1", "#2"], ["%RH", "T"], ["# 1", "# 2"], ["//a", "b"]])
@pytest.mark.parametrize("separator", ",;")
def test_a_label_that_looks_like_a_comment_is_data(mend, labels, separator):
    table = pd.concat(dict.fromkeys(labels, HOLED), names=["series"])
    Path("in.csv").write_text(f"# exported on day 3\n{table.to_csv(sep=separator)}# the end\n")
    assert mend("in.csv -o out.parquet")["filled"] == 2
    assert pd.read_parquet("out.parquet").series.tolist() == table.reset_index().series.tolist()


def test_numbered_rows_and_columns_keep_their_marks(mend):
    Path("in.csv").write_text("sample,#a,#b\n#1,1.5,2.5\n#2,,\n#3,3.5,4.5\n#4,4.5,5.5\n")
    mend("in.csv -o out.parquet")
    after = pd.read_parquet("out.parquet")
    assert (list(after), after["sample"].tolist()) == (["sample", "#a", "#b"], ["#1", "#2", "#3", "#4"])


def test_a_row_that_is_commented_out_stays_a_comment(mend):
    Path("in.csv").write_text(HOLED.to_csv().replace("2013-03-13 00", "#2013-03-13 00"))
    assert mend("in.csv -o out.csv")["shape"] == [11, 2]


@pytest.mark.parametrize("spelling", ["{0.month}/{0.day}/{0.year} {0:%H:%M:%S}", "{0:%d/%m/%y %H:%M}"])
def test_dates_that_allow_one_order_only_need_no_flag(mend, spelling):
    HOLED.set_axis(pd.Index(map(spelling.format, TIMES), name="time")).to_csv("in.csv")
    mend("in.csv -o out.parquet")
    assert pd.read_parquet("out.parquet").time.tolist() == TIMES.tolist()


def test_add_rows_writes_as_many_as_were_announced(mend):
    HOLED.rename({TIMES[3]: pd.Timestamp("2013-02-01")}).to_csv("in.csv")
    announced = re.search(r"would also write (\d+)", " ".join(mend("in.csv -o out.csv")["understood"]))
    assert "look for a wrong date" in mend("in.csv --add-rows -o out.csv")["warnings"]
    assert int(announced[1]) == len(pd.read_csv("out.csv")) - len(HOLED) == 960


@pytest.mark.parametrize(("encoding", "names"), [("cp1250", ["Łódź", "Gdańsk"]), ("gb18030", ["温度", "湿度"])])
def test_a_guessed_encoding_is_named_and_can_be_overruled(mend, encoding, names):
    Path("in.csv").write_bytes(HOLED.set_axis(names, axis=1).to_csv().encode(encoding))
    assert "--encoding" in mend("in.csv -o out.parquet")["warnings"]
    assert not mend(f"in.csv --encoding {encoding} -o out.parquet")["warnings"]
    assert list(pd.read_parquet("out.parquet"))[1:] == names
    mend(f"in.csv --encoding {encoding} -o out.csv")
    assert list(pd.read_csv("out.csv", encoding=encoding))[1:] == names


def test_a_wrong_encoding_is_refused(refused):
    Path("in.csv").write_bytes("Köln\n1\n2\n".encode("cp1252"))
    Path("marked.csv").write_bytes("Köln\n1\n2\n".encode("utf-16"))
    HOLED.to_parquet("in.parquet")
    assert "not utf-8 text at byte 2" in refused("in.csv --encoding utf-8 -o out.csv")
    assert "takes a name such as" in refused("in.csv --encoding hex -o out.csv")
    assert "--encoding utf-16" in refused("marked.csv --encoding cp1252 -o out.csv")
    assert "is for text files" in refused("in.parquet --encoding cp1252 -o out.csv")


def test_int96_keeps_far_dates_and_nanoseconds(mend):
    far, fine = np.datetime64("9999-12-31", "us"), np.datetime64("1960-01-01T00:00:00.123456789")
    table = pa.Table.from_pandas(HOLED).append_column("far", pa.array([far] * 12))
    table = table.append_column("fine", pa.array([fine] * 12))
    pq.write_table(table, "in.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    assert not mend("in.parquet -o out.parquet")["warnings"]
    assert pq.read_table("out.parquet", coerce_int96_timestamp_unit="us")["far"].equals(table["far"])
    assert pq.read_table("out.parquet")["fine"].equals(table["fine"])


@pytest.mark.parametrize("options", [{"version": "1.0"}, {"store_decimal_as_integer": True}], ids=str)
def test_parquet_keeps_its_physical_types(mend, options):
    table = pa.Table.from_pandas(HOLED).append_column("price", pa.array([decimal.Decimal("1.25")] * 12))
    pq.write_table(table.append_column("id", pa.array(range(12), pa.uint32())), "in.parquet", **options)
    assert not mend("in.parquet -o out.parquet")["warnings"]
    assert pq.read_metadata("out.parquet").schema.equals(pq.read_metadata("in.parquet").schema)


@pytest.mark.parametrize("folder", ["in.parquet", "table"])
def test_a_parquet_folder_is_one_table(mend, folder):
    table = pd.concat(dict.fromkeys(["north", "south"], HOLED), names=["site"]).reset_index()
    table.to_parquet(folder, partition_cols=["site"], index=False)
    Path(folder, "_SUCCESS").touch()
    assert "become one file" in mend(f"{folder} -o out.parquet")["warnings"]
    after = pd.read_parquet("out.parquet")
    assert (after.site.tolist(), after.a.tolist()) == (table.site.tolist(), FRAME.a.tolist() * 2)


def test_a_strict_workbook_is_filled_and_stays_strict(mend):
    def translate(source, target, old, new):
        with zipfile.ZipFile(source) as given, zipfile.ZipFile(target, "w") as made:
            for name in given.namelist():
                made.writestr(name, re.sub(old, new, given.read(name)))

    HOLED.to_excel("plain.xlsx")
    usual, strict = rb"schemas.openxmlformats.org/%b/2006/", rb"purl.oclc.org/ooxml/%b/"
    translate("plain.xlsx", "in.xlsx", usual % b"(spreadsheetml|officeDocument)", strict % rb"\1")
    mend("in.xlsx -o out.xlsx")
    with zipfile.ZipFile("out.xlsx") as archive:
        assert b"purl.oclc.org" in archive.read("xl/worksheets/sheet1.xml")
    translate("out.xlsx", "plain.xlsx", strict % rb"(\w+)", usual % rb"\1")
    np.testing.assert_array_equal(pd.read_excel("plain.xlsx", index_col=0), FRAME)


def test_durations_past_a_day_are_read_with_the_shorter_ones(mend):
    book = openpyxl.Workbook()
    book.active.append(["time", "running"])
    for step, time in enumerate(TIMES):
        book.active.append([time, None if step == 2 else dt.timedelta(hours=6 * step)])
    book.save("in.xlsx")
    mend("in.xlsx -o out.xlsx")
    assert openpyxl.load_workbook("out.xlsx").active["B4"].value == dt.timedelta(hours=12)
    assert "durations in running are numbers of days" in mend("in.xlsx -o out.csv")["warnings"]


@pytest.mark.parametrize(("suffix", "read"), [("csv", pd.read_csv), ("xlsx", pd.read_excel)])
def test_what_a_cell_cannot_hold_is_written_as_text(mend, suffix, read):
    extras = {"month": pd.Period("2013-03"), "founded": dt.date(1850, 1, 2), "tags": [[1]] * 12}
    extras |= {"exact": decimal.Decimal("0.12345678901234567891"), "lasts": pd.Timedelta(hours=30)}
    HOLED.assign(**extras).to_parquet("in.parquet")
    assert "lists, records or bytes in tags" in mend(f"in.parquet --values a,b -o out.{suffix}")["warnings"]
    after = read(f"out.{suffix}", dtype=str).iloc[0]
    assert [after[name] for name in ("month", "founded", "exact")] == ["2013-03", "1850-01-02", str(extras["exact"])]
    assert pd.Timedelta(after["lasts"]) == extras["lasts"]


def test_a_conversion_keeps_utc_and_names_lost_units(mend):
    Path("in.csv").write_text(HOLED.to_csv(date_format="%Y-%m-%dT%H:%M:%SZ", float_format="%.1f%%"))
    assert "plain numbers in a, b" in mend("in.csv -o out.parquet")["warnings"]
    assert pd.read_parquet("out.parquet").time.tolist() == TIMES.tz_localize("UTC").tolist()
