"""Gaps that an object marks in its own way are filled, and a warning names what is not."""

import warnings
from decimal import Decimal

import netCDF4
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr

import tensormend as tm

TRUTH = np.add.outer(np.arange(12.0), np.arange(4))
GAPS = TRUTH * np.array([0, 1, 0, 0]) == 6
MASKED = np.ma.array(np.where(GAPS, -999, TRUTH), mask=GAPS)
TIMES = pd.date_range("2024-01-01", periods=12, freq="h")


def complete(x, **keywords):
    with warnings.catch_warnings(action="error", category=tm.TensormendWarning):
        return tm.complete(x, method="interpolation", **keywords)


def test_a_netcdf4_variable_keeps_its_mask(tmp_path):
    with netCDF4.Dataset(tmp_path / "in.nc", "w") as file:
        dimensions = file.createDimension("a", 12), file.createDimension("b", 4)
        file.createVariable("v", "f4", dimensions, fill_value=-999)[:] = MASKED
        np.testing.assert_allclose(complete(file["v"]).data, TRUTH, atol=0.1)


@pytest.mark.parametrize(
    "x",
    [
        list(MASKED),
        xr.DataArray(MASKED.data.astype("i2"), attrs={"_FillValue": -999}),
        xr.DataArray(MASKED.data, attrs={"missing_value": -999.0}).chunk(5),
    ],
    ids=["list of masked rows", "undecoded", "undecoded and lazy"],
)
def test_gaps_that_are_not_nan(x):
    result = complete(x)
    np.testing.assert_array_equal(result.was_filled, GAPS)
    np.testing.assert_allclose(result.data, TRUTH, atol=0.1)


@pytest.mark.parametrize(
    "column",
    [
        pd.array([None if n == 5 else Decimal(n) for n in range(12)], pd.ArrowDtype(pa.decimal128(5, 2))),
        np.array([Decimal(0), 1, 2.0, np.float32(3), 4, pd.NA, *range(6, 12)], object),
        np.array([0.0, 1.0, 2, 3, 4, pd.NaT, *range(6, 12)], object),
        pd.arrays.SparseArray([np.nan if n == 5 else n for n in range(12)]),
    ],
    ids=["arrow decimal", "mixed objects", "NaT among numbers", "sparse"],
)
def test_numbers_of_any_type_are_filled(column):
    result = complete(pd.DataFrame({"plain": TRUTH[:, 0], "other": column}, TIMES))
    assert result.data.other.iloc[5] == pytest.approx(5, abs=0.1)


@pytest.mark.parametrize("dtype", ["boolean", "category", "string", "timedelta64[s]"])
def test_a_column_that_keeps_its_gaps_is_named(dtype):
    other = pd.Series([1, 0] * 6, TIMES).astype(dtype).mask(GAPS[:, 1])
    with pytest.raises(tm.TensormendWarning, match="gaps in 'other' stay"):
        complete(pd.DataFrame({"plain": MASKED.filled(np.nan)[:, 1], "other": other}))


@pytest.mark.parametrize(
    "shape",
    [
        lambda frame: frame,
        lambda frame: frame[1],
        lambda frame: frame.rename_axis("time").reset_index(),
        lambda frame: frame.stack(future_stack=True),
        lambda frame: frame.set_axis(pd.Index(frame.index.hour, name="step")),
    ],
    ids=["index", "series", "column", "levels", "numbers"],
)
def test_rows_with_one_time_and_different_values_are_named(shape):
    frame = pd.DataFrame(MASKED.filled(np.nan), TIMES)
    assert not complete(shape(pd.concat([frame, frame[2:3]]).sort_index())).data.isna().to_numpy().any()
    with pytest.raises(tm.TensormendWarning, match="share their time or keys but differ"):
        complete(shape(pd.concat([frame, frame[2:3] + 30]).sort_index()))
