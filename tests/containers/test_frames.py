"""pandas objects come back with their labels."""

import numpy as np
import pandas as pd
import pytest

import tensormend as tm
from tensormend.containers import unpack

TIMES = pd.date_range("2024-01-13", periods=48, freq="h", name="time")
TRUTH = 5 + np.sin(np.arange(48) / 4)[:, None, None] * np.outer([1, 2, 3, 4], [1, 0.5, 0.8])
CUBE = np.where(np.random.default_rng(0).random(TRUTH.shape) < 0.1, np.nan, TRUTH)
SITES, GASES = pd.Index(list("abcd"), name="site"), pd.Index(["co", "no2", "o3"], name="gas")


def complete(x, **keywords):
    return tm.complete(x, method="halrtc", **keywords)


def long(cube):
    return pd.DataFrame(cube.reshape(-1, 3), pd.MultiIndex.from_product([TIMES, SITES]), GASES)


SHAPES = {
    "rows": long,
    "columns": lambda cube: pd.DataFrame(cube.reshape(48, -1), TIMES, pd.MultiIndex.from_product([SITES, GASES])),
    "series": lambda cube: pd.Series(cube.ravel(), pd.MultiIndex.from_product([TIMES, SITES, GASES]), name="level"),
    "key columns": lambda cube: long(cube).reset_index().assign(note="ok", id=range(192)),
    "shuffled": lambda cube: long(cube).sample(frac=1, random_state=0),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_an_object_is_filled_as_its_tensor_is(shape):
    given = SHAPES[shape](CUBE)
    before, result = given.copy(), complete(given, ordered="time")
    assert_equal = pd.testing.assert_series_equal if given.ndim == 1 else pd.testing.assert_frame_equal
    assert_equal(result.data, SHAPES[shape](complete(CUBE, ordered=0).data), check_exact=True)
    assert_equal(result.was_filled, given.isna())
    assert_equal(given, before)


def test_axes_have_the_names_of_the_levels():
    container = unpack(long(CUBE).swaplevel())
    assert container.coordinates[2].tolist() == GASES.tolist()
    assert (container.axis_names, container.time_axis) == (("site", "time", "gas"), 1)
    with pytest.raises(ValueError, match="'depth', but the axes are time, site, gas"):
        complete(long(CUBE), ordered="depth")


def test_days_and_hours_stay_two_axes_but_parts_of_a_date_make_one():
    by_day = unpack(pd.Series(CUBE[:, 0, 0], [TIMES.normalize().rename("day"), TIMES.hour.rename("hour")]))
    assert (by_day.array.shape, by_day.axes("ordered", ["day", "hour"])) == ((2, 24), [0, 1])
    months = pd.MultiIndex.from_product([range(2020, 2024), range(1, 13)], names=["year", "month"])
    by_month = unpack(pd.Series(CUBE[:, 0, 0], months))
    assert (by_month.array.shape, by_month.axes("ordered", "month")) == ((48,), 0)


def test_absent_rows_keep_their_place_and_are_not_added():
    given = long(CUBE).drop(TIMES[[5, 6]])
    assert unpack(given).array.shape == CUBE.shape
    result = complete(given).data
    assert result.index.equals(given.index) and not result.isna().any(axis=None)


def test_types_and_other_columns_are_kept():
    values = TRUTH[:, :, 0]
    frame = pd.DataFrame(
        {
            "single": values[:, 0].astype(np.float32),
            "nullable": pd.array(np.rint(10 * values[:, 1]), "Int64"),
            "arrow": pd.array(values[:, 2], "float64[pyarrow]"),
            "whole": np.rint(10 * values[:, 3]).astype(int),
            "kind": pd.Categorical(["x", None] * 24),
            "serial": np.arange(48) + 2**60,
            "on": True,
        },
        TIMES,
    )
    frame.iloc[7, :3] = None
    frame.attrs = {"unit": "ppb"}
    with pytest.warns(tm.TensormendWarning, match="gaps in 'kind' stay"):
        result = complete(frame).data
    assert result.dtypes.tolist() == frame.astype({"nullable": "Float64"}).dtypes.tolist()
    assert result.iloc[7, :3].notna().all() and result.attrs == frame.attrs
    pd.testing.assert_frame_equal(result.drop(TIMES[7]), frame.drop(TIMES[7]), check_dtype=False, check_exact=True)


def test_masks_are_matched_by_label():
    frame = long(TRUTH)
    gaps = long(CUBE).isna()
    expected = complete(long(CUBE)).data
    pd.testing.assert_frame_equal(complete(frame, gaps=gaps.iloc[::-1, ::-1]).data, expected)
    pd.testing.assert_frame_equal(complete(frame, observed=~gaps.to_numpy()).data, expected)
    with pytest.raises(ValueError, match="cannot be matched"):
        complete(frame, gaps=gaps.reset_index(drop=True))


def test_a_frame_without_numbers_is_refused():
    with pytest.raises(ValueError, match="to_numeric"):
        complete(pd.DataFrame({"a": ["1", "2"]}))
