"""The prediction-error fit of one output with a given structure, and the criterion that compares structures."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...common.records import Array
from ...numerics.gauss_newton import Linearised, gauss_newton, solve_damped
from ...numerics.linear import inverse_root
from ..priors import delay_cost
from .batches import Batch
from .channels import ChannelFit
from .outputs import Limits, OutputFit, polynomial, roots_of
from .residuals import Regression

VARIANCE_FLOOR = 1e-14
"""Errors this small are round-off: no structure is preferred for making them smaller."""

FRACTION_COST = 5.0
_INTEGRATOR_CREDIT = 4.0
_OUTLASTING_COST, _TAKEOVER_COST = 8.0, 2.0
_TRENDS_IN_A_LOG = 30.0
_SAMPLES_PER_PARAMETER = 2.2
_MOST_STEPS = 25


@dataclass(frozen=True)
class Problem:
    """One output of a log."""

    batches: list[Batch]
    output: int
    ny: int
    limits: Limits

    @cached_property
    def samples(self) -> int:
        return sum(int(batch.lengths.sum()) for batch in self.batches)

    @cached_property
    def stretches(self) -> int:
        return sum(len(batch.lengths) for batch in self.batches)

    @cached_property
    def parameter_cost(self) -> float:
        """Schwarz's charge for one parameter, in units of -2 log likelihood."""
        return math.log(max(self.samples / self.limits.factor, 100))

    def first_row(self, model: OutputFit) -> int:
        return self.batches[0].first_row(model.lag)

    def channel_cost(self, channel: ChannelFit) -> float:
        """The charge for a channel.

        An integrator or an instant response is a pole at the end of its range: it is charged nearly as a
        fitted pole is, so that it wins only where the log cannot tell it from one.
        """
        form = channel.form
        fixed_pole = form.integrates or form.order == 0
        cost = (1 + max(form.order, 1) + form.zero) * self.parameter_cost - _INTEGRATOR_CREDIT * fixed_pole
        # A pole's free initial state absorbs a little of a slow load in every stretch.
        cost += (0.5 if form.order < 2 and not form.zero else 3.0) * (self.stretches - 1)
        if channel.shape:
            # A lag that outlasts the log is an integrator, for all that the log can say.
            cost += _OUTLASTING_COST / (1 + (abs(channel.rates[0]) * self.samples / 2) ** 2)
        if form.zero:
            cost += self._slowness_cost(self.samples if form.integrates else 1 / abs(channel.rates[0]))
        return (
            cost + float(delay_cost(channel.delay / self.limits.factor)) + FRACTION_COST * channel.fractional
        )

    def takeover_cost(self, channel: ChannelFit) -> float:
        """For a slow pole that would reverse the response, or make it a ramp, only long after the log has ended.

        Within the log that is a drift, and its slope would decide the sign of the controller.
        """
        form = channel.form
        if not form.zero or not (form.integrates or channel.weights[0] * channel.weights[1] < 0):
            return 0.0
        zero = abs(channel.weights[1]) / (abs(channel.weights[0]) + 1e-100)
        time = zero if form.integrates else math.log1p(zero * abs(channel.rates[0])) / abs(channel.rates[0])
        return _TAKEOVER_COST * min(time / self.samples, 1e3) ** 2

    def _slowness_cost(self, time_constant: float) -> float:
        """For a slow pole that a zero nearly cancels: its free initial state is a trend, which fits any drift."""
        return 5 * math.log1p(_TRENDS_IN_A_LOG * time_constant / self.samples)

    def noise_cost(self, model: OutputFit) -> float:
        count = len(model.ar) + len(model.ma)
        states = max(len(model.ar) + model.integrates, len(model.ma))
        cost = max(states - 1, 0) * (self.stretches - 1)
        if not model.integrates:
            slowness = 1 / max(sum(polynomial(model.ma)), self.limits.slowest) if model.ma else 0.0
            return cost + count * self.parameter_cost + self._slowness_cost(slowness)
        # Where no load reaches the integrator a zero stands at the end of its range to cancel it, and is not fitted.
        cancelled = any(abs(1 - zero) < 40 * self.limits.slowest for zero in roots_of(model.ma))
        return cost + (count - cancelled) * self.parameter_cost - _INTEGRATOR_CREDIT / 2 * cancelled

    def penalty(self, model: OutputFit) -> float:
        return self.noise_cost(model) + sum(map(self.channel_cost, model.channels))


class Fit:
    """A model with its linear parameters at their best, judged on each stretch's samples from `skip` on."""

    def __init__(self, problem: Problem, model: OutputFit, skip: int) -> None:
        self.problem, self.skip = problem, skip
        self.batches = [batch for batch in problem.batches if batch.lengths[0] > skip]
        self.regressions = [Regression(b, problem.output, problem.ny, model, skip) for b in self.batches]
        gram = np.zeros((model.linear_count + 1,) * 2)
        for regression in self.regressions:
            gram += (regression.columns @ regression.columns.mT).sum(axis=0)
        self._gram = gram[:-1, :-1]
        self.linear = solve_damped(self._gram, gram[:-1, -1], 1e-14)
        self.vector = np.concatenate([self.linear, model.nonlinear()])
        self.model = model.with_vector(self.vector)
        self.errors = [regression.errors(self.linear) for regression in self.regressions]
        self.samples = sum(regression.samples for regression in self.regressions)
        self.freedom = sum(regression.freedom for regression in self.regressions)
        self.squares = sum(float(np.vdot(e, e)) for e in self.errors)
        found = self.squares / max(self.freedom, 1) + VARIANCE_FLOOR
        self.variance = max(found, model.least_variance)
        count = len(self.vector)
        self.misfit = self.penalty = math.inf
        if self.freedom >= _SAMPLES_PER_PARAMETER * count:
            self.misfit = self.samples * (math.log(self.variance) + found / self.variance - 1)
            # Schwarz's criterion overfits where samples are few: this is Hurvich and Tsai's correction.
            few = 2 * count * (count + 1) / (self.freedom - count - 1) * self.samples / self.freedom
            self.penalty = problem.penalty(model) + few

    @property
    def criterion(self) -> float:
        return self.misfit + self.penalty

    @cached_property
    def score(self) -> float:
        """The criterion, the `takeover_cost`, and a charge for each channel whose input explains too little.

        Such a channel lowers the misfit through its initial state, or the ramp that comes with an integrator.
        """
        root, first, shortfall = inverse_root(self._gram, 1e-14), 0, 0.0
        for channel in self.model.channels:
            own = slice(first, first + len(channel.weights))
            explained = self.linear[own] @ solve_damped(root[own] @ root[own].T, self.linear[own], 1e-12)
            shortfall += max(2 * self.problem.parameter_cost - explained / self.variance, 0.0)
            first = own.stop
        return (
            self.criterion + 3 * float(shortfall) + sum(map(self.problem.takeover_cost, self.model.channels))
        )

    @cached_property
    def moments(self) -> Array:
        """[J, e]'[J, e] for the sensitivities J and the errors e."""
        total = np.zeros((len(self.vector) + 1,) * 2)
        for regression, errors in zip(self.regressions, self.errors, strict=True):
            rows = regression.sensitivities(self.model, self.linear, errors)
            total += rows @ rows.T
        return total


def within(model: OutputFit, vector: Array, limits: Limits) -> OutputFit:
    """The model with these parameters, each brought into its range."""
    return model.with_vector(np.clip(vector, *model.bounds(limits)))


def minimise(
    problem: Problem, model: OutputFit, skip: int, *, to_beat: float = math.inf, tolerance: float = 0.2
) -> Fit:
    """Gauss-Newton steps from `model`, until they gain less than `tolerance` in the criterion.

    It gives up once the criterion `to_beat` is far beyond what the next steps promise.
    """
    fit = Fit(
        problem, within(model, np.r_[np.zeros(model.linear_count), model.nonlinear()], problem.limits), skip
    )
    if len(fit.vector) == len(fit.linear) or not math.isfinite(fit.misfit):
        return fit

    def linearise(at: Fit) -> Linearised[Fit]:
        moments, bounds = (
            at.moments * (at.samples / (at.variance * at.freedom)),
            at.model.bounds(problem.limits),
        )
        return Linearised(
            moments[:-1, :-1],
            moments[:-1, -1],
            lambda step: Fit(problem, at.model.with_vector(np.clip(at.vector + step, *bounds)), skip),
            bounds - at.vector,
            samples=at.samples,
        )

    options = {"tolerance": tolerance, "damping": 1e-9, "hopeless": to_beat - fit.penalty}
    return gauss_newton(fit, lambda at: at.misfit, linearise, iterations=_MOST_STEPS, **options).point
