"""Walk through R's serialization format ("R Internals", section 1.8), and note where each vector lies.

A vector is unpacked only on request, so its length can be checked first, and an object that is of no use costs nothing.
The libraries for this format unpack a whole file, and fail on objects that they do not know.
"""

import io
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import IntEnum
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jpaired._support.errors import InputError
from jpaired.io.columns import UnusableColumnError, as_objects, decoded, label_text, text_of
from jpaired.io.table import MAX_COLUMNS, MAX_ROWS

_NA_INTEGER = -(2**31)
_INTEGER = struct.Struct(">i")
# In ASCII, R writes C's escapes: three octal digits, or one character.
_ESCAPE = re.compile(rb"\\([0-3][0-7]{2}|.)")
_CONTROLS = {b"n": b"\n", b"t": b"\t", b"v": b"\v", b"b": b"\b", b"r": b"\r", b"f": b"\f", b"a": b"\a"}


# The two encodings of a stream: binary and ASCII.


def _unescaped(escape: re.Match[bytes]) -> bytes:
    code = escape[1]
    return bytes([int(code, 8)]) if len(code) == 3 else _CONTROLS.get(code, code)


class _BinaryStream:
    """R's big-endian binary format. Reading past the end raises an `EOFError`."""

    def __init__(self, content: bytes, position: int) -> None:
        self._content = content
        self._file = io.BytesIO(content)
        self._file.seek(position)

    @property
    def position(self) -> int:
        return self._file.tell()

    def at(self, position: int) -> "_BinaryStream":
        return type(self)(self._content, position)

    def string(self, size: int) -> bytes:
        found = self._file.read(size)
        if len(found) != size:
            raise EOFError("it ends too early")
        return found

    def integer(self) -> int:
        return _INTEGER.unpack(self.string(4))[0]

    def numbers(self, dtype: np.dtype[Any], count: int) -> NDArray[Any]:
        return np.frombuffer(self.string(count * dtype.itemsize), dtype.newbyteorder(">")).astype(dtype)

    def skip_numbers(self, dtype: np.dtype[Any], count: int) -> None:
        if self._file.seek(count * dtype.itemsize, io.SEEK_CUR) > len(self._content):
            raise EOFError("it ends too early")


class _AsciiStream(_BinaryStream):
    """R's ASCII format, in which each number and each string has a line of its own."""

    def _line(self) -> bytes:
        line = self._file.readline()
        if not line:
            raise EOFError("it ends too early")
        return line.rstrip(b"\r\n")

    def string(self, size: int) -> bytes:
        text = _ESCAPE.sub(_unescaped, self._line())
        if len(text) != size:
            raise ValueError("a text has not the length that is stated")
        return text

    def integer(self) -> int:
        line = self._line()
        return _NA_INTEGER if line == b"NA" else int(line)

    def _byte(self) -> int:
        return int(self._line(), 16)

    def _real(self) -> float:
        text = self._line().decode()
        if text == "NA":
            return np.nan
        return float.fromhex(text) if "0x" in text else float(text)

    def numbers(self, dtype: np.dtype[Any], count: int) -> NDArray[Any]:
        read = {"i": self.integer, "u": self._byte, "f": self._real}[dtype.kind]
        return np.array([read() for _ in range(count)], dtype)

    def skip_numbers(self, dtype: np.dtype[Any], count: int) -> None:
        for _ in range(2 * count if dtype.kind == "c" else count):
            self._line()


# R's objects, and access to their values and attributes.


class RType(IntEnum):
    SYMBOL = 1
    PAIRLIST = 2
    CLOSURE = 3
    ENVIRONMENT = 4
    PROMISE = 5
    CALL = 6
    SPECIAL = 7
    BUILTIN = 8
    STRING = 9
    LOGICAL = 10
    INTEGER = 13
    DOUBLE = 14
    COMPLEX = 15
    CHARACTER = 16
    DOTS = 17
    LIST = 19
    EXPRESSION = 20
    BYTE_CODE = 21
    POINTER = 22
    WEAK_REFERENCE = 23
    RAW = 24
    S4 = 25
    COMPACT = 238  # R's "ALTREP", such as 1:n
    PAIRLIST_WITH_ATTRIBUTES = 239
    CALL_WITH_ATTRIBUTES = 240
    BASE_ENVIRONMENT = 241
    EMPTY_ENVIRONMENT = 242
    REPEATED_CODE = 243
    FIRST_OF_REPEATED_CODE = 244
    PERSISTENT = 247
    PACKAGE = 248
    NAMESPACE = 249
    BASE_NAMESPACE = 250
    MISSING_ARGUMENT = 251
    UNBOUND = 252
    GLOBAL_ENVIRONMENT = 253
    NULL = 254
    REFERENCE = 255


_LINKED = {RType.PAIRLIST, RType.CLOSURE, RType.PROMISE, RType.CALL, RType.DOTS}
_CODE_WITH_ATTRIBUTES = {RType.PAIRLIST_WITH_ATTRIBUTES, RType.CALL_WITH_ATTRIBUTES}
_LINKED_CODE = {RType.PAIRLIST, RType.CALL, RType.FIRST_OF_REPEATED_CODE, *_CODE_WITH_ATTRIBUTES}
_DTYPES: dict[RType, np.dtype[Any]] = {
    RType.LOGICAL: np.dtype(np.int32),
    RType.INTEGER: np.dtype(np.int32),
    RType.DOUBLE: np.dtype(np.float64),
    RType.COMPLEX: np.dtype(np.complex128),
    RType.RAW: np.dtype(np.uint8),
}
# Bits of the word with which each object starts. Its lowest byte is the type.
_HAS_ATTRIBUTES = 1 << 9
_HAS_TAG = 1 << 10
_IS_LATIN_1 = 1 << 14
_IS_UTF_8 = 1 << 15
_DAMAGE = (EOFError, ValueError, TypeError, LookupError, AssertionError, ArithmeticError, RecursionError, zlib.error)


@dataclass(slots=True)
class RObject:
    """One R object, whose values are not yet unpacked.

    `unpack` gives the values of a vector of numbers, logicals, bytes or text, with None for an NA that is no NaN.

    `items` are those of a list or a pairlist, and `tags` the names in a pairlist. `text` is a symbol's name.
    """

    type: RType
    length: int = 0
    unpack: Callable[[], NDArray[Any]] | None = None
    items: list["RObject"] = field(default_factory=list)
    tags: list[str] = field(default_factory=list)
    text: str = ""
    attributes: dict[str, "RObject"] = field(default_factory=dict)

    def by_tag(self) -> dict[str, "RObject"]:
        return dict(zip(self.tags, self.items, strict=False))


@contextmanager
def refusing_damage(what: str, cure: str) -> Iterator[None]:
    """Values are unpacked late, so damage can show wherever an `RObject` is looked into."""
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise UnusableColumnError(f"{what} is damaged ({str(error)[:80]}). {cure}") from None


def cells_of(vector: RObject | None) -> list[Any]:
    """Return the values of an attribute, or none if it is no plain vector."""
    if vector is None or vector.unpack is None or vector.length > MAX_ROWS:
        return []
    return vector.unpack().tolist()


def attribute(owner: RObject, name: str) -> list[Any]:
    return cells_of(owner.attributes.get(name))


def by_name(listed: RObject | None) -> list[tuple[str, RObject]]:
    """Return the name and the item of each entry of a list or a pairlist."""
    if listed is None:
        return []
    names = listed.tags or [text_of(name) for name in attribute(listed, "names")]
    return list(zip(names, listed.items, strict=False))


# The parser.


def _sequence(rtype: RType, state: RObject) -> RObject:
    length, first, step = cells_of(state)
    if not (length >= 0 and abs(first) < 2**53 and abs(step) == 1):
        raise ValueError("a sequence such as 1:n has impossible bounds")
    dtype = np.int64 if rtype is RType.INTEGER else np.float64
    return RObject(rtype, int(length), lambda: (first + step * np.arange(int(length))).astype(dtype))


def _as_text(numbers: RObject) -> NDArray[Any]:
    assert numbers.unpack is not None
    cells = numbers.unpack().tolist()
    return as_objects([None if cell is None or cell != cell else label_text(cell) for cell in cells])


def _compact(name: str, state: RObject) -> RObject:
    """Return the plain vector that one of R's ALTREP classes stands for."""
    if name == "compact_intseq":
        return _sequence(RType.INTEGER, state)
    if name == "compact_realseq":
        return _sequence(RType.DOUBLE, state)
    if name == "deferred_string":
        return RObject(RType.CHARACTER, state.items[0].length, partial(_as_text, state.items[0]))
    # The package arrow saves the plain vector, and R's wrappers save it as the first of a list.
    if name.startswith(("arrow::", "wrap_")):
        wrapped = state.items[0] if name.startswith("wrap_") else state
        return RObject(wrapped.type, wrapped.length, wrapped.unpack, wrapped.items)
    return RObject(RType.COMPACT)


def _numbers(stream: _BinaryStream, start: int, rtype: RType, length: int) -> NDArray[Any]:
    values = stream.at(start).numbers(_DTYPES[rtype], length)
    if rtype in (RType.DOUBLE, RType.RAW):
        return values
    is_na = values == _NA_INTEGER
    if rtype is RType.LOGICAL:
        values = values.astype(bool)
    if is_na.any():
        values = values.astype(object)
        values[is_na] = None
    return values


class _Parser:
    def __init__(self, stream: _BinaryStream, encoding: str | None) -> None:
        self._stream = stream
        self._encoding = encoding
        self._references: list[RObject] = []

    def _decoded(self, text: bytes, flags: int) -> str:
        if flags & _IS_LATIN_1:
            return text.decode("cp1252", "replace")
        if self._encoding and not flags & _IS_UTF_8:
            try:
                return text.decode(self._encoding)
            except (UnicodeError, LookupError):
                pass  # the guess below serves
        return decoded(text)

    def _strings(self, start: int, length: int) -> NDArray[Any]:
        stream = self._stream.at(start)
        texts: list[str | None] = []
        for _ in range(length):
            flags = stream.integer()
            size = stream.integer()
            texts.append(None if size < 0 else self._decoded(stream.string(size), flags))
        return as_objects(texts)

    def _skip_strings(self, length: int) -> None:
        for _ in range(length):
            self._stream.integer()
            size = self._stream.integer()
            if size >= 0:
                self._stream.string(size)

    def _length(self) -> int:
        length = self._stream.integer()
        if length < 0:
            raise ValueError("a vector has over 2^31 values")
        return length

    def _remembered(self, found: RObject) -> RObject:
        self._references.append(found)
        return found

    def item(self) -> RObject:
        return self._item(self._stream.integer())

    def _item(self, flags: int) -> RObject:
        rtype = RType(flags & 0xFF)
        if rtype is RType.REFERENCE:
            number = flags >> 8 or self._stream.integer()
            return self._references[number - 1]
        if rtype in _LINKED:
            return self._linked(flags)
        if rtype is RType.COMPACT:
            name = self.item().items[0].text
            found = _compact(name, self.item())
            found.attributes = self.item().by_tag()
            return found
        found = self._body(rtype, flags)
        if flags & _HAS_ATTRIBUTES:
            found.attributes = self.item().by_tag()
        return found

    def _linked(self, flags: int) -> RObject:
        """A loop, since a recursion would be as deep as the list is long."""
        found = RObject(RType(flags & 0xFF))
        while (flags & 0xFF) in _LINKED:
            if flags & _HAS_ATTRIBUTES:
                self.item()
            found.tags.append(self.item().text if flags & _HAS_TAG else "")
            found.items.append(self.item())
            flags = self._stream.integer()
        self._item(flags)
        return found

    def _body(self, rtype: RType, flags: int) -> RObject:
        if rtype in _DTYPES or rtype in (RType.CHARACTER, RType.LIST, RType.EXPRESSION):
            return self._vector(rtype)
        found = RObject(rtype)
        if rtype is RType.SYMBOL:
            found.text = self.item().text
            self._remembered(found)
        elif rtype in (RType.STRING, RType.SPECIAL, RType.BUILTIN):
            size = self._stream.integer()
            if size >= 0:
                found.text = self._decoded(self._stream.string(size), flags)
        elif rtype in (RType.PERSISTENT, RType.PACKAGE, RType.NAMESPACE):
            self._stream.integer()
            self._skip_strings(self._length())
            self._remembered(found)
        elif rtype is RType.ENVIRONMENT:
            self._stream.integer()  # whether it is locked
            self._remembered(found)
            self._skip_items(4)  # its parent, its variables in two forms, and its attributes
        elif rtype is RType.POINTER:
            self._remembered(found)
            self._skip_items(2)
        elif rtype is RType.WEAK_REFERENCE:
            self._remembered(found)
        elif rtype is RType.BYTE_CODE:
            self._stream.integer()
            self._skip_byte_code()
        return found

    def _vector(self, rtype: RType) -> RObject:
        found = RObject(rtype, self._length())
        start = self._stream.position
        if rtype is RType.CHARACTER:
            self._skip_strings(found.length)
            found.unpack = partial(self._strings, start, found.length)
        elif rtype in _DTYPES:
            self._stream.skip_numbers(_DTYPES[rtype], found.length)
            if rtype is not RType.COMPLEX:
                found.unpack = partial(_numbers, self._stream, start, rtype, found.length)
        elif found.length > MAX_COLUMNS:  # too long for a data frame
            self._skip_items(found.length)
        else:
            found.items = [self.item() for _ in range(found.length)]
        return found

    def _skip_items(self, count: int) -> None:
        for _ in range(count):
            self.item()

    def _skip_byte_code(self) -> None:
        self.item()
        for _ in range(self._length()):
            code_type = self._stream.integer()
            if code_type == RType.BYTE_CODE:
                self._skip_byte_code()
            else:
                self._skip_constant(code_type)

    def _skip_constant(self, code_type: int) -> None:
        while code_type in _LINKED_CODE:
            if code_type == RType.FIRST_OF_REPEATED_CODE:
                self._stream.integer()
                code_type = self._stream.integer()
            if code_type in _CODE_WITH_ATTRIBUTES:
                self.item()
            self.item()  # the tag
            self._skip_constant(self._stream.integer())
            code_type = self._stream.integer()
        if code_type == RType.REPEATED_CODE:
            self._stream.integer()
        else:
            self.item()


def parse_r(content: bytes, encoding: str | None) -> RObject:
    """Return the object that a file holds.

    A workspace gives a pairlist of its objects. `encoding` overrules the one that the file states.
    """
    start = len(b"RDX3\n") if content.startswith(b"RD") else 0
    stream_class = _AsciiStream if content.startswith(b"A", start) else _BinaryStream
    stream = stream_class(content, start + len(b"X\n"))
    version = stream.integer()
    stream.integer()  # the version of R that wrote it
    stream.integer()  # the oldest that can read it
    if version not in (2, 3):
        raise ValueError(f"it has format {version}")
    if version == 3:
        stated = stream.string(stream.integer()).decode()
        encoding = encoding or stated
    return _Parser(stream, encoding).item()
