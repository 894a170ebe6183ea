"""TIFF as GDAL writes and reads it."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
import xarray as xr
from rasterio.enums import ColorInterp

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

TRUTH = 20 + np.tensordot([2, 3], np.indices((20, 24)), 1)
HOLES = np.zeros(TRUTH.shape, bool)
HOLES[5:7, 7:10] = True
TRANSFORM = rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)
TILES = {"tiled": True, "blockxsize": 16, "blockysize": 16}


def save(path, count=1, dtype="float32", mark="nodata", holes=HOLES, scales=None, **options):
    bands = np.stack([TRUTH] * count).astype(dtype)
    bands[:, holes] = np.nan if mark == "nan" else 0
    options = {"crs": "EPSG:32630", "transform": TRANSFORM, "nodata": 0 if mark == "nodata" else None} | options
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=mark != "mask file"),
        rasterio.open(path, "w", "GTiff", 24, 20, count, dtype=dtype, **options) as raster,
    ):
        if mark == "alpha":
            bands[-1], raster.colorinterp = 255 * ~holes, [*raster.colorinterp[:-1], ColorInterp.alpha]
        raster.write(bands)
        if mark.startswith("mask"):
            raster.write_mask(~holes)
        if scales:
            raster.scales, raster.offsets, raster.units = scales, [100] * count, ["K"] * count


def load(path):
    with rasterio.open(path) as raster:
        return np.ma.masked_invalid(raster.read(masked=True).astype(float)).filled(np.nan), raster.profile


@pytest.mark.parametrize(
    "options",
    [
        {"mark": "nan", "compress": "lzw", "predictor": 2},
        {"mark": "nan", "compress": "deflate", "predictor": 2, "dtype": "float64", "endianness": "big", "count": 2},
        {"mark": "nan", "compress": "lerc"},
        {"mark": "nan", "compress": "lerc_zstd", "count": 3, **TILES},
        {"mark": "mask", "dtype": "uint16"},
        {"mark": "mask", "dtype": "uint8", "count": 3, "compress": "deflate", **TILES},
        {"mark": "mask", "count": 2, "interleave": "band", "crs": None, "transform": None},
        {"mark": "alpha", "dtype": "uint8", "count": 2},
        {"mark": "alpha", "dtype": "uint8", "count": 4, "interleave": "band", "compress": "lzw"},
        {"mark": "alpha", "dtype": "uint8", "count": 4, "compress": "lerc"},
        {"dtype": "uint16", "nbits": 12, "compress": "deflate"},
        {"dtype": "int16", "count": 2, "scales": [0.01, 0.5]},
    ],
    ids=lambda options: " ".join(map(str, options.values())),
)
def test_the_gaps_that_gdal_sees_are_filled_and_those_outside_the_domain_stay(mend, options):
    outside = np.zeros_like(HOLES)
    outside[:2, :2] = True
    save("in.tif", holes=HOLES | outside, **options)
    np.save("domain.npy", ~outside)
    assert not mend("in.tif --domain domain.npy -o out.tif")["warnings"]
    (before, old), (after, new) = load("in.tif"), load("out.tif")
    np.testing.assert_array_equal(after[:, ~HOLES], before[:, ~HOLES])
    np.testing.assert_allclose(after[0], np.where(outside, np.nan, TRUTH), atol=1)
    assert new == old


def test_files_beside_a_tiff_are_read_and_named(mend):
    save("in.tif", dtype="uint8", mark="mask file", profile="BASELINE", tfw="YES")
    said = mend("in.tif -o out.tif --was-filled flags.tif")
    assert said["filled"] == HOLES.sum()
    assert all(name in said["warnings"] for name in ("in.tif.msk", "in.tfw", "not copied"))
    assert load("flags.tif")[1]["transform"] == TRANSFORM


def test_a_fourth_band_that_varies_is_alpha_only_where_gdal_would_hide_pixels(mend):
    pixels = np.dstack([TRUTH] * 4).astype("u1")
    tifffile.imwrite("data.tif", pixels, photometric="rgb", extrasamples=[2])
    assert mend("data.tif -o out.tif")["shape"][-1] == 4
    pixels[HOLES, 3] = 0
    tifffile.imwrite("in.tif", pixels, photometric="rgb", extrasamples=[2])
    said = mend("in.tif -o out.tif")
    assert (said["filled"], "--missing 0" in said["warnings"]) == (3 * HOLES.sum(), True)
    assert mend("in.tif --missing 0 -o out.tif")["filled"] == HOLES.sum()


@pytest.mark.parametrize("scales", [[0.01], [0.01, 0.5]], ids=str)
def test_a_conversion_and_the_errors_are_in_the_units_that_gdal_shows(mend, scales):
    save("in.tif", len(scales), "int16", scales=scales, interleave="band")
    mend("in.tif -o out.nc --uncertainty std.tif")
    after = xr.load_dataset("out.nc").data
    np.testing.assert_allclose(after, np.multiply.outer(scales, TRUTH).squeeze() + 100, atol=0.1)
    with rasterio.open("std.tif") as errors:
        assert (after.units, errors.units[0], errors.scales[0]) == ("K", "K", 1)
        assert 0 < errors.read(1).max() < 0.1


@pytest.mark.parametrize("suffix", ["nc", "zarr", "h5"])
@pytest.mark.parametrize("crs", ["EPSG:32630", "EPSG:4326"])
def test_the_place_comes_through_a_grid_and_back(mend, suffix, crs):
    transform = TRANSFORM if "32630" in crs else rasterio.Affine(0.25, 0, -5, 0, -0.25, 37)
    save("in.tif", crs=crs, transform=transform)
    assert not mend(f"in.tif -o middle.{suffix}")["warnings"]
    assert "georeferencing" not in mend(f"middle.{suffix} -o out.tif")["warnings"]
    assert (load("out.tif")[1]["transform"], load("out.tif")[1]["crs"]) == (transform, crs)


def test_a_place_that_the_other_format_cannot_tell_is_named(mend):
    save("turned.tif", transform=rasterio.Affine(30, 5, 5e5, 5, -30, 4e6))
    xr.DataArray(TRUTH, {"lat": np.arange(20) ** 1.3, "lon": np.arange(24)}, name="v").to_netcdf("uneven.nc")
    for line in "turned.tif -o out.nc", "uneven.nc -o out.tif", "turned.tif -o out.png":
        assert "georeferencing" in mend(line)["warnings"]


def test_what_stays_empty_does_not_silently_become_zero(mend):
    np.save("in.npy", np.where(HOLES, 0, TRUTH).astype("u1"))
    np.save("domain.npy", ~HOLES)
    mend("in.npy --missing 0 --domain domain.npy -o out.tif")
    np.testing.assert_array_equal(np.isnan(tifffile.imread("out.tif")), HOLES)
    assert "becomes 0" in mend("in.npy --missing 0 --domain domain.npy -o out.png")["warnings"]


def test_a_folder_of_maps_keeps_its_land_and_gets_errors_as_maps(mend):
    Path("in").mkdir()
    for day in range(3):
        save(f"in/{day}.tif", holes=HOLES | np.roll(HOLES, 3 + 3 * day, 0))
    assert mend("in -o out --uncertainty errors")["filled"] == 3 * HOLES.sum()
    np.testing.assert_array_equal(np.isnan(load("out/1.tif")[0][0]), HOLES)
    errors, profile = load("errors/1.tif")
    np.testing.assert_array_equal(errors[0] > 0, np.roll(HOLES, 6, 0))
    assert profile["transform"] == TRANSFORM

    save("in/3.tif", transform=rasterio.Affine(30, 0, 6e5, 0, -30, 4e6))
    Path("in/notes.txt").touch()
    said = mend("in -o other")["warnings"]
    assert "3.tif and 0.tif do not" in said and "without notes.txt" in said
