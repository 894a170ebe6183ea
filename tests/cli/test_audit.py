"""Annotations, history and draws."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import tensormend as tm

HOURS = pd.date_range("2024-03-01", periods=96, freq="h", name="time")
WAVE = pd.DataFrame({"a": np.sin(np.arange(96) / 5), "b": np.cos(np.arange(96) / 7)}, HOURS).round(3)
WAVE += np.random.default_rng(0).normal(0, 0.02, WAVE.shape).round(3)
HOLED = WAVE.mask(np.arange(192).reshape(96, 2) % 13 == 5).round(3)


@pytest.mark.parametrize("names", ["csv csv", "parquet parquet", "xlsx xlsx", "csv parquet"])
def test_repair_annotates_each_column(facts, names):
    (source, target), raw = names.split(), HOLED.reset_index()
    raw.loc[40, "a"] = 9
    getattr(raw, f"to_{source.replace('xlsx', 'excel')}")(f"in.{source}", index=False)
    facts(f"repair in.{source} -o out.{target} --annotate --uncertainty std.csv --effort fast")
    after = getattr(pd, f"read_{target.replace('xlsx', 'excel')}")(f"out.{target}")
    added = [[f"{name}_{role}" for role in ("filled", "std", "corrected", "raw")] for name in "ab"]
    wanted = ["a", "b", *added[0], *added[1]] if target == "xlsx" else ["a", *added[0], "b", *added[1]]
    assert list(after) == ["time", *wanted]
    assert after.a_raw.equals(raw.a.rename("a_raw")) and abs(after.a[40]) < 1.2
    assert (after.a_filled == (after.a != raw.a)).all() and (after.a_filled == (after.a_std > 0)).all()
    np.testing.assert_allclose(after.b_std, pd.read_csv("std.csv").b)
    if target == "xlsx":
        assert openpyxl.load_workbook("out.xlsx", read_only=True).active.max_column == 11


def test_annotations_line_up_with_all_that_is_round_the_data(quick):
    rows = [
        "2024-01-01;1,0;5",
        "2024-01-02;;6",
        "2024-01-03;3,0;7",
        "2024-01-05;5,0;9",
        "2024-01-06;6,0;9",
        "2024-01-07",
    ]
    Path("in.csv").write_text("\n".join(["Site 7", '"day";"a";"a_std"', ";mm;mm", *rows, "Total;15;36", ""]))
    quick("in.csv -o out.csv --values a --annotate --add-rows --no-extrapolate")
    lines = [line.split(";") for line in Path("out.csv").read_text().splitlines()]
    assert lines[:3] == [["Site 7"], ['"day"', '"a"', '"a_filled"', '"a_std_2"', '"a_std"'], ["", "mm", "", "", "mm"]]
    assert [line[1:3] for line in lines[3:-1]] == [[f"{n},0", str(int(n in (2, 4)))] for n in range(1, 7)] + [["", "0"]]
    assert (lines[5][3:], lines[-2][3], lines[-1]) == (["0", "7"], "", ["Total", "15", "", "", "36"])


def test_annotations_are_not_taken_for_measurements(quick):
    HOLED.to_csv("in.csv")
    quick("in.csv -o out.csv --annotate")
    assert quick("out.csv -o again.csv")["shape"] == [96, 2]


def test_netcdf_gets_a_history_and_links_its_annotations(quick):
    dataset = xr.Dataset(HOLED, attrs={"history": "made by hand"})
    dataset.assign(a=dataset.a.assign_attrs(ancillary_variables="b")).to_netcdf("in.nc")
    quick("in.nc --variable a -o out.nc --annotate")
    after = xr.load_dataset("out.nc")
    ours, theirs = after.history.split("\n")
    assert "Z: tensormend complete in.nc --variable a -o out.nc --annotate" in ours and theirs == "made by hand"
    assert after.a.ancillary_variables == "b a_filled a_std"
    assert (after.a_filled == dataset.a.isnull()).all() and (after.a_filled == (after.a_std > 0)).all()


@pytest.mark.parametrize("memory", [None, "1MB"])
@pytest.mark.parametrize("suffix", ["npy", "npz"])
def test_draws_are_those_of_the_library(quick, memory, suffix):
    x = np.tile(HOLED, (30 if memory else 1, 1))
    np.save("in.npy", x)
    said = quick(f"in.npy -o out.{suffix} --draws 2 --seed 4" + f" --memory {memory}" * bool(memory))
    result = tm.complete(x, method="interpolation", uncertainty=True, seed=4, memory=memory)
    assert list(said["outputs"].values()) == [f"out.{suffix}", f"out_draw1.{suffix}", f"out_draw2.{suffix}"]
    for name, wanted in zip(said["outputs"].values(), [result.data, *result.draws(2, seed=4)], strict=True):
        np.testing.assert_array_equal(np.load(name)["data"] if suffix == "npz" else np.load(name), wanted)
