"""What a log shows of a plant's departures from one linear model."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..common.records import Array, Record
from ..common.text import duration, number, percent
from ..measurements.signals import HasSignals, Signals

IDENTITY = np.array([[0.0, 0.0], [1.0, 1.0]])
"""The characteristic of a linear channel."""


def through(curve: Array, x: Array) -> Array:
    """The second column of `curve` at `x` in the first: linear between its rows, with the end segments extended."""
    grid, values = curve.T
    k = grid[1:-1].searchsorted(x, side="right")
    return np.asarray(values[k] + (x - grid[k]) * (values[k + 1] - values[k]) / (grid[k + 1] - grid[k]))


def through_each(curves: tuple[Array, ...], x: Array) -> Array:
    """`through` with a curve for each entry of the last axis."""
    return np.stack([through(curve, x[..., k]) for k, curve in enumerate(curves)], axis=-1)


def straight(curve: Array) -> bool:
    """Whether the characteristic is one straight line."""
    return len(curve) == 2


def slope(curve: Array, x: float) -> float:
    """The slope of the segment of `curve` in which `x` lies."""
    k = curve[1:-1, 0].searchsorted(x, side="right")
    run, rise = curve[k + 1] - curve[k]
    return float(rise / run)


class Dependence(Record):
    """One way in which an output's response changes over the log.

    Attributes
    ----------
    output, quantity
        The output's name, and `"gain"`, `"time constant"`, `"dead time"` or `"zero"`.
    variable
        What it changes with, as a column of `Linearity.positions`.
    ratio
        Its highest value over its lowest; infinite for a gain that vanishes or changes its sign. For a zero, 1
        plus about the share of the response that it reshapes.
    static
        Whether it is a static characteristic of that input or of the output, which its inverse undoes.
    """

    output: str
    quantity: str
    variable: int
    ratio: float
    static: bool


class Linearity(Record, HasSignals):
    """Whether gain and dynamics vary over a log, and the local models if they do. From `add_local_models`.

    Attributes
    ----------
    tested
        False for an unstable model, and for a log that is too short or has only one move.
    dependences
        What varies with what, largest first; empty for a linear plant.
    local_models
        `Model`s in engineering units, each at its own operating point and with its own uncertainty.
    positions
        A row for each local model: every channel's value, then the time, then the direction of motion, which is
        1 for rising, -1 for falling and 0 for either.
    swept
        For each local model, the column along which it is one of a rising series; -1 for a corner of the range.
        The first series is the one that a schedule follows.
    input_curves, output_curves
        Each channel's static characteristic, as rows (value, linearised value); a straight line if it has none.
    backlash
        For each input, the width of the gap that it crosses without effect after a reversal; 0 if none is seen.
    fit, linear_fit
        Each output's free-run fit in percent, with these dependences and without. `fit` is NaN for an output that
        shows no sign of varying, not even one too weak to count.
    approximate
        Whether the dynamics vary in a way that the local models do not hold.
    """

    signals: Signals
    tested: bool
    backlash: Array
    fit: Array
    linear_fit: Array
    positions: Array
    swept: Array
    dependences: tuple[Dependence, ...] = ()
    local_models: tuple[Any, ...] = ()
    input_curves: tuple[Array, ...] = ()
    output_curves: tuple[Array, ...] = ()
    approximate: bool = False

    @property
    def time_column(self) -> int:
        """The column of `positions` that holds the time; the next holds the direction."""
        return len(self.signals.names)

    def along(self, column: int) -> tuple[Array, tuple[Any, ...]]:
        """The values and the local models of the series along one column of `positions`."""
        rows = np.flatnonzero(self.swept == column)
        return self.positions[rows, column], tuple(self.local_models[k] for k in rows)

    @property
    def middle(self) -> Any:
        """The local model in the middle of the first series."""
        series = self.along(self.swept[0])[1]
        return series[len(series) // 2]

    def variable_text(self, column: int) -> str:
        """A column of `positions` as it stands in a sentence."""
        return (*map(repr, self.signals.names), "time", "the direction of a move")[column]

    def place_text(self, row: int) -> str:
        """Where a local model lies, by the variables that matter."""
        columns = dict.fromkeys([*self.swept[:1], *(each.variable for each in self.dependences)])
        parts = []
        for column in columns if self.swept[row] < 0 else [self.swept[row]]:
            value = self.positions[row, column]
            if 0 <= column < self.time_column:
                parts.append(f"{self.signals.names[column]!r} = {number(value)}")
            elif column == self.time_column:
                parts.append(f"{duration(value, self.time_unit)} into the log")
            elif column > 0 and value:
                parts.append("a rise" if value > 0 else "a fall")
        return " and ".join(parts) or "the operating point"

    def findings(self) -> list[str]:
        """What varies, as sentences."""
        found = []
        for output, column in dict.fromkeys((each.output, each.variable) for each in self.dependences):
            parts = [
                "the way it starts"
                if each.quantity == "zero"
                else f"its {each.quantity} by a factor of {number(each.ratio, 2)}"
                if np.isfinite(each.ratio)
                else "its gain down to nothing or beyond"
                for each in self.dependences
                if (each.output, each.variable) == (output, column)
            ]
            found.append(
                f"The response of {output!r} varies with {self.variable_text(column)}: {', '.join(parts)}."
            )
        return found

    def backlash_findings(self) -> list[str]:
        """A sentence for each input with backlash."""
        units = self.signals.input_units or ("",) * self.ninputs
        return [
            f"{name!r} has backlash: after a reversal it moves by about {f'{number(width, 2)} {unit}'.rstrip()} "
            "before it has any effect."
            for name, unit, width in zip(self.input_names, units, self.backlash, strict=True)
            if width
        ]

    def summary(self) -> str:
        """The findings, and what allowing for them gains."""
        if not self.tested:
            return "Linearity was not tested: that needs a stable model, and more than one move."
        if not self.local_models:
            return (
                "The log shows no change of gain or dynamics with any channel, with direction or with time."
            )
        gained = [
            f"Allowing for that, the free-run fit of {name!r} is {percent(now)}; it was {percent(before)}."
            for name, now, before in zip(self.output_names, self.fit, self.linear_fit, strict=True)
            if not np.isnan(now)
        ]
        return "\n".join([*self.findings(), *self.backlash_findings(), *gained])
