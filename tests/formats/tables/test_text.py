"""CSV and its kin, as people save them."""

import codecs
import csv
import io

import numpy as np
import pandas as pd
import pytest

from tensormend.formats import open_source
from tensormend.formats.source import Request

NAN = np.nan
PLAIN = "time,a,b\n2024-01-13,1.5,1200\n2024-01-14,,950\n2024-01-15,-2.5,\n2024-01-16,4.5,870\n"
VALUES = [[1.5, 1200], [NAN, 950], [-2.5, NAN], [4.5, 870]]


@pytest.fixture
def opened(tmp_path):
    def open_text(text, name="in.csv", **flags):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return open_source(tmp_path / name, Request(**flags))

    return open_text


@pytest.fixture
def filled(opened, tmp_path):
    """The bytes of the file with `value` in every gap."""

    def fill(text, value=7.26, name="in.csv", **flags):
        source, path = opened(text, name, **flags), tmp_path / f"out-{name}"
        gaps = np.isnan(source.array) & (True if source.domain is None else source.domain)
        source.write(path, np.where(gaps, value, source.array), gaps)
        return path.read_bytes() if isinstance(text, bytes) else path.read_bytes().decode()

    return fill


def quoted(text):
    buffer = io.StringIO()
    csv.writer(buffer, quoting=csv.QUOTE_ALL).writerows(csv.reader(io.StringIO(text)))
    return buffer.getvalue()


def accented(text):
    return text.replace("a,b", "Température,µg")


SAVED = {
    "plain": lambda text: text,
    "windows": lambda text: text.replace("\n", "\r\n"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "mixed line ends": lambda text: text.replace("\n", "\r\n", 2),
    "no last line end": str.rstrip,
    "tabs": lambda text: text.replace(",", "\t"),
    "bars": lambda text: text.replace(",", "|"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "thousands": lambda text: text.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "quoted": quoted,
    "quoted decimal commas": lambda text: quoted(text).replace(".", ","),
    "spaced": lambda text: text.replace(",", ", "),
    "separator line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "title": lambda text: "Readings, January\n\n" + text,
    "details": lambda text: "Site,Oslo,\nExported,2024-02-01,\nRows,4,\n,,\n" + text,
    "comments": lambda text: "# a, b, c\n" + text.replace("\n2024-01-15", "\n# serviced\n2024-01-15"),
    "units": lambda text: text.replace("b\n", "b\n,°C,m3/h\n"),
    "groups": lambda text: ",north,north\n" + text,
    "empty rows": lambda text: text.replace("\n2024-01-15", "\n\n,,\n  \n2024-01-15") + ",,\n\n",
    "joined": lambda text: text.replace("\n2024-01-15", "\ntime,a,b\n2024-01-15"),
    "totals": lambda text: text + "Total,3.5,3020\n\nSource: the logger\n",
    "empty column": lambda text: text.replace("\n", ",\n"),
    "no header": lambda text: text.partition("\n")[2],
    "accounting": lambda text: text.replace("-2.5", "(2.5)"),
    "typographic minus": lambda text: text.replace("-2.5", "−2.5"),
    "bom": lambda text: codecs.BOM_UTF8 + accented(text).encode(),
    "utf-16": lambda text: accented(text).replace(",", "\t").encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + accented(text).encode("utf-16-be"),
    "cp1252": lambda text: accented(text).encode("cp1252"),
    "shift-jis": lambda text: text.replace("a,b", "気温の表,ソース能力").encode("cp932"),
}


@pytest.mark.parametrize("saved", SAVED)
def test_a_file_reads_the_same_however_it_was_saved_and_is_written_back_so(opened, filled, saved):
    save = SAVED[saved]
    np.testing.assert_array_equal(opened(save(PLAIN)).array, VALUES)
    assert filled(save(PLAIN)) == save(PLAIN.replace(",,950", ",7.3,950").replace("2.5,\n", "2.5,7\n"))


@pytest.mark.parametrize("gap", ["NA", "n/a", "NaN", "NULL", "#N/A", "-", "?", ".", "None", "#DIV/0!", " ", '""'])
def test_spellings_of_a_gap(opened, gap):
    np.testing.assert_array_equal(opened(PLAIN.replace(",,", f",{gap},")).array, VALUES)


@pytest.mark.parametrize(
    "encoding, name, told",
    [
        ("cp1252", "Température µg/m³", None),
        ("utf-8", "±€ 温度", None),
        ("cp1251", "Температура воздуха", "cp1251"),
        ("utf-16-be", "Température", "utf-16-be"),
    ],
)
def test_names_in_any_encoding_can_be_chosen(opened, encoding, name, told):
    source = opened(PLAIN.replace(",a,", f",{name},").encode(encoding), values=(name,), encoding=told)
    np.testing.assert_array_equal(source.array, np.array(VALUES)[:, 0])


@pytest.mark.parametrize(
    "cells, value, written",
    [
        (["1.50", "2.25", "3.00"], 7.1, "7.10"),
        (["1.5", "2.25", "3"], 7.101, "7.1"),
        (["10", "20", "30"], 7.6, "8"),
        (["1.5", "2.5", "-3.5"], -0.01, "0.0"),
        (["1.20E-05", "2.25E-04", "3.00E-06"], 7.126e-5, "7.13E-05"),
        (["0.00012", "5e-05", "0.00031"], 7.26e-5, "0.00007"),
        (['"1,200.5"', "950.5", '"2,000.0"'], 1234.56, '"1,234.6"'),
        (["12.5%", "3.0%", "7.5%"], 7.26, "7.3%"),
        (["$1.50", "$3.00", "$7.25"], 7.261, "$7.26"),
        (["1.5", "(2.5)", "3.5"], -7.26, "(7.3)"),
        (["   1.5", "  12.5", " 113.5"], 7.26, "   7.3"),
    ],
)
def test_a_fill_is_written_like_its_column(filled, cells, value, written):
    rows = [f"2024-01-{13 + day},{cell}" for day, cell in enumerate([*cells, ""])]
    assert filled("\n".join(["time,a", *rows]), value).endswith(f"\n2024-01-16,{written}")


def test_a_fill_never_becomes_the_code_for_a_gap(filled):
    assert filled("a,b\n3,5\n0,9\n4,2\n", 0.2, missing=("0",)) == "a,b\n3,5\n1,9\n4,2\n"


def test_a_long_column_that_is_never_negative_gets_no_negative_fill(filled):
    assert filled("rain,wind\n" + "1,-2\n3,4\n" * 50 + "NA,NA\n", -5).endswith("\n0,-5\n")


def test_an_empty_column_is_filled_only_when_named(filled):
    text = "a,b,c\n1.5,,2.5\n3.5,,4.5\n"
    assert filled(text) == text
    assert filled(text, values=("a", "b", "c")) == text.replace(",,", ",7.3,")


def test_text_passes_through_untouched(filled):
    text = 'id,note,a,b\n007,"one, ""two""\nthree",1.5,2\n008,5" pipe,,3\n009,=1+1,2.5,4\n010,NA,3.5,5\n'
    assert filled(text) == text.replace("pipe,,", "pipe,7.3,")


def test_short_rows_get_their_separators(filled):
    text = "time,a,b,c\n2024-01-13,1,2,3\n2024-01-14\n2024-01-15,4,5\n2024-01-16,4,5,6\n2024-01-17,4,5,6\n"
    assert filled(text).splitlines()[2:4] == ["2024-01-14,7,7,7", "2024-01-15,4,5,7"]


@pytest.mark.parametrize(
    "text, expected",
    [
        ("1 2 4\n3   NaN 1\n 5 6 2\n", [[1, 2, 4], [3, NAN, 1], [5, 6, 2]]),
        ("1,2,4\n,,\n5,6,2\n", [[1, 2, 4], [NAN] * 3, [5, 6, 2]]),
        ("level\n1,5\n\n2,25\n3\n", [1.5, NAN, 2.25, 3]),
        ('"a","b"\n"1",5,NA\n"2",7,8\n"3",2,1\n', [[5, NAN], [7, 8], [2, 1]]),
        (",0,1,2\n0,5.5,,1\n1,7.5,8,3\n2,2.5,1,2\n", [[5.5, NAN, 1], [7.5, 8, 3], [2.5, 1, 2]]),
        ("country,1990,1991,1992\nNO,5,,1\nNA,7,8,3\nSE,2,1,2\n", [[5, NAN, 1], [7, 8, 3], [2, 1, 2]]),
        ("country,1990,1991,1992\nNO,5,,1\nMax,7,,3\n", [[5, NAN, 1], [7, NAN, 3]]),
        (",2,3\n4,5,6\n7,8,9.5\n1,2,5\n", [[NAN, 2, 3], [4, 5, 6], [7, 8, 9.5], [1, 2, 5]]),
        ("a,b\n" + ",\n" * 400 + "1,2\n3,4\n", [[NAN, NAN]] * 400 + [[1, 2], [3, 4]]),
        ("time,a,b\n2024-01-13,True,False\n2024-01-14,False,False\n", [[1, 0], [0, 0]]),
        ("time,101,205\n2024-01-13,1,2\n2024-01-14,,3\n", [[1, 2], [NAN, 3]]),
        ("site,2024-01-13,2024-01-14,2024-01-16\nx,1,2,4\ny,5,,8\n", [[1, 2, NAN, 4], [5, NAN, NAN, 8]]),
    ],
)
def test_other_layouts(opened, text, expected):
    np.testing.assert_array_equal(opened(text).array, expected)


def test_text_among_numbers_names_the_cell_and_both_flags(opened, filled):
    text = PLAIN.replace("4.5", "<LOD")
    with pytest.raises(ValueError, match=r"line 5, column 'a': '<LOD'.*--missing '<\*'.*--keep '<\*'"):
        opened(text)
    assert filled(text, missing=("<*",)).endswith("2024-01-16,7.3,870\n")
    assert filled(text, keep=("<*",)).endswith("2024-01-16,<LOD,870\n")


def test_a_mark_that_may_be_either_is_not_guessed(opened):
    text = "a;b\n1,250;5\n2,500;6\n;7\n"
    with pytest.raises(ValueError, match=r"line 2, column 'a'.*'1,250'.*--decimal"):
        opened(text)
    assert opened(text, decimal=",").array[0, 0] == 1.25
    assert opened(text, decimal=".").array[0, 0] == 1250
    assert opened("a\tb\n1.250\t5\n-999\t6\n2.125\t7\n").array[0, 0] == 1.25


@pytest.mark.parametrize(
    "text, message",
    [
        (b"", "is empty"),
        (" \n\n", "is empty"),
        ("time,a,b\n", "no rows of numbers"),
        ("name,city\nAda,Oslo\nBo,Rome\n", "no rows of numbers"),
        (PLAIN[:-6], "line 5 has 2 cells.*cut off"),
        (PLAIN[:-14], "line 5 has 1 cell.*cut off"),
        (quoted(PLAIN)[:-4], "line 5: a quote is never closed"),
        (PLAIN.encode("utf-16")[:-1], "cut off"),
        (PLAIN.replace("4.5", "4,5"), "line 5 has 4 cells"),
        (PLAIN.replace("4.5", "inf"), "line 5, column 'a'.*--missing inf"),
        (PLAIN.replace("01-15", "02-30"), "line 4, column 'time': '2024-02-30' is not a date"),
        (PLAIN.replace("01-13", "02-30"), "line 2, column 'time': '2024-02-30' is not a date"),
        ("<!DOCTYPE html><p>1,2</p>", "HTML"),
        ('[{"a": 1, "b": 2}]', "JSON"),
        (bytes(range(256)) * 4, "not text"),
        (b"PAR1" + bytes(20), "holds Parquet"),
        (b"\xd0\xcf\x11\xe0" + bytes(20), r"old \.xls"),
    ],
)
def test_a_bad_file_gets_a_message_that_names_the_cause(opened, text, message):
    with pytest.raises(ValueError, match=message):
        opened(text)


@pytest.mark.parametrize("seed", range(12))
def test_cells_are_split_as_the_csv_module_splits_them(opened, filled, seed):
    rng = np.random.default_rng(seed)
    separator, line_end = ",;\t"[seed % 3], ["\n", "\r\n"][seed % 2]
    notes = ["x" + "".join(rng.choice(list('ab ,;\t"\né'), rng.integers(8))) + "y" for _ in range(40)]
    values = np.where(rng.random((40, 2)) < 0.2, NAN, rng.normal(size=(40, 2)).round(2))
    frame = pd.DataFrame({"a": values[:, 0], "note": notes, "b": values[:, 1]})
    text = frame.to_csv(sep=separator, lineterminator=line_end, index=False)
    np.testing.assert_array_equal(opened(text).array, values)
    assert filled(text) == frame.fillna(7.26).to_csv(sep=separator, lineterminator=line_end, index=False)
