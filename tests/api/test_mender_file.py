"""The mender file: version 2, and the files of version 1 that users have.

The release that wrote version 1 made each mender-1-*.npz from the first 200 rows, or 20 maps, of the data below.
"""

import json
import re
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import tensormend as tm
from tensormend.cli import run

HERE = Path(__file__).parent


def stations(steps):
    rng = np.random.default_rng(0)
    weather = lfilter([1], [1, -0.95], rng.normal(size=(steps, 1)), axis=0)
    own = lfilter([0.3], [1, -0.7], rng.normal(size=(steps, 4)), axis=0)
    values = 20 + (weather + 3 * np.sin(np.arange(steps)[:, None] * np.pi / 12) + own) * [1, 2, 0.5, 1]
    return pd.DataFrame(values, pd.date_range("2024-01-01", periods=steps, freq="h", name="time"), list("abcd"))


def logger():
    x = stations(230).round(1)
    return x[["b", "a", "d"]].assign(total=(x.a + x.b).round(1), sky=np.where(x.d > 20, "sun", "cloud"))


def night():
    x = logger()[200:215].copy()
    x.iloc[2, :2] = x.iloc[4, 2] = x.iloc[8:14, 0] = np.nan
    x.iloc[6, 4] = None
    return x


def ocean():
    t, y, x = np.ogrid[:24, :8, :9]
    sst = np.where(x + y > 3, 15 + np.sin(x / 4 + t / 6) + np.cos(y / 3), np.nan)
    coords = {"time": pd.date_range("2024", periods=24), "lat": 30.0 + np.arange(8), "lon": 5.0 + np.arange(9)}
    return xr.DataArray(sst + np.random.default_rng(0).normal(0, 0.02, sst.shape), coords).to_dataset(name="sst")


@pytest.fixture(params=["as it was", "saved again"])
def opened(request, tmp_path):
    """The path of a copy of a file of version 1; or of the file of version 2 that it becomes."""

    def path_of(name):
        path = shutil.copy(HERE / name, tmp_path)
        if request.param == "saved again":
            tm.load_mender(path).save(path)
            assert np.load(path)["version"] == 2
        return path

    return path_of


@pytest.mark.parametrize(
    ("verb", "fills", "errors"),
    [("complete", [14.255, 17.752], [0.587, 0.583]), ("advance", [14.232, 17.742], [0.436, 0.654])],
)
def test_a_file_of_version_1_gives_what_it_gave_when_it_was_saved(opened, verb, fills, errors):
    x = stations(1500)[["a", "b"]][600:606].copy()
    x.iloc[2:4, 0] = np.nan
    result = getattr(tm.load_mender(opened("mender-1.npz")), verb)(x, uncertainty=True)
    assert result.data.a[2:4].tolist() == pytest.approx(fills, abs=0.01)
    assert result.std.a[2:4].tolist() == pytest.approx(errors, abs=0.01)


def test_version_1_gives_back_rows_that_overlap_and_refuses_a_mistyped_year(opened):
    mender, truth = tm.load_mender(opened("mender-1.npz")), stations(1500)[["a", "b"]][596:606]
    with pytest.raises(ValueError, match="mistyped date"):
        mender.advance(truth.shift(366, "D"))
    assert abs(mender.advance(truth.mask(np.eye(10, 2, -2, bool))).data - truth).max(axis=None, skipna=False) < 4


def test_version_1_keeps_its_keywords_and_repeats_the_command_s_last_run(opened, tmp_path, capsys):
    """It was fitted with --kind sky=category --covariates d --max-gap 3h --missing -1, and advanced by `night`."""
    night().to_csv(tmp_path / "in.csv", na_rep="-1")
    files = [str(tmp_path / "in.csv"), "-o", str(tmp_path / "out.csv"), "--using", opened("mender-1-command.npz")]
    assert run(["complete", *files, "--advance"]) == 0
    assert "the rows of the last run" in capsys.readouterr().err
    filled, truth = pd.read_csv(tmp_path / "out.csv", index_col=0, na_values=-1), logger()[200:215]
    assert filled.isna().sum().to_dict() == {"b": 3, "a": 0, "d": 1, "total": 0, "sky": 0}
    assert filled.sky.tolist() == truth.sky.tolist() and abs(filled.a.iloc[2] - truth.a.iloc[2]) < 1
    assert (filled.a + filled.b - filled.total).abs().max() < 1e-6


def test_version_1_of_a_single_series_advances_and_passes_over_a_code(opened):
    truth = stations(230).a[200:]
    x = truth.copy()
    x.iloc[[5, 6]] = -9999, np.nan
    with pytest.warns(tm.TensormendWarning, match="-9999 as a code"):
        assert abs(tm.load_mender(opened("mender-1-series.npz")).advance(x).data.iloc[6] - truth.iloc[6]) < 4


@pytest.mark.parametrize("verb", ["complete", "advance"])
def test_version_1_of_a_grid_keeps_its_domain(opened, verb):
    truth = ocean().isel(time=slice(20, None))
    x = truth.where(np.random.default_rng(1).random(truth.sst.shape) > 0.2)
    data = getattr(tm.load_mender(opened("mender-1-grid.npz")), verb)(x).data
    assert data.isnull().equals(truth.isnull()) and abs(data - truth).sst.max() < 0.3


def test_the_manual_names_every_field_that_is_not_the_estimator_s(tmp_path):
    tm.load_mender(HERE / "mender-1-command.npz").save(tmp_path / "m.npz")
    tree = json.loads(np.load(tmp_path / "m.npz")["tree"].tobytes())
    del tree["command"]["reading"]

    def fields(node):
        if isinstance(node, dict):
            yield from node
            node = [item for name, item in node.items() if name not in ("estimator", "progression")]
        for item in node if isinstance(node, list) else ():
            yield from fields(item)

    manual = (HERE.parent.parent / "docs" / "fit.md").read_text("utf-8")
    assert set(fields(tree)) - set(re.findall(r'[`"]([$\w]+)[`"]', manual)) == set()


def test_the_file_holds_no_pickle_and_a_bad_one_is_named(tmp_path):
    tm.load_mender(HERE / "mender-1.npz").save(path := tmp_path / "m.npz")
    arrays = dict(np.load(path, allow_pickle=False))
    np.savez(tmp_path / "later.npz", **arrays | {"version": 99})
    np.savez(tmp_path / "other.npz", x=1)
    np.savez(tmp_path / "short.npz", **{name: x for name, x in arrays.items() if name != "array_3"})
    np.savez(tmp_path / "mixed.npz", **arrays | {"version": 1})
    (tmp_path / "cut.npz").write_bytes(path.read_bytes()[:-200])
    assert zipfile.is_zipfile(path)
    causes = {"later": "version 99.*upgrade", "other": "not a"} | dict.fromkeys(["short", "mixed", "cut"], "damaged")
    for name, cause in causes.items():
        with pytest.raises(ValueError, match=cause):
            tm.load_mender(tmp_path / f"{name}.npz")
