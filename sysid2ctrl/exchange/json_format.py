"""Our own file format: any result as strict, versioned JSON. docs/file-formats.md describes it."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Callable
from typing import Any

from .. import __version__
from ..common.errors import FormatError, OptionError
from ..common.records import Record
from .json_values import TYPE, Damage, decode, encode
from .schema import FORMAT_VERSION

MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}
"""Entry n turns the tree of version n into that of n + 1. A new field with a default needs none."""

_FORMAT = "sysid2ctrl"
_HEADER = ("format", "format_version", "written_by", "content_sha256")
_SURROGATE = re.compile("[\ud800-\udfff]")
_compact = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode
_dense = json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":")).encode
_MOST_ROWS = 64


def dumps(record: Record) -> str:
    """The record as JSON text, to be stored as UTF-8. The same record always gives the same text."""
    if not isinstance(record, Record):
        raise OptionError(f"Only a result of sysid2ctrl can be saved, not a {type(record).__name__}.")
    tree = encode(record)
    if taken := tree.keys() & set(_HEADER):
        raise TypeError(f"{type(record).__name__} has the fields {taken}, which are the file's own.")
    header = dict(zip(_HEADER, (_FORMAT, FORMAT_VERSION, __version__, _digest(tree)), strict=True))
    # A file name that was not UTF-8 holds lone surrogates, which only an escape can carry.
    return _SURROGATE.sub(lambda found: f"\\u{ord(found[0]):04x}", _laid_out(header | tree, "")) + "\n"


def loads(text: str | bytes, source: str = "The file") -> Record:
    """The record that `dumps` wrote. `source` names the file in messages."""
    tree = _parsed(text, source)
    _, version, writer, digest = (tree.pop(key, None) for key in _HEADER)
    if type(version) is not int or version < 1:
        raise FormatError(
            f"{source} is damaged: its format_version is {version!r}, not a whole number from 1."
        )
    if version > FORMAT_VERSION:
        raise FormatError(
            f"{source} is from a newer version of sysid2ctrl ({writer}): it has format_version {version}, and "
            f"this version ({__version__}) reads up to {FORMAT_VERSION}. Upgrade sysid2ctrl."
        )
    try:
        intact = digest == _digest(tree)
        for step in range(version, FORMAT_VERSION):
            tree = MIGRATIONS[step](tree) if step in MIGRATIONS else tree
        record = decode(tree, "", trusted=intact)
        if not isinstance(record, Record):
            raise Damage(f"the top level has no {TYPE!r} that names a result")
    except (Damage, RecursionError) as error:
        raise FormatError(
            f"{source} is damaged: {error}. Restore it from a copy, or save it again."
        ) from None
    if digest is not None and not intact:
        raise FormatError(
            f"{source} is damaged, or was changed after it was saved: its content does not match its checksum. "
            'Restore it from a copy; or, if the change was meant, delete its line "content_sha256".'
        )
    return record


def _parsed(text: str | bytes, source: str) -> dict[str, Any]:
    foreign = f"{source} is not a result saved by sysid2ctrl"
    try:
        text = text if isinstance(text, str) else text.decode(json.detect_encoding(text))
    except UnicodeDecodeError:
        if f'"{_FORMAT}"'.encode() not in bytes(text[:100]):  # type: ignore[arg-type]
            raise FormatError(f"{foreign}: it is not JSON text.") from None
        raise FormatError(
            f"{source} is damaged or cut short: it is not UTF-8. Restore it from a copy."
        ) from None
    if not text.strip():
        raise FormatError(f"{source} is empty. Restore it from a copy, or save the result again.")
    try:
        tree = json.loads(text.removeprefix("\ufeff"))
    except (ValueError, RecursionError) as error:
        if not text.lstrip("\ufeff \t\r\n").startswith("{"):
            raise FormatError(f"{foreign}: it is not JSON text.") from None
        raise FormatError(
            f"{source} is damaged or cut short: it is not valid JSON ({error}). Restore it from a copy, or "
            "save the result again."
        ) from None
    if not isinstance(tree, dict) or tree.get("format", _FORMAT) != _FORMAT or "format_version" not in tree:
        raise FormatError(f'{foreign}: it lacks "format": "{_FORMAT}" or "format_version".')
    return tree


def _digest(tree: dict[str, Any]) -> str:
    """A hash that does not depend on white space, line endings, escapes or the order of keys."""
    return hashlib.sha256(json.dumps(tree, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def _laid_out(tree: Any, indent: str) -> str:
    """JSON with a line for each key and for each row of a matrix. A trace, with its many rows, has one line."""
    inner = indent + " "
    if isinstance(tree, dict) and tree:
        lines = [f"{inner}{_compact(key)}: {_laid_out(item, inner)}" for key, item in tree.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(tree, list) and len(tree) > _MOST_ROWS:
        return _dense(tree)
    if isinstance(tree, list) and tree and isinstance(tree[0], list | dict):
        return "[\n" + ",\n".join(inner + _laid_out(item, inner) for item in tree) + f"\n{indent}]"
    return _compact(tree)
