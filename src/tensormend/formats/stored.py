"""What all formats of plain arrays share: choosing the array, decoding it, and writing fills into a copy."""

import itertools
import math
import re
from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..algebra.types import Array, Shape
from ..core import checks
from ..runtime.extras import require
from . import reading, sidecars
from .encoding import ERASED, Encoding
from .kinds import FRAMES, NPY, NPZ, TIFF, Kind, output_kind
from .source import Content, FileError, Request, Source, listed
from .streaming import Region, whole

COMPANIONS = {
    "std": "standard error of the filled values",
    "was_filled": "whether the value was filled",
    "filled": "whether the value was filled or replaced",
    "corrected": "whether the value is a reading from which a fault was taken out",
    "raw": "the values before the repair",
    "outliers": "whether the value was judged wrong",
    "foreground": "difference from the background",
    "mask": "whether the entry belongs to the foreground",
}
COMPANION = re.compile(rf"(.*?)_(?:{'|'.join(COMPANIONS)})(?:_\d+)?")
_LOADED_COPIES = 4  # as stored, as floats, the result, and the copy to write


class Entry(NamedTuple):
    """One of the arrays in a file, before it is read."""

    shape: Shape
    dtype: np.dtype[Any]
    auxiliary: bool = False  # coordinates, flags and the like


UNREAD = Entry((), np.dtype(object))  # of which only the name is known


@dataclass(kw_only=True)
class Stored(Source):
    kind: Kind
    encoding: Encoding

    def __post_init__(self) -> None:
        self.bounds = self.encoding.bounds

    @abstractmethod
    def write_copy(self, path: Path, fills: Any) -> None:
        """Write the file again, with `fills` wherever they are not NaN.

        In a format with several variables, `path` may already be a copy in which another was filled.
        """

    @property
    def can_erase(self) -> bool:
        return self.encoding.gap is not None

    def can_copy(self, path: Path) -> bool:
        return output_kind(path) is self.kind and (self.encoding.dtype.kind != "c" or self.kind in (NPY, NPZ))

    def keeps_gaps(self, path: Path) -> bool:
        """Whether a gap that is not filled is still one in the output."""
        return self.can_copy(path)

    def check_copy(self, path: Path) -> list[str]:
        return []

    def check_output(self, path: Path) -> list[str]:
        losses = self.check_copy(path) if self.can_copy(path) else check_new(path, self)
        kept = sidecars.carried(self.path, path, self.can_copy(path))
        if left := [file.name for file in sidecars.sidecars(self.path).values() if file not in kept]:
            losses = [*losses, f"{path.name} gets nothing like {listed(left)} beside it"]
        return losses

    def write(self, path: Path, data: Any, changed: Any) -> None:
        sidecars.carry(self.path, path, is_copy=self.can_copy(path))
        if self.can_copy(path):
            self.write_copy(path, np.where(changed, np.where(np.isnan(data), ERASED, data), np.nan))
            return
        kind = output_kind(path)
        integers = kind.pixels and self.encoding.dtype.kind in "iu" and not self.encoding.packed
        if integers and not (kind is TIFF and np.isnan(data).any()):  # as floats, what is empty stays so
            data = Encoding(self.encoding.dtype.newbyteorder("=")).encode(np.nan_to_num(data))
        write_new(path, data, None, self)

    def write_companion(self, path: Path, array: Any, name: str) -> None:
        sidecars.carry(self.path, path, is_copy=False)
        write_new(path, array, name, self)


def check_new(path: Path, like: Source) -> list[str]:
    """Raise unless an array like that of `like` can start a new file in the format of `path`. Returns warnings."""
    kind = output_kind(path)
    if like.array.dtype.kind == "c" and kind not in (NPY, NPZ):
        raise FileError(f"complex numbers are written only as .npy or .npz, and not as {path}")
    module = kind.load()
    if not hasattr(module, "create"):
        raise FileError(f"{like.path} cannot be written as {kind.name}; give {path} the input's suffix, or .npy")
    kept = module.keeps(path, like) if hasattr(module, "keeps") else ()
    return (module.check(path, like) if hasattr(module, "check") else []) + not_kept(path, like, kept)


def rounds(path: Path, like: Source) -> bool:
    """Whether a new file at `path` holds only integers."""
    kind = output_kind(path)
    return kind.pixels and kind is not TIFF and not (kind is FRAMES and like.float_frames)


def not_kept(path: Path, like: Source, kept: Collection[Content]) -> list[str]:
    lost = [content for content in Content if content in like.holds and content not in kept]
    return [f"{path.name} is in another format, and does not keep the input's {', '.join(lost)}"] if lost else []


def lossy(path: Path, instead: str) -> str:
    return f"{path.name} is in a lossy format, which also changes values outside the gaps; {instead} would keep them"


def write_new(path: Path, array: Any, companion: str | None, like: Source) -> None:
    """Write the data, or one of its `COMPANIONS`, with as much of the layout of `like` as the format can hold."""
    output_kind(path).load().create(path, array, companion, like)


def variable_name(like: Source, companion: str | None, spell: Callable[[str], str] = str) -> str:
    """As `spell` makes it fit for a format. A companion gets a number where the input has its name already."""
    if companion is None:
        return spell(like.name)
    endings = itertools.chain([""], (f"_{number}" for number in itertools.count(2)))
    names = (f"{spell(like.name)}_{companion}{ending}" for ending in endings)
    taken = {name.casefold() for name in like.taken}  # in Zarr they are folders, which may not tell the case
    return next(name for name in names if name.casefold() not in taken)


def choose(path: Path, entries: Mapping[str, Entry], wanted: str | None) -> tuple[str, list[str]]:
    """The array that the user named, or else the only one with the most axes; and a sentence if that was a guess."""
    usable = {name: entry for name, entry in entries.items() if entry.dtype.kind in "biufc" and entry.shape}
    held = ", ".join(f"{name} ({'×'.join(map(str, entry.shape))})" for name, entry in list(usable.items())[:20])
    if wanted is not None:
        if wanted.lstrip("/") not in entries:
            raise FileError(f"{path} has no array {wanted!r}; it holds {held or 'no array of numbers'}")
        return wanted.lstrip("/"), []
    if not usable:
        raise FileError(f"{path} holds no array of numbers")

    def standing(name: str) -> tuple[bool, int]:
        shape, dtype, auxiliary = usable[name]
        companion = (found := COMPANION.fullmatch(name)) and found[1] in usable
        return not (auxiliary or companion or dtype.kind == "b" or 0 in shape), sum(size > 1 for size in shape)

    highest = max(map(standing, usable))
    first, *tied = (name for name in usable if standing(name) == highest)
    if tied:
        raise FileError(f"{path} holds several arrays: {held}; choose one with --variable")
    return first, [f"Took the variable {first}; --variable chooses another."] if len(usable) > 1 else []


def require_numbers(path: Path, shape: Shape, dtype: np.dtype[Any]) -> None:
    is_complex = dtype.kind == "c"
    if is_complex and path.suffix.lower() not in (".npy", ".npz", ".mat"):
        raise FileError(f"{path} holds complex numbers, which are read only from .npy, .npz and .mat")
    if dtype.hasobject:
        raise FileError(f"{path} holds pickled Python objects, which are never loaded; save an array of numbers")
    if dtype.kind not in "biufc" or dtype.itemsize > (16 if is_complex else 8):
        raise FileError(f"{path} holds {dtype}, but the data must be integers or floats of up to 64 bits")
    if not shape or 0 in shape:
        raise FileError(f"the array in {path} has the shape {shape}; it needs at least one axis and one entry")


def loaded_bytes(shape: Shape, dtype: np.dtype[Any]) -> int:
    return _LOADED_COPIES * math.prod(shape) * Encoding(dtype).float_type.itemsize


def require_room(path: Path, shape: Shape, dtype: np.dtype[Any]) -> None:
    """Refuse, from its header alone, an array that cannot be loaded."""
    require_numbers(path, shape, dtype)
    advice = "split it, or use .npy, NetCDF, HDF5 or Zarr, which are streamed"
    try:
        checks.require_memory(loaded_bytes(shape, dtype), f"{path} claims an array of shape {shape}, which", advice)
    except ValueError as error:
        raise FileError(str(error)) from None


def require_length(path: Path, needed: int) -> None:
    size = path.stat().st_size
    if size < needed:
        raise FileError(f"{path} is cut off: its header promises {needed:,} bytes, and it has {size:,}")


@dataclass(frozen=True)
class Decoded:
    """A variable on disk, read as floats."""

    path: Path
    kind: Kind
    variable: Any
    encoding: Encoding
    shape: Shape
    packing: Shape | None = None  # the shape of its chunks

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.encoding.float_type

    def __getitem__(self, region: Region) -> Array:
        with reading(self.path, self.kind):
            return self.encoding.decode(self.variable[region])

    def load(self, request: Request, stored_bytes: Callable[[], int]) -> tuple[Any, list[str]]:
        """The whole array, or a Dask array if it is too large for the request; and any warnings."""
        require_numbers(self.path, self.shape, self.encoding.dtype)
        size = math.prod(self.shape) * self.dtype.itemsize
        if not (request.must_stream and request.must_stream(self.shape, self.dtype)):
            require_room(self.path, self.shape, self.encoding.dtype)
            stored = self.variable[whole(self.shape)]
            return self.encoding.decode(stored), self._invalid(self.encoding.count_invalid(stored))
        # Chunks that were never written take no room, so a tiny file can claim any shape.
        if size > checks.memory_bytes() and size > 1000 * stored_bytes():
            raise FileError(
                f"{self.path} claims an array of shape {self.shape}, or {size / 1e9:,.0f} GB, which is more than "
                f"memory holds, but it stores only {stored_bytes():,} bytes; the file is damaged or nearly empty"
            )
        require(f"streaming {self.path}", "dask")
        from ..tiling.streams import lazy

        return lazy(self), self._invalid(None if self.encoding.has_valid_range else 0)

    def _invalid(self, count: int | None) -> list[str]:
        if count == 0:
            return []
        low, high = sorted(end * self.encoding.scale + self.encoding.offset for end in self.encoding.valid)
        which = "any stored values" if count is None else f"{count:,} stored value{'s' * (count > 1)}"
        return [f"took {which} outside the file's valid range, {low:g} to {high:g}, as gaps to be replaced"]


@dataclass(frozen=True)
class Patch:
    """A target that writes fills into a variable, and leaves every other entry as it is stored."""

    variable: Any
    encoding: Encoding

    def __setitem__(self, region: Region, fills: Array) -> None:
        if not np.isnan(fills).all():
            self.variable[region] = self.encoding.patched(self.variable[region], fills)
