"""The elements of a MATLAB v5 file.

SciPy reads these files, but cannot write back objects, function handles or the classes of compactly stored numbers.
Here one array's numbers are replaced, and every other byte is kept.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...algebra.types import Array, Shape

HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CLASSES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], 6))
_FIRST_FIELD = {2: 5, 3: 6}  # for a struct and an object, how many parts come before the fields
_OPAQUE = 17  # a class object, which has no shape before its name
_COMPLEX, _LOGICAL = 0x800, 0x200
_NUMBERS = 3  # the part of a numeric array that follows its flags, shape and name
_PEEK = 4096


class Element(NamedTuple):
    kind: int
    body: memoryview
    start: int
    end: int


class MatArray(NamedTuple):
    name: str
    shape: Shape
    dtype: np.dtype[Any]  # of its class
    route: tuple[int, ...]  # which element holds it, at each depth


class Mat5:
    def __init__(self, content: bytes) -> None:
        self.content, self.order = memoryview(content), "<" if content[126:HEADER] == b"IM" else ">"
        self.elements = list(self._split(self.content, HEADER))
        if not self.elements or self.elements[-1].end > len(content):
            raise ValueError("the end is missing")

    def arrays(self) -> Iterator[MatArray]:
        """The numeric arrays, those in the fields of a struct too."""
        for index, element in enumerate(self.elements):
            head = self._parts(element, _PEEK)
            if head and self._flags(head) & 0xFF in (*_CLASSES, *_FIRST_FIELD) and len(head[2].body):
                parts = self._parts(element) if self._flags(head) & 0xFF in _FIRST_FIELD else head
                yield from self._search(bytes(head[2].body).decode(errors="replace"), parts, (index,))

    def names(self) -> list[str]:
        """Of all variables, whatever their class."""
        heads = (self._parts(element, _PEEK) for element in self.elements)
        names = (head[1 if self._flags(head) & 0xFF == _OPAQUE else 2].body for head in heads if len(head) > 2)
        return [bytes(name).decode(errors="replace") for name in names if len(name)]

    def read(self, found: MatArray) -> Array:
        """The numbers as stored, which may be in a smaller type than their class."""
        parts = self.elements
        for index in found.route:
            parts = self._parts(parts[index])
        real, *imaginary = (
            np.frombuffer(numbers.body, self.order + _TYPES[numbers.kind]).reshape(found.shape, order="F")
            for numbers in parts[_NUMBERS : _NUMBERS + (2 if found.dtype.kind == "c" else 1)]
        )
        return real + 1j * imaginary[0] if imaginary else real

    def replaced(self, found: MatArray, array: Array) -> Iterator[bytes | memoryview]:
        """The pieces of a file in which `array` stands for the numbers of `found`."""
        kind = next(kind for kind, name in _TYPES.items() if name == array.dtype.str[1:])
        numbers = self._element(kind, array.astype(self.order + _TYPES[kind], copy=False).tobytes("F"))
        old = self.elements[found.route[0]]
        new = self._rebuilt(old, (*found.route[1:], _NUMBERS), numbers)
        if old.kind == _COMPRESSED:
            new = zlib.compress(new)
            new = struct.pack(self.order + "II", _COMPRESSED, len(new)) + new
        header = bytearray(self.content[:HEADER])
        (objects,) = struct.unpack_from(self.order + "Q", header, 116)  # where the data of class objects begins
        if old.start < objects < len(self.content):
            struct.pack_into(self.order + "Q", header, 116, objects + len(new) - (old.end - old.start))
        yield from (bytes(header), self.content[HEADER : old.start], new, self.content[old.end :])

    def _rebuilt(self, matrix: Element, route: tuple[int, ...], numbers: bytes) -> bytes:
        body = self._body(matrix)
        part = list(self._split(body))[route[0]]
        new = self._rebuilt(part, route[1:], numbers) if route[1:] else numbers
        return self._element(_MATRIX, b"".join([body[: part.start], new, body[part.end :]]))

    def _search(self, name: str, parts: list[Element], route: tuple[int, ...]) -> Iterator[MatArray]:
        flags = self._flags(parts) if parts else 0
        if flags & 0xFF not in (*_CLASSES, *_FIRST_FIELD):
            return
        shape = tuple(np.frombuffer(parts[1].body, self.order + "i4").tolist())
        if flags & 0xFF in _CLASSES:
            dtype = "c16" if flags & _COMPLEX else "?" if flags & _LOGICAL else _CLASSES[flags & 0xFF]
            yield MatArray(name, shape, np.dtype(dtype), route)
        elif math.prod(shape) == 1:
            first = _FIRST_FIELD[flags & 0xFF]
            (width,), names = struct.unpack(self.order + "i", parts[first - 2].body), bytes(parts[first - 1].body)
            for index, field in enumerate(parts[first:]):
                own = names[index * width : (index + 1) * width].partition(b"\0")[0].decode(errors="replace")
                yield from self._search(f"{name}.{own}", self._parts(field), (*route, first + index))

    def _flags(self, parts: list[Element]) -> int:
        return struct.unpack_from(self.order + "I", parts[0].body)[0]

    def _parts(self, matrix: Element, limit: int = 0) -> list[Element]:
        return list(self._split(self._body(matrix, limit)))

    def _body(self, matrix: Element, limit: int = 0) -> memoryview:
        if matrix.kind != _COMPRESSED:
            return matrix.body
        # The tag inside gives the size, and nothing beyond that is unpacked.
        size = limit or 8 + struct.unpack(self.order + "II", zlib.decompressobj().decompress(matrix.body, 8))[1]
        return memoryview(zlib.decompressobj().decompress(matrix.body, size + 8))[8:]

    def _split(self, content: memoryview, start: int = 0) -> Iterator[Element]:
        while start + 8 <= len(content):
            kind, size = struct.unpack_from(self.order + "II", content, start)
            if kind >> 16:  # up to four bytes share the tag
                element = Element(kind & 0xFFFF, content[start + 4 : start + 4 + (kind >> 16)], start, start + 8)
            else:
                end = start + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
                element = Element(kind, content[start + 8 : start + 8 + size], start, end)
            yield element
            start = element.end

    def _element(self, kind: int, body: bytes) -> bytes:
        return b"".join([struct.pack(self.order + "II", kind, len(body)), body, bytes(-len(body) % 8)])
