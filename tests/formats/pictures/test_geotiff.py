"""TIFF as GDAL writes and reads it."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
import xarray as xr
from rasterio.enums import ColorInterp, Resampling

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


@pytest.mark.parametrize("in_folder", [False, True])
def test_files_beside_a_tiff_are_read_and_come_along(mend, in_folder):
    Path("maps").mkdir()
    for name, holes in ("maps/a.tif", HOLES), ("maps/b.tif", np.roll(HOLES, 8, 1)):
        save(name, dtype="uint8", mark="mask file", holes=holes, profile="BASELINE", tfw="YES", scales=[0.5])
        with rasterio.open(name) as raster:
            raster.stats()
    assert b"STATISTICS" in Path("maps/a.tif.aux.xml").read_bytes()
    line, output = ("maps -o out", "out/a.tif") if in_folder else ("maps/a.tif -o out.tif", "out.tif")
    for _ in range(2):  # the second run replaces the first
        assert not mend(line)["warnings"]
    with rasterio.open(output) as raster:
        assert (raster.transform, raster.crs, raster.scales) == (TRANSFORM, "EPSG:32630", (0.5,))
        assert raster.read_masks().all() and not raster.tags(1)


def test_files_beside_an_earlier_output_go_unless_they_serve_other_data(mend, refused):
    save("placed.tif", profile="BASELINE", tfw="YES")
    save("in.tif")
    mend("placed.tif -o out.tif --was-filled flags.tif")
    assert load("flags.tif")[1]["transform"] == TRANSFORM
    for name in "out.shp", "out.prj", "out.tif.ovr":
        Path(name).write_text("other")
    mend("in.tif -o out.tif")
    assert sorted(file.name for file in Path().glob("out.*")) == ["out.prj", "out.shp", "out.tif"]
    Path("in.prj").write_text("own")
    assert "out.prj beside it belongs to other data" in refused("in.tif -o out.tif")


@pytest.mark.parametrize("mark", ["nodata", "mask"])
@pytest.mark.parametrize("way", [Resampling.average, Resampling.nearest], ids=str)
def test_overviews_show_the_fills(mend, mark, way):
    save("in.tif", mark=mark, count=2, compress="deflate", **TILES)
    with rasterio.open("in.tif", "r+") as raster:
        raster.build_overviews([2], way)
        raster.update_tags(1, STATISTICS_MINIMUM=0, sensor="A")
    assert not mend("in.tif -o out.tif")["warnings"]
    with rasterio.open("out.tif") as full, rasterio.open("out.tif", overview_level=0) as small:
        blocks = full.read().reshape(2, 10, 2, 12, 2)
        wanted = blocks.mean((2, 4)) if way is Resampling.average else blocks[:, :, 0, :, 0]
        np.testing.assert_allclose(small.read(), wanted, rtol=1e-6)
        assert small.read_masks().all() and full.tags(1) == {"sensor": "A"}


def test_a_pyramid_of_several_pages_and_the_extremes_are_made_anew(mend):
    stack = np.stack([TRUTH, TRUTH + 50]).astype("u2")
    stack[:, HOLES] = 999
    with tifffile.TiffWriter("in.tif", ome=True) as file:
        file.write(
            stack, subifds=1, compression="zlib", extratags=[(281, "H", 1, 999, False)], metadata={"axes": "TYX"}
        )
        file.write(stack[:, ::2, ::2], subfiletype=1, compression="zlib")
    mend("in.tif --missing 999 -o out.tif")
    with tifffile.TiffFile("out.tif") as file:
        full, small = (level.asarray() for level in file.series[0].levels)
        assert file.pages[0].tags["MaxSampleValue"].value == full[0].max() < 999
    np.testing.assert_array_equal(small, full[:, ::2, ::2])


@pytest.mark.parametrize(
    ("codec", "settings"),
    [("jpeg2000", {}), ("jpegxl", {}), ("jpegxr", {}), ("webp", {"lossless": True}), ("jpeg", {"lossless": True})],
)
def test_a_lossless_codec_stays_lossless(mend, codec, settings):
    pixels = np.random.default_rng(0).integers(1, 255, (*HOLES.shape, 3), np.uint8)
    pixels = pixels[..., 0] if codec == "jpeg" else pixels
    tifffile.imwrite("in.tif", pixels, compression=codec, compressionargs=settings)
    np.save("holes.npy", HOLES)
    assert not mend("in.tif --gaps holes.npy -o out.tif")["warnings"]
    np.testing.assert_array_equal(tifffile.imread("out.tif")[~HOLES], pixels[~HOLES])


def test_a_projection_gets_its_name_and_parameters_in_a_grid(mend):
    save("in.tif")
    mend("in.tif -o out.nc")
    mapping = xr.load_dataset("out.nc").crs.attrs
    assert (mapping["grid_mapping_name"], mapping["longitude_of_central_meridian"]) == ("transverse_mercator", -3)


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


def test_a_folder_of_maps_keeps_its_land_and_gets_errors_as_maps(mend, refused):
    Path("in").mkdir()
    for day in range(3):
        save(f"in/{day}.tif", holes=HOLES | np.roll(HOLES, 3 + 3 * day, 0))
    assert mend("in -o out --uncertainty errors")["filled"] == 3 * HOLES.sum()
    np.testing.assert_array_equal(np.isnan(load("out/1.tif")[0][0]), HOLES)
    errors, profile = load("errors/1.tif")
    np.testing.assert_array_equal(errors[0] > 0, np.roll(HOLES, 6, 0))
    assert profile["transform"] == TRANSFORM

    Path("in/notes.txt").touch()
    assert "without notes.txt" in mend("in -o other")["warnings"]
    save("in/3.tif", transform=rasterio.Affine(30, 0, 6e5, 0, -30, 4e6))
    assert "0.tif and 3.tif lie on different grids" in refused("in -o third")


def test_bands_that_are_each_packed_to_their_own_range_are_not_copied(refused):
    save("in.tif", dtype="uint8", count=2, scales=[0.1, 0.2])
    with rasterio.open("in.tif", "r+") as raster:
        raster.write(np.where(HOLES, 0, np.linspace(1, 255, 24)).astype("u1"), 1)
    assert "packed to its own range" in refused("in.tif -o out.tif")
