"""How a text file was saved: its encoding and its separator."""

import codecs
import csv
import io
import math
import re
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ...runtime.extras import require
from ..source import FileError
from .header import WORD, kind_of

# Digits and a few names are no language, and statistics of letters misjudge them: 5 € is then UTF-16, and °C Japanese.
# So the library gets one byte to weigh, and takes the first of these that a mark or the bytes allow.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
_MARK = "\ufeff"
_SAMPLE = 1 << 18  # bytes
_SAMPLE_ROWS = 400
SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}


class Charset(NamedTuple):
    """Text is worked on as UTF-8, and goes back to exactly the bytes that it came from."""

    name: str
    mark: str = ""  # of the byte order

    def encode(self, utf8: bytes) -> bytes:
        return (self.mark + utf8.decode()).encode(self.name)


def decode(path: Path, raw: bytes, told: str | None) -> tuple[bytes, Charset]:
    """The text as UTF-8: by the user's encoding, or else by the one that charset_normalizer finds."""
    require("a text file", "charset_normalizer")
    from charset_normalizer import from_bytes

    try:
        name = told or from_bytes(raw, steps=1, chunk_size=1, threshold=math.inf, cp_isolation=_ENCODINGS)[0].encoding
        name = codecs.lookup(name).name
        if name in ("utf-16", "utf-32"):  # which would write the machine's own byte order
            name += "-be" if raw.startswith((codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)) else "-le"
        name = "utf-8" if name in ("ascii", "utf-8-sig") else name
        text = raw.decode(name)
    except LookupError:
        raise FileError(f"--encoding takes a name such as utf-8, cp1250 or gb18030, not {told!r}") from None
    except UnicodeDecodeError as error:
        raise FileError(f"{path} is not {told} text at byte {error.start + 1:,}; check --encoding") from None
    if len(re.findall(r"[\0-\x08\x0e-\x19]", text[:4096])) > 0.03 * len(text[:4096]):
        raise FileError(
            f"{path} is not text; it may be cut off, compressed or mislabelled, or need --encoding utf-16-le"
        )
    if told and text.encode(name) != raw:
        raise FileError(f"{path} would not come back byte for byte from {told}; check --encoding, or save it as UTF-8")
    return text.removeprefix(_MARK).encode(), Charset(name, _MARK if text.startswith(_MARK) else "")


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


def separator_of_header(utf8: bytes, titles: tuple[str, ...]) -> str | None:
    """The one that makes cells of all these titles in some line. Prose in other rows then cannot mislead."""
    for line in utf8[:_SAMPLE].decode(errors="ignore").casefold().splitlines()[:_SAMPLE_ROWS] if titles else ():
        for separator in SEPARATORS:
            if {cell.strip(' "') for cell in line.split(separator)} >= {*titles}:
                return separator
    return None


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
