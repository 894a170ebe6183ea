"""What the command needs from a file, whatever its format."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from ..algebra.types import Array, Axes, Shape
from ..containers.base import Instances, Surface
from ..structure.censoring import Limits
from ..structure.flags import Flag
from .streaming import Stores


class FileError(ValueError):
    """A fault in a file, in words that are meant for the user."""


class NoRowsError(FileError):
    """A table with a header alone."""


class Content(StrEnum):
    """What a file may hold besides its values. An output in another format keeps it, or a warning names it."""

    PLACE = "georeferencing"
    AFFINE = "voxel sizes and orientation"
    COORDINATES = "coordinates"
    ATTRIBUTES = "units and other attributes"
    OTHER_ARRAYS = "other arrays"
    OTHER_COLUMNS = "other columns"
    TRANSPARENCY = "transparency"
    COLOUR_MODEL = "palette or colour model"
    PROFILE = "colour profile"
    EXIF = "EXIF"
    RESOLUTION = "resolution"
    TIMES = "frame times"
    TRACKS = "sound and other tracks"
    METADATA = "other metadata"


class Coordinate(NamedTuple):
    """A variable that places the data, in the terms of the CF conventions."""

    dimensions: tuple[str, ...]
    stored: Array
    attributes: dict[str, Any]


class Expected(NamedTuple):
    """What the history of a mender held. A few rows cannot tell by themselves which columns are values."""

    values: tuple[str, ...] = ()
    has_columns: bool = False  # whether they make an axis, even if only one of them is there
    classes: Mapping[str, Any] = MappingProxyType({})
    passed: tuple[str, ...] = ()  # the columns that were left as they are


@dataclass(frozen=True, kw_only=True)
class Request:
    """The flags that say how to read a file."""

    variable: str | None = None
    missing: tuple[str, ...] = ()  # as typed
    index: tuple[str, ...] = ()
    values: tuple[str, ...] = ()
    add_rows: bool = False
    dates: str | None = None  # "dmy" or "mdy"
    decimal: str | None = None  # "." or ","
    duplicates: str | None = None  # what to do with rows that share their keys
    keep: tuple[str, ...] = ()  # text among numbers that is to stay
    encoding: str | None = None  # of a text file
    named: tuple[tuple[str, str], ...] = ()  # flags and the variables that they name, which are values in a table
    marker: str | None = None  # the columns whose codes mark the gaps, and which are no values
    categories: tuple[str, ...] = ()  # those of them that hold classes; "" stands for all the data
    stations: tuple[str, ...] = ()  # columns that have a place, and so can be filled even if they have no value
    expected: Expected | None = None  # for a mender; it is empty while the history is read
    files: tuple[Path, ...] = ()  # if several are one data set
    titles: tuple[str, ...] = ()  # if the table's header is known to hold these, with nothing but data below it
    helps: bool = False  # a mask or a covariate: one that is the same in all the files is read from the first
    must_stream: Callable[[Shape, np.dtype[Any]], bool] | None = None  # asked by the formats that can stream

    @property
    def sought(self) -> str:
        """What a file lacks if no table is found in it."""
        return f"header with the columns {listed(self.titles)}" if self.titles else "rows of numbers"


def listed(names: Iterable[str], most: int = 8) -> str:
    shown = [" ".join(name.split()) for name in names]
    return (
        ", ".join(shown) if len(shown) <= most else f"{', '.join(shown[: most - 2])} and {len(shown) - most + 2:,} more"
    )


@dataclass(kw_only=True)
class Source(ABC):
    """An opened file. Arrays are NumPy's, or Dask's where the file is streamed."""

    path: Path
    array: Any  # numbers, with NaN wherever the file itself, or `Request.missing`, marks a gap
    domain: Any = None  # false where no value exists or may be written
    axis_names: tuple[str, ...] | None = None
    coordinates: dict[int, Any] = field(default_factory=dict)  # a label for each slice of some axes, for plots
    ordered: Axes | None = None  # only if the format knows every ordered axis
    time_axis: int | None = None
    columns: Axes = ()  # the axes of a table's columns
    regular: Axes = ()  # those that were laid out in even steps, whatever their labels
    samples: Axes = ()  # those that list subjects, in no order
    utc_offsets: Array | None = None  # of the labels along time
    bounds: tuple[float | None, float | None] | None = None  # what the file can store
    understood: list[str] = field(default_factory=list)  # short sentences for the summary
    warnings: list[str] = field(default_factory=list)
    variable: str | None = None  # the array's name in the file
    attributes: dict[str, Any] = field(default_factory=dict)
    places: dict[int, Any] = field(default_factory=dict)  # for an axis of stations, columns of their coordinates
    classes: dict[str, Any] = field(default_factory=dict)  # for columns of text, what each code stands for
    titles: tuple[str, ...] = ()  # of all the columns of a table
    limits: Limits | None = None  # of the cells that state only one, such as "<0.5"
    groups: Array | None = None  # for each row, its class in each column of text that has a few
    subjects: dict[str, Array] = field(default_factory=dict)  # for columns that name them, that of each row
    flags: list[Flag] = field(default_factory=list)  # its quality flags, once they are read
    flag_names: tuple[str, ...] = ()  # the variables of the file that are linked to it as such
    band_names: dict[int, tuple[str, ...]] = field(default_factory=dict)  # for the axis of the bands, in a map
    unfilled: dict[str, int] = field(default_factory=dict)  # the gaps that are not in `array`, by their reason
    plane: tuple[int, int] | None = None  # the axes of rows and columns, in pictures and maps
    is_map: bool = False
    cell_axes: Axes | None = None  # in a series of maps, the axes that place a cell
    surface: Surface | None = None  # a land mask in the same file
    instances: Instances | None = None  # if the array is ragged
    absent_times: int = 0  # for which a series of grids has no map
    float_frames: bool = False  # a new folder gets files like the input's, and not PNG
    supports: dict[str, Coordinate] = field(default_factory=dict)
    linked: dict[str, Callable[[], Coordinate]] = field(default_factory=dict)  # bounds and the like, read on demand
    holds: set[Content] = field(default_factory=set)
    taken: frozenset[str] = frozenset()  # names in the file, which a companion must not replace
    stores: Stores = field(default_factory=Stores)
    # What the command adds, for the writing.
    history: str = ""
    covariates: tuple[str, ...] = ()
    kinds: Any = "real"  # the name of each entry's kind; it broadcasts to the array

    @property
    def name(self) -> str:
        """The variable, without the groups that hold it."""
        return (self.variable or "data").rpartition("/")[2]

    def note(self, content: Content, held: Any) -> None:
        if held:
            self.holds.add(content)

    def settled(self) -> dict[str, Any]:
        """What was guessed in reading it, as flags that would read a shorter file in the same way."""
        return {}

    def columns_as_flags(self, pattern: str) -> list[Flag]:
        """In a table, the columns of this name, in which * stands for anything."""
        return []

    @property
    def can_erase(self) -> bool:
        """Whether a copy can have a gap where the file has a value."""
        return True

    def marks(self) -> Any:
        """The file read as a mask."""
        return (self.array != 0) & ~np.isnan(self.array)

    @abstractmethod
    def check_output(self, path: Path) -> list[str]:
        """Raise ValueError if a result cannot be written in the format of `path`. Returns any warnings."""

    @abstractmethod
    def write(self, path: Path, data: Any, changed: Any) -> None:
        """Write a copy of the file in which the `changed` entries, and nothing else, come from `data`.

        Where a changed entry is NaN, the copy gets a gap.

        `path` is a temporary name with the output's suffix; the caller renames it.
        """

    @abstractmethod
    def write_companion(self, path: Path, array: Any, name: str) -> None:
        """Write standard errors, flags or a foreground, one for each entry, in the file's own layout."""

    def write_annotated(self, path: Path, data: Any, changed: Any, annotations: Mapping[str, Any]) -> None:
        """As `write`, with these companions in the same file."""
        self.write(path, data, changed)
        for name, array in annotations.items():
            self.write_companion(path, array, name)
