"""The parts of a workbook round its cells: kept in step when rows move, and rid of the old values that they store."""

import itertools
import posixpath
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from html import unescape
from xml.sax.saxutils import escape

import numpy as np
from openpyxl.utils import get_column_letter, quote_sheetname, range_boundaries
from openpyxl.xml.functions import fromstring

from . import formulas
from .formulas import Area, Staleness
from .worksheet import MOST_COLUMNS, TYPES, Worksheet

Parts = dict[str, bytes]  # the files in the archive, by their names

# The elements that may follow calcPr in a workbook.
_AFTER_CALCULATION = (
    rb"<(\w+:)?(?:oleSize|customWorkbookViews|pivotCaches|smartTag|webPublish|fileRecoveryPr|extLst)|</(\w+:)?workbook>"
)
_FORMULA = re.compile(rb"(<(?:\w+:)?(?:f|formula[12]?|sqref|definedName)(?: [^>]*)?(?<!/)>)([^<]+)")
_PLACE = re.compile(rb'( (?:r|ref|sqref)=")([$A-Z\d: ]+)(?=")')
_CHART_CACHE = re.compile(rb"(?s)(<(\w+:|)f>([^<]*)</\2f>\s*)<\2(numCache|strCache)>.*?</\2\4>")


def _related(parts: Parts, part: str) -> Iterator[str]:
    folder, name = posixpath.split(part)
    for target in re.findall(rb'Target="([^"]*)"', parts.get(posixpath.join(folder, "_rels", f"{name}.rels"), b"")):
        if (other := posixpath.normpath(posixpath.join(folder, target.decode())).lstrip("/")) in parts:
            yield other


def _remove(parts: Parts, pattern: bytes) -> None:
    """Take out the parts whose names end so, and every mention of them."""
    for name in list(parts):
        if re.search(pattern + b"$", name.encode()):
            del parts[name]
        elif name.endswith((".rels", "[Content_Types].xml")):
            parts[name] = re.sub(rb'<(Override|Relationship) [^>]*%b"[^>]*/>' % pattern, b"", parts[name])


def move_rows(parts: Parts, sheets: Mapping[str, str], title: str, moved: Callable[[int], int]) -> None:
    """Give the rows of the sheet `title` new numbers, and make all that refers to them follow, as Excel would."""

    def renumbered(found: re.Match[bytes]) -> bytes:
        return found[1] + re.sub(rb"\d+", lambda row: b"%d" % moved(int(row[0])), found[2])

    def on_sheet(found: re.Match[bytes]) -> bytes:
        return _PLACE.sub(renumbered, found[0]) if f'sheet="{escape(title)}"'.encode() in found[0] else found[0]

    _remove(parts, rb"calcChain\.xml")  # only a cache, which Excel makes again
    owners = {part: name for name, part in sheets.items()}
    own = {sheets[title], *_related(parts, sheets[title])}
    for part, xml in parts.items():
        if part.endswith(".xml") and "externalLink" not in part:
            if part in owners and b'"shared"' in xml:  # rows that move apart no longer have one formula
                sheet = Worksheet(xml)
                xml = sheet.unshared(dict(formulas.spelled_out(sheet)))
            xml = _shift_formulas(xml, owners.get(part, ""), title, moved)
            xml = re.sub(rb"<(\w+:)?worksheetSource [^>]*>", on_sheet, xml)
            parts[part] = re.sub(rb"<[^>]*>", lambda tag: _PLACE.sub(renumbered, tag[0]), xml) if part in own else xml
        elif part.endswith(".vml") and part in own:  # the boxes of comments, whose rows count from 0
            parts[part] = re.sub(rb"(?<=:Row>)\d+", lambda row: b"%d" % (moved(int(row[0]) + 1) - 1), xml)


def _shift_formulas(xml: bytes, own: str, title: str, moved: Callable[[int], int]) -> bytes:
    def shift(found: re.Match[bytes]) -> bytes:
        return found[1] + escape(formulas.shifted(unescape(found[2].decode()), own, title, moved)).encode()

    return _FORMULA.sub(shift, xml)


def drop_stale(parts: Parts, sheets: Mapping[str, str], workbook: str, title: str, keys: Collection[int]) -> None:
    """Drop what was worked out from the cells `keys` of the sheet `title`."""
    _remove(parts, rb"thumbnail\.\w+")
    derived = (name for name in sheets if re.search(rb"[<:]f[ >]", parts[sheets[name]]) or _pivots(parts, sheets[name]))
    parsed = {name: Worksheet(parts[sheets[name]]) for name in derived}
    staleness = Staleness(parsed, _names(parts, sheets, workbook))
    for row, column in (divmod(key, MOST_COLUMNS) for key in keys):
        staleness.mark(Area(title, slice(row, row + 1), range(column, column + 1)))
    stale = staleness.spread()
    summaries = {name: _refresh_pivots(parts, name, sheets[name], sheet, staleness) for name, sheet in parsed.items()}
    if any(summaries.values()):
        stale = staleness.spread()
    for name, sheet in parsed.items():
        parts[sheets[name]] = sheet.without_results([*stale[name], *summaries[name]])

    def uncached(found: re.Match[bytes]) -> bytes:
        return found[1] if staleness.depends(unescape(found[3].decode()), title) else found[0]

    for part in filter(re.compile(r"charts/[^/]*\.xml$").search, parts):
        parts[part] = _CHART_CACHE.sub(uncached, parts[part])
    if any(stale.values()):
        parts[workbook] = _recalculating(parts[workbook])


def _names(parts: Parts, sheets: Mapping[str, str], workbook: str) -> Iterator[tuple[str, str]]:
    """Defined names, tables and their columns, each with the formula for which it stands."""
    for name, formula in re.findall(r'definedName [^>]*?\bname="([^"]*)"[^>]*>([^<]*)', parts[workbook].decode()):
        yield name, unescape(formula)
    for title, part in sheets.items():
        for table in (fromstring(parts[other]) for other in _related(parts, part) if "/tables/" in other):
            sheet, name = quote_sheetname(title), table.get("displayName")
            left, top, _, bottom = range_boundaries(table.get("ref"))
            yield name, f"{sheet}!{table.get('ref')}"
            for place, column in enumerate(table.iterfind("{*}tableColumns/{*}tableColumn"), left):
                letters = get_column_letter(place)
                yield f"{name}[{column.get('name')}]", f"{sheet}!{letters}{top}:{letters}{bottom}"


def _pivots(parts: Parts, sheet_part: str) -> list[str]:
    return [part for part in _related(parts, sheet_part) if "pivotTable" in part]


def _refresh_pivots(parts: Parts, name: str, sheet_part: str, sheet: Worksheet, staleness: Staleness) -> list[int]:
    """Have outdated pivot tables made anew on opening, without their copy of the rows. Returns their numbers."""
    entries = []
    for pivot in _pivots(parts, sheet_part):
        for cache in _related(parts, pivot):
            source = fromstring(parts[cache]).find("{*}cacheSource/{*}worksheetSource")
            if source is None or any(key.endswith("}id") for key in source.attrib):  # its rows lie in another file
                continue
            if not staleness.depends(source.get("ref") or source.get("name", ""), source.get("sheet", name)):
                continue
            parts[cache] = _with_flag(parts[cache], b"pivotCacheDefinition", b"refreshOnLoad")
            parts[cache] = re.sub(rb'\s(recordCount|minValue|maxValue)="[^"]*"', b"", parts[cache])
            for records in _related(parts, cache):
                root = re.search(rb"<(\w+:)?pivotCacheRecords[^>]*?(?=/?>)", parts[records])
                parts[records] = re.sub(rb'count="\d+"', b'count="0"', root[0]) + b"/>" if root else parts[records]
            for place in re.findall(rb'location [^>]*?\bref="([^"]*)"', parts[pivot]):
                staleness.mark(Area.of(name, bounds := range_boundaries(place.decode())))
                entries += [entry for entry in sheet.within(bounds) if sheet.types[entry] == TYPES["n"]]
    return entries


def forget_strings(parts: Parts, sheets: Mapping[str, str], replaced: Collection[int]) -> None:
    """Empty those of the `replaced` shared strings that no cell has any more."""
    if not replaced:
        return
    used = set[int]()
    for sheet in (Worksheet(parts[part]) for part in sheets.values()):
        used |= {int(sheet.values[entry] or -1) for entry in np.flatnonzero(sheet.types == TYPES["s"])}
    unused, numbers = set(replaced) - used, itertools.count()

    def emptied(found: re.Match[bytes]) -> bytes:
        return b"<%bsi><%bt/></%bsi>" % ((found[1],) * 3) if next(numbers) in unused else found[0]

    for part in (name for name in parts if name.endswith("sharedStrings.xml")):
        parts[part] = re.sub(rb"(?s)<(\w+:|)si(?:\s*/>|>.*?</\1si>)", emptied, parts[part])


def _with_flag(xml: bytes, element: bytes, flag: bytes) -> bytes:
    xml = re.sub(rb"""\s%b=["']\w+["']""" % flag, b"", xml)
    return re.sub(rb"<(\w+:)?%b\b" % element, rb'\g<0> %b="1"' % flag, xml, count=1)


def _recalculating(xml: bytes) -> bytes:
    """Ask for formulas to be worked out again on opening."""
    if re.search(rb"<(\w+:)?calcPr\b", xml):
        return _with_flag(xml, b"calcPr", b"fullCalcOnLoad")
    added = b'<%bcalcPr fullCalcOnLoad="1"/>%b'
    return re.sub(_AFTER_CALCULATION, lambda found: added % (found[1] or found[2] or b"", found[0]), xml, count=1)
