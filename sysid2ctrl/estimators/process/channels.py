"""One input's effect on one output: a continuous transfer function with dead time, sampled with a hold.

Time is in samples. With the dead time split as `whole + fraction`, every form samples exactly to

    x[t] = B(q) / F(q) u[t - whole - 1],    B = sum of weights[k] * numerators[k],

and an integrating form is summed once more. The first numerator sums to 1, so `weights[0]` is the gain
times F(1): the log fixes that well even where it fixes the gain itself badly.
"""

from __future__ import annotations

import cmath
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...common.records import Array, Record

FASTEST_POLE = 0.002
_LARGEST_RATE_SUM = 12.0
_LARGEST_RATE_PRODUCT = 9.0  # keeps an oscillation below the Nyquist frequency, pi
_DIFFERENCE_STEP = 1e-6


class Form(NamedTuple):
    """How many stable poles a transfer function has, and whether it has an integrator and a zero."""

    lags: int
    integrates: bool
    zero: bool

    @property
    def order(self) -> int:
        return self.lags + self.integrates

    @property
    def jumps(self) -> bool:
        """Whether the step response jumps, so that samples cannot show a fraction of the dead time."""
        return self.order == self.zero


FORMS = {
    "gain": Form(0, False, False),
    "first order": Form(1, False, False),
    "first order with zero": Form(1, False, True),
    "second order": Form(2, False, False),
    "second order with zero": Form(2, False, True),
    "integrating": Form(0, True, False),
    "integrating with lag": Form(1, True, False),
    "integrating with lag and zero": Form(1, True, True),
}
NAME_OF = {form: name for name, form in FORMS.items()}


class ChannelFit(Record):
    """A channel between scaled signals.

    `shape` is empty, or the sampled pole of one lag, or (a1, a0) of s² + a1 s + a0. The output first moves
    `floor(delay) + 1` samples after the input. `fractional` says whether the delay is fitted as a real number.
    """

    source: int
    name: str
    shape: tuple[float, ...]
    delay: float
    fractional: bool = False
    weights: tuple[float, ...] = ()

    @property
    def form(self) -> Form:
        return FORMS[self.name]

    @property
    def lag(self) -> int:
        return math.floor(self.delay) + 1

    @property
    def rates(self) -> tuple[complex, ...]:
        """Minus the continuous stable poles, slowest first."""
        if len(self.shape) < 2:
            return tuple(complex(-math.log(pole)) for pole in self.shape)
        a1, a0 = self.shape
        fast = a1 / 2 + cmath.sqrt(a1 * a1 / 4 - a0)
        return a0 / fast, fast

    @property
    def speed(self) -> float:
        """The natural frequency of its lags: 0 for an integrator alone, and 1 for a response that jumps."""
        if self.form.jumps:
            return 1.0
        return float(abs(math.prod(self.rates)) ** (1 / len(self.shape))) if self.shape else 0.0

    def sampled(self) -> tuple[Array, Array]:
        """F, and a numerator for each weight."""
        return _sampled(self.form, self.shape, self.delay % 1)

    def polynomials(self) -> tuple[Array, Array]:
        """B and F."""
        denominator, numerators = self.sampled()
        return np.dot(self.weights, numerators), denominator

    def derivatives(self, with_delay: bool) -> list[tuple[Array, Array]]:
        """The derivatives of B and F by each entry of `shape`, then by the delay."""
        form, shape, fraction, step = self.form, self.shape, self.delay % 1, _DIFFERENCE_STEP
        denominator, numerators = self.sampled()
        moved = [
            (step, _sampled(form, (*shape[:k], shape[k] + step, *shape[k + 1 :]), fraction))
            for k in range(len(shape))
        ]
        if with_delay:
            step = step if fraction < 0.5 else -step
            moved.append((step, _sampled(form, shape, fraction + step)))
        return [(np.dot(self.weights, b - numerators) / h, (f - denominator) / h) for h, (f, b) in moved]

    def shape_bounds(self, slowest: float) -> list[tuple[float, float]]:
        """The range of each entry of `shape` in which no pole decays more slowly than the rate `slowest`."""
        if len(self.shape) < 2:
            return [(FASTEST_POLE, 1 - slowest)] * len(self.shape)
        return [(2 * slowest, _LARGEST_RATE_SUM), (slowest * self.shape[0] / 2, _LARGEST_RATE_PRODUCT)]


def shape_of(*rates: complex) -> tuple[float, ...]:
    """The inverse of `ChannelFit.rates`."""
    if len(rates) < 2:
        return tuple(max(math.exp(-abs(rate)), FASTEST_POLE) for rate in rates)
    total, product = (rates[0] + rates[1]).real, (rates[0] * rates[1]).real
    return min(total, _LARGEST_RATE_SUM), min(product, _LARGEST_RATE_PRODUCT)


@lru_cache(maxsize=256)
def _sampled(form: Form, shape: tuple[float, ...], fraction: float) -> tuple[Array, Array]:
    rest = 1 - fraction
    if form.jumps:
        numerators = [[rest, fraction, 0.0], [rest, fraction - rest, -fraction]]
        return np.array([1.0, *(-p for p in shape)]), np.array(numerators if shape else [[rest, fraction]])
    if form.integrates and not shape:
        return np.ones(1), np.array([[rest, fraction]])
    if form.order == 1:
        rate = math.log(shape[0])
        first = math.expm1(rate * rest) / math.expm1(rate) if rate else rest
        return np.array([1.0, -shape[0]]), np.array([[first, 1 - first]])
    a1, a0 = (-math.log(shape[0]), 0.0) if form.integrates else shape
    f1, f2 = -2 * math.exp(-a1 / 2) * cmath.cosh(cmath.sqrt(a1 * a1 / 4 - a0)).real, math.exp(-a1)
    numerators = []
    # B is F times the sampled impulse response, which is the difference of the step response.
    for s0, s1, s2 in zip(*(_responses(a1, a0, k - fraction) for k in (1, 2, 3)), strict=True):
        last = s2 - s1 + f1 * (s1 - s0) + f2 * s0 if fraction else 0.0
        numerators.append([s0, s1 - s0 + f1 * s0, last])
    denominator = [1.0, -shape[0]] if form.integrates else [1.0, f1, f2]
    return np.array(denominator), np.array(numerators[: 1 + form.zero]) / sum(numerators[0])


def _responses(a1: float, a0: float, t: float) -> tuple[float, float]:
    """The step and impulse responses of 1 / (s² + a1 s + a0), each by a formula that does not cancel."""
    decay, spread = a1 / 2, cmath.sqrt(a1 * a1 / 4 - a0)
    impulse = math.exp(-decay * t) * ((cmath.sinh(spread * t) / spread).real if spread else t)
    if a0 < 1e-4 and abs(a1) < 0.03:
        step, earlier, derivative, power = 0.0, 0.0, 1.0, t
        for k in range(2, 11):
            power *= t / k
            step += derivative * power
            earlier, derivative = derivative, -a1 * derivative - a0 * earlier
    elif spread.real > decay / 4:
        fast = decay + spread.real
        slow = a0 / fast
        step = ((-math.expm1(-slow * t) / slow if slow else t) - impulse) / fast
    else:
        step = (1 - math.exp(-decay * t) * cmath.cosh(spread * t).real - decay * impulse) / a0
    return step, impulse
