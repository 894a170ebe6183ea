"""How a text file was saved: its encoding and its separator."""

import codecs
import csv
import io
import re
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ...runtime.extras import require
from ..source import FileError
from .header import WORD, kind_of

_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950", "cp1252"]
_SAMPLE = 1 << 18  # bytes
_SAMPLE_ROWS = 400
SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}


class Charset(NamedTuple):
    """Text is worked on as UTF-8, and goes back to exactly the bytes that it came from."""

    name: str
    mark: bytes = b""
    guessed: bool = False

    def encode(self, utf8: bytes) -> bytes:
        return self.mark + (utf8 if self.name == "utf-8" else utf8.decode().encode(self.name))


def decode(path: Path, raw: bytes, told: str | None) -> tuple[bytes, Charset]:
    mark = next((mark for mark in _MARKS if raw.startswith(mark)), b"")
    raw, head = raw[len(mark) :], raw[:4096]
    wide = [
        name for name, part in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])) if part.count(0) > 0.6 * len(part)
    ]
    found = _MARKS.get(mark) or (wide[0] if len(wide) == 1 else "utf-8")
    name, guessed = _chosen(path, told, found, bool(mark)) if told else found, False
    try:
        utf8 = raw if name == "utf-8" and raw.isascii() else raw.decode(name).encode()
    except UnicodeDecodeError as error:
        if told:
            raise FileError(f"{path} is not {told} text at byte {error.start + 1:,}; check --encoding") from None
        if name != "utf-8" or (error.reason == "unexpected end of data" and not raw[: error.start].isascii()):
            raise FileError(f"{path} is not whole {name.upper()} text; it may be cut off or damaged") from None
        name, guessed = _code_page(raw), True
        utf8 = raw.decode(name).encode()
    if len(re.findall(rb"[\0-\x08\x0e-\x19]", utf8[:4096])) > 0.03 * len(utf8[:4096]):
        raise FileError(f"{path} is not text, whatever its name says; it may be compressed, damaged or mislabelled")
    if told and utf8.decode().encode(name) != raw:
        raise FileError(f"{path} would not come back byte for byte from {told}; check --encoding, or save it as UTF-8")
    return utf8, Charset(name, mark, guessed)


def _chosen(path: Path, told: str, found: str, marked: bool) -> str:
    """The user's encoding, in the byte order that the file shows."""
    try:
        "".encode(told)
        name = codecs.lookup(told).name.removesuffix("-sig")
    except LookupError:
        raise FileError(f"--encoding takes a name such as utf-8, cp1250 or gb18030, not {told!r}") from None
    if marked and not found.startswith(name):
        raise FileError(f"{path} begins with the mark of {found.upper()}, so it is not {told}; leave --encoding out")
    return found if found.startswith(name) else f"{name}-le" if name in ("utf-16", "utf-32") else name


def _code_page(raw: bytes) -> str:
    """A wrong guess garbles the names in the summary and in a conversion, but never a copy."""
    guesses = ["cp1252"]
    if re.search(rb"[\x80-\xff]{4}", raw[:_SAMPLE]):  # Western accents come in ones and twos
        require("text in a Windows code page", "charset_normalizer")
        from charset_normalizer import from_bytes

        words = re.findall(rb"[^\0-\x2f;]*[\x80-\xff][^\0-\x2f;]*", raw[:_SAMPLE])
        guesses[:0] = [match.encoding for match in from_bytes(b" ".join(words[:500]), cp_isolation=_CODE_PAGES)]
    for name in guesses:
        with suppress(UnicodeError):
            if raw.decode(name).encode(name) == raw:
                return name
    return "latin-1"


def find_separator(utf8: bytes, decimal: str | None) -> str:
    """The one that splits the rows most evenly into clean cells. A lone column gets one that it does not hold."""
    sample = utf8[:_SAMPLE].decode(errors="ignore").replace("\0", "")
    if told := re.match(r'"?sep=([\t;,|])', sample):
        return told[1]
    scores = {separator: _score(sample, separator) for separator in SEPARATORS if separator in sample}
    if _is_lone_column(sample, decimal):
        scores.pop(",", None)
    best = max(scores, key=lambda separator: scores[separator], default=",")
    return best if scores.get(best, 0) > 0.2 else ";" if "," in sample else ","


def _score(sample: str, separator: str) -> float:
    rows = []
    with suppress(csv.Error):
        for row in csv.reader(io.StringIO(sample, newline=None), delimiter=separator, skipinitialspace=True):
            if any(row) and not re.match(r"#(\s|#|$)", row[0]):
                rows.append(row)
            if len(rows) == _SAMPLE_ROWS:
                break
    rows = rows[len(rows) // 3 :]
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths:
        return 0
    cells = [cell.strip() for row in rows[:: max(1, len(rows) // 10)] for cell in row[:30]]
    split_badly = sum(bool(re.search(r"[\t;|]|,.*,", cell)) and kind_of(cell) == WORD for cell in cells) / len(cells)
    evenness = (max(widths.values()) + widths.total()) / (2 * len(rows))
    return evenness * (1 - split_badly) * {" ": 0.45, ",": 0.9}.get(separator, 1)


def _is_lone_column(sample: str, decimal: str | None) -> bool:
    """One column of numbers with decimal commas."""
    first, *lines = sample.splitlines()[:_SAMPLE_ROWS] or [""]
    numbers = all(re.fullmatch(r"[+-]?[\d.]+(,\d+)?|[^,\d]*", line.strip()) for line in lines[:-1] or lines)
    return numbers and ("," not in first or decimal == ",")
