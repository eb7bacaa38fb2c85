"""A channel of second order with a zero and a dead time, whose coefficients may change from row to row.

    G(s) = gain (zero s + 1) exp(-delay s) / (ratio lag² s² + lag s + 1)

Time is in rows. The poles are matched, and a delay between two rows is interpolated.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import block_diag, lapack

from ...common.records import Array
from ...numerics.delay import delay_system

STEP = 1e-6
"""For derivatives by forward differences."""

_LONGEST_DELAY_LINE, _PADE_ORDER = 24, 6


def denominator(lag: Array | float, ratio: Array | float) -> tuple[Array, Array]:
    """d1 and d2 of 1 + d1 q^-1 + d2 q^-2."""
    root = np.sqrt(1 - 4 * np.asarray(ratio) + 0j)
    slow, fast = np.exp(-2 / (lag * (1 + root))), np.exp(-(1 + root) / (2 * ratio * lag))
    return -(slow + fast).real, (slow * fast).real


class Passage:
    """A signal's passage through a channel of gain `steady`, from rest at v[0]. `factor` multiplies the delayed `v`.

    The recursion is a banded system. To first order, a change of any coefficient in any row is one more right-hand
    side of it, here called a drive, so all the columns of a Jacobian take one solution.
    """

    def __init__(
        self, v: Array, lag: Any, ratio: Any, zero: float, delay: Any, factor: Any = 1.0, steady: float = 1.0
    ) -> None:
        self._steady = steady
        self.v, self.lag, self.ratio, self.zero, self.delay, self.factor = v, lag, ratio, zero, delay, factor
        self._rows = np.arange(len(v))
        self._d1, self._d2 = denominator(lag, ratio)
        self._band = np.empty((len(v), 3))
        self._band[:, 0], self._band[:, 1] = self._d2, self._d1
        self.delayed = self.after_delay(v)
        self._lagged = self._solved(self.drive(self.delayed))
        self.response = self._with_zero(self._lagged)

    def after_delay(self, v: Array, more: float = 0.0) -> Array:
        """This signal delayed, and times the factor."""
        return np.asarray(self.factor * np.interp(self._rows - self.delay - more, self._rows, v))

    def drive(self, delayed: Array) -> Array:
        """The drive of each delayed signal, along the last axis."""
        return np.asarray((1 + self._d1 + self._d2) * (delayed - delayed[..., :1]))

    def _solved(self, drives: Array) -> Array:
        return np.asarray(lapack.dtbtrs(self._band.T, drives.T, uplo="U", trans="T", diag="U")[0].T)

    def _with_zero(self, x: Array) -> Array:
        return np.asarray(self._steady * x + self.zero * rises(x))

    def responses(self, drives: Array) -> Array:
        """The response to each drive."""
        return self._with_zero(self._solved(drives))

    def coefficient_drives(self) -> Array:
        """The drives of a unit rise, row by row, in the log lag, the log ratio and the delay."""
        ahead = np.tile(self.delayed - self.delayed[0], (2, 1))
        ahead[0, 1:] -= self._lagged[:-1]
        ahead[1, 2:] -= self._lagged[:-2]
        moved = denominator(self.lag * (1 + STEP), self.ratio), denominator(self.lag, self.ratio * (1 + STEP))
        drives = [(d1 - self._d1) * ahead[0] + (d2 - self._d2) * ahead[1] for d1, d2 in moved]
        return np.asarray(
            np.array([*drives, self.drive(self.after_delay(self.v, STEP) - self.delayed)]) / STEP
        )

    def zero_change(self) -> Array:
        """The response's derivative by the zero."""
        return rises(self._lagged)


def rises(x: Array) -> Array:
    """The change from each row to the next along the last axis, starting with 0."""
    found = np.zeros(x.shape)
    np.subtract(x[..., 1:], x[..., :-1], out=found[..., 1:])
    return found


def filtered(v: Array, lag: Any, ratio: Any, zero: float, delay: Any) -> Array:
    """The change from rest at v[0]."""
    return Passage(v, lag, ratio, zero, delay).response


def with_backlash(u: Array, width: float) -> Array:
    """The position of a valve that follows `u` only once it has crossed a gap of this width.

    Each row clips the position to an interval. Two clips in turn are one clip, so they are merged by doubling.
    """
    low, high, reach = u - width / 2, u + width / 2, 1
    while reach < len(u) and (low < high).any():
        low[reach:], high[reach:] = [
            np.minimum(np.maximum(end[:-reach], low[reach:]), high[reach:]) for end in (low, high)
        ]
        reach *= 2
    return np.asarray(np.clip(u[0], low, high))


def at_log_rate(channels: Array, step: int, direct: Array) -> Array:
    """(..., 5) gains, lags, ratios, zeros and delays in rows of `step` samples, in samples with equal mean delay."""
    gain, lag, ratio, zero, delay = np.moveaxis(channels, -1, 0)

    def mean_delay(lag: Array) -> Array:
        d1, d2 = denominator(lag, ratio)
        return np.asarray(-(d1 + 2 * d2) / (1 + d1 + d2))

    # Beyond this the difference no longer changes with the lag, and round-off would swamp it.
    short = np.minimum(lag, 1e3 / step)
    delay = step * (delay + mean_delay(short)) - mean_delay(step * short)
    return np.stack([gain, step * lag, ratio, step * zero, np.maximum(delay, 1.0 - direct)], axis=-1)


def realised(channels: Array) -> tuple[Array, Array, Array, Array]:
    """(A, B, C, D) of an (outputs, drivers, 5) array of channels, from `at_log_rate`."""
    (ny, m), blocks = channels.shape[:2], []
    for j in range(m):
        outputs = np.flatnonzero(channels[:, j, 0])
        gain, lag, ratio, zero, delay = channels[outputs, j].T
        a1, b1, delayed = _dead_times(delay)
        n = len(a1) + 2 * len(outputs)
        ab, cd = np.zeros((n, n + 1)), np.zeros((ny, n + 1))
        ab[: len(a1), : len(a1)], ab[: len(a1), -1] = a1, b1
        for k, (i, d1, d2) in enumerate(zip(outputs, *denominator(lag, ratio), strict=True)):
            # The states are the last value and its last change, which stay well scaled for slow poles.
            own, rest = slice(len(a1) + 2 * k, len(a1) + 2 * k + 2), 1 + d1 + d2
            ab[own, own] = [[1 - rest, d2], [-rest, d2]]
            ab[own, np.r_[: len(a1), n]] = rest * delayed[k]
            cd[i] = gain[k] * np.array([1.0, zero[k]]) @ ab[own]
        blocks.append((ab[:, :-1], ab[:, -1:], cd[:, :-1], cd[:, -1:]))
    a, b, c, d = zip(*blocks, strict=True)
    return block_diag(*a), block_diag(*b), np.hstack(c), np.hstack(d)


def _dead_times(delays: Array) -> tuple[Array, Array, Array]:
    """A and b of a system whose [state, input], times each row returned, is the input so delayed.

    Short dead times share a delay line. A long one is a Padé approximation, so that it costs few states.
    """
    long = np.flatnonzero(delays > _LONGEST_DELAY_LINE)
    count = int(np.ceil(np.delete(delays, long).max(initial=0.0)))
    a, b = [np.eye(count, k=-1)], [np.eye(1, count)[0]]
    rows = np.zeros((len(delays), count + _PADE_ORDER * len(long) + 1))
    rows[:, np.r_[-1, :count]] = np.maximum(1 - np.abs(np.arange(count + 1) - delays[:, None]), 0.0)
    for place, i in enumerate(long):
        line, drive, seen = delay_system(round(delays[i]), _PADE_ORDER)
        a.append(line)
        b.append(drive)
        rows[i] = 0.0
        rows[i, count + _PADE_ORDER * place :][:_PADE_ORDER] = seen
    return block_diag(*a), np.concatenate(b), rows
