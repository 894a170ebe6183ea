"""Workbooks, Parquet, conversions, and tables through the command."""

import datetime as dt
import decimal
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

import tensormend as tm
from tensormend.cli import run
from tensormend.formats import open_source
from tensormend.formats.source import Request

NAN = np.nan
DAYS = [dt.datetime(2024, 1, day) for day in (13, 14, 15, 17, 18)]
READERS = {".csv": pd.read_csv, ".tsv": pd.read_table, ".xlsx": pd.read_excel, ".parquet": pd.read_parquet}


def fill(path, output, value=7.26, **flags):
    source = open_source(path, Request(**flags))
    gaps = np.isnan(source.array) & (True if source.domain is None else source.domain)
    source.write(path.with_name(output), np.where(gaps, value, source.array), gaps)
    return path.with_name(output)


def parts(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def repack(path, content):
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in content.items():
            archive.writestr(name, part)


@pytest.fixture(params=[False, True], ids=["1900", "1904"])
def workbook(tmp_path, request):
    with xlsxwriter.Workbook(
        tmp_path / "in.xlsx", {"date_1904": request.param, "default_date_format": "d.m.yy"}
    ) as book:
        book.add_worksheet("Notes").write("A1", "Read me")
        sheet, fixed = book.add_worksheet("Data"), book.add_format({"num_format": "0.00"})
        sheet.merge_range("B1:D1", "Readings of January")
        sheet.write_row("B3", ["day", "a", "b", "twice", "note"])
        sheet.write_column("B4", DAYS)
        for row, (a, b) in enumerate([(1.5, 10), (None, 20), (2.5, "NA"), (3.5, None), (4.5, 50)], 4):
            sheet.write(f"D{row}", b)
            if a:
                sheet.write(f"C{row}", a, fixed)
            sheet.write_formula(f"E{row}", f"=2*C{row}", None, 2 * (a or 0))
        sheet.write_formula("D7", "=NA()", None, "#N/A")
        sheet.write_string("F4", "=1+1")
        sheet.write_row("B9", ["Total", "=SUM(C4:C8)", "=SUM(D4:D8)"])
        chart = book.add_chart({"type": "line"})
        chart.add_series({"values": "=Data!$C$4:$C$8"})
        sheet.insert_chart("H2", chart)
    return tmp_path / "in.xlsx"


def test_a_workbook_keeps_everything_but_its_gaps(workbook):
    source = open_source(workbook, Request())
    np.testing.assert_array_equal(source.array, [[1.5, 10], [NAN, 20], [2.5, NAN], [NAN, NAN], [3.5, NAN], [4.5, 50]])
    assert source.coordinates[0][0] == np.datetime64("2024-01-13")
    assert "Data!D7" in source.warnings[0] and "recalculated" in source.check_output(workbook)[0]

    output = fill(workbook, "out.xlsx")
    before, after = parts(workbook), parts(output)
    assert list(before) == list(after)
    edited = {"xl/worksheets/sheet2.xml", "xl/workbook.xml", "xl/charts/chart1.xml", "xl/sharedStrings.xml"}
    assert {name for name in before if before[name] != after[name]} == edited
    assert b"numCache" in before["xl/charts/chart1.xml"] and b"numCache" not in after["xl/charts/chart1.xml"]
    results = openpyxl.load_workbook(output, data_only=True)["Data"]
    assert [results[cell].value for cell in ("E4", "E5", "E6", "C9")] == [3, None, 5, None]
    old, new = (openpyxl.load_workbook(path)["Data"] for path in (workbook, output))
    changed = {cell.coordinate: cell.value for row in new for cell in row if cell.value != old[cell.coordinate].value}
    assert changed == {"C5": 7.3, "D6": 7}
    assert (new["C5"].number_format, new["F4"].data_type, new["E5"].value) == ("0.00", "s", "=2*C5")


def test_added_rows_take_their_places_in_a_workbook_and_references_follow(workbook):
    output = fill(workbook, "out.xlsx", add_rows=True)
    sheet = openpyxl.load_workbook(output)["Data"]
    assert [cell.value for cell in sheet[7][1:4]] == [dt.datetime(2024, 1, 16), 7.3, 7]
    assert [sheet[cell].value for cell in ("C8", "E6", "E8", "C10")] == [3.5, "=2*C6", "=2*C8", "=SUM(C4:C9)"]
    assert b"Data!$C$4:$C$9" in parts(output)["xl/charts/chart1.xml"]


def test_only_the_results_that_depend_on_a_fill_are_dropped(tmp_path):
    stale = ["=SUM(levels)", "=SUM(Log[a])", "=A4+1", "=SUM('The data'!B:B)", '=INDIRECT("A9")', "=SUM(Log[])"]
    sound = ["=SUM(Log[b])", "=A7*2", "='The data'!B2", '="B3"', "=LOG10(B3)"]
    with xlsxwriter.Workbook(tmp_path / "in.xlsx", {"default_date_format": "d.m.yy"}) as book:
        data, sums = book.add_worksheet("The data"), book.add_worksheet("Sums")
        rows = list(zip(DAYS, [1.5, None, 2.5, 3.5, 4.5], [5, 4, 6, 7, 3], strict=True))
        data.add_table("A1:C6", {"name": "Log", "data": rows, "columns": [{"header": x} for x in ("day", "a", "b")]})
        book.define_name("levels", "='The data'!$B$2:$B$6")
        for row, formula in enumerate(stale + sound):
            sums.write_formula(row, 0, formula, None, 99)
    output = fill(tmp_path / "in.xlsx", "out.xlsx", variable="The data", add_rows=True)
    assert openpyxl.load_workbook(output)["The data"].tables["Log"].ref == "A1:C7"
    results = openpyxl.load_workbook(fill(tmp_path / "in.xlsx", "out.xlsx", variable="The data"), data_only=True)
    assert [value for (value,) in results["Sums"].values] == [None] * len(stale) + [99] * len(sound)


def test_a_shared_formula_is_spelled_out_when_rows_move_apart(workbook):
    content, part = parts(workbook), "xl/worksheets/sheet2.xml"
    content[part] = content[part].replace(b"<f>2*C4</f>", b'<f t="shared" ref="E4:E8" si="0">2*C4</f>')
    for row in range(5, 9):
        content[part] = content[part].replace(b"<f>2*C%d</f>" % row, b'<f t="shared" si="0"/>')
    repack(workbook, content)
    results = openpyxl.load_workbook(fill(workbook, "out.xlsx"), data_only=True)["Data"]
    assert [results[f"E{row}"].value for row in range(4, 9)] == [3, None, 5, 7, 9]
    sheet = openpyxl.load_workbook(fill(workbook, "out.xlsx", add_rows=True))["Data"]
    assert [sheet[f"E{row}"].value for row in range(4, 10)] == ["=2*C4", "=2*C5", "=2*C6", None, "=2*C8", "=2*C9"]


def test_a_text_that_is_replaced_leaves_the_workbook(workbook):
    assert b">NA<" in parts(workbook)["xl/sharedStrings.xml"]
    strings = parts(fill(workbook, "out.xlsx"))["xl/sharedStrings.xml"]
    assert b">NA<" not in strings and b">Total<" in strings


def test_a_sheet_is_chosen_by_name(workbook):
    with pytest.raises(ValueError, match="no rows of numbers in the sheet 'Notes'"):
        open_source(workbook, Request(variable="Notes"))
    with pytest.raises(ValueError, match="no sheet 'Other'; it has Notes, Data"):
        open_source(workbook, Request(variable="Other"))


def test_formulas_are_worked_out_again(workbook):
    content = parts(workbook)
    for calculation in b"", b'<calcPr calcId="1" fullCalcOnLoad="0"/>':
        repack(
            workbook, content | {"xl/workbook.xml": re.sub(rb"<calcPr.*?>", calculation, content["xl/workbook.xml"])}
        )
        assert b'<calcPr fullCalcOnLoad="1"' in parts(fill(workbook, "out.xlsx"))["xl/workbook.xml"]


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda xml: xml,
        lambda xml: re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x="),
        lambda xml: re.sub(rb'<c r="A\d"', b"<c", xml).replace(b"><", b">\n  <"),
        lambda xml: xml.replace(b'<row r="4"', b'<row r="3" ht="20"/><row r="4"'),
    ],
    ids=["plain", "prefixed", "indented", "empty row"],
)
def test_sheets_as_other_programs_write_them(tmp_path, rewrite):
    with xlsxwriter.Workbook(tmp_path / "in.xlsx") as book:
        sheet = book.add_worksheet()
        for row, cells in enumerate([["a", "b"], [1, None], [None, None], [None, 4], [5, 6]]):
            sheet.write_row(row, 0, cells)
    content, name = parts(tmp_path / "in.xlsx"), "xl/worksheets/sheet1.xml"
    repack(tmp_path / "in.xlsx", content | {name: rewrite(content[name])})
    assert pd.read_excel(fill(tmp_path / "in.xlsx", "out.xlsx")).values.tolist() == [[1, 7], [7, 7], [7, 4], [5, 6]]


def test_merged_keys_hold_for_all_of_their_rows(tmp_path):
    index = pd.MultiIndex.from_product([["x", "y", "z"], DAYS[:3]], names=["site", "day"])
    pd.Series(np.arange(9.5, 18), index, name="a").to_excel(tmp_path / "in.xlsx")
    np.testing.assert_array_equal(open_source(tmp_path / "in.xlsx", Request()).array.T.ravel(), np.arange(9.5, 18))


def test_parquet_keeps_its_types_metadata_and_compression(tmp_path):
    def table(days, byte, single, exact, text):
        columns = {
            "time": pa.array(days, pa.timestamp("ms", "Asia/Tokyo")),
            "id": pa.array([2**60 + 1] * len(days)),
            "byte": pa.array(byte, pa.uint8()),
            "single": pa.array(single, pa.float32()),
            "exact": pa.array([value and decimal.Decimal(value) for value in exact], pa.decimal128(5, 2)),
            "text": pa.array(text).dictionary_encode(),
            "tags": pa.array([[1, 2]] * len(days)),
        }
        return pa.table(columns, metadata={"origin": "test"})

    columns = [
        [1, None, 3, 4, 5],
        [0.1, NAN, None, 0.4, 0.5],
        ["1.25", None, "2", "3", "4"],
        ["1,5", "NA", "2", "3", "4"],
    ]
    pq.write_table(table(DAYS, *columns), tmp_path / "in.parquet", compression="zstd", row_group_size=2)
    output = fill(tmp_path / "in.parquet", "out.parquet", 300.126, add_rows=True)
    expected = table(
        sorted([*DAYS, dt.datetime(2024, 1, 16)]),
        [1, 255, 3, 255, 4, 5],
        [0.1, 300.1, 300.1, 300.1, 0.4, 0.5],
        ["1.25", "300.13", "2", "300.13", "3", "4"],
        ["1,5", "300,1", "2", "300,1", "3", "4"],
    )
    assert pq.read_table(output).to_pydict() == expected.to_pydict()
    assert pq.read_schema(output).equals(pq.read_schema(tmp_path / "in.parquet"), check_metadata=True)
    group = pq.read_metadata(output).row_group(0)
    assert (group.num_rows, group.column(2).compression) == (2, "ZSTD")


@pytest.mark.parametrize("index", [pd.period_range("2020-01", periods=6, freq="M"), pd.date_range("2024", periods=6)])
def test_parquet_from_pandas_keeps_its_index(tmp_path, index):
    frame = pd.DataFrame({"a": pd.array([1, None, 3, 4, 5, 6], "Int64")}, index)
    frame.drop(index[3]).to_parquet(tmp_path / "in.parquet")
    result = pd.read_parquet(fill(tmp_path / "in.parquet", "out.parquet", 4.2, add_rows=True))
    pd.testing.assert_frame_equal(result, frame.fillna(4), check_freq=False)
    open_source(tmp_path / "in.parquet", Request()).write_companion(tmp_path / "std.parquet", np.full(6, 0.25), "std")
    assert pd.read_parquet(tmp_path / "std.parquet").a.tolist() == [0.25] * 5


def save(frame, path):
    if path.suffix == ".xlsx":
        frame.to_excel(
            path, index=False, engine="xlsxwriter", engine_kwargs={"options": {"strings_to_formulas": False}}
        )
    elif path.suffix == ".parquet":
        frame.to_parquet(path)
    else:
        frame.to_csv(path, index=False)
    return path


@pytest.mark.parametrize("given", [".csv", ".xlsx", ".parquet"])
@pytest.mark.parametrize("wanted", READERS)
def test_any_format_is_written_as_any_other_and_text_never_becomes_a_formula(tmp_path, given, wanted):
    frame = pd.DataFrame({"day": DAYS, "a": [1.5, NAN, -2.5, 3.5, 4.5], "note": ["=1+1", "b", "c", "d", "e"]})
    output = fill(save(frame, tmp_path / f"in{given}"), f"out{wanted}", add_rows=True)
    result = READERS[wanted](output).sort_values("day")
    assert pd.to_datetime(result.day).dt.day.tolist() == [13, 14, 15, 16, 17, 18]
    assert result.a.tolist() == [1.5, 7.3, -2.5, 7.3, 3.5, 4.5]
    assert result.note[0] == ("'=1+1" if wanted in (".csv", ".tsv") and wanted != given else "=1+1")


@pytest.mark.parametrize("suffix", [".xlsx", ".parquet"])
def test_a_damaged_or_mislabelled_file_gets_one_line(tmp_path, capsys, suffix):
    path = save(pd.DataFrame({"a": [1, NAN, 3]}), tmp_path / f"in{suffix}")
    whole = path.read_bytes()
    for content, message in (whole[:-40], "cut off"), (b"", "is empty"), (b"a,b\n1,2\n", "rename it to .csv"):
        path.write_bytes(content)
        assert run(["complete", str(path), "-o", str(tmp_path / f"out{suffix}")]) == 2
        (line,) = capsys.readouterr().err.splitlines()
        assert message in line
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("suffix", [".xlsx", ".parquet"])
def test_a_typed_date_beside_an_hour_is_added_as_a_date(tmp_path, suffix):
    frame = pd.DataFrame({"day": np.repeat(DAYS[:3], 4), "hour": [0, 6, 12, 18] * 3, "a": 7.5})
    output = fill(save(frame.drop(5), tmp_path / f"in{suffix}"), f"out{suffix}", 7.5, add_rows=True)
    assert READERS[suffix](output).sort_values(["day", "hour"]).values.tolist() == frame.values.tolist()


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet"])
def test_a_table_that_memory_cannot_hold_is_refused_unread(tmp_path, monkeypatch, suffix):
    path = save(pd.DataFrame({"a": np.zeros(500)}), tmp_path / f"in{suffix}")
    monkeypatch.setattr("tensormend.core.checks.memory_bytes", lambda: 10_000)
    with pytest.raises(ValueError, match=r"^(?!cannot read).*of memory.*split it"):
        open_source(path, Request())


@pytest.fixture
def sensors():
    """Four days of hourly readings at five sites, with gaps; and the same as a long table."""
    rng = np.random.default_rng(0)
    cube = 50 + 20 * np.sin(np.arange(96) * np.pi / 12)[:, None, None] * rng.uniform(0.5, 1, (5, 2))
    cube = np.where(rng.random(cube.shape) < 0.1, NAN, (cube + rng.normal(0, 0.2, cube.shape)).round(3))
    keys = [pd.date_range("2024-01-13", periods=96, freq="h"), list("abcde")]
    index = pd.MultiIndex.from_product(keys, names=["time", "site"])
    return cube, pd.DataFrame(cube.reshape(-1, 2), index, ["no2", "o3"]).reset_index()


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet"])
def test_the_command_fills_a_table_as_the_library_fills_the_array(tmp_path, sensors, suffix):
    cube, frame = sensors
    path, output, flags = (tmp_path / f"{name}{suffix}" for name in ("in", "out", "flags"))
    save(frame, path)
    assert run(["complete", str(path), "-o", str(output), "--was-filled", str(flags), "--method", "halrtc"]) == 0
    expected = tm.complete(cube, method="halrtc").data.reshape(-1, 2)
    np.testing.assert_allclose(READERS[suffix](output)[["no2", "o3"]], expected, atol=6e-4)
    marks = READERS[suffix](flags)
    assert (marks[["no2", "o3"]] == frame[["no2", "o3"]].isna()).all(axis=None) and marks.site.equals(frame.site)
