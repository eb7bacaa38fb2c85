"""MAT-files of level 5, compressed as MATLAB's `save -v7` does, from numbers, text, cells and structs.

SciPy's writer counts UTF-8 text in a way that makes Octave cut it short. mat-io's is right, but importing it takes
half a second, which every design would wait for. The layout is that of MathWorks' "MAT-File Format", chapter 1.
"""

from __future__ import annotations

import struct
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

_INT8, _INT32, _UINT32, _MATRIX, _COMPRESSED, _UTF8, _UTF16 = 1, 5, 6, 14, 15, 16, 17
_CELL, _STRUCT, _CHAR, _LOGICAL = 1, 2, 4, 0x200
# The class of an array and the type of its data, for each type of number.
_NUMBERS = {"float64": (6, 9), "uint8": (9, 2), "int64": (14, 12), "bool": (9 | _LOGICAL, 2)}
_HEADER_TEXT = 116


def mat_file(variables: Mapping[str, Any], heading: str) -> bytes:
    """The file's content. A dict is a struct, an array of objects a cell, and a vector a row."""
    parts = [f"MATLAB 5.0 MAT-file, {heading}".ljust(_HEADER_TEXT).encode(), bytes(8), b"\x00\x01IM"]
    for name, value in variables.items():
        packed = zlib.compress(_matrix(value, name))
        parts += [struct.pack("<II", _COMPRESSED, len(packed)), packed]
    return b"".join(parts)


def _element(kind: int, data: bytes) -> bytes:
    if 0 < len(data) <= 4:
        return struct.pack("<HH4s", kind, len(data), data)
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def _matrix(value: Any, name: str = "") -> bytes:
    shape: tuple[int, ...]
    if isinstance(value, str):
        text = value.encode("utf-16-le")
        kind, shape = _CHAR, (int(bool(text)), len(text) // 2)
        body = _element(_UTF8, value.encode()) if value.isascii() else _element(_UTF16, text)
    elif isinstance(value, Mapping):
        width = max(map(len, value), default=0) + 1
        names = b"".join(key.encode("ascii").ljust(width, b"\0") for key in value)
        kind, shape, body = (
            _STRUCT,
            (1, 1),
            _element(_INT32, struct.pack("<i", width)) + _element(_INT8, names),
        )
        body += b"".join(map(_matrix, value.values()))
    elif (array := np.atleast_2d(value)).dtype == object:
        kind, shape, body = _CELL, array.shape, b"".join(map(_matrix, array.ravel(order="F")))
    else:
        (kind, stored), shape = _NUMBERS[array.dtype.name], array.shape
        body = _element(stored, array.astype(array.dtype.newbyteorder("<")).tobytes(order="F"))
    sizes = struct.pack(f"<{len(shape)}i", *shape)
    head = (
        _element(_UINT32, struct.pack("<II", kind, 0))
        + _element(_INT32, sizes)
        + _element(_INT8, name.encode())
    )
    return _element(_MATRIX, head + body)
