"""Records as trees of plain JSON values, and back.

A tuple is a JSON array and a dict a JSON object. Whatever else JSON lacks is an object with a "$type".
Decoding builds only our own records and warnings: a name in a file is looked up, never imported or called.
"""

from __future__ import annotations

import base64
import math
import zlib
from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np

from ..common import errors
from ..common.errors import Sysid2ctrlWarning
from ..common.records import Array, Record
from ..common.text import listed
from .kinds import check_kinds
from .schema import optional_fields, record_type, saved_keys, saved_name

TYPE = "$type"

_WARNINGS = {
    name: kind
    for name, kind in vars(errors).items()
    if isinstance(kind, type) and issubclass(kind, Sysid2ctrlWarning)
}
_NOT_FINITE = {"NaN": math.nan, "Infinity": math.inf, "-Infinity": -math.inf}
_DTYPES = {
    "bool",
    *(f"{kind}{bits}" for kind in ("int", "uint") for bits in (8, 16, 32, 64)),
    *("float16", "float32", "float64", "complex64", "complex128"),
}
_LEAVES: dict[str, set[type]] = {"b": {bool}, "i": {int}, "u": {int}, "f": {int, float, str}}
_PACKED_FROM, _LARGEST_PACKED = 2500, 1 << 28


class Damage(Exception):
    """A place in the tree holds what cannot stand there."""


def encode(value: Any, where: str = "") -> Any:
    """The JSON tree of a record, or of anything that a record may hold."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else {TYPE: "float", "value": _word(value)}
    if isinstance(value, complex):
        return {TYPE: "complex", "real": encode(value.real), "imag": encode(value.imag)}
    if isinstance(value, np.ndarray) and value.dtype.name in _DTYPES:
        return _encode_array(value, packable=where.endswith(".factor"))
    if isinstance(value, tuple):
        return [encode(item, f"{where}[{i}]") for i, item in enumerate(value)]
    if isinstance(value, Sysid2ctrlWarning):
        kind = next(kind for kind in type(value).__mro__ if kind in _WARNINGS.values())
        return {TYPE: kind.__name__, "message": str(value)}
    if isinstance(value, Record):
        keys = {field: key for key, field in saved_keys(type(value)).items()}
        fields = {keys[name]: encode(item, f"{where}.{keys[name]}") for name, item in value._fields().items()}
        return {TYPE: saved_name(type(value)), **fields}
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        items = {key: encode(item, f"{where}.{key}") for key, item in value.items()}
        return {TYPE: "dict", "items": items} if TYPE in items else items
    raise TypeError(f"{where or 'The result'} holds a {type(value).__name__}, which cannot be saved.")


def _word(value: float) -> str:
    return "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"


def _encode_array(array: Array, packable: bool) -> dict[str, Any]:
    tree: dict[str, Any] = {TYPE: "array", "dtype": array.dtype.name, "shape": list(array.shape)}
    # The order in memory decides the order of BLAS's sums, and so the last bit of what is computed later.
    if np.isfortran(array):
        tree["memory_order"] = "F"
    if packable and _PACKED_FROM < array.size <= _LARGEST_PACKED // array.itemsize:
        # Where a covariance factor was rounded, its lowest bytes are zero, and the like bytes together compress well.
        planes = (
            array.astype(array.dtype.newbyteorder("<"), order="C").view(np.uint8).reshape(array.size, -1).T
        )
        if not planes[0].any():
            return tree | {"packed": base64.b64encode(zlib.compress(planes.tobytes())).decode()}
    parts = {"real": array.real, "imag": array.imag} if array.dtype.kind == "c" else {"values": array}
    for key, part in parts.items():
        if (odd := ~np.isfinite(part)).any():
            words = [_word(value) for value in part[odd]]
            part = part.astype(object)
            part[odd] = words
        tree[key] = part.tolist()
    return tree


def decode(tree: Any, where: str, *, trusted: bool) -> Any:
    """The inverse of `encode`. In a tree that is not `trusted`, kinds are checked and verdicts withdrawn."""
    if isinstance(tree, list):
        return tuple(decode(item, f"{where}[{i}]", trusted=trusted) for i, item in enumerate(tree))
    if not isinstance(tree, dict):
        return tree
    try:
        kind = tree.get(TYPE)
        if TYPE not in tree or kind == "dict":
            items = tree["items"] if TYPE in tree else tree
            return {key: decode(item, f"{where}.{key}", trusted=trusted) for key, item in items.items()}
        if kind == "array":
            return _decode_array(tree)
        if kind == "float":
            return _NOT_FINITE[tree["value"]]
        if kind == "complex":
            return complex(*(float(decode(tree[key], where, trusted=trusted)) for key in ("real", "imag")))
        if kind in _WARNINGS:
            return _WARNINGS[kind](str(tree["message"]))
        return _decode_record(tree, where, trusted)
    except KeyError as error:
        raise Damage(f"{where or 'the top level'} is malformed at {error}") from None
    except (ValueError, TypeError, AttributeError, IndexError, ArithmeticError) as error:
        raise Damage(f"in {where or 'the top level'}, {str(error).rstrip('.')}") from None


def _decode_array(tree: dict[str, Any]) -> Array:
    if tree["dtype"] not in _DTYPES:
        raise ValueError(f"{tree['dtype']!r} is not a type of number")
    dtype, shape = np.dtype(tree["dtype"]), tuple(tree["shape"])
    if "packed" in tree:
        array = _unpacked(tree["packed"], shape, dtype)
    elif dtype.kind == "c":
        array = _numbers(tree["real"], shape, np.dtype(float)).astype(dtype)
        array.imag = _numbers(tree["imag"], shape, np.dtype(float))
    else:
        array = _numbers(tree["values"], shape, dtype)
    array = array.copy(order="F" if tree.get("memory_order") == "F" else "C")
    array.flags.writeable = False
    return array


def _unpacked(text: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    size, stream = math.prod(shape) * dtype.itemsize, zlib.decompressobj()
    if not 0 < size <= _LARGEST_PACKED:
        raise ValueError(f"no packed array has the shape {shape}")
    try:
        content = stream.decompress(base64.b64decode(text, validate=True), size + 1)
    except zlib.error:
        raise ValueError("the packed values are damaged") from None
    if len(content) != size or not stream.eof:
        raise ValueError(f"the values do not fill the shape {shape}")
    planes = np.frombuffer(content, np.uint8).reshape(dtype.itemsize, -1)
    return planes.T.copy().view(dtype.newbyteorder("<")).astype(dtype).reshape(shape)


def _numbers(values: Any, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    flat = [values]
    for length in shape:
        if any(not isinstance(row, list) or len(row) != length for row in flat):
            raise ValueError(f"the values do not fill the shape {shape}")
        flat = list(chain.from_iterable(flat))
    kinds = set(map(type, flat))
    if not kinds <= _LEAVES[dtype.kind]:
        raise ValueError(f"not every value is a {dtype.name}")
    if str in kinds:
        flat = [_NOT_FINITE[value] if isinstance(value, str) else value for value in flat]
    return np.array(flat, dtype=dtype).reshape(shape)


def _decode_record(tree: dict[str, Any], where: str, trusted: bool) -> Record:
    kind = record_type(tree[TYPE])
    if kind is None:
        raise ValueError(f"{tree[TYPE]!r} is not a kind of result that this version knows")
    names = saved_keys(kind)
    if unknown := [key for key in tree if key != TYPE and key not in names]:
        raise ValueError(f"a {tree[TYPE]} has no {listed(unknown)}")
    fields = {
        name: decode(tree[key], f"{where}.{key}", trusted=trusted)
        for key, name in names.items()
        if key in tree
    }
    if missing := [key for key, name in names.items() if name not in {*fields, *optional_fields(kind)}]:
        raise ValueError(f"the {tree[TYPE]} lacks {listed(missing)}")
    if not trusted:
        check_kinds(kind, fields)
    record = kind(**fields)
    record._check()
    return record if trusted else record._as_edited()
