"""How a file stores numbers: their type, their packing, and the codes that stand for a gap."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..algebra.types import Array
from ..structure.limits import looks_like_code
from .source import FileError

ERASED = math.inf  # among fills: the entry is to become a gap


@dataclass(frozen=True)
class Encoding:
    """A value is `stored * scale + offset`. `codes` and `valid` are in stored units.

    Where bands differ in their packing, `scale` and `offset` are arrays that broadcast to the data.
    """

    dtype: np.dtype[Any]
    scale: Any = 1.0
    offset: Any = 0.0
    codes: tuple[float, ...] = ()
    valid: tuple[float, float] = (-math.inf, math.inf)

    @property
    def packed(self) -> bool:
        return bool(np.any(self.scale != 1) or np.any(self.offset != 0))

    @property
    def has_valid_range(self) -> bool:
        return self.valid != (-math.inf, math.inf)

    @property
    def gap(self) -> Any:
        """What to store for a gap; None if nothing stands for one."""
        if self.dtype.kind in "fc":
            return next(iter(self._stored_codes()), np.nan)
        held = range(np.iinfo(self.dtype).min, np.iinfo(self.dtype).max + 1) if self.dtype.kind in "iu" else ()
        return next((code for code in self._stored_codes() if code in held), None)

    @property
    def float_type(self) -> np.dtype[Any]:
        # A large offset would use up the digits of float32.
        coarse = np.any(abs(self.offset) > 1e6 * abs(self.scale))
        return np.result_type(self.dtype.newbyteorder("="), np.float64 if coarse else np.float32)

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest number that may be stored."""
        if self.dtype.kind in "fc":
            largest = float(np.finfo(self.dtype).max)
            return max(-largest, self.valid[0]), min(largest, self.valid[1])
        least, most = (0, 1) if self.dtype.kind == "b" else (np.iinfo(self.dtype).min, np.iinfo(self.dtype).max)
        top = most if float(most) == most else math.nextafter(most, 0)
        return math.ceil(max(least, self.valid[0])), math.floor(min(top, self.valid[1]))

    @property
    def bounds(self) -> tuple[float | None, float | None]:
        """`limits` as values, with None for an end that no data comes near."""
        with np.errstate(over="ignore"):
            ends = np.array([limit * self.scale + self.offset for limit in self.limits])
        low, high = float(ends.min()), float(ends.max())
        return None if low < -1e18 else low, None if high > 1e18 else high

    def with_missing(self, typed: tuple[str, ...]) -> Self:
        """With the user's codes too, which are values, or stored numbers where they cannot be values."""
        codes = list(self.codes)
        for text in typed:
            try:
                value = float(text)
            except ValueError:
                raise FileError(f"--missing takes a number for this kind of file, not {text!r}") from None
            stored = (value - self.offset) / self.scale
            possible = not np.ndim(stored) and self.limits[0] <= stored <= self.limits[1]
            if self.packed and possible:
                codes.append(stored if self.dtype.kind == "f" else round(stored))
            if not (self.packed and possible) or (looks_like_code(value) and not 0 < value < 999):
                codes.append(value)
        return replace(self, codes=tuple(codes))

    def decode(self, stored: Array) -> Array:
        """New floats, with NaN for the gaps."""
        stored = np.asarray(stored).astype(self.dtype, copy=False)
        values = stored.astype(self.float_type, order="C")
        if self.packed:
            values *= self.scale
            values += self.offset
        for code in self._stored_codes():
            np.putmask(values, stored == code, np.nan)
        if self.has_valid_range:
            np.putmask(values, self._outside(stored), np.nan)
        if self.dtype.kind in "iu" and self.dtype.itemsize == 8 and (np.abs(values) > 2**53).any() and not self.packed:
            raise FileError("integers past 2**53 fit no float; subtract an offset, or name a code with --missing")
        return values

    def count_invalid(self, stored: Array) -> int:
        """How many numbers are gaps only because they lie outside the valid range."""
        if not self.has_valid_range:
            return 0
        stored = np.asarray(stored).astype(self.dtype, copy=False)
        return int(np.count_nonzero(~np.isin(stored[self._outside(stored)], self._stored_codes())))

    def _outside(self, stored: Array) -> Array:
        return (stored < self.limits[0]) | (stored > self.limits[1])

    def encode(self, values: Array) -> Array:
        """The nearest numbers that the file can store and that do not stand for a gap."""
        if self.dtype.kind == "c":  # it is never packed, and has no range
            return np.where(values == ERASED, self.gap, values).astype(self.dtype)
        exact = (values.astype(np.float64) - self.offset) / self.scale
        stored = (exact if self.dtype.kind == "f" else np.rint(exact)).clip(*self.limits).astype(self.dtype)
        for code in self._stored_codes():
            hit = stored == code
            if hit.any():
                below, above = self._neighbour(code, -1), self._neighbour(code, 1)
                if below is None or above is None:
                    stored[hit] = above if below is None else below
                else:
                    stored[hit] = np.where(exact[hit] - below < above - exact[hit], below, above)
        if self.gap is not None:
            stored[values == ERASED] = self.gap
        return stored

    def patched(self, stored: Array, fills: Array) -> Array:
        """A copy of `stored` with `fills` wherever they are not NaN."""
        written, copy = ~np.isnan(fills), np.array(stored)
        if self.gap is None:
            written &= fills != ERASED
        scale, offset = (
            np.broadcast_to(x, copy.shape)[written] if np.ndim(x) else x for x in (self.scale, self.offset)
        )
        copy[written] = replace(self, scale=scale, offset=offset).encode(fills[written])
        return copy

    def _stored_codes(self) -> list[Any]:
        if self.dtype.kind in "fc":
            with np.errstate(over="ignore"):
                return [self.dtype.type(code) for code in self.codes if not math.isnan(code)]
        return [int(code) for code in self.codes if float(code).is_integer()]

    def _neighbour(self, code: Any, direction: int) -> Any:
        while code in self._stored_codes():
            floating = self.dtype.kind == "f"
            code = np.nextafter(code, self.dtype.type(direction * math.inf)) if floating else code + direction
        return code if self.limits[0] <= code <= self.limits[1] else None
