"""Tables of polars and pyarrow get the fills of the same table in pandas, and come back as they came."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import tensormend as tm

FAST = tm.methods.Auto("fast")
LIBRARIES = {"polars": pl.from_pandas, "pyarrow": lambda x: pa.Table.from_pandas(x, preserve_index=False)}


def weather():
    rng = np.random.default_rng(0)
    wave = 20 + 3 * np.sin(np.arange(96) / 4)
    table = pd.DataFrame({"a": wave + rng.normal(0, 0.1, 96), "b": (2 * wave + rng.normal(0, 0.1, 96)).astype("f4")})
    table = table.assign(sky=np.where(wave > 20, "sun", "cloud")).mask(rng.random((96, 3)) < 0.1)
    return table.assign(whole=np.rint(wave).astype("i2"), time=pd.date_range("2024", periods=96, freq="h", tz="CET"))


TABLE = weather()
pytestmark = pytest.mark.filterwarnings("ignore:only measurements")


@pytest.fixture(params=LIBRARIES)
def convert(request):
    return LIBRARIES[request.param]


@pytest.mark.parametrize("verb", [tm.complete, tm.repair, tm.denoise])
def test_each_verb_returns_the_table_that_it_got(convert, verb):
    x = convert(TABLE.drop(columns="whole"))
    result, expected = verb(x, method=FAST), verb(TABLE.drop(columns="whole"), method=FAST)
    assert type(result.data) is type(result.was_filled) is type(x)
    assert result.data.schema == x.schema
    pd.testing.assert_frame_equal(result.data.to_pandas()[["a", "b"]], expected.data[["a", "b"]])
    pd.testing.assert_frame_equal(result.was_filled.to_pandas(), expected.was_filled)
    assert "filled=" in repr(result)


def test_a_mender_fills_classes_and_leaves_nulls(convert):
    table = TABLE.assign(sky=TABLE.sky.astype("category"), dead=np.nan)
    with pytest.warns(tm.TensormendWarning, match="dead has no value"):
        mender = tm.fit(convert(table[:72]), kinds={"sky": "category"}, method=FAST)
    x = convert(table[72:])
    result = mender.advance(x, uncertainty=True)
    for filled in result.data, next(result.draws(1)):
        assert type(filled) is type(x) and filled["whole"].equals(x["whole"]) and filled["time"].equals(x["time"])
        assert filled.to_pandas().isna().sum().to_dict() == dict.fromkeys(table, 0) | {"dead": 24}
        assert filled.to_pandas().sky.dtype == "category" and filled["sky"][:0].equals(x["sky"][:0])


def test_a_gap_that_stays_is_still_a_null(convert):
    table = TABLE[["time", "a"]].copy()
    table.loc[40:49, "a"] = np.nan
    data = tm.complete(convert(table), method="interpolation", max_gap=5).data
    assert 10 <= pa.table(data)["a"].null_count < table.a.isna().sum()


def test_a_series_a_mask_and_a_column_of_lists(convert):
    ramp = pd.DataFrame({"v": [1.0, 2, None, 4, 50, 6], "w": np.arange(6.0), "tags": [["x"]] * 6})
    x, mask = convert(ramp), convert(pd.DataFrame({"v": ramp.v > 10}))
    series = tm.complete(x["v"], method="interpolation", gaps=mask["v"]).data
    table = tm.complete(x, method="interpolation", gaps=mask, ordered=0).data
    assert type(series) is type(x["v"]) and table["tags"].equals(x["tags"])
    np.testing.assert_allclose([series.to_numpy(), table["v"].to_numpy()], [np.arange(1, 7)] * 2)
    with pytest.raises(ValueError, match="has 3 rows, and the data 6"):
        tm.complete(x, gaps=mask[:3])


def test_a_lazy_frame_is_refused():
    with pytest.raises(ValueError, match="collect"):
        tm.complete(pl.from_pandas(TABLE).lazy())
