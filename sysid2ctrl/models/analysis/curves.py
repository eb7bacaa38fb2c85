"""The textbook curve nearest to a step response: lags or an oscillation, perhaps a zero, and a dead time.

Times are in samples. A curve is linear in its gain and in its zero, so those are solved for, and only the dead time
and the logarithms of the other parameters are searched.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from ...common.records import Array
from ...numerics.many_fits import least_squares_each
from ..system import System

_PER_OCTAVE = 32
_SHORTEST_LAG, _LEAST_DAMPING, _MOST_DAMPING = 0.05, 1e-4, 0.95


def step_times(longest: int) -> Array:
    """Every sample at first, and then ever fewer, until `longest` is reached."""
    octaves = max(int(np.ceil(np.log2((longest + 1) / (2 * _PER_OCTAVE)))) + 1, 0)
    later = (2**k * np.arange(_PER_OCTAVE, 2 * _PER_OCTAVE) for k in range(1, octaves + 1))
    return np.concatenate([np.arange(2 * _PER_OCTAVE), *later]).astype(float)


def step_at(system: System, times: Array) -> Array:
    """The step response at `step_times`, as (times, outputs, inputs). Its cost grows with the last time's logarithm.

    The state after a step obeys x[m + t] = x[m] + A^m x[t], so one product doubles the span that is known.
    """
    n, nu = system.B.shape
    states, power, reached = np.zeros((n, 1, nu)), system.A, system.B
    found: list[Array] = []
    with np.errstate(all="ignore"):
        while sum(part.shape[1] for part in found) < len(times):
            later = reached[:, None] + (power @ states.reshape(n, states.shape[1] * nu)).reshape(states.shape)
            states = np.concatenate([states, later], axis=1)
            reached, power = reached + power @ reached, power @ power
            if states.shape[1] == 2 * _PER_OCTAVE:
                found.append(np.tensordot(system.C, later if found else states, axes=1))
                states = states[:, ::2]
        return np.asarray(np.concatenate(found, axis=1).transpose(1, 0, 2) + system.D)


@dataclass(frozen=True)
class Form:
    """`kind` is "lag", "lags", "oscillation", "ramp" (an integrator with a lag) or "growth" (an unstable pole
    with a lag). A single lag with a zero jumps at once, so it has no dead time.
    ."""

    kind: str
    zero: bool = False

    def columns(self, x: Array, times: Array) -> tuple[Array, Array]:
        """For each row of parameters the response of unit gain, and its slope, which a zero adds."""
        t, lag = np.maximum(times - x[:, :1], 0), np.exp(x[:, 1:2])
        if self.kind in ("lag", "ramp"):
            rise = -np.expm1(-t / lag)
            curve, slope = (rise, (1 - rise) / lag) if self.kind == "lag" else (t - lag * rise, rise)
        elif self.kind in ("lags", "growth"):
            other = np.exp(x[:, 2:])
            slow, quick = 1.00001 * np.maximum(lag, other), np.minimum(lag, other)
            if self.kind == "growth":
                slow, quick = -np.maximum(lag, times[-1] / 50), other
            slope = (np.exp(-t / slow) - np.exp(-t / quick)) / (slow - quick)
            curve = -np.expm1(-t / slow) - quick * slope
        else:
            damping = np.exp(x[:, 2:])
            decay, turn = damping / lag, np.sqrt(1 - damping**2) / lag
            fading, sine = np.exp(-decay * t), np.sin(turn * t) / turn
            curve, slope = 1 - fading * (np.cos(turn * t) + decay * sine), fading * sine / lag**2
        return curve, slope


@dataclass(frozen=True)
class Curve:
    """A fitted form. `error` is the root mean square of what it leaves, over the response's peak."""

    form: Form
    x: Array
    weights: Array
    error: float


class Fitter:
    """Fits curves to responses like this one. A long tail counts for less than the rise, which a loop must follow.

    A response that jumps at time 0 may have begun up to a sample earlier.
    """

    def __init__(self, times: Array, response: Array) -> None:
        risen = times[np.abs(response - response[-1]) > 0.37 * np.abs(response).max()].max(initial=0)
        self.times, spans = times, np.gradient(times) / (times + risen + 1) ** 2
        direct = response[0] != 0
        self._root = np.sqrt(spans / spans.sum())
        self._bounds = np.array(
            [[-1.0 * direct, np.log(_SHORTEST_LAG)], [times[-1], np.log(100 * times[-1])]]
        )

    def size(self, values: Array) -> Array:
        """The root mean square over time."""
        return np.asarray(np.linalg.norm(self._root * values, axis=-1))

    def best(self, form: Form, response: Array, poles: Array) -> Curve:
        """From a grid of starts. The model's own `poles` offer the frequencies of an oscillation."""
        risen = self.times[np.argmax(np.abs(response) > 0.3 * np.abs(response).max())]
        delays = np.r_[self._bounds[0, 0] / 2, np.linspace(0, max(risen - 0.5, 0.5), 7)[1:]]
        lags = np.log(np.geomspace(max(self.times[-1] / 200, 0.2), self.times[-1], 8))
        shapes = [[lag] for lag in lags]
        if form.kind in ("lags", "growth"):
            shapes = [[lag, lag - gap] for lag, gap in product(lags, (0.3, 1.5, 3))]
        elif form.kind == "oscillation":
            s = np.log(poles[poles.imag > 0])
            s = s[np.argsort(-s.real)[:12]]
            shapes = [[lag, np.log(0.6)] for lag in lags]
            shapes += np.log(np.c_[1 / np.abs(s), np.maximum(-s.real / np.abs(s), _LEAST_DAMPING)]).tolist()
        starts = np.clip([[delay, *shape] for delay, shape in product(delays, shapes)], *self._range(form))
        order = np.argsort(np.sum(self._errors(form, starts, self._target(response))[0] ** 2, axis=1))
        return min(
            self.refined(form, starts[order[:2]], np.array([response] * 2), 1e-11), key=lambda c: c.error
        )

    def refined(self, form: Form, starts: Array, responses: Array, tolerance: float) -> list[Curve]:
        """For each of `responses` from its row of `starts`, until the squared error falls by less than `tolerance`."""
        targets, nudges = self._target(responses), np.full(starts.shape[1], 1e-6)
        nudges[0] *= self.times[-1]
        x = least_squares_each(
            lambda x, fits: self._errors(form, x, targets[fits])[0],
            starts,
            self._range(form),
            nudges,
            tolerance,
        )
        errors, weights = self._errors(form, x, targets)
        weights *= np.abs(responses).max(axis=1, keepdims=True)
        return [
            Curve(form, *row) for row in zip(x, weights, np.linalg.norm(errors, axis=1).tolist(), strict=True)
        ]

    def _target(self, responses: Array) -> Array:
        return np.asarray(responses * self._root / np.abs(responses).max(axis=-1, keepdims=True))

    def _range(self, form: Form) -> Array:
        if form.kind in ("lag", "ramp"):
            return np.asarray(self._bounds * [form != Form("lag", True), 1])
        dampings = np.log([[_LEAST_DAMPING], [_MOST_DAMPING]])
        return np.hstack([self._bounds, dampings if form.kind == "oscillation" else self._bounds[:, 1:]])

    def _errors(self, form: Form, x: Array, target: Array) -> tuple[Array, Array]:
        """For each row of parameters, the errors in its `_target`, and the best weights of the columns."""
        curve, slope = form.columns(x, self.times)
        curve = curve * self._root
        size = np.vecdot(curve, curve) + 1e-300
        gain = np.vecdot(curve, target) / size
        errors = target - gain[:, None] * curve
        if not form.zero:
            return errors, gain[:, None]
        slope = slope * self._root
        shared = np.vecdot(curve, slope) / size
        own = slope - shared[:, None] * curve
        lead = np.vecdot(own, errors) / (np.vecdot(own, own) + 1e-12 * np.vecdot(slope, slope) + 1e-300)
        return errors - lead[:, None] * own, np.stack([gain - shared * lead, lead], axis=1)
