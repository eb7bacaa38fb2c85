"""The base of every result: frozen, comparable, picklable, and printed as a summary."""

from __future__ import annotations

import dataclasses
import html
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ClassVar, Self, TypeVar, cast, dataclass_transform

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
R = TypeVar("R", bound="Record")
T = TypeVar("T")

RECORD_TYPES: dict[str, type[Record]] = {}
"""Every record class that has been imported, by its name in the code."""


@dataclass_transform(frozen_default=True, kw_only_default=True, eq_default=False)
class Record:
    """A frozen dataclass with keyword-only fields and read-only arrays.

    So that a record can be saved, a field holds None, a bool, a number, text, an array of numbers, one of
    our warnings, another record, or a tuple or a text-keyed dict of these.
    """

    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)(cls)
        known = RECORD_TYPES.setdefault(cls.__name__, cls)
        if known.__module__ != cls.__module__:
            raise TypeError(f"{known.__module__} already has a record named {cls.__name__}.")

    def __post_init__(self) -> None:
        for name, value in self.__dict__.items():
            if isinstance(value, np.ndarray) and not is_frozen(value):
                self.__dict__[name] = frozen = value.copy(order="K")
                frozen.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        Record.__post_init__(self)

    def _fields(self) -> dict[str, Any]:
        """What is compared and saved; the constructor takes it back as keywords."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)

    def _check(self) -> None:
        """Raise ValueError if the values are impossible. Called on each record that is read from a file."""

    def _as_edited(self) -> Self:
        """The record without what it vouches for, for a file whose checksum was removed."""
        return self

    def _require(self, **shapes: tuple[int, ...]) -> None:
        """For `_check`: each named field must have this shape, and hold no NaN."""
        for name, shape in shapes.items():
            value = getattr(self, name)
            if np.shape(value) != shape:
                raise ValueError(f"{name!r} has shape {np.shape(value)}, where {shape} belongs")
            if np.isnan(value).any():
                raise ValueError(f"{name!r} holds NaN")

    def _require_positive(self, *names: str) -> None:
        """For `_check`: each named field must be positive and finite throughout."""
        for name in names:
            if not np.all(np.isfinite(value := getattr(self, name)) & (np.asarray(value) > 0)):
                raise ValueError(f"{name!r} must be positive and finite, and is {value}")

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and _same(self._fields(), other._fields())

    def summary(self) -> str:
        """The result as readable text."""
        lines = [f"  {name}: {_brief(value)}" for name, value in self._fields().items()]
        return "\n".join([type(self).__name__, *lines])

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{html.escape(self.summary())}</pre>'


def computed_once(function: Callable[[R], T]) -> Callable[[R], T]:
    """Keep a function's result on the record that it was given, which cannot change."""
    key = f"_{function.__name__}"

    @wraps(function)
    def kept(data: R) -> T:
        if not isinstance(data, Record):
            return function(data)
        if key not in data.__dict__:
            data.__dict__[key] = function(data)
        return cast("T", data.__dict__[key])

    return kept


def is_frozen(array: Array) -> bool:
    """Whether nobody can write to these values: a read-only view of a user's array or frame does not count."""
    return not array.flags.writeable and (
        array.base is None or (isinstance(array.base, np.ndarray) and is_frozen(array.base))
    )


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return type(a) is type(b) and np.array_equal(a, b, equal_nan=True)
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return a.keys() == b.keys() and all(_same(a[key], b[key]) for key in a)
    if isinstance(a, tuple) and isinstance(b, tuple):
        return len(a) == len(b) and all(map(_same, a, b))
    return bool(a == b or (a != a and b != b))


def _brief(value: Any) -> str:
    if isinstance(value, np.ndarray):
        small = value.ndim == 1 and value.size <= 8
        return np.array2string(value, precision=4) if small else f"array of shape {value.shape}"
    if isinstance(value, Record):
        return type(value).__name__
    if isinstance(value, tuple):
        return f"({', '.join(map(_brief, value))})" if len(value) <= 12 else f"{len(value)} items"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
