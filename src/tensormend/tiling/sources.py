"""The data and its masks, read one window at a time."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, Self, TypeVar

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.types import Array, Axes, Shape
from ..core.inputs import (
    Input,
    Left,
    as_booleans,
    as_mask,
    broadcast_part,
    check_exact,
    float_type,
    infinite_value,
    read_input,
)
from ..runtime.threads import parallel_map
from ..structure.meaning import Meaning
from .grid import Region, shrunk, within

Out = TypeVar("Out")
_LARGEST_PART = 2**21  # entries


@dataclass(frozen=True, eq=False)
class Window:
    """A part of the data, in memory. Its arrays may be views of the user's."""

    region: Region
    data: Array
    known: Array  # the readings to learn from
    domain: Array | None
    left: Array  # why an entry is not to be written, or 0
    kept: Array | None = None  # codes that are not used, and come back as they are
    wrong: Array | None = None  # codes that are replaced

    @classmethod
    def of(cls, region: Region, arrays: Mapping[str, Array]) -> "Window":
        """From the parts of the layers that lie over `region`."""
        data = arrays["data"]
        if "gap codes" in arrays:
            data = np.where(arrays["gap codes"], np.nan, data.astype(float_type(data), copy=False))
        known = ~np.isnan(data) if data.dtype.kind == "f" else np.ones(data.shape, bool)
        for name in ("gaps", "masked"):
            if name in arrays:
                known &= ~as_mask(name, arrays[name], data.shape)
        if "observed" in arrays:
            known &= as_mask("observed", arrays["observed"], data.shape)
        domain = None
        if "domain" in arrays:
            domain = as_mask("domain", arrays["domain"], data.shape)
            known &= domain
        if data.dtype.kind in "iu" and data.dtype.itemsize > 4 and known.any():
            check_exact(data[known])
        left = np.broadcast_to(arrays.get("left", np.int8(0)), data.shape)

        kept = wrong = None
        if "kept codes" in arrays:
            kept = known & arrays["kept codes"]
            known &= ~kept
        elif "wrong codes" in arrays:
            coded = known & arrays["wrong codes"]
            kept = coded & (left > 0)
            wrong = coded & (left == 0)
            known &= ~coded
        return cls(region, data, known, domain, left, kept, wrong)

    @cached_property
    def missing(self) -> Array:
        """The entries that could have a value, and have none that stays."""
        missing = ~self.known if self.domain is None else self.domain & ~self.known
        return missing if self.kept is None else missing & ~self.kept

    @cached_property
    def gaps(self) -> Array:
        """The entries that a method must estimate."""
        leaves_some = any(self.left.strides) or self.left.flat[0]
        return self.missing & (self.left == 0) if leaves_some else self.missing

    @property
    def to_fill(self) -> Array:
        """Those of them that had no value at all."""
        return self.gaps if self.wrong is None else self.gaps & ~self.wrong

    @property
    def stays_empty(self) -> Array:
        """For each gap that is not filled, the reason; and else 0. A covariate's gaps do not count."""
        return self.left * (self.missing & (self.left != Left.COVARIATE))

    def check_finite(self) -> None:
        if self.data.dtype.kind == "f" and (infinite := np.isinf(self.data) & self.known).any():
            corner = [part.start for part in self.region]
            raise infinite_value(np.argwhere(infinite)[0] + corner)

    def part(self, region: Region) -> "Window":
        here = within(region, self.region)
        names = ("data", "known", "domain", "left", "kept", "wrong")
        arrays = {name: getattr(self, name)[here] for name in names if getattr(self, name) is not None}
        return replace(self, region=region, **arrays)

    def pose(self, meaning: Meaning) -> Input:
        """The problem that this part of the data poses. `meaning` is that of the whole."""
        own = meaning.taken(self.region)
        given = read_input(
            self.data,
            observed=self.known,
            domain=self.domain,
            axes=own.axes,
            bounds=own.ends,
            seed=own.seed,
            unit=own.unit,
        )
        if self.kept is not None:
            given = given.keeping(self.kept)
        given = replace(given.leaving(self.left), wrong=self.wrong)
        return given.exact() if meaning.copies_readings and meaning.unit is None else given


@dataclass(frozen=True, eq=False)
class Layers:
    """The array "data", and any of these, which broadcast to it. They are NumPy's, and may be mapped from a file.

    - "gaps" and "observed": the user's masks
    - "masked": the gaps that the container marks other than by NaN
    - "domain": false where no value exists
    - "left": why an entry is not to be written, or 0
    - "gap codes": where the data holds a code such as -9999, which is read as NaN
    - "kept codes" or "wrong codes": where it holds a value that is not used, and comes back or is replaced
    """

    arrays: dict[str, Any]

    def __post_init__(self) -> None:
        for name, layer in self.arrays.items():
            as_mask(name, np.broadcast_to(False, layer.shape), self.shape)

    @property
    def shape(self) -> Shape:
        return tuple(self.arrays["data"].shape)

    @property
    def survey_limit(self) -> float:
        """The entries that may be read before the work starts."""
        return math.inf

    @property
    def leaves_gaps(self) -> bool:
        """Whether any gap may be marked to stay empty."""
        return "left" in self.arrays

    def within(self, domain: Any) -> Self:
        """The same layers, with no more than this in their domain."""
        if "domain" in self.arrays:
            domain = domain & as_booleans("domain", self.arrays["domain"])
        return replace(self, arrays=self.arrays | {"domain": domain})

    def leaving(self, reasons: Any) -> Self:
        """The same layers, with more entries that are not to be written. Of two reasons, the higher counts."""
        if isinstance(reasons, np.ndarray) and not reasons.any():
            return self
        if "left" in self.arrays:
            reasons = np.maximum(reasons, self.arrays["left"])
        return replace(self, arrays=self.arrays | {"left": reasons})

    def with_codes(self, marks: Any, *, are_wrong: bool) -> Self:
        """The same layers, in which the marked values are not used. If they `are_wrong`, they are replaced too."""
        return self._marked("wrong codes" if are_wrong else "kept codes", marks)

    def with_gaps(self, marks: Any) -> Self:
        """The same layers, in which the marked values are read as NaN."""
        return self._marked("gap codes", marks)

    def filling(self, entries: Array) -> Self:
        """The same layers, in which no limit on runs of gaps keeps these entries empty."""
        if "left" not in self.arrays:
            return self
        left = self.arrays["left"]
        is_lifted = entries & ((left == Left.TOO_LONG) | (left == Left.AT_AN_END))
        return replace(self, arrays=self.arrays | {"left": left * ~is_lifted})

    def masking(self, marks: Any) -> Self:
        """The same layers, with more gaps."""
        return self._marked("masked", marks)

    def _marked(self, name: str, marks: Any) -> Self:
        if name in self.arrays:
            marks = marks | self.arrays[name]
        return replace(self, arrays=self.arrays | {name: marks})

    def loaded(self) -> "Layers":
        """The same layers in memory."""
        return self

    def read(self, region: Region) -> Window:
        parts = {name: np.asarray(broadcast_part(layer, region)) for name, layer in self.arrays.items()}
        return Window.of(region, parts)

    def whole(self) -> Window:
        return self.read(tuple(slice(0, size) for size in self.shape))

    def parts(self, uncut: Axes, size: int | None) -> list[Region]:
        """Regions of about `size` entries that cover the data; with no size, just one.

        They come in an order of which every beginning is spread over the array.
        """
        entries = math.prod(self.shape) if size is None else min(size, _LARGEST_PART)
        regions = list(product(*self.spanning(uncut, entries)))
        return [regions[position] for position in np.random.default_rng(0).permutation(len(regions))]

    def along(self, axis: int | Axes, function: Callable[[Window], Array]) -> Any:
        """Bytes, one for each entry, from a function of windows that span one axis or several."""
        found = np.empty(self.shape, np.int8)
        for region in product(*self.spanning(axis if isinstance(axis, tuple) else (axis,))):
            found[region] = function(self.read(region))
        return found

    def spanning(self, uncut: Axes, entries: int = _LARGEST_PART) -> list[list[slice]]:
        """For each axis, where to cut it for parts of about so many entries that span the `uncut` axes."""
        sides = shrunk(self.shape, other_axes(len(self.shape), *uncut), entries)
        return [
            [slice(at, min(at + side, size)) for at in range(0, size, side)]
            for size, side in zip(self.shape, sides, strict=True)
        ]

    def map(self, function: Callable[[Window], Out], regions: Iterable[Region]) -> list[Out]:
        return parallel_map(lambda region: function(self.read(region)), regions)
