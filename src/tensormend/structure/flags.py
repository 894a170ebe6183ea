"""Quality flags: which variable each one speaks of, and which of its codes call a reading bad.

A flag tells of a measurement, so it is never filled, and never helps a fill.
"""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ..core.axes import listed
from ..core.notes import Note

Attributes = Mapping[str, Any]

_QUALITY = r"(?:qc|qa|qf|qartod|(?:qc|qa|quality)?[_ .-]?flags?|(?:qc|qartod)_(?:agg|rollup|tests?))"
_VERDICTS = {"rejected": 1, "bad": 1, "invalid": 1, "valid": 0}  # the code for a bad reading, in a column of 0 and 1
_FLAG_NAMES = (
    re.compile(rf"(?P<variable>.+?)[_ .-](?:{_QUALITY}|(?P<verdict>{'|'.join(_VERDICTS)}))", re.IGNORECASE),
    re.compile(rf"{_QUALITY}[_ .-](?P<variable>.+)", re.IGNORECASE),
    re.compile(r"(?P<variable>.+[a-z\d])(?:QC|Flag)"),
)
_OF_QUALITY = re.compile(r"(?<![a-z])(qc|qa|qartod|quality|flags?)(?![a-z])", re.IGNORECASE)
_BAD = {"bad", "fail", "failed", "invalid", "reject", "rejected", "error", "erroneous", "wrong", "missing"}
_REDEEMED = {"no", "not", "non", "good", "filled", "interpolated", "corrected", "estimated"}
_OCEAN_CODES = (1, 2, 3, 4, 5, 8, 9)  # of QARTOD, Argo, OceanSITES and SeaDataNet, in all of which 4 is bad
_OCEAN_BAD = 4
_SHOWN = 6  # names that a note lists


class Code(NamedTuple):
    """A flag has this code where `flag & mask == value`; or, with no mask, where it equals the value."""

    value: float
    mask: int | None = None
    meaning: str = ""

    def __str__(self) -> str:
        return self.meaning or f"{self.value:g}"


@dataclass(frozen=True, eq=False, kw_only=True)
class Flag:
    name: str
    variable: str  # the one that it speaks of
    codes: Any  # numbers, which may be lazy; they broadcast to the `region`
    attributes: Attributes = field(default_factory=dict)
    region: tuple[slice, ...] | None = None  # the variable's part of the data, if that holds several

    def bad_codes(self) -> list[Code]:
        """By their meanings; or, with none, by a convention that the name and the codes leave in no doubt."""
        if meant := meant_codes(self.attributes):
            return [code for code in meant if _is_bad(code.meaning)]
        verdict = _verdict(self.name)
        if verdict is not None:
            return [Code(_VERDICTS[verdict])] if self._holds_only((0, 1)) else []
        if re.search("qc|qartod", self.name, re.IGNORECASE) and self._holds_only(_OCEAN_CODES):
            # Where most readings have a 4, it is a grade on some other scale. A few rows cannot tell.
            flagged = int((~np.isnan(self.codes)).sum())
            if int((self.codes == _OCEAN_BAD).sum()) <= max(30, flagged / 2):
                return [Code(_OCEAN_BAD)]
        return []

    def is_unexplained(self) -> bool:
        """Whether it tells readings apart, by numbers whose meaning is not given."""
        if meant_codes(self.attributes) or not isinstance(self.codes, np.ndarray):
            return False
        return len(np.unique(self.codes[self.codes >= 0])) > 1

    def _holds_only(self, codes: Sequence[int]) -> bool:
        """A negative number marks the lack of a flag."""
        return bool((np.isin(self.codes, codes) | ~(self.codes >= 0)).all())


def meant_codes(attributes: Attributes) -> list[Code]:
    """The codes to which the CF conventions (3.5) give a meaning.

    >>> meant_codes({"flag_masks": [1, 4], "flag_meanings": "land cloud"})[1]
    Code(value=4, mask=4, meaning='cloud')
    """
    meanings = attributes.get("flag_meanings", "")
    meanings = meanings.split() if isinstance(meanings, str) else list(map(str, np.ravel(meanings)))
    values = _numbers(attributes.get("flag_values"))
    masks = [int(mask) for mask in _numbers(attributes.get("flag_masks"))]
    if len(meanings) != len(values or masks) or (values and masks and len(values) != len(masks)):
        return []
    return [Code((values or masks)[n], masks[n] if masks else None, meaning) for n, meaning in enumerate(meanings)]


def _numbers(attribute: Any) -> list[float]:
    """Some files list them in a text."""
    if isinstance(attribute, str):
        return [float(number) for number in re.findall(r"-?\d+", attribute)]
    numbers = np.ravel([] if attribute is None else attribute)
    return numbers.tolist() if numbers.dtype.kind in "iuf" else []


def _is_bad(meaning: str) -> bool:
    """
    >>> [_is_bad(meaning) for meaning in ("bad_data", "FAIL", "no_error", "suspect", "missing_value_filled")]
    [True, True, False, False, False]
    """
    words = set(re.findall("[a-z]+", meaning.lower()))
    return bool(words & _BAD) and not words & _REDEEMED


def _verdict(name: str) -> str | None:
    found = _FLAG_NAMES[0].fullmatch(name)
    return found["verdict"].lower() if found and found["verdict"] else None


def named_codes(given: Iterable[Any], attributes: Attributes) -> list[Code]:
    """The codes that the user gave as numbers, as meanings, or as bits from bit0 on.

    >>> named_codes(["3", "bit2"], {})
    [Code(value=3.0, mask=None, meaning=''), Code(value=4, mask=4, meaning='bit2')]
    """
    meant = {code.meaning.lower(): code for code in meant_codes(attributes)}
    codes = []
    for text in (str(one).strip() for one in given):
        if text.lower() in meant:
            codes.append(meant[text.lower()])
        elif bit := re.fullmatch(r"bit([1-5]?\d|6[0-2])", text.lower()):
            codes.append(Code(1 << int(bit[1]), 1 << int(bit[1]), text))
        elif re.fullmatch(r"-?\d+(\.\d*)?", text):
            codes.append(Code(float(text)))
        else:
            meanings = f", or one of {', '.join(code.meaning for code in meant.values())}" if meant else ""
            raise ValueError(f"has no code {text!r}; a code is a number, or a bit such as bit3{meanings}")
    return codes


def holding(flags: Any, codes: Iterable[Code]) -> Any:
    """Where the flags, which may be lazy, have any of the codes. A flag that is NaN has none."""
    is_there = ~np.isnan(flags)

    def has(code: Code) -> Any:
        if code.mask is None:
            return flags == code.value
        bits = np.where(is_there, flags, 0).astype(np.int64)
        return is_there & (bits & code.mask == int(code.value))

    return reduce(np.logical_or, map(has, codes), is_there & False)


def links_by_name(names: Sequence[str], *, is_in_time: bool = True) -> dict[str, str]:
    """For each name that is another's with the mark of a flag, that other.

    Unless the data `is_in_time`, a name such as claim_rejected tells of the world and not of a sensor.

    >>> links_by_name(["H", "qc_H", "TEMP", "TEMP_QC", "sleep", "sleep_quality"])
    {'qc_H': 'H', 'TEMP_QC': 'TEMP'}
    """
    # A variable's title may end in its unit, which its flag's lacks.
    known = {re.sub(r"\s*[(\[].*[)\]]$", "", name).casefold(): name for name in names}
    known |= {name.casefold(): name for name in names}
    links = {}
    for name in names:
        for pattern in _FLAG_NAMES:
            found = pattern.fullmatch(name)
            if found and found["variable"].casefold() in known and (is_in_time or not _verdict(name)):
                links[name] = known[found["variable"].casefold()]
    return links


def is_lone_flag(name: str) -> bool:
    """Whether the name is that of a flag, and names no variable."""
    return bool(re.fullmatch(_QUALITY, name, re.IGNORECASE))


def links_in(variables: Mapping[str, Attributes]) -> dict[str, list[str]]:
    """For each flag in a data set, the variables that it speaks of: by CF's `ancillary_variables`, or else by name."""
    by_name = links_by_name(list(variables))
    links: dict[str, list[str]] = {}
    for name, attributes in variables.items():
        owners = [one for one, own in variables.items() if name in str(own.get("ancillary_variables", "")).split()]
        has_codes = bool({"flag_values", "flag_masks", "flag_meanings"} & attributes.keys())
        is_called_so = bool(_OF_QUALITY.search(name))
        # Codes alone may be classes of land cover, which are data.
        if (
            name in by_name
            or is_lone_flag(name)
            or str(attributes.get("standard_name", "")).endswith(("status_flag", "quality_flag"))
            or "flag_masks" in attributes
            or (has_codes and (owners or is_called_so))
        ):
            links[name] = owners or ([by_name[name]] if name in by_name else [])
    return links


@dataclass(frozen=True)
class FlaggedBad(Note):
    """Readings that became gaps."""

    flags: tuple[str, ...]
    code: str  # a bad one of the first flag
    count: int | None  # None if the data is lazy

    def __str__(self) -> str:
        code = self.code if self.code.isdecimal() else repr(self.code)
        return f"{self._finding}; keep={{{self.flags[0]!r}: {code}}} trusts those with that code"

    def for_command(self) -> str:
        return f"{self._finding}; --keep {self.flags[0]}={self.code} trusts those with that code"

    @property
    def _finding(self) -> str:
        readings = "any readings" if self.count is None else f"{self.count:,} reading{'s' * (self.count > 1)}"
        return f"took {readings} flagged bad in {_some(self.flags)} as gaps"


@dataclass(frozen=True)
class UnexplainedFlags(Note):
    flags: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self._finding}; gaps= can mark the bad ones"

    def for_command(self) -> str:
        return f"{self._finding}; --gaps {self.flags[0]}=CODES marks the bad ones"

    @property
    def _finding(self) -> str:
        return f"nothing says what the codes of {_some(self.flags)} mean, so all readings are used"


def _some(names: Collection[str]) -> str:
    return listed([*list(names)[:_SHOWN], *["more"] * (len(names) > _SHOWN)])
