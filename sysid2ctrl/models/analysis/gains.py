"""Where each output ends up after a step in each input, or how fast it ramps."""

from __future__ import annotations

import numpy as np

from ...common.records import Array, Record
from ...common.text import number, table
from ...measurements.signals import HasSignals, Signals
from ..stack import Stack
from ..system import System
from .bands import Ensemble
from .curves import step_at, step_times

_DOUBLINGS = 32
_SETTLED = 1e-9
# A response that is still this far from its end after half of the log was never seen to settle.
_STILL_MOVING = 0.2


class Gains(Record, HasSignals):
    """Steady-state gains in output units per input unit: outputs in rows; inputs, then disturbances, in columns.

    Attributes
    ----------
    value
        The gain; infinite where the output ramps, and NaN where it is unstable.
    low, high, level
        The band, and the probability that it holds; None for a model without uncertainty.
    behaviour
        For each gain, `"settles"`; `"none"`, no effect at all; `"slow"`, it settles but too slowly for the
        log to have shown it, so the band is open on one side; `"integrates"`; or `"unstable"`.
    rate
        Where it is slow or integrates, the slope of the step response per unit of time; else NaN.
    """

    signals: Signals
    value: Array
    low: Array | None
    high: Array | None
    level: float | None
    behaviour: tuple[tuple[str, ...], ...]
    rate: Array

    def text(self, output: int, driver: int) -> str:
        """One gain with its band, in words and numbers."""
        at, kind = (output, driver), self.behaviour[output][driver]
        if kind in ("none", "unstable"):
            return "no effect" if kind == "none" else kind
        if kind != "settles":
            per = "s" if self.time_unit == "s" else "sample"
            return f"{'ramps' if kind == 'integrates' else 'very slow,'} {number(self.rate[at])} per {per}"
        if self.low is None or self.high is None or np.isnan(self.low[at]):
            return number(self.value[at])
        low, high = number(self.low[at]), number(self.high[at])
        return number(self.value[at]) + (f" ({low} to {high})" if low != high else "")

    def summary(self) -> str:
        """A table with a row for each output."""
        band = "" if self.level is None else f" ({100 * self.level:g}% band)"
        labels = [self.signals.label(name) for name in self.signals.driver_names]
        rows = [
            [self.signals.label(name), *(self.text(i, j) for j in range(len(labels)))]
            for i, name in enumerate(self.output_names)
        ]
        return f"Steady-state gains{band}:\n{table(['', *labels], rows)}"


def doubled_response(system: System | Stack) -> tuple[Array, Array]:
    """The step response and its next increment after 1, 2, 4, ... samples, until they die out or explode.

    This needs no inverse of I - A, which a drifting noise or an integrator in another channel makes singular.
    For a stack, the second axis is over its systems.
    """
    power, total, steps, slopes = system.A, system.B, [], []
    dead = 0
    for _ in range(_DOUBLINGS):
        steps.append(system.C @ total + system.D)
        slopes.append(system.C @ (power @ system.B))
        size = np.abs(power).max(initial=0.0)
        dead += size < 1e-30
        if size > 1e60 or dead == 3:
            break
        total, power = total + power @ total, power @ power
    return np.array(steps), np.array(slopes)


def final_value(steps: Array, slopes: Array, states: int) -> Array:
    """The limit of each channel of a `doubled_response`; NaN where it has none."""
    small = _SETTLED * np.maximum.accumulate(np.abs(steps), axis=0)[1:]
    still = (np.abs(np.diff(steps, axis=0)) <= small) & (np.abs(slopes[1:]) <= small)
    # A dead time keeps a response still for up to as many samples as there are states.
    still[: min(states.bit_length(), len(still) - 1)] = False
    return np.where(
        still.any(axis=0), np.take_along_axis(steps[1:], still.argmax(axis=0)[None], 0)[0], np.nan
    )


def _gains(drawn: Stack) -> Array:
    steps, slopes = doubled_response(drawn)
    value = final_value(steps, slopes, drawn.A.shape[1])
    if len(value) > 1 and np.isnan(value).any() and len(steps) < _DOUBLINGS:
        # One that explodes has ended the doubling for all.
        return np.concatenate(
            [_gains(Stack(*(part[k : k + 1] for part in drawn))) for k in range(len(value))]
        )
    return np.where(np.isnan(value), np.copysign(np.inf, steps[-1]), value)


def gains_of(plants: Ensemble) -> Gains:
    """The gains of a model, judged against the length of its log, with bands from its draws."""
    if "gains" not in plants.kept:
        plants.kept["gains"] = _judged_gains(plants)
    found: Gains = plants.kept["gains"]
    return found


def _judged_gains(plants: Ensemble) -> Gains:
    model = plants.model
    steps, slopes = doubled_response(model.system)
    value = final_value(steps, slopes, model.nstates)
    length = 1 << 24 if model.log is None else max(model.log.complete_samples // 2, 8 * model.horizon)
    late = min(length.bit_length() - 1, len(steps) - 1)
    early = min(max(model.horizon // 2, model.nstates // model.noutputs, 8).bit_length(), late)
    peak = np.abs(steps[: late + 1]).max(axis=0)
    # Between two late times a ramp keeps its slope, to within what a log can tell; an instability does not.
    ramps = np.abs(slopes[late]) <= 20 * np.abs(slopes[: early + 1]).max(axis=0)
    ramps &= np.abs(steps[late]) >= 2.0**late / 20 * np.abs(slopes[early])
    ramps &= np.abs(steps[late]) > 1.5 * np.abs(steps[max(late - 1, 0)])
    slow = (np.abs(value - steps[late]) > _STILL_MOVING * peak) & (np.abs(value) > peak)
    if model.log is None or not slow.any():
        slow &= False
    else:
        # A step test is not much longer than its one response, which it does show settling.
        times = step_times(model.log.complete_samples)
        ending = step_at(model.system, times)[times <= model.log.complete_samples][-1]
        slow &= np.abs(value - ending) > _STILL_MOVING / 2 * np.abs(ending)
    kinds = np.select(
        [np.isnan(value) & ramps, np.isnan(value), peak == 0, slow],
        ["integrates", "unstable", "none", "slow"],
        "settles",
    )
    low, high = plants.band(plants.drawn.each(_gains))
    endless = (kinds == "slow") | (kinds == "integrates")
    # An estimated integrator leaks or grows a little, so its rate is read early, where it is steepest.
    window = slopes[late : late + 1] if model.log is None else slopes[min(3, early) : early + 1]
    steepest = np.take_along_axis(window, np.abs(window).argmax(axis=0)[None], 0)[0]
    rate = np.where(endless, steepest / model.dt, np.nan)
    value = np.where(kinds == "integrates", np.copysign(np.inf, steps[late]), value)
    if low is not None and high is not None:
        low = np.where(kinds == "unstable", np.nan, np.where(endless & (value < 0), -np.inf, low))
        high = np.where(kinds == "unstable", np.nan, np.where(endless & (value > 0), np.inf, high))
    return Gains(
        signals=model.signals,
        value=value,
        low=low,
        high=high,
        level=plants.level,
        behaviour=tuple(map(tuple, kinds.tolist())),
        rate=rate,
    )
