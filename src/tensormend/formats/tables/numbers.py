"""Read a column's cells as numbers: the spellings of a gap, decimal commas, and marks between thousands."""

import fnmatch
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...algebra.types import Array
from ...containers.censored_cells import stated_limits
from ...structure.censoring import CENSORED
from ...structure.codes import SparedCode
from ...structure.evident_codes import may_be_reading, readings_among_codes
from ..typed_codes import as_number, split, typed_for
from .number_style import NumberStyle
from .table import Column, Table

_GAP = (
    r"|n[./]?a\.?|n\. a\.|[+-]?nan|nan\(ind\)|nat|<na>|#n/?a( n/a)?"
    r"|null|\(null\)|\\n|none|nil|missing|no ?data|undefined"
    r"|n/d|k\.? ?a\.?|[-–—]+|\.+|\?+|\*+|-?1\.#(ind|qnan)0*"
    r"|#(value!|div/0!|ref!|num!|name\?|null!|nv|wert!|zahl!|bezug!|valeur!|n/d)"
)
_GROUPING = " \u00a0\u202f\u2009'’"
_UNSIGNED = r"(?:(?:\d+|[1-9]\d{0,2}(?:[G]\d{3})+|[1-9]\d?(?:[G]\d\d)+[G]\d{3})(?:M\d*)?|M\d+)(?:[eE][+-]?\d+)?"
_NUMBER = {
    mark: "[+-]?" + _UNSIGNED.replace("G", other + _GROUPING).replace("M", f"[{mark}]") for mark, other in (".,", ",.")
}
_AFFIXES = re.compile(r"([$€£¥] ?)?[+−-]?[\d.,\s']*\d(\s?(?:[%‰€£$]|°[CF]?))?")
_LOOKALIKES = str.maketrans("０１２３４５６７８９．，－＋−", "0123456789.,-+-")
_NEGATIVES = {"−{}": r"^−(.*\d.*)$", "({})": r"^\(([\d.,' ]*\d)\)$", "{}-": r"^([\d.,' ]*\d)-$"}
_IDENTIFIER = re.compile(r"0\d+|-?\d{17,}")
_SAMPLE = 2000

is_gap = re.compile(_GAP, re.IGNORECASE).fullmatch
_NUMERAL = re.compile(rf"(?:[$€£¥] ?)?(?:{'|'.join(_NUMBER.values())})(?:\s?(?:[%‰€£$]|°[CF]?))?|[+-]?inf")


def is_numeral(text: str) -> bool:
    plain = text.translate(_LOOKALIKES)
    return any(
        _NUMERAL.fullmatch(form) for form in (plain, plain.removesuffix("-"), re.sub(r"^\((.*)\)$", r"\1", plain))
    )


@dataclass(frozen=True, eq=False)
class Numbers:
    """A column that holds numbers."""

    values: Array  # NaN wherever there is none
    style: NumberStyle
    strange: Array  # cells that are neither a number nor a gap
    kept: Array  # cells that are to be left alone
    identifies: bool = False  # has leading zeros, or more digits than a float holds
    classes: tuple[str, ...] = ()  # if the values are codes for texts
    limits: Array | None = None  # two rows: what a cell such as "<0.5" lies below, and above; or NaN

    @classmethod
    def none(cls, column: Column) -> Self:
        rows = len(column.codes)
        return cls(np.full(rows, np.nan), NumberStyle(), np.zeros(rows, bool), column.closed())


def _matching(texts: pa.Array, pattern: str, ignore_case: bool = False) -> Array:
    return pc.match_substring_regex(texts, f"^(?:{pattern})$", ignore_case=ignore_case).to_numpy(zero_copy_only=False)


def gap_texts(texts: pa.Array) -> Array:
    return _matching(texts, _GAP, ignore_case=True)


def holds_nothing(column: Column) -> bool:
    untyped = column.times is None and (column.numbers is None or np.isnan(column.numbers).all())
    return bool(untyped and column.locked is None and len(column.texts) < 20 and gap_texts(column.texts).all())


def codes_in(typed: Sequence[str]) -> tuple[float, ...]:
    """Those of the user's marks for a gap that are numbers."""
    return tuple(code for code in map(as_number, typed) if code is not None)


class _Texts:
    """The distinct texts of a column, and which of them are numbers under each decimal mark."""

    def __init__(self, column: Column, missing: Sequence[str], keep: Sequence[str]) -> None:
        self.column, texts = column, column.texts
        missing, keep = typed_for(column.title, missing), _texts_for(column, keep)
        self.style = NumberStyle()
        self.gap, self.kept = np.zeros((2, len(texts)), bool)
        plain = _matching(texts, r"[+-]?\d+(?:\.\d*)?(?:[eE][+-]?\d+)?")
        others = texts.filter(~plain)
        self.gap[~plain] = gap_texts(others) | _named(others, missing)
        self.kept[~plain] = _named(others, keep)
        self.censored = np.zeros(len(texts), bool)
        self.censored[~plain] = _matching(others, CENSORED.pattern) & ~self.kept[~plain]
        self.gap |= self.censored
        rest = ~(plain | self.gap | self.kept)
        if rest.any():
            texts = self._bare(texts, rest)
        self.texts = texts
        usable = ~(self.gap | self.kept)
        self.fits = {
            ".": _matching(texts, _NUMBER["."]) & usable if rest.any() else plain,
            ",": _matching(texts, _NUMBER[","]) & usable,
        }

    def _bare(self, texts: pa.Array, rest: Array) -> pa.Array:
        """In ASCII digits, with the minus in front, and without a unit such as % that the column's cells share."""
        found = _AFFIXES.fullmatch(texts[int(np.argmax(rest))].as_py())
        if found and any(found.groups()) and rest.sum() > 0.5 * (~self.gap).sum():
            prefix, suffix = found.groups("")
            self.style, texts = NumberStyle(prefix=prefix, suffix=suffix), pc.utf8_trim(texts, prefix + suffix)
        for form, pattern in _NEGATIVES.items():
            if pc.any(pc.match_substring_regex(texts, pattern)).as_py():
                self.style, texts = (
                    replace(self.style, negative=form),
                    pc.replace_substring_regex(texts, pattern, r"-\1"),
                )
        if pc.any(pc.match_substring_regex(texts, f"[{''.join(map(chr, _LOOKALIKES))}]")).as_py():
            for code, replacement in _LOOKALIKES.items():
                texts = pc.replace_substring(texts, chr(code), chr(replacement))
        return texts

    @cached_property
    def holds_numbers(self) -> bool:
        counts = np.bincount(self.column.codes, minlength=len(self.texts))
        numeral = self.fits["."] | self.fits[","]
        words = ~(numeral | self.gap | self.kept)
        stored = 0 if self.column.numbers is None else np.count_nonzero(~np.isnan(self.column.numbers))
        # Most cells may say "<0.5" or "off", but in few different ways. Codes such as "PC 17599" come in many.
        ways = np.count_nonzero(words & ~_matching(self.texts, r"[<>≤≥].*")) if words.any() else 0
        numbers, distinct = counts[numeral].sum() + stored, numeral.sum() + stored
        if ways > max(5, 0.1 * distinct):
            return False
        return bool(numbers >= max(1, counts[words].sum()) or distinct > 3 * ways)

    def votes(self) -> int:
        """Positive if the cells prove a decimal point, and negative if a comma."""
        return int(self.fits["."].sum()) - int(self.fits[","].sum())

    def marked(self) -> Array:
        """The texts, such as 1,234, that mean one number with a decimal point and another with a comma."""
        return self.fits["."] & self.fits[","] & _matching(self.texts, r".*[.,].*")

    def has_hundreds(self) -> bool:
        """Beside 870 and 950, the mark in 1,020 is no decimal one. A lone 999 may be a code."""
        hundreds = np.count_nonzero(_matching(self.texts, r"[1-9]\d\d"))
        if self.column.numbers is not None:
            hundreds += len(np.unique(self.column.numbers[np.abs(self.column.numbers - 550) < 450]))
        return bool(hundreds > 1)

    def read(self, mark: str, codes: tuple[float, ...]) -> Numbers:
        column, fits = self.column, self.fits[mark]
        plain = self.texts.filter(fits)
        grouping = f"[{_GROUPING}{',' if mark == '.' else '.'}]"
        grouped = plain.filter(pc.match_substring_regex(plain, grouping))
        thousands = re.findall(grouping, grouped[0].as_py())[0] if len(grouped) else ""
        plain = pc.replace_substring_regex(plain, grouping, "") if thousands else plain
        plain = pc.replace_substring(plain, ",", ".") if mark == "," else plain

        distinct = np.full(len(fits), np.nan)
        distinct[fits] = plain.cast(pa.float64()).to_numpy()
        values = distinct[column.codes]
        if column.numbers is not None:
            values = np.where(np.isnan(column.numbers), values, column.numbers)
        coded = np.isin(values, codes)
        if column.numbers is not None and column.numbers.dtype == np.float32:
            coded |= np.isin(column.numbers, np.array(codes, np.float32))
        values[coded] = np.nan

        sample = np.flatnonzero(~np.isnan(values))
        sample = sample[:: max(1, len(sample) // _SAMPLE) | 1]
        written = column.codes[sample][fits[column.codes[sample]]]
        texts = plain.take((np.cumsum(fits) - 1)[written]).to_pylist()
        if column.numbers is not None and 2 * len(written) <= len(sample):
            style = NumberStyle.of_numbers(column.numbers[sample])
        else:
            style = NumberStyle.of_texts(texts)
        precision = {name: getattr(style, name) for name in ("decimals", "least_decimals", "exponent")}
        style = replace(self.style, mark=mark, thousands=thousands, **precision)
        strange = ~(fits | self.gap | self.kept)[column.codes] | np.isinf(values)
        kept = self.kept[column.codes] | column.closed()
        identifies = any(map(_IDENTIFIER.fullmatch, texts))
        limits = self._limits(mark)
        if limits is not None:
            strange |= self.censored[column.codes] & np.isnan(limits).all(0)
            style = _fine_enough(style, limits)
        return Numbers(values, style, strange & ~kept, kept, identifies, limits=limits)

    def _limits(self, mark: str) -> Array | None:
        if not self.censored.any():
            return None
        limits = np.full((2, len(self.censored)), np.nan)
        limits[:, self.censored] = stated_limits(self.column.texts.filter(self.censored).to_pylist(), mark)
        return limits[:, self.column.codes]


def _fine_enough(style: NumberStyle, limits: Array) -> NumberStyle:
    """Rounding must neither carry a fill past its limit, nor leave it a choice of only 0 and the limit."""
    stated = np.unique(limits[np.isfinite(limits) & (limits != 0)])
    if style.decimals is None or style.exponent or not len(stated):
        return style
    two_digits = 1 - int(np.floor(np.log10(np.abs(stated).min())))
    return replace(style, decimals=max(style.decimals, two_digits)).holding(stated)


def _texts_for(column: Column, keep: Sequence[str]) -> list[str]:
    """A number to keep is a reading, and the library's affair."""
    return [text for text in typed_for(column.title, keep) if as_number(text) is None]


def _named(texts: pa.Array, patterns: Sequence[str]) -> Array:
    """The texts that the user listed, in which * stands for anything."""
    if not patterns:
        return np.zeros(len(texts), bool)
    literal = (re.sub(r"[?\[]", r"[\g<0>]", pattern.strip()) for pattern in patterns)
    either = re.compile("|".join(map(fnmatch.translate, literal)), re.IGNORECASE)
    return np.array([bool(either.match(text)) for text in texts.to_pylist()], bool)


def read_numbers(
    table: Table, decimal: str | None, missing: Sequence[str], keep: Sequence[str], wanted: Sequence[int]
) -> tuple[dict[int, Numbers], list[str]]:
    """The columns that hold numbers, or that are `wanted` as such; and what had to be inferred."""
    every = {n: _Texts(column, missing, keep) for n, column in enumerate(table.columns) if column.times is None}
    numeric = {number: texts for number, texts in every.items() if texts.holds_numbers or number in wanted}
    if not numeric:
        return {n: flags for n, column in enumerate(table.columns) if (flags := _truth_values(column))}, []
    votes = {number: np.sign(texts.votes()) for number, texts in numeric.items()}
    usual = {1: ".", -1: ",", 0: None}[np.sign(sum(votes.values()))]
    marks = {number: decimal or {1: ".", -1: ",", 0: usual}[vote] for number, vote in votes.items()}
    notes: list[str] = []
    if None in marks.values():
        usual, notes = _undecided_mark(table, {number: numeric[number] for number in marks if not marks[number]})
    elif "," in marks.values() and not decimal:
        notes = ["The decimal mark is a comma."]
    settled = {number: marks[number] or usual or "." for number in numeric}
    codes, code_notes = _codes_by_column(numeric, settled, missing, keep)
    return {number: texts.read(settled[number], codes[number]) for number, texts in numeric.items()}, notes + code_notes


def _codes_by_column(
    columns: dict[int, _Texts], marks: dict[int, str], missing: Sequence[str], keep: Sequence[str]
) -> tuple[dict[int, tuple[float, ...]], list[str]]:
    """A code for all columns spares those in which it is to be kept, or is evidently a reading."""
    titles = {number: texts.column.title for number, texts in columns.items()}
    codes = {
        number: set(codes_in(typed_for(title, missing))) - set(codes_in(typed_for(title, keep)))
        for number, title in titles.items()
    }
    notes = []
    named = [(name, as_number(text)) for name, text in map(split, missing)]
    doubtful = list(filter(may_be_reading, codes_in(typed_for(None, missing))))
    values = [texts.read(marks[number], ()).values for number, texts in columns.items() if doubtful]
    for code in doubtful:
        spared = [list(columns)[place] for place in readings_among_codes(code, values)]
        spared = [number for number in spared if (titles[number], code) not in named]
        for number in spared:
            codes[number].discard(code)
        if spared:
            notes.append(f"{SparedCode.of(code, [titles[number] for number in spared]).for_command()}.")
    return {number: tuple(own) for number, own in codes.items()}, notes


def class_gaps(column: Column, missing: Sequence[str], keep: Sequence[str]) -> Array:
    """For each of the texts, whether it is a gap. Among words, "none" is one more."""
    gaps = gap_texts(column.texts) & ~_matching(column.texts, "none|nil", ignore_case=True)
    kept = _named(column.texts, typed_for(column.title, keep))
    return (gaps & ~kept) | _named(column.texts, typed_for(column.title, missing))


def read_classes(column: Column, missing: Sequence[str], keep: Sequence[str]) -> Numbers:
    """A code for each different text."""
    column = column.as_texts()
    texts, gaps = np.array(column.texts.to_pylist(), object), class_gaps(column, missing, keep)
    classes = np.unique(texts[~gaps])
    values = np.where(gaps, np.nan, np.searchsorted(classes, texts))[column.codes]
    return Numbers(values, NumberStyle(0), np.zeros(len(values), bool), column.closed(), classes=tuple(classes))


def _truth_values(column: Column) -> Numbers | None:
    """A mask may say TRUE and FALSE."""
    if not _matching(column.texts, "true|false", ignore_case=True).all():
        return None
    values, none = _matching(column.texts, "true", ignore_case=True)[column.codes], np.zeros(len(column.codes), bool)
    return Numbers(values.astype(np.float64), NumberStyle(0), none, none)


def _undecided_mark(table: Table, columns: dict[int, _Texts]) -> tuple[str, list[str]]:
    """No cell proves the decimal mark: all are whole numbers, or like 1,234."""
    fault = None
    for number, texts in columns.items():
        marked = texts.marked()
        if not marked.any():
            continue
        row = int(np.argmax(marked[texts.column.codes]))
        text = texts.column.text(row)
        if "." in text and table.separator == ",":
            return ".", []
        mark = "," if "." in text else "."
        if texts.has_hundreds():
            return mark, [f"Took the mark in {text} to separate thousands; --decimal says otherwise."]
        if "," in text or table.separator == ";" or texts.column.numbers is not None:
            problem = f"the mark in {text!r} may be a decimal one or separate thousands"
            fault = fault or table.fault(row, number, f"{problem}; pass --decimal . or --decimal ,")
    if fault:
        raise fault
    return ".", []
