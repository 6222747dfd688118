"""The two ways in which R writes numbers and strings: binary (XDR) and ASCII."""

import io
import re
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

NA_INTEGER = -(2**31)
_INTEGER = struct.Struct(">i")
# In ASCII, R writes C's escapes: three octal digits, or one character.
_ESCAPE = re.compile(rb"\\([0-3][0-7]{2}|.)")
_CONTROLS = {b"n": b"\n", b"t": b"\t", b"v": b"\v", b"b": b"\b", b"r": b"\r", b"f": b"\f", b"a": b"\a"}


def _unescaped(escape: re.Match[bytes]) -> bytes:
    code = escape[1]
    return bytes([int(code, 8)]) if len(code) == 3 else _CONTROLS.get(code, code)


class BinaryStream:
    """Reading past the end raises an `EOFError`."""

    def __init__(self, content: bytes, position: int) -> None:
        self._content = content
        self._file = io.BytesIO(content)
        self._file.seek(position)

    @property
    def position(self) -> int:
        return self._file.tell()

    def at(self, position: int) -> "BinaryStream":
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


class AsciiStream(BinaryStream):
    """Each number and each string has a line of its own."""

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
        return NA_INTEGER if line == b"NA" else int(line)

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
