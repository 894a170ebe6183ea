"""What GDAL knows of a TIFF, through rasterio: its gaps, its packing and its place; and that place in CF's terms."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from ...algebra.types import Array
from ...runtime.extras import require
from ...runtime.links import in_utf8
from ..axes import role
from ..grids.cf import encoding_of
from ..sidecars import sidecars
from ..source import Coordinate, Source

_LATITUDE = {"axis": "Y", "standard_name": "latitude", "units": "degrees_north"}
_LONGITUDE = {"axis": "X", "standard_name": "longitude", "units": "degrees_east"}


class Raster(NamedTuple):
    """Arrays have an axis of bands first."""

    gaps: Array
    nodata: float | None
    scales: Array
    offsets: Array
    units: str | None
    supports: dict[str, Coordinate]  # empty, unless it has a place that x and y can tell
    placed: bool
    described: bool
    names: tuple[str, ...]  # of the bands


class Place(NamedTuple):
    transform: tuple[float, ...]  # in GDAL's order
    crs: str | None


@contextmanager
def _opened(path: Path, mode: str = "r", page: int = 0, **options: Any) -> Iterator[Any]:
    require("GeoTIFF", "rasterio")
    import rasterio

    with in_utf8(path, sidecars(path).values()) as file, warnings.catch_warnings(action="ignore"):
        name = f"GTIFF_DIR:{page + 1}:{file}" if page else file
        with rasterio.open(name, mode, driver="GTiff", **options) as raster:
            yield raster


def read(path: Path, page: int) -> Raster:
    with _opened(path, page=page) as raster:
        # Whether an alpha band is one is left to the caller, and LERC hides NaN in a mask of its own.
        by_alpha = any(flag.name == "alpha" for flag in raster.mask_flag_enums[0])
        gaps = np.zeros((raster.count, *raster.shape), bool) if by_alpha else raster.read_masks() == 0
        if raster.tags(ns="IMAGE_STRUCTURE").get("COMPRESSION", "").startswith("LERC"):
            gaps |= np.isnan(raster.read())
        mapped = not raster.transform.is_identity
        tags = [tag for band in range(raster.count + 1) for tag in raster.tags(band)]
        return Raster(
            gaps,
            raster.nodata,
            np.array(raster.scales),
            np.array(raster.offsets),
            raster.units[0] if len(set(raster.units)) == 1 else None,
            _supports(raster) if mapped and raster.transform.b == raster.transform.d == 0 else {},
            mapped or bool(raster.gcps[0] or raster.rpcs),
            any(raster.descriptions) or any(not tag.startswith(("AREA_OR_POINT", "TIFFTAG_")) for tag in tags),
            tuple(name or f"band{number}" for number, name in enumerate(raster.descriptions, 1)),
        )


def read_pixels(path: Path) -> Array:
    with _opened(path) as raster:
        return raster.read()


def write_pixels(path: Path, bands: Array) -> None:
    with _opened(path, "r+", IGNORE_COG_LAYOUT_BREAK="YES") as raster:
        raster.write(bands.astype(raster.dtypes[0]))
        if factors := raster.overviews(1):
            raster.build_overviews(factors)
    if not np.array_equal(read_pixels(path), bands, equal_nan=True):
        raise RuntimeError("its compression would change values outside the gaps; use .npy")


def _supports(raster: Any) -> dict[str, Coordinate]:
    transform, crs = raster.transform, raster.crs
    if crs and crs.is_geographic:
        north, east = _LATITUDE, _LONGITUDE
    else:
        units = {"units": crs.linear_units} if crs else {}
        north, east = ({"axis": a, "standard_name": f"projection_{a.lower()}_coordinate"} | units for a in "YX")
    supports = {
        "row": Coordinate(("row",), transform.f + transform.e * (np.arange(raster.height) + 0.5), north),
        "column": Coordinate(("column",), transform.c + transform.a * (np.arange(raster.width) + 0.5), east),
    }
    if crs:
        mapping = _grid_mapping(crs.to_wkt()) | {"GeoTransform": " ".join(map(repr, transform.to_gdal()))}
        supports["crs"] = Coordinate((), np.array(0, np.int32), mapping)
    return supports


@cache
def _grid_mapping(wkt: str) -> dict[str, Any]:
    """A projection's name and parameters in CF, as GDAL's own NetCDF driver gives them. Not every one has a name."""
    import rasterio.shutil
    from scipy.io import netcdf_file

    with TemporaryDirectory() as folder, rasterio.Env() as gdal:
        if "netCDF" not in gdal.drivers():
            return {"crs_wkt": wkt}
        tiff, netcdf = Path(folder, "map.tif"), Path(folder, "map.nc")
        with _opened(tiff, "w", width=2, height=2, count=1, dtype="uint8", crs=wkt) as raster:
            raster.transform = rasterio.Affine(1, 0, 0, 0, -1, 2)
        rasterio.shutil.copy(tiff, netcdf, driver="netCDF", FORMAT="NC", WRITE_LONLAT="NO")
        with netcdf_file(netcdf, mmap=False) as file:
            found: Any = next((one._attributes for one in file.variables.values() if not one.dimensions), {})
    mapping = {key: value.decode() if isinstance(value, bytes) else value for key, value in found.items()}
    return mapping | {"crs_wkt": wkt}


def place_of(like: Source) -> Place | None:
    """For maps whose coordinates are evenly spaced, and whose projection is given as WKT or is plain degrees."""
    ndim, names = like.array.ndim, like.axis_names or ()
    if not (like.plane and names and ndim <= 3 and like.plane in ((0, 1), (1, 2))):
        return None
    ends, degrees = [], True
    for name in (names[axis] for axis in like.plane):
        if name not in like.supports or like.supports[name].dimensions != (name,):
            return None
        _, stored, attributes = like.supports[name]
        if stored.dtype.kind not in "iuf" or len(stored) < 2 or attributes.get("units") in ("km", "rad"):
            return None
        centres = encoding_of(stored.dtype, attributes).decode(stored).astype(float)
        step = (centres[-1] - centres[0]) / (len(centres) - 1)
        if not np.abs(centres - centres[0] - step * np.arange(len(centres))).max() < 0.05 * abs(step):
            return None
        ends.append((float(centres[0] - step / 2), float(step)))
        degrees &= role("", {"units": attributes.get("units")}) in ("X", "Y") or name.lower()[:3] in ("lat", "lon")
    mapping = like.supports.get(str(like.attributes.get("grid_mapping")).partition(":")[0])
    given = mapping.attributes if mapping else {}
    crs = given.get("crs_wkt") or given.get("spatial_ref") or ("EPSG:4326" if degrees else None)
    (top, down), (left, across) = ends
    return Place((left, across, 0, top, 0, down), crs) if crs or not mapping else None


def describe(path: Path, place: Place | None, units: str | None) -> None:
    with _opened(path, "r+") as raster:
        if place:
            raster.transform = raster.transform.from_gdal(*place.transform)
            if place.crs:
                raster.crs = place.crs
        if units:
            raster.units = [units] * raster.count
