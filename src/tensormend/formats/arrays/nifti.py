"""NIfTI-1 and NIfTI-2. The header and its extensions are copied byte for byte, but for a stated range."""

import gzip
import io
import math
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import nibabel
import numpy as np

from ...algebra.types import Array
from ..encoding import Encoding
from ..kinds import NIFTI, suffix
from ..source import Content, FileError, Request, Source
from ..stored import Stored, require_room


@dataclass(kw_only=True)
class NiftiFile(Stored):
    header: Any
    before: bytes
    stored: Array
    after: bytes

    def write_copy(self, path: Path, fills: Any) -> None:
        voxels = self.encoding.patched(self.stored, fills)
        before = self._restated(voxels).binaryblock + self.before[self.header.sizeof_hdr :]
        if self.header.get_data_dtype().names:
            voxels = np.moveaxis(voxels, -1, 0)
        with _open(path, "wb", suffix(path).endswith(".gz")) as file:
            file.writelines([before, voxels.tobytes("F"), self.after])

    def _restated(self, voxels: Array) -> Any:
        """The header, with new extremes wherever it stated the old ones."""
        header = type(self.header)(self.header.binaryblock, check=False)
        for prefix, scale, offset in ("gl", 1, 0), ("cal_", self.encoding.scale, self.encoding.offset):
            for key, extreme in (f"{prefix}min", np.nanmin), (f"{prefix}max", np.nanmax):
                is_stated = key in header and header[f"{prefix}min"] < header[f"{prefix}max"]
                if is_stated and np.isclose(header[key], float(extreme(self.stored)) * scale + offset):
                    header[key] = float(extreme(voxels)) * scale + offset
        return header


def _open(path: Path, mode: str, packed: bool) -> IO[bytes] | io.BufferedIOBase:
    return gzip.GzipFile(path, mode, 6, mtime=0) if packed else path.open(mode)


def _header(head: bytes) -> Any:
    """The header alone: `nibabel.load` refuses a flaw in fields that are only copied here, and reshapes CIFTI."""
    for kind in nibabel.Nifti1Header, nibabel.Nifti2Header:
        if kind.may_contain_header(head):
            return kind(head[: kind.sizeof_hdr], check=False)
    raise ValueError("no valid header")


def read(path: Path, request: Request) -> Source:
    with path.open("rb") as raw:
        packed = raw.read(2) == b"\x1f\x8b"
    with _open(path, "rb", packed) as file:
        header = _header(file.read(nibabel.Nifti2Header.sizeof_hdr))
        if header["magic"].item().startswith(b"ni"):
            raise FileError(f"{path} is the header of a .hdr and .img pair; save the two as one .nii file")
        shape, dtype = header.get_data_shape(), header.get_data_dtype()
        channels = (len(dtype.names),) if dtype.names else ()  # RGB or RGBA
        dtype = np.dtype(np.uint8) if channels else dtype
        require_room(path, shape + channels, dtype)
        size = math.prod(shape + channels) * dtype.itemsize
        file.seek(0)
        before = file.read(max(header.get_data_offset(), header.single_vox_offset))
        voxels, after = file.read(size), file.read()
    if len(voxels) < size:
        raise FileError(f"{path} is cut off: its header promises {size:,} bytes of voxels, and it has {len(voxels):,}")
    stored = np.frombuffer(voxels, dtype).reshape(channels + shape, order="F")
    stored = np.moveaxis(stored, 0, -1) if channels else stored
    slope, inter = (float(np.nan_to_num(header[key], posinf=0, neginf=0)) for key in ("scl_slope", "scl_inter"))
    encoding = (Encoding(dtype, slope, inter) if slope and not channels else Encoding(dtype)).with_missing(
        request.missing
    )
    return NiftiFile(
        path=path,
        kind=NIFTI,
        encoding=encoding,
        array=encoding.decode(stored),
        axis_names=(*"xyztuvw"[: len(shape)], *["channel"] * len(channels)),
        time_axis=3 if len(shape) > 3 and shape[3] > 1 else None,
        holds={Content.AFFINE} | ({Content.METADATA} if len(before) > header.single_vox_offset else set()),
        header=header,
        before=before,
        stored=stored,
        after=after,
    )


def check(path: Path, like: Source) -> list[str]:
    if like.array.ndim > 7:
        raise FileError(f"{path} can hold 7 axes, and the data has {like.array.ndim}; use .npy")
    return []


def create(path: Path, array: Any, companion: str | None, like: Source) -> None:
    array = array.astype(np.uint8) if array.dtype == bool else array
    if not isinstance(like, NiftiFile):
        nibabel.save((nibabel.Nifti1Image if max(array.shape) < 2**15 else nibabel.Nifti2Image)(array, np.eye(4)), path)
        return
    header = like.header.copy()
    header.set_data_dtype(array.dtype)
    if header.get_data_shape() != array.shape:
        header.set_data_shape(array.shape)
    header.set_slope_inter(1, 0)
    header["cal_min"] = header["cal_max"] = 0  # the display range was the data's
    with _open(path, "wb", suffix(path).endswith(".gz")) as file:
        voxels = array.astype(header.get_data_dtype()).tobytes("F")
        file.writelines([header.binaryblock, like.before[header.sizeof_hdr :], voxels])
