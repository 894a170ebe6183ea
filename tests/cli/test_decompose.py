"""`tensormend decompose` and `tensormend expand`."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from PIL import Image

import tensormend as tm
from tensormend.cli import run

WAVES = np.einsum("ir,jr,kr->ijk", *(np.random.default_rng(size).random((size, 2)) for size in (8, 9, 10)))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", WAVES)


def test_a_grid_comes_back_with_its_labels_and_its_land(tmp_path, capsys):
    coords = {"time": pd.date_range("2024-01-01", periods=8), "lat": np.arange(9.0), "lon": np.arange(10.0)}
    grid = xr.DataArray(WAVES.copy(), coords, name="sst", attrs={"units": "K"})
    grid[:, :3, :4] = np.nan
    grid.to_netcdf("in.nc")
    assert run(["decompose", "in.nc", "-o", "m.npz", "--rank", "1-3", "--report", "r.html", "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["rank"], facts["output"], [trial["rank"] for trial in facts["trials"]]) == (2, "m.npz", [1, 2, 3])
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "2 (chosen)" in page and page.count("<img") == 2

    assert run(["expand", "m.npz", "-o", "out.nc"]) == 0
    back = xr.load_dataset("out.nc").sst
    xr.testing.assert_allclose(back, grid, atol=1e-4)
    assert back.units == "K"


def test_a_table_comes_back_as_a_table():
    table = pd.DataFrame(WAVES[:, :3, 0], pd.date_range("2024-01-01", periods=8, name="time"), list("abc"))
    table.to_csv("in.csv")
    assert run(["decompose", "in.csv", "-o", "m.npz", "--method", "tucker", "--error", "1e-6"]) == 0
    assert run(["expand", "m.npz", "-o", "out.csv"]) == 0
    back = pd.read_csv("out.csv", index_col="time", parse_dates=True)
    pd.testing.assert_frame_equal(back, table, check_freq=False, check_index_type=False)


def test_a_picture_keeps_its_depth_though_the_model_overshoots():
    Image.fromarray(np.tri(16, dtype=np.uint8) * 255).save("in.png")
    assert run(["decompose", "in.png", "-o", "m.npz", "--method", "ring", "--rank", "2,2"]) == 0
    assert run(["expand", "m.npz", "-o", "out.png"]) == 0
    values = tm.load_model("m.npz").to_array()
    assert values.min() < -1 and values.max() > 256
    np.testing.assert_array_equal(Image.open("out.png"), values.clip(0, 255).round().astype(np.uint8), strict=True)


@pytest.mark.parametrize(
    ("words", "axes"),
    [
        ("--nonnegative x.npy -o m.npz", (0, 1, 2)),
        ("x.npy --nonnegative -o m.npz", (0, 1, 2)),
        ("x.npy --nonnegative 0,-1 -o m.npz", (0, 2)),
    ],
)
def test_nonnegative_takes_axes_or_nothing(words, axes):
    assert run(["decompose", *words.split(), "--rank", "1"]) == 0
    assert tm.load_model("m.npz").nonnegative == axes


def test_a_saved_model_is_a_start_and_the_agreement_is_told(capsys):
    assert run(["decompose", "x.npy", "-o", "m.npz", "--rank", "2", "--starts", "3"]) == 0
    assert "Agreement of the best two of 3 starts: 1.000" in capsys.readouterr().err
    assert run(["decompose", "x.npy", "-o", "again.npz", "--init", "m.npz", "--max-iter", "2", "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["method"], facts["rank"], facts["starts"]) == ("cp", 2, 1) and facts["error"] < 1e-6


def test_a_model_without_labels_expands():
    model = tm.Tucker(core=WAVES[:2, :2, :2], factors=tuple(np.eye(size, 2) for size in (3, 4, 5)))
    model.save("m.npz")
    assert run(["expand", "m.npz", "-o", "out.npy"]) == 0
    np.testing.assert_array_equal(np.load("out.npy"), model.to_array())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("decompose x.npy -o m.npy", "must end in .npz"),
        ("decompose x.npy -o m.npz --rank four", "--rank takes"),
        ("decompose x.npy -o m.npz --ordered 0", "no effect"),
        ("decompose x.npy -o m.npz --method ring --nonnegative", "use --method cp"),
        ("expand x.npy -o m.npz", "not a tensormend model"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, capsys, words, message):
    assert run(words.split()) == 2
    assert message in capsys.readouterr().err and [path.name for path in tmp_path.iterdir()] == ["x.npy"]
