"""`tensormend fit`, and `tensormend complete --using`."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter

import tensormend as tm
from tensormend.cli import locking, run

HOURS = pd.date_range("2024-01-20", periods=24 * 14, freq="h", name="time")
PAST, DAY, NEXT = slice(288), slice(288, 312), slice(312, 336)  # the day is 1 February
FAST = tm.methods.Auto("fast")


def smooth(shape, widths):
    x = gaussian_filter(np.random.default_rng(0).normal(size=shape), widths)
    return x / x.std()


TRUTH = pd.DataFrame(20 + smooth((336, 1), 4) + 0.1 * smooth((336, 4), (2, 0)), HOURS, ["n_a", "n_b", "s_a", "s_b"])
TRUTH = TRUTH.round(3)
GIVEN = TRUTH.mask(np.random.default_rng(1).random(TRUTH.shape) < 0.15)


def read(name):
    return pd.read_csv(name, index_col="time", parse_dates=True)


@pytest.fixture(scope="module")
def learned():
    return tm.fit(GIVEN[PAST], method=FAST)


@pytest.fixture
def nights(learned):
    learned.save("m.npz")
    GIVEN[DAY].to_csv("day.csv")
    GIVEN[NEXT].to_csv("next.csv")


def test_each_night_gets_the_fills_of_the_library(facts, nights):
    GIVEN[PAST].to_csv("history.csv")
    assert facts("fit history.csv -o m.npz --effort fast")["output"] == "m.npz"
    mender, saved = tm.load_mender("m.npz"), Path("m.npz").read_bytes()
    facts("complete day.csv --using m.npz -o out.csv --report out.html --draws 1")
    np.testing.assert_allclose(read("out.csv"), mender.complete(GIVEN[DAY]).data, atol=6e-4)
    assert Path("m.npz").read_bytes() == saved and not read("out_draw1.csv").equals(read("out.csv"))
    for name, rows in ("day", DAY), ("next", NEXT):
        said = facts(f"complete {name}.csv --using m.npz --advance -o out.csv --uncertainty std.csv")
        expected = mender.advance(GIVEN[rows], uncertainty=True)
        np.testing.assert_allclose(read("out.csv"), expected.data, atol=6e-4)
        np.testing.assert_allclose(read("std.csv"), expected.std, atol=6e-4)
        assert said["filled"] == GIVEN[rows].isna().sum(axis=None).sum()


def test_the_last_night_can_be_run_again_and_no_earlier_one(facts, refusal, nights):
    line = "complete {}.csv --using m.npz --advance -o out.csv"
    for name in "day", "next":
        facts(line.format(name))
        first = Path("out.csv").read_bytes(), Path("m.npz").read_bytes()
        facts(line.format(name))
        assert (Path("out.csv").read_bytes(), Path("m.npz").read_bytes()) == first
    assert "go back in time" in refusal(line.format("day"))
    assert (Path("out.csv").read_bytes(), Path("m.npz").read_bytes()) == first


def test_a_night_may_overlap_and_bring_a_new_sensor_and_share_a_config_with_fit(facts, nights):
    Path("site.toml").write_text("effort = 'fast'\nadvance = true\nusing = 'm.npz'\n[bounds]\nn_a = [0, 50]")
    GIVEN[300:].assign(east=GIVEN.n_a + 1).to_csv("more.csv")
    facts("complete day.csv -o first.csv --config site.toml")
    assert "had no east" in facts("complete more.csv -o out.csv --config site.toml")["warnings"][0]
    np.testing.assert_allclose(read("out.csv").iloc[:12, :4], read("first.csv")[12:], atol=0.01)
    assert read("out.csv").east.equals(read("more.csv").east)


def test_a_night_can_be_checked_and_then_run_again_as_reviewed(facts, nights):
    GIVEN[DAY].assign(n_b=0.0).to_csv("day.csv")
    line = "repair day.csv --using m.npz --advance -o out.csv"
    (event,) = facts(f"{line} --events events.csv --report out.html")["events"]
    assert (event["series"], event["kind"], event["count"]) == ("n_b", "dead", 24)
    assert "<td>n_b</td>" in Path("out.html").read_text("utf-8")
    np.testing.assert_allclose(read("out.csv").n_b, TRUTH.n_b[DAY], atol=0.6)

    Path("events.csv").write_text(f"series,start,end\nn_b,{HOURS[288]},{HOURS[309]}\n")
    assert facts(f"{line} --apply events.csv")["outliers"] == 22
    assert read("out.csv").n_b[-2:].eq(0).all() and repr(tm.load_mender("m.npz")).endswith("steps=312)")


def test_a_run_waits_for_another_and_then_gives_up(refusal, nights, monkeypatch):
    monkeypatch.setattr(locking, "_PATIENCE", 0.1)
    saved = Path("m.npz").read_bytes()
    with locking.locked(Path("m.npz"), quiet=True):
        assert "another run is still using m.npz" in refusal("complete day.csv --using m.npz --advance -o out.csv -q")
    assert Path("m.npz").read_bytes() == saved


@pytest.mark.parametrize("renames", [0, 1, 2])
def test_a_run_that_dies_at_any_stage_loses_nothing(facts, nights, monkeypatch, renames):
    line, mender = "complete day.csv --using m.npz --advance -o out.csv", tm.load_mender("m.npz")
    replace, done = os.replace, []

    def mortal(old, new):
        if len(done) < renames:
            done.append(replace(old, new))
            if len(done) == 1:
                return
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", mortal)
        assert run(line.split()) == 130
    assert (repr(tm.load_mender("m.npz")) != repr(mender)) == (renames == 2)
    assert Path("out.csv").exists() == (renames > 0)
    facts(line)
    np.testing.assert_allclose(read("out.csv"), mender.advance(GIVEN[DAY]).data, atol=6e-4)
    assert tm.load_mender("m.npz").advance(GIVEN[NEXT]).data.equals(mender.advance(GIVEN[NEXT]).data)


@pytest.mark.parametrize("advance", ["", "--advance"])
@pytest.mark.parametrize("form", ["dead", "alone", "one row", "absent rows"])
def test_a_short_table_is_read_as_its_history_was(facts, nights, form, advance):
    day = {
        "dead": GIVEN[DAY].assign(n_b=np.nan, s_b=TRUTH.s_b[DAY]),
        "alone": GIVEN[DAY][["s_a"]],
        "one row": TRUTH[DAY][:1].assign(s_a=np.nan),
        "absent rows": GIVEN[DAY].drop(HOURS[292:297]),
    }[form]
    day.to_csv("day.csv")
    said = facts(f"complete day.csv --using m.npz {advance} -o out.csv")
    assert said["filled"] == day.isna().to_numpy().sum() and read("out.csv").shape == day.shape
    np.testing.assert_allclose(read("out.csv"), TRUTH.loc[day.index, day.columns], atol=0.6)


def test_the_mender_remembers_how_its_history_was_read(facts, refusal):
    sky = np.where(TRUTH.n_a > 20.5, "sun", np.where(TRUTH.n_a > 19.5, "haze", "cloud"))
    table = GIVEN.fillna(-1).assign(sky=sky, model=TRUTH.n_a.where(GIVEN.s_a.notna()), battery=GIVEN.n_a)
    table.index = pd.Index(HOURS.strftime("%m/%d/%Y %H:%M"), name="time")
    table[PAST].to_csv("history.csv")
    flags = "--missing -1 --kind sky=category --covariates model --values n_a,n_b,s_a,s_b --max-gap 3h"
    facts(f"fit history.csv -o m.npz {flags} --effort fast")
    day = table[DAY].assign(sky="sun", n_a=22.0, n_b=22.0, s_a=22.0, s_b=22.0, model=22.0)
    day.iloc[5, [0, 4, 5, 6]] = -1, None, np.nan, np.nan
    day.iloc[10:16, 1] = -1
    day.to_csv("day.csv")
    said = facts("complete day.csv --using m.npz --advance -o out.csv")
    filled = pd.read_csv("out.csv").iloc[5]
    assert abs(filled.n_a - 22) < 0.5 and filled.sky == "sun" and filled[["model", "battery"]].isna().all()
    assert (said["filled"], said["left_empty"]["too_long"], said["kinds"]) == (5, 3, {"sky": "category"})
    table[NEXT].assign(sky="fog").to_csv("fog.csv")
    assert "no class 'fog', only cloud, haze, sun" in refusal("complete fog.csv --using m.npz -o out.csv")


@pytest.mark.parametrize("layout", ["long", "files"])
def test_stations_are_matched_by_name(facts, layout):
    for name, table in ("history", GIVEN[PAST]), ("day", GIVEN[DAY].iloc[:, :0:-1]):
        if layout == "long":
            table.reset_index().melt("time", var_name="station").to_csv(f"{name}.csv", index=False)
        else:
            Path(name).mkdir()
            for station in table:
                table[station].rename("value").to_csv(f"{name}/{station}.csv")
    ending = ".csv" * (layout == "long")
    facts(f"fit history{ending} -o m.npz --effort fast")
    facts(f"complete day{ending} --using m.npz --advance -o out{ending}")
    filled = read("out.csv").query("station == 's_a'") if ending else read("out/s_a.csv")
    np.testing.assert_allclose(filled.value, TRUTH.s_a[DAY], atol=0.6)


@pytest.mark.parametrize(
    "flags", ["--variable sst", "--variable sst --variable air", "--variable sst --covariates air"]
)
def test_a_grid_keeps_the_land_of_its_history_and_fills_the_clouds_of_a_day(facts, flags):
    field, sea = 15 + smooth((26, 10, 12), (3, 3, 3)), np.tri(10, 12, 8, dtype=bool)
    clouds = tm.masks.blocks(field.shape, 0.15, size=(1, 2, 2))
    dimensions, places = ("time", "lat", "lon"), {"lat": np.linspace(35, 37, 10), "lon": np.linspace(-5, -2, 12)}
    grid = xr.Dataset(
        {"sst": (dimensions, np.where(sea & ~clouds, field, np.nan)), "air": (dimensions, 2 * field)},
        {"time": pd.date_range("2024-01-01", periods=26), **places},
    )
    grid.isel(time=slice(25)).to_netcdf("history.nc")
    grid.isel(time=[25]).to_netcdf("day.nc")
    facts(f"fit history.nc {flags} --bounds 0, -o m.npz --effort fast")
    said = facts("complete day.nc --using m.npz --advance --annotate -o out.nc")
    after = xr.load_dataset("out.nc").isel(time=0)
    np.testing.assert_allclose(after.sst, np.where(sea, field[25], np.nan), atol=0.5)
    np.testing.assert_array_equal(after.sst_std > 0, clouds[25] & sea)
    assert said["filled"] == (clouds[25] & sea).sum() and ("air_std" in after) == (flags.count("--variable") == 2)


def test_variables_on_different_axes_share_a_mender(facts):
    variables = {
        "level": (("time", "site"), TRUTH.to_numpy()[:, :3]),
        "air": ("time", TRUTH.s_b.to_numpy()),
        "height": ("site", [5.0, 70, 12]),
    }
    truth = xr.Dataset(variables, {"time": HOURS})
    truth.isel(time=PAST).to_netcdf("history.nc")
    day = truth.isel(time=DAY).copy(deep=True)
    day.level[3, 1] = day.air[7] = day.height[2] = np.nan
    day.to_netcdf("day.nc")
    facts("fit history.nc --variable level --variable air --variable height -o m.npz --effort fast")
    for _ in "first", "again":
        assert facts("complete day.nc --using m.npz --advance -o out.nc --draws 1")["filled"] == 3
        xr.testing.assert_allclose(xr.load_dataset("out.nc"), truth.isel(time=DAY), atol=0.6)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fit day.csv -o m.csv", "-o must end in .npz"),
        ("fit day.csv -o n.npz --covariates next.csv", "from the columns or variables of the input"),
        ("complete day.csv -o out.csv --advance", "--advance needs --using"),
        ("complete day.csv -o out.csv --using absent.npz", "absent.npz: No such file"),
        ("complete day.csv -o out.csv --using next.csv", "is not a tensormend mender"),
        ("complete day.csv -o m.npz --using m.npz", "is an input"),
        ("complete day.csv -o out.csv --using m.npz --max-gap 3", "--max-gap does not go with --using"),
        ("complete day.csv -o out.csv --using m.npz --method halrtc", "--method does not go with --using"),
        ("complete more.csv -o out.csv --using m.npz", "the history had no east, only n_a"),
    ],
)
def test_what_does_not_fit_is_refused_and_the_mender_stays(refusal, nights, line, cause):
    GIVEN.n_a[DAY].rename("east").to_csv("more.csv")
    saved = Path("m.npz").read_bytes()
    assert cause in refusal(line)
    assert Path("m.npz").read_bytes() == saved
