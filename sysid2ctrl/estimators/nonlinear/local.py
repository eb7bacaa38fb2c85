"""The fitted outputs, linearised at equilibria across the logged range."""

from __future__ import annotations

from functools import cache
from itertools import product

import numpy as np
from scipy import optimize

from ...common.records import Array
from ...numerics.recursion import scalar_filter
from .channel import STEP, at_log_rate, filtered
from .fitting import FLOOR, Estimate
from .structure import PARALLEL, PER_CHANNEL, Structure

POINTS = 9
"""Local models along a variable: every other one carries a scheduled controller, and the rest test it."""

_MOST_CORNERS = 4


def steady_gains(s: Structure, theta: Array) -> Array:
    """The steady-state gain from each g_j f_j(u_j) to h(y)."""
    own = np.array([s.channel(theta, j, s.record.low)[0] for j in range(s.count)])
    return np.asarray(own + theta[PER_CHANNEL - 1 :: PER_CHANNEL][: s.count] * s.remainders.sum(axis=0))


def _drives(s: Structure, theta: Array, p: Array) -> Array:
    return np.stack([s.drive(theta, j, p[..., s.record.ny + j], p) for j in range(s.count)], axis=-1)


def held(s: Structure, theta: Array, gains: Array, p: Array) -> Array:
    """h(y) at rest, less a constant, for rows `p` of the variables. `gains` are the `steady_gains`."""
    added = (s.numerator(t)[1] * s.added(theta, t, p[..., t.variable]) for t in s.terms if t.kind == "steady")
    return np.asarray(_drives(s, theta, p) @ gains + sum(added))


class Equilibria:
    """The operating points at which the fitted outputs rest, as rows of scaled variables, within `limits`."""

    def __init__(self, fits: list[Estimate], limits: Array) -> None:
        self._fits, records = fits, [fit.structure.record for fit in fits]
        self.low, self.high = (
            np.min([r.low for r in records], axis=0),
            np.max([r.high for r in records], axis=0),
        )
        self.ny, self.nu = records[0].ny, len(limits)
        for v, (low, high) in enumerate(limits, start=self.ny):
            if (low := max(low, self.low[v])) < (high := min(high, self.high[v])):
                self.low[v], self.high[v] = low, high
        self._rests = []
        for fit in fits:
            s, gains = fit.structure, steady_gains(fit.structure, fit.theta)
            first = held(s, fit.theta, gains, s.record.variables[0])
            self._rests.append((s.misfit(fit.theta).mean() - first, gains))

    def _imbalance(self, p: Array) -> Array:
        """A column for each output, for rows `p` of the variables."""
        errors = []
        for fit, (offset, gains) in zip(self._fits, self._rests, strict=True):
            s, i = fit.structure, fit.structure.record.output
            level = offset + held(s, fit.theta, gains, p)
            errors.append((s.through(fit.theta, i, p[..., i]) - level) / (1 + abs(gains).sum()))
        return np.stack(errors, axis=-1)

    def at(self, given: dict[int, float]) -> Array:
        """The equilibrium with these values that is nearest to the log's mean, at the end of the log."""
        p: Array = np.r_[np.zeros(len(self.low) - 2), self.high[-2], 0.0]
        p[list(given)] = list(given.values())
        moving = self.ny + (self.nu if min(given, default=self.ny) < self.ny else 0)
        free = [v for v in range(moving) if v not in given and self.high[v] > self.low[v]]

        def errors(values: Array) -> Array:
            rows = np.tile(p, (*values.shape[:-1], 1))
            rows[..., free] = values
            return np.concatenate([self._imbalance(rows), 1e-3 * values], axis=-1)

        def jacobian(values: Array) -> Array:
            found = errors(values + STEP * np.eye(len(free) + 1, len(free)))
            return np.asarray((found[:-1] - found[-1]).T / STEP)

        if free:
            bounds = self.low[free], self.high[free]
            start = np.mean(bounds, axis=0)
            p[free] = optimize.least_squares(errors, start, jacobian, bounds, xtol=1e-4, max_nfev=20).x
        return p

    def spanning(self, variables: list[int]) -> tuple[Array, Array]:
        """A series of points along each variable, then corners of their range; and each point's series, or -1."""
        points, swept = [], []
        for rank, v in enumerate(variables):
            count = 2 if v == len(self.low) - 1 else 5 if rank else POINTS
            points += [self.at({v: value}) for value in np.linspace(self.low[v], self.high[v], count)]
            swept += [v] * count
        if not variables:
            return self.at({})[None], np.array([-1])
        # At rest the inputs fix the outputs, so a corner names one kind or the other.
        first, outputs, inputs = variables[0], range(self.ny), range(self.ny, self.ny + self.nu)
        tied = inputs if first in outputs or not set(variables) & set(inputs) else outputs
        if others := [v for v in variables[1:] if v not in tied][:10]:
            ends = np.array(list(product(*((self.low[v], self.high[v]) for v in others))))
            rng = np.random.default_rng(0)
            for value in [p[first] for p in points[: swept.count(first)]][
                :: 2 if swept.count(first) > 2 else 1
            ]:
                corners = ends[np.sort(rng.permutation(len(ends))[:_MOST_CORNERS])]
                points += [self.at({first: value} | dict(zip(others, each, strict=True))) for each in corners]
        return np.array(points), np.array(swept + [-1] * (len(points) - len(swept)))


def local_channels(s: Structure, theta: Array, points: Array) -> Array:
    """(points, drivers, 5): gain, lag, ratio, zero and delay in samples.

    Where the structure keeps the linear model's remainders, the gain is instead the multiple of that model's
    step response that comes nearest to the local one.
    """
    r, found = s.record, np.zeros((len(points), s.count, 5))
    for j in range(s.count):
        found[:, j] = np.column_stack(np.broadcast_arrays(*s.channel(theta, j, points), points[:, 0])[:5])
    sizes = found[:, :, 0].copy()
    borrowed = s.remainders.any()
    if borrowed:
        span = min(int(6 * r.horizon), len(r.y))
        unit = cache(lambda *dynamics: filtered(np.minimum(np.arange(span + 1.0), 1), *dynamics)[1:])
        for k, j in np.ndindex(sizes.shape):
            own = sizes[k, j] * unit(*found[k, j, 1:])
            step = own + theta[PER_CHANNEL * j + 5] * np.cumsum(s.remainders[:span, j])
            sizes[k, j] = step @ r.steps[:span, j] / (r.steps[:span, j] @ r.steps[:span, j] or 1.0)
    sizes *= 1 + np.tanh([s.value(theta, "asymmetry", j) for j in range(s.count)]) * points[:, -1:] * np.sign(
        sizes
    )
    shifts = 1e-3 * np.eye(s.count, points.shape[1], r.ny)[:, None]
    rates = (_drives(s, theta, points + shifts) - _drives(s, theta, points - shifts)) / 2e-3
    # Where a gain varies with another driver, that driver acts through it too.
    found[:, :, 0] = np.einsum("jkj,kj->kj" if borrowed else "jki,ki->kj", rates, sizes)
    for term in (term for term in s.terms if term.kind in PARALLEL and not borrowed):
        gain, zero = found[:, term.driver, 0], found[:, term.driver, 3]
        lead, steady = np.outer(s.numerator(term), s.logarithm(theta, term.kind, points, term.driver))
        zero[:] = (gain * zero + lead) / (gain + steady + 1e-12)
        gain += steady + 1e-12
    found[:, :, 0] *= np.reshape(s.output_slope(theta, points), (-1, 1))
    return at_log_rate(found, r.step, r.direct)


def free_run_error(fit: Estimate) -> Array:
    """What the drivers and the initial transients leave of the output, in the rows where it is known."""
    s = fit.structure
    columns, misfit = s.record.transients, s.misfit(fit.theta)
    misfit = misfit - columns @ np.linalg.lstsq(columns[s.record.known], misfit[s.record.known])[0]
    return np.asarray((misfit * s.output_slope(fit.theta, s.record.before))[s.record.known])


def noise_model(fit: Estimate) -> Array:
    """(pole, Kalman gain, innovation variance) at the log's rate, for sensor noise plus a drift of first order."""
    r, error = fit.structure.record, free_run_error(fit)

    def kalman(pole: float, drift: float) -> tuple[float, float]:
        half = (drift + pole**2 - 1) / 2
        p = half + np.sqrt(half**2 + drift)
        return pole * p / (p + 1), p + 1

    def variance(pole: float, drift: float) -> float:
        taps = [1, -pole], [1, kalman(pole, drift)[0] - pole]
        return float(
            np.mean(scalar_filter(*taps, error) ** 2) + FLOOR**2 * np.mean(scalar_filter(*taps, impulse) ** 2)
        )

    impulse = np.sqrt(len(error)) * np.eye(1, len(error))[0]
    grid = product(np.exp(-1 / (r.horizon * np.array([1.0, 3.0, 10.0]))), np.geomspace(1e-4, 30, 12))
    pole, drift = min(grid, key=lambda pair: variance(*pair))
    sensor = r.step * variance(pole, drift) / kalman(pole, drift)[1]
    gain, ratio = kalman(pole := pole ** (1 / r.step), drift / r.step**2)
    return np.array([pole, gain, sensor * ratio])
