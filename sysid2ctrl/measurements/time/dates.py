"""Dates and times of day written as text.

Stamps differ in their digits, but a file has few shapes of them, such as `00.00.0000 00:00`. Each shape is
parsed once, and the digits of all stamps of that shape are then read as arrays.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...common.errors import DataError
from ...common.records import Array

DAY = 86400
_MONTH_NAMES = (
    "jan ene gen jän", "feb fév fev", "mar mär mrz mrt", "apr avr abr", "may mai mag mei maj", "jun juin giu",
    "jul juil lug", "aug aoû aou ago", "sep set", "oct okt ott out", "nov", "dec dez déc dic des",
)  # fmt: skip
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, start=1) for name in names.split()}
_SUMMER_ZONES = re.compile(r"[a-z]{1,3}dt|[cewm]est|mesz|bst")

_MONTH = rf"(?P<month>(?:{'|'.join(_MONTHS)})[^\W\d_]{{0,7}})\.?"
_DAY = "(?P<d>00?)(?:st|nd|rd|th)?"
_AFTERNOON = ("p", "μ", "م", "下午", "午後", "오후")
_CLOCK = (
    r"(?:(?P<half_before>[上下]午|午[前後]|오[전후])\s?)?"
    r"(?P<H>0{1,6})(?P<colon>:|(?:(?<=[ T_]00)|(?<= 0))[-.](?=00[-.]00)|[時时])(?P<M>00?)分?"
    r"(?:(?:(?P=colon)|(?<=分))(?P<S>00?)秒?(?:[.,:](?P<f>0+))?|[.,](?P<g>0+))?"
    r"(?:\s?(?P<half>[apπμ]\.?\s?[mμ]\.?|[صم]))?"
)
_ZONE = (
    r"(?:\s?(?P<zone>z|utc|gmt|[a-z]{1,3}[sd]?t|mes?z|msk)?\s?"
    r"(?:(?P<sign>[-+])(?P<zh>00?)(?::?(?P<zm>00))?)?(?: [a-z]{3,4}| \([^()]*\))?)"
)
_DATES = (
    r"(?P<y>0000)(?:[-/.]|[年년]) ?(?P<m>00?)(?:[-/.]|[月월]) ?(?P<d>00?)[日일.]?",
    r"(?P<a>00?)(?P<mark>[-/.]) ?(?P<b>00?)(?P=mark) ?(?P<c>0000|00)",
    rf"{_DAY}[-/. ]{{0,2}}{_MONTH}[-/., ]{{0,2}}(?P<y>0000|00)",
    rf"{_MONTH}[-/ ]+{_DAY}[-/, ]+(?P<y>0000|00)",
    rf"(?P<y>0000)[-/ ]{_MONTH}[-/ ]{_DAY}",
)
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? )??"
_FORMS = tuple(
    re.compile(rf"(?:l?dt#|tod#|=\")?[\s'#\[]*{form}[\s'\"#\]]*", re.I)
    for form in (
        *(rf"{_WEEKDAY}{date}(?:(?:[T_:]|[\s,-]+|\sat\s){_CLOCK}{_ZONE})?" for date in _DATES),
        rf"(?P<y>0000)(?P<m>00)(?P<d>00)[T_ -]?(?P<H>00):?(?P<M>00):?(?P<S>00)(?:[.,](?P<f>0+))?{_ZONE}",
        rf"{_WEEKDAY}{_MONTH} +{_DAY} {_CLOCK}{_ZONE} (?P<y>0000)",
        rf"{_CLOCK}[\s,]+{_DATES[1]}",
        rf"(?P<minus>-)?(?:(?P<days>0+)(?: days?,? |d ?|\.))?{_CLOCK}",
        r"(?P<y>0000)-(?P<m>00)",
    )
)
_ZEROED = bytes.maketrans(b"123456789", b"000000000")
_NUMBERED = ("y", "m", "d", "a", "b", "c", "H", "M", "S", "days", "zh", "zm")
_MOST_SHAPES = 20_000
_LONGEST = 90


@dataclass
class Stamps:
    """Times as `seconds` after `origin`, with NaN where a cell could not be read.

    For dates, `origin` counts seconds from 1970, and `local` says that they are in no stated time zone. Times
    of day have no origin, and begin again after `period` seconds.
    """

    seconds: Array
    origin: int | None = None
    local: bool = False
    period: int | None = None
    warning: str = ""
    note: str = ""


def looks_like_time(cell: str) -> bool:
    """Whether a cell has the shape of a date or a time of day."""
    return (
        len(cell) < _LONGEST and _form(cell.encode(errors="replace").translate(_ZEROED).decode()) is not None
    )


def from_datetimes(values: Array, zoned: bool = False) -> Stamps:
    """NumPy's dates or durations."""
    known = values[~np.isnat(values)]
    if values.dtype.kind == "m" or not len(known):
        return Stamps(values.astype("m8[ns]") / np.timedelta64(1, "s"))
    origin = known[len(known) // 2].astype("M8[s]")
    return Stamps((values - origin) / np.timedelta64(1, "s"), int(origin.astype(np.int64)), not zoned)


def parse_stamps(
    text: Any, day_first: bool | None, time_of_day: Array | float = 0.0, hint: str = ""
) -> Stamps:
    """Arrow text as times. `time_of_day` comes from a second column, and `hint` is a heading such as `mm:ss`."""
    for zone in (None, "UTC"):
        try:
            pc.cast(text[:20], pa.timestamp("ns", zone))
            stamps = from_datetimes(np.asarray(pc.cast(text, pa.timestamp("ns", zone))), zone is not None)
        except pa.ArrowInvalid:
            continue
        stamps.seconds = stamps.seconds + time_of_day
        return stamps
    fields = _Fields(text)
    clock = fields.clock(hint)
    dated = ~np.isnan(fields["y"]) | ~np.isnan(fields["c"])
    if 2 * dated.sum() < (~np.isnan(clock)).sum():
        said = "Times such as 10:30 were read as hours and minutes; if they are not, pass time_unit='s' (--time-unit)."
        is_vague = fields.has_pairs and not fields.has_seconds and not re.search("(?i)hh?:|:ss", hint)
        is_minutes = fields.counts_minutes(hint)
        return Stamps(
            np.where(dated, np.nan, clock),
            period=3600 if is_minutes else DAY,
            warning=said * (is_vague and not is_minutes),
        )
    return _dated(fields, clock + time_of_day, day_first, text, hint)


def days_from_1970(year: Array, month: Array, day: Array) -> Array:
    """The number of each day; NaN where there is no such day."""
    valid = (year >= 1) & (year < 10_000) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64)
    low = months.min(initial=0)
    firsts = np.arange(low, months.max(initial=0) + 2).astype("M8[M]").astype("M8[D]").astype(float)
    days = firsts[months - low] + day - 1
    return np.where(valid & (days < firsts[months - low + 1]), days, np.nan)


def from_days(days: Array, clock: Array, local: bool = True) -> Stamps:
    """Numbers of days from 1970, and seconds of each day."""
    known = days[~np.isnan(days)]
    middle = int(known[len(known) // 2]) if len(known) else 0
    return Stamps((days - middle) * DAY + clock, middle * DAY, local)


def unwrapped(seconds: Array, period: int) -> Array:
    """Times of day that run on past midnight, in either direction."""
    known = np.flatnonzero(~np.isnan(seconds))
    steps = np.diff(seconds[known])
    backwards = (steps < 0).sum() > (steps > 0).sum()
    wraps = (steps > period / 2) * -1 if backwards else steps < -period / 2
    seconds[known[1:]] += period * np.cumsum(wraps)
    return seconds


@lru_cache(maxsize=1024)
def _form(shape: str) -> re.Match[str] | None:
    return (
        next(filter(None, (form.fullmatch(shape) for form in _FORMS)), None)
        if len(shape) < _LONGEST
        else None
    )


class _Fields:
    """The numbers in a column of stamps, by the names of the groups in `_FORMS`; NaN where a stamp has none."""

    def __init__(self, text: Any) -> None:
        self._size, self._found = len(text), dict[str, Array]()
        self.dotted = self.zoned = self.has_seconds = self.has_pairs = False
        _, offsets, content = text.buffers()
        raw = b"" if content is None else content.to_pybytes()
        zeroed = [None, offsets, pa.py_buffer(raw.translate(_ZEROED))]
        shapes = pa.Array.from_buffers(text.type, len(text), zeroed, offset=text.offset).dictionary_encode()
        codes, digits = shapes.indices.to_numpy(), np.frombuffer(raw, np.uint8)
        starts = np.frombuffer(offsets, np.int64)[text.offset :]
        groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        for shape, rows in zip(shapes.dictionary[:_MOST_SHAPES].to_pylist(), groups, strict=False):
            if form := _form(shape):
                self._read(form, rows, starts[rows], digits)

    def __getitem__(self, name: str) -> Array:
        if name not in self._found:
            self._found[name] = np.full(self._size, np.nan)
        return self._found[name]

    def _read(self, form: re.Match[str], rows: Array, starts: Array, digits: Array) -> None:
        parts = {name: part.lower() for name, part in form.groupdict().items() if part}
        for name in parts.keys() & {*_NUMBERED, "f", "g"}:
            first, count = len(form.string[: form.start(name)].encode()), min(len(parts[name]), 12)
            value = sum((digits[starts + first + i] - 48.0) * 10.0 ** (count - 1 - i) for i in range(count))
            self[name][rows] = value / 10.0**count if name in ("f", "g") else value
        if "month" in parts:
            name = parts["month"]
            self["m"][rows] = _MONTHS.get(name[:4]) or _MONTHS.get(name[:3]) or np.nan
        if "y" in parts and "d" not in parts:
            self["d"][rows] = 1
        if half := parts.get("half") or parts.get("half_before"):
            self["H"][rows] = self["H"][rows] % 12 + 12 * half.startswith(_AFTERNOON)
        self["sign"][rows] = -1 if "minus" in parts else 1
        if "zh" in parts:
            minutes = 60 * self["zh"][rows] + np.nan_to_num(self["zm"][rows])
            self["offset"][rows] = minutes * (-60 if parts["sign"] == "-" else 60)
        elif _SUMMER_ZONES.fullmatch(parts.get("zone", "")):
            self["offset"][rows] = 3600
        self.dotted |= parts.get("mark") == "."
        self.zoned |= "zh" in parts or "zone" in parts
        self.has_seconds |= "S" in parts or bool(half)
        self.has_pairs |= "M" in parts and "S" not in parts

    def _or_zero(self, name: str) -> Array | float:
        return np.nan_to_num(self._found[name]) if name in self._found else 0.0

    def counts_minutes(self, hint: str) -> bool:
        """Whether a time such as 10:30 is minutes and seconds."""
        is_dated = not (np.isnan(self["y"]) & np.isnan(self["c"])).all()
        is_hinted = bool(re.search("(?i)(?<![h:])\\bmm?:ss", hint))
        is_long = not self.has_seconds and bool((self["H"] > 24).any()) and not re.search("(?i)h:", hint)
        return not is_dated and self.has_pairs and ("g" in self._found or is_hinted or is_long)

    def clock(self, hint: str) -> Array:
        """Seconds from midnight in the stated zone's standard; 0 for a date alone, and NaN for no stamp."""
        part = self._or_zero
        seconds = 3600 * part("H") + 60 * part("M") + part("S") + part("f") + 60 * part("g")
        if self.counts_minutes(hint):
            seconds = np.where(np.isnan(self["S"]), seconds / 60, seconds)
        valid = (np.asarray(part("M")) < 60) & (np.asarray(part("S")) < 61)
        return np.where(valid, self["sign"] * (seconds + DAY * part("days")) - part("offset"), np.nan)


def _full_year(year: Array) -> Array:
    return np.where(year < 70, year + 2000, np.where(year < 100, year + 1900, year))


def _dated(fields: _Fields, clock: Array, day_first: bool | None, text: Any, hint: str) -> Stamps:
    """Stamps in the one order of day and month that the column allows."""
    a, b, c = fields["a"], fields["b"], fields["c"]
    certain, vague = days_from_1970(_full_year(fields["y"]), fields["m"], fields["d"]), ~np.isnan(a)
    if not vague.any():
        return from_days(certain, clock, not fields.zoned)
    orders = {"day first": (c, b, a), "month first": (c, a, b)}
    if day_first is None and (stated := re.search(r"(?i)\b(dd?|tt|mm?)[-/.](dd?|mm?)[-/.][yj]", hint)):
        day_first = not stated[1].lower().startswith("m")
    if day_first is not None:
        del orders["month first" if day_first else "day first"]
    elif np.nanmax(c) < 100:
        orders["year first"] = (a, b, c)
    readings = {
        order: from_days(
            np.where(vague, days_from_1970(_full_year(y), m, d), certain), clock, not fields.zoned
        )
        for order, (y, m, d) in orders.items()
    }
    unread = {order: np.isnan(stamps.seconds).sum() for order, stamps in readings.items()}
    readings = {order: stamps for order, stamps in readings.items() if unread[order] == min(unread.values())}
    return _only_reading(readings, fields.dotted, text[int(vague.argmax())].as_py())


def _only_reading(readings: dict[str, Stamps], dotted: bool, example: str) -> Stamps:
    steps = {order: np.diff(np.unique(s.seconds[~np.isnan(s.seconds)])) for order, s in readings.items()}
    best = min(readings, key=lambda order: steps[order].sum())
    stamps = readings[best]
    others = [order for order in readings if not np.allclose(steps[order], steps[best], rtol=0, atol=1e-3)]
    if not others:
        # Within one day the order changes no interval, but it would change the date, which is then not known.
        stamps.note = f"Read the dates {best}."
        if len(readings) > 1 and not dotted:
            stamps.origin = None
            stamps.note = (
                f"Dates such as {example!r} may be {' or '.join(readings)}, so only the intervals were kept. To "
                "keep the dates, pass day_first (--day-first or --month-first)."
            )
        return stamps
    is_unbroken = np.median(steps[best]) < DAY and steps[best].max() < 7 * DAY
    if is_unbroken and all(steps[order].max() > 20 * DAY for order in others):
        stamps.warning = (
            f"Dates such as {example!r} were read {best}, since any other order would put gaps of weeks in the log. "
            "day_first (--day-first or --month-first) settles it."
        )
        return stamps
    if dotted and "day first" in readings:
        readings[
            "day first"
        ].note = f"Read the dates day first, as those with dots, such as {example!r}, are written."
        return readings["day first"]
    raise DataError(
        f"Dates such as {example!r} may be {' or '.join(readings)}, and the sample times differ with that. Pass "
        "day_first=True or day_first=False (--day-first or --month-first)."
    )
