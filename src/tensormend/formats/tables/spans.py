"""Where each cell of a delimited text lies, found for the whole file at once."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...algebra.types import Array

_QUOTE, _CR, _LF = b'"\r\n'


class OpenQuoteError(ValueError):
    def __init__(self, position: int) -> None:
        self.position = position


class Spans:
    """Cell `k` is `data[starts[k]:ends[k]]`, quotes included. Row `r` has `counts[r]` cells, from `firsts[r]` on."""

    def __init__(self, data: bytes, separator: str) -> None:
        self.data, self.bytes = data, np.frombuffer(data, np.uint8)
        ends: Array = np.flatnonzero((self.bytes == ord(separator)) | (self.bytes == _LF) | (self.bytes == _CR))
        if b'"' in data:
            ends = ends[np.searchsorted(self._quotes(separator), ends) % 2 == 0]
        marks: Array = self.bytes[ends]
        following = ends + 1
        if b"\r\n" in data:
            pairs = np.flatnonzero((marks[:-1] == _CR) & (marks[1:] == _LF) & (np.diff(ends) == 1))
            following[pairs] += 1
            ends, marks, following = (np.delete(array, pairs + 1) for array in (ends, marks, following))
        self.terminated = data.endswith((b"\n", b"\r"))
        if not self.terminated:
            ends, marks, following = np.append(ends, len(data)), np.append(marks, _LF), np.append(following, len(data))
        starts, last = np.concatenate([[0], following[:-1]]), marks != ord(separator)
        self.line_starts = np.concatenate([[0], following[last]])
        self.line_ends = ends[last]
        row_ends = np.flatnonzero(last) + 1
        if separator == " ":  # any number of spaces is one separator
            filled = ends > starts
            starts, ends, row_ends = starts[filled], ends[filled], np.cumsum(filled)[last]
        self.starts, self.ends = starts, ends
        self.field_widths: Array = np.zeros(0, np.intp)  # of all columns but the last, if they are fixed
        self.counts = np.diff(row_ends, prepend=0)
        self.firsts = row_ends - self.counts

    def _quotes(self, separator: str) -> Array:
        """Where quoted stretches begin and end. A quote inside a cell, as in 5" pipe, is only text."""
        quotes = np.flatnonzero(self.bytes == _QUOTE)
        border = np.zeros(256, bool)
        border[[ord(separator), _CR, _LF, _QUOTE]] = True
        opens, closes = quotes[::2], quotes[1::2]
        beside = np.concatenate([opens[opens > 0] - 1, closes[closes < len(self.data) - 1] + 1])
        if len(opens) == len(closes) and border[self.bytes[beside]].all():
            return quotes
        edge = re.escape(separator.encode()) + rb"\r\n"
        cell = re.compile(rb'(?<![^%b]) *"(?:[^"]++|"")*+(?:("(?= *(?:[%b]|\Z)))|\Z)' % (edge, edge))
        found = []
        for match in cell.finditer(self.data):
            if not match[1]:
                raise OpenQuoteError(match.start())
            found += [match.start(), match.end() - 1]
        return np.array(found, np.intp)

    def align(self, rows: Array, width: int) -> bool:
        """Where spaces pad `width` columns to fixed places, make each cell of `rows` its whole field, blank or not."""
        letters = np.append(np.flatnonzero(self.bytes & 0xC0 != 0x80), len(self.bytes))  # where each one starts
        owners = np.repeat(np.arange(len(self)), self.counts)
        is_chosen = np.isin(owners, rows)
        lines, line_ends = (np.searchsorted(letters, edge) for edge in (self.line_starts[:-1], self.line_ends))
        starts, ends = (
            np.searchsorted(letters, x[is_chosen]) - lines[owners[is_chosen]] for x in (self.starts, self.ends)
        )
        size = ends.max() + 1
        used = np.cumsum(np.bincount(starts, minlength=size) - np.bincount(ends, minlength=size)) > 0
        edges = np.flatnonzero(np.diff(used, prepend=False))
        is_padded = (ends - starts + 1).sum() < (line_ends - lines + 1)[rows].sum()
        if len(edges) != 2 * width or not is_padded:
            return False

        # The spaces between two columns belong to the later one, unless the cells there line up on the left.
        lefts, rights = edges[::2], edges[1::2]
        column = np.searchsorted(rights, starts, "right")
        is_ragged = np.bincount(column, ends != rights[column], width) > 0
        is_left = is_ragged | (
            np.append(False, is_ragged[:-1]) & (np.bincount(column, starts != lefts[column], width) == 0)
        )
        cuts = np.where(is_left[1:], lefts[1:] - 1, rights[:-1])
        fields = (np.append(0, cuts + 1), np.append(cuts, size + len(letters)))
        new = (letters[np.minimum(lines[rows, None] + x, line_ends[rows, None])].ravel() for x in fields)
        self.field_widths = np.diff(cuts, prepend=-1) - 1
        self.firsts[rows] = len(self.starts) + width * np.arange(len(rows))
        self.counts[rows] = 1 + np.searchsorted(cuts, (line_ends - lines)[rows])
        self.starts, self.ends = (np.append(old, x) for old, x in zip((self.starts, self.ends), new, strict=True))
        return True

    def __len__(self) -> int:
        return len(self.counts)

    def row(self, row: int) -> list[str]:
        cells = slice(self.firsts[row], self.firsts[row] + self.counts[row])
        spans = zip(self.starts[cells].tolist(), self.ends[cells].tolist(), strict=True)
        texts = (self.data[start:end].decode().strip().strip("\x1a") for start, end in spans)
        return [text[1:-1].replace('""', '"').strip() if re.fullmatch('(?s)".*"', text) else text for text in texts]

    def of_column(self, rows: Array, column: int) -> tuple[Array, Array]:
        """A row that is too short has an empty span at its end."""
        cells, there = self.firsts[rows] + column, self.counts[rows] > column
        if there.all():
            return self.starts[cells], self.ends[cells]
        cells, line_ends = np.where(there, cells, 0), self.line_ends[rows]
        return np.where(there, self.starts[cells], line_ends), np.where(there, self.ends[cells], line_ends)

    def texts(self, rows: Array, column: int) -> pa.Array:
        """The cells of `rows`, which must be in order, without their quotes."""
        offsets = np.column_stack(self.of_column(rows, column)).astype(np.int64, copy=False).ravel()
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(self.data)]
        # Every second string of this view is a cell; the others are what lies between.
        texts = pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers).take(np.arange(0, len(offsets), 2))
        if _QUOTE not in np.frombuffer(texts.buffers()[2] or b"", np.uint8):
            return texts
        texts = pc.utf8_trim_whitespace(texts)
        quoted = pc.and_(pc.starts_with(texts, '"'), pc.ends_with(texts, '"'))
        return pc.if_else(quoted, pc.replace_substring(pc.utf8_slice_codeunits(texts, 1, -1), '""', '"'), texts)

    def line_number(self, row: int) -> int:
        return line_at(self.data, int(self.line_starts[row]))


def line_at(data: bytes, position: int) -> int:
    return 1 + sum(sign * data.count(end, 0, position) for sign, end in ((1, b"\n"), (1, b"\r"), (-1, b"\r\n")))
