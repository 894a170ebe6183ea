"""NIfTI-1 and NIfTI-2. The header and its extensions are copied byte for byte."""

import gzip
import io
import logging
import math
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import nibabel
import numpy as np

from ...algebra.types import Array
from ..encoding import Encoding
from ..kinds import NIFTI, suffix
from ..source import FileError, Request, Source
from ..stored import Stored, require_room


@dataclass(kw_only=True)
class NiftiFile(Stored):
    image: Any
    before: bytes
    stored: Array
    after: bytes

    def write_copy(self, path: Path, fills: Any) -> None:
        with _open(path, "wb") as file:
            file.writelines([self.before, self.encoding.patched(self.stored, fills).tobytes("F"), self.after])


def _open(path: Path, mode: str) -> IO[bytes] | io.BufferedIOBase:
    return gzip.GzipFile(path, mode, 6, mtime=0) if suffix(path).endswith(".gz") else path.open(mode)


def read(path: Path, request: Request) -> Source:
    logging.getLogger("nibabel.global").setLevel(logging.CRITICAL + 1)  # it logs what it also raises
    image: Any = nibabel.load(path)
    layout = image.dataobj
    require_room(path, layout.shape, layout.dtype)
    size = math.prod(layout.shape) * layout.dtype.itemsize
    with _open(path, "rb") as file:
        before, voxels, after = file.read(layout.offset), file.read(size), file.read()
    if len(voxels) < size:
        raise FileError(f"{path} is cut off: its header promises {size:,} bytes of voxels, and it has {len(voxels):,}")
    stored = np.frombuffer(voxels, layout.dtype).reshape(layout.shape, order="F")
    encoding = Encoding(layout.dtype, float(layout.slope), float(layout.inter)).with_missing(request.missing)
    return NiftiFile(
        path=path,
        kind=NIFTI,
        encoding=encoding,
        array=encoding.decode(stored),
        axis_names=tuple("xyztuvw"[: stored.ndim]),
        time_axis=3 if stored.ndim > 3 and stored.shape[3] > 1 else None,
        image=image,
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
    if isinstance(like, NiftiFile):
        image = type(like.image)(array, like.image.affine, like.image.header, dtype=array.dtype)
        image.header["cal_min"] = image.header["cal_max"] = 0  # the display range was the data's
    else:
        image = (nibabel.Nifti1Image if max(array.shape) < 2**15 else nibabel.Nifti2Image)(array, np.eye(4))
    nibabel.save(image, path)
