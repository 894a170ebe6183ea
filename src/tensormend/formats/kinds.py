"""The list of formats, and how to tell which one a file is in."""

import importlib
import re
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from ..runtime.extras import require
from .source import FileError


@dataclass(frozen=True)
class Kind:
    """A format. Its module has `read(path, request)` and `create(path, array, companion, like)`.

    It may have `check(path, like)`, which raises or returns warnings, and `keeps(path, like)`: the `Content` that
    `create` carries over. One that holds `several` arrays has `entries(path)`, which lists them.
    """

    name: str
    suffixes: tuple[str, ...]
    module: str
    signature: bytes | None = None  # a pattern for the first bytes
    needs: tuple[str, ...] = ()
    several: bool = False  # holds arrays by name, so `create` adds one to a file that exists
    streams: bool = False
    pixels: bool = False  # usually holds integers, so a conversion keeps them

    def load(self) -> ModuleType:
        require(self.name, *self.needs)
        return importlib.import_module(f".{self.module}", __package__)


_HDF5 = rb"\x89HDF\r\n"
NPY = Kind("NumPy .npy", (".npy",), "arrays.npy", rb"\x93NUMPY", streams=True)
NPZ = Kind("NumPy .npz", (".npz",), "arrays.npz", rb"PK", several=True)
PNG = Kind("PNG", (".png",), "pictures.stills", rb"\x89PNG", pixels=True)
JPEG = Kind("JPEG", (".jpg", ".jpeg", ".jpe", ".jfif"), "pictures.stills", rb"\xff\xd8\xff", pixels=True)
_PICTURES = (".bmp", ".webp", ".pgm", ".ppm", ".pbm", ".pnm", ".tga")
PICTURE = Kind("a picture", _PICTURES, "pictures.stills", pixels=True)
GIF = Kind("GIF", (".gif",), "video.gif", rb"GIF8[79]a", pixels=True)
TIFF = Kind("TIFF", (".tif", ".tiff", ".btf"), "pictures.tiff", rb"II[*+]\0|MM\0[*+]", ("tifffile",), pixels=True)
VIDEO = Kind("video", (".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm"), "video.movies", None, ("av",), pixels=True)
FRAMES = Kind("a folder", ("",), "video.frames", pixels=True)
HDF5 = Kind("HDF5", (".h5", ".hdf5", ".hdf", ".he5"), "grids.hdf5", None, ("h5py",), several=True, streams=True)
NETCDF = Kind(
    "NetCDF",
    (".nc", ".nc4", ".nc3", ".cdf"),
    "grids.netcdf",
    rb"CDF[\1\2\5]|" + _HDF5,
    ("netCDF4",),
    True,
    streams=True,
)
ZARR = Kind("Zarr", (".zarr",), "grids.zarr_stores", None, ("zarr",), several=True, streams=True)
MATLAB = Kind("MATLAB", (".mat",), "arrays.matlab", rb"MATLAB|.{124}(\x00\x01IM|\x01\x00MI)|" + _HDF5, several=True)
NIFTI = Kind("NIfTI", (".nii", ".nii.gz"), "arrays.nifti", None, ("nibabel",))
_TEXT = (".csv", ".tsv", ".tab", ".txt", ".dat")
TABLE = Kind("a table", (*_TEXT, *(f"{one}.gz" for one in _TEXT), ".xlsx", ".xlsm", ".parquet", ".pq"), "tables")
SPARSE = Kind("FROSTT", (".tns", ".tns.gz"), "arrays.frostt")

KINDS = (NPY, NPZ, PNG, JPEG, PICTURE, GIF, TIFF, VIDEO, FRAMES, HDF5, NETCDF, ZARR, MATLAB, NIFTI, TABLE, SPARSE)
_USUAL = (
    ".npy, .npz, .png, .jpg, .tif, .gif, .mp4, .avi, .nc, .zarr, .h5, .mat, .nii, .csv, .tsv, .xlsx, .parquet or .tns"
)


def suffix(path: Path) -> str:
    return "".join(path.suffixes[-2:] if path.suffix.lower() == ".gz" else [path.suffix]).lower()


def stem(path: Path) -> str:
    return path.name[: len(path.name) - len(suffix(path))]


def unzipped_suffix(path: Path) -> str:
    return suffix(path).removesuffix(".gz")


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def _is_parquet_folder(path: Path) -> bool:
    """One table in parts, as Spark and Dask write it."""
    return suffix(path) in (".parquet", ".pq") or any(
        part for name in ("part*", "*=*/**/*") for part in path.glob(f"{name}.parquet")
    )


def output_kind(path: Path) -> Kind:
    kind = by_suffix(path)
    if kind is None:
        raise FileError(f"cannot tell the format of {path} from its name; end it in {_USUAL}")
    return kind


def input_kind(path: Path) -> Kind:
    """The format that the name claims, if the content agrees. Without a known suffix, the content decides."""
    if path.is_dir():
        return ZARR if is_zarr(path) or suffix(path) == ".zarr" else TABLE if _is_parquet_folder(path) else FRAMES
    if not path.is_file():
        raise FileError(f"{path} is not a regular file" if path.exists() else f"{path} does not exist")
    with path.open("rb") as file:
        head = file.read(128)
    if not head:
        raise FileError(f"{path} is empty")
    claimed, found = by_suffix(path), _by_content(head)
    if claimed in (None, FRAMES):
        if found is None:
            raise FileError(f"cannot tell the format of {path}; the name must end in {_USUAL}")
        return found
    assert claimed is not None
    if claimed is ZARR:
        raise FileError(f"{path} is a file, but a Zarr store is a folder")
    if re.match(claimed.signature, head, re.DOTALL) if claimed.signature else found in (None, claimed):
        return claimed
    if claimed is HDF5 and found is MATLAB:
        return claimed
    if found is None:
        raise FileError(f"{path} is not {claimed.name}, whatever its name says; it may be damaged or mislabelled")
    raise FileError(f"{path} holds {found.name}, not {claimed.name}; rename it to end in {found.suffixes[0]}")


def by_suffix(path: Path) -> Kind | None:
    return next((kind for kind in KINDS if suffix(path) in kind.suffixes), None)


def _by_content(head: bytes) -> Kind | None:
    if re.match(_HDF5, head):
        return HDF5
    # A zip archive could as well be a workbook.
    told = (kind for kind in KINDS if kind.signature and kind is not NPZ)
    return next((kind for kind in told if re.match(kind.signature or b"", head, re.DOTALL)), None)
