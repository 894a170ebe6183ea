"""How a column writes its numbers, so that a fill looks like its neighbours."""

import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...algebra.types import Array

_PARTS = re.compile(r"[+-]?(\d*)(?:\.(\d*))?(?:([eE])([+-]?\d+))?")
_FLOAT_DIGITS = 15
_USUAL = 0.99  # a few cells with many more digits, as an average leaves, do not set the precision


@dataclass(frozen=True)
class NumberStyle:
    decimals: int | None = None  # None keeps every digit
    least_decimals: int = 0  # zeros at the end are dropped down to this many
    exponent: str = ""  # "e" or "E" for scientific notation, in which `decimals` counts the mantissa's
    mark: str = "."
    thousands: str = ""
    prefix: str = ""
    suffix: str = ""
    negative: str = "-{}"

    @classmethod
    def of_texts(cls, plain: list[str]) -> Self:
        """From a sample of numbers as Python would read them."""
        parts = [found.groups("") for found in map(_PARTS.fullmatch, plain) if found]
        if not parts:
            return cls()
        parts = [part for part in parts if (part[0] + part[1]).strip("0")] or parts
        written = np.array([len(fraction) for _, fraction, _, _ in parts])
        letters = [letter for _, _, letter, _ in parts if letter]
        scientific = len(letters) > 0.9 * len(parts)
        powers = np.array([0 if scientific else int(power[:5] or 0) for *_, power in parts])
        decimals = max(0, int(np.quantile(written - powers, _USUAL, method="higher")))
        least = min(decimals, int(np.quantile(written, 1 - _USUAL, method="lower")))
        return cls(decimals, least, letters[0] if scientific else "")

    @classmethod
    def of_numbers(cls, sample: Array) -> Self:
        """For numbers that are stored as such: the fewest decimals that hold nearly all of them."""
        sample = sample[np.isfinite(sample) & (sample != 0)]
        if not len(sample):
            return cls(0)
        exact, slack = sample.astype(np.float64), 4 * np.finfo(sample.dtype).eps
        # With nearly as many digits as the type holds, any number looks rounded.
        most = np.finfo(sample.dtype).precision - 1 - int(np.log10(np.median(np.abs(exact))))
        for decimals in range(min(max(most, 1), 30)):
            if np.mean(np.abs(exact.round(decimals) - exact) <= slack * np.abs(exact)) >= _USUAL:
                return cls(decimals)
        return cls()

    def holding(self, values: Array) -> Self:
        """With the decimals that all of `values` need, and not just nearly all."""
        if self.decimals is None or self.exponent:
            return self
        fitting = (n for n in range(self.decimals, _FLOAT_DIGITS) if np.array_equal(values.round(n), values, True))
        return replace(self, decimals=next(fitting, None))

    def rounded(self, values: Array, avoid: tuple[float, ...] = ()) -> Array:
        """To the column's precision, but never onto one of the codes for a gap."""
        values = values.astype(np.float64)
        if self.decimals is None or self.exponent or self.decimals > 2 * _FLOAT_DIGITS:
            return values
        step, result = 10.0**-self.decimals, values.copy()
        coarse = np.abs(values) < step * 10**_FLOAT_DIGITS
        result[coarse] = values[coarse].round(self.decimals)
        away = np.where(values < result, -step, step)
        while step > 1e-9 and (hit := np.isin(result, avoid) & coarse).any():
            result[hit] = (result[hit] + away[hit]).round(self.decimals)
        return result + 0.0  # no negative zero

    def spell(self, values: Array) -> list[str]:
        """
        >>> NumberStyle(2, 1, mark=",", thousands=".", suffix=" €").spell(np.array([1234.5, 0.25]))
        ['1.234,5 €', '0,25 €']
        """
        distinct, codes = np.unique(values, return_inverse=True)
        texts = [self._plain(value) for value in distinct.tolist()]
        if (self.mark, self.thousands, self.prefix, self.suffix) != (".", "", "", ""):
            marks = str.maketrans({".": self.mark, ",": self.thousands})
            texts = [f"{self.prefix}{text.translate(marks)}{self.suffix}" for text in texts]
        if self.negative != "-{}":
            texts = [
                self.negative.format(t.replace("-", "", 1)) if v < 0 else t
                for t, v in zip(texts, distinct, strict=True)
            ]
        return np.array(texts, object)[codes].tolist()

    def _plain(self, value: float) -> str:
        if self.exponent:
            return f"{value:.{self.decimals}{self.exponent}}"
        if self.decimals is None or (self.decimals > self.least_decimals and abs(value) > 10.0 ** (15 - self.decimals)):
            return repr(value).removesuffix("" if self.least_decimals else ".0")
        text = f"{value:{',' if self.thousands else ''}.{self.decimals}f}"
        if spare := self.decimals - self.least_decimals:
            return (text[:-spare] + text[-spare:].rstrip("0")).removesuffix(".")
        return text
