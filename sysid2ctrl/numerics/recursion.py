"""Linear recursions over samples, without a Python loop over them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import lapack

from ..common.records import Array
from .delay import input_register, squared

_BLOCK_ENTRIES, _STATE_ENTRIES = 1 << 20, 1 << 17
_SHORTEST_LIFTED = 256
# Squaring A loses about eps * |A^k|^2, so past this size the recursion is solved step by step instead.
_LARGEST_POWER, _LARGEST_PEAK = 30.0, 10_000.0


def propagate(a: Array, drive: Array, start: Array | None = None) -> Array:
    """x[t+1] = a x[t] + drive[t], from x[0] = start (zero by default).

    `drive` is (N, n) and the result (N + 1, n), so its last row starts the next stretch. Two steps are
    merged into one, again and again, which turns the recursion into log N matrix products.
    """
    count, n = drive.shape
    x = np.empty((count + 1, n))
    x[0] = 0.0 if start is None else start
    if n == 0:
        return x
    if count <= max(4, n // 4):
        for t in range(count):
            x[t + 1] = a @ x[t] + drive[t]
        return x
    square = squared(a)
    if not np.abs(square).max() <= _LARGEST_POWER:
        x[1:] = drive
        x[1] += a @ x[0]
        x[1:] = inverse_filter(np.stack([np.eye(n), -a]), x[1:])
        return x
    square[np.abs(square) < 1e-150] = 0.0  # subnormal numbers are a hundred times slower
    x[::2] = propagate(square, drive[: count - 1 : 2] @ a.T + drive[1::2], x[0])
    x[1::2] = x[:count:2] @ a.T + drive[::2]
    return x


def respond(a: Array, b: Array, c: Array, drive: Array, start: Array | None = None) -> tuple[Array, Array]:
    """c x[t] for x[t+1] = a x[t] + b drive[t], and the state after the last sample.

    The system is lifted to one that takes many samples in a step. Only its states are formed, and only a block at a
    time, so neither time nor memory grows with the number of states times the log's length.
    """
    state, output = np.zeros(len(a)) if start is None else start, np.empty((len(drive), len(c)))
    if (register := input_register(a, b, c)) is not None:
        return _respond_later(a, b, c, drive, state, register)
    wanted = max(8, 2 * len(a) / max(b.shape[1] * len(c), 1) ** 0.5) if len(drive) >= _SHORTEST_LIFTED else 1
    span, power, reach, seen, within = _lifted(a, b, c, min(wanted, len(drive) / 8, 2 * len(drive) ** 0.5))
    whole, rows = len(drive) // span * span, span * max(_STATE_ENTRIES // max(len(a), span), 16 * len(a))
    for first in range(0, whole, rows):
        last = min(first + rows, whole)
        steps = drive[first:last].reshape((last - first) // span, reach.shape[1])
        x = propagate(power, steps @ reach.T, state)
        found = x[:-1] @ seen.T if span == 1 else x[:-1] @ seen.T + steps @ within.T
        output[first:last], state = found.reshape(last - first, len(c)), x[-1]
    x = propagate(a, drive[whole:] @ b.T, state)
    output[whole:] = x[:-1] @ c.T
    return output, x[-1]


def _respond_later(
    a: Array, b: Array, c: Array, drive: Array, start: Array, register: Array
) -> tuple[Array, Array]:
    """`respond`, with what leaves an `input_register` as one more input of the other states."""
    rest, last, state = np.delete(np.arange(len(a)), register), register[-1], np.empty(len(a))
    passing = np.concatenate([start[register[::-1]], drive @ b[register[0]]])
    leaving, state[register[::-1]] = passing[: len(drive), None], passing[len(drive) :]
    wider = np.column_stack([b[rest], a[rest, last]])
    output, state[rest] = respond(
        a[np.ix_(rest, rest)], wider, c[:, rest], np.hstack([drive, leaving]), start[rest]
    )
    return output + leaving * c[:, last], state


def _lifted(a: Array, b: Array, c: Array, most: float) -> tuple[int, Array, Array, Array, Array]:
    """The number of samples in a step, up to `most`, and A, B, C and D of the system that takes such steps."""
    span, d = 1, np.zeros((len(c), b.shape[1]))
    passes = cache(partial(_growth_passes, a))
    while 2 * span <= most and (np.abs(square := squared(a)).max(initial=0.0) <= _LARGEST_POWER or passes()):
        square[np.abs(square) < 1e-150] = 0.0
        half, (rows, columns) = d, d.shape
        d = np.zeros((2 * rows, 2 * columns))
        d[:rows, :columns] = d[rows:, columns:] = half
        d[rows:, :columns] = c @ b
        span, a, b, c = 2 * span, square, np.concatenate([a @ b, b], axis=1), np.concatenate([c, c @ a])
    return span, a, b, c, d


def _growth_passes(a: Array) -> bool:
    """Whether the powers of `a` die away after a moderate peak, as those of a well damped polynomial model do."""
    for _ in range(16):
        if not 1e-3 <= (size := np.abs(a := squared(a)).max()) <= _LARGEST_PEAK:
            return bool(size < 1e-3)
    return False


def inverse_filter(c: Array, x: Array) -> Array:
    """w = C(q)^-1 x, that is w[t] = x[t] - c[1] w[t-1] - ... - c[m] w[t-m], from rest.

    `c` is (m + 1, k, k) with c[0] = I. `x` is (N, k), or (N, k, r) for r signals at once. The recursion is
    a unit lower triangular banded system, which LAPACK solves a block of samples at a time.
    """
    m, k = len(c) - 1, c.shape[1]
    if m == 0 or x.size == 0:
        return np.array(x, dtype=float)
    w = np.array(x, dtype=float).reshape(len(x), k, -1)
    height = (m + 1) * k
    rows = min(len(w), max(2 * m, _BLOCK_ENTRIES // (height * k)))
    columns, stacked = np.zeros((k, height)), c.reshape(height, k)
    for j in range(k):
        columns[j, : height - j] = stacked[j:, j]
    band = _repeated(columns, rows)
    for first in range(0, len(w), rows):
        block = w[first : first + rows]
        for lag in range(1, m + 1 if first else 0):
            reach = min(lag, len(block))
            block[:reach] -= c[lag] @ w[first - lag : first - lag + reach]
        size = len(block) * k
        solved, _ = lapack.dtbtrs(band[:, :size], block.reshape(size, -1), uplo="L", diag="U")
        block[:] = solved.reshape(block.shape)
    return w.reshape(x.shape)


def scalar_filter(
    numerator: Sequence[float] | Array, denominator: Sequence[float] | Array, x: Array
) -> Array:
    """numerator(q) / denominator(q) along the last axis of `x`, from rest; the denominator begins with 1.

    This is `scipy.signal.lfilter`, about as fast, without the half second that importing that takes.
    """
    count = x.shape[-1]
    w = np.multiply(x, numerator[0], dtype=float, order="C")
    for lag in range(1, min(len(numerator), count)):
        w[..., lag:] += numerator[lag] * x[..., :-lag]
    if len(denominator) == 1 or w.size == 0:
        return np.asarray(w)
    band = _repeated(np.asarray(denominator[::-1], float), count)
    solved, _ = lapack.dtbtrs(band, w.reshape(-1, count).T, uplo="U", trans="T", diag="U", overwrite_b=True)
    return np.asarray(solved.T.reshape(x.shape))


def _repeated(rows: Array, count: int) -> Array:
    """The columns of a band matrix. np.tile would take as long as the recursion itself."""
    return np.frombuffer(rows.tobytes() * count).reshape(-1, rows.shape[-1]).T


def power_sequence(c: Array, a: Array, count: int, negligible: float = 0.0) -> Array:
    """c, c a, c a², ... as a (count, rows, n) array; shorter once terms fall below `negligible` |c|."""
    if count > 0 and (register := input_register(a, a[:, :0], c)) is not None:
        return _power_sequence_later(c, a, count, negligible, register)
    terms, power, done = np.empty((min(max(count, 1), 256), *c.shape)), a, 1
    terms[0] = c
    small = negligible * np.abs(c).max(initial=0.0)
    while done < count:
        more = min(done, count - done)
        if done + more > len(terms):
            terms = np.concatenate([terms, np.empty((min(3 * done, count - done), *c.shape))])
        later = terms[done : done + more].reshape(more * len(c), len(a))
        np.dot(terms[:more].reshape(later.shape), power, out=later)
        done += more
        if negligible and np.abs(terms[done - more // 4 - 1 : done]).max(initial=0.0) <= small:
            break
        if done < count:
            power = squared(power)
            if done > 16:
                power[np.abs(power) < 1e-150] = 0.0
    return terms[: min(done, count)]


def _power_sequence_later(c: Array, a: Array, count: int, negligible: float, register: Array) -> Array:
    """The columns of an `input_register`'s states are that of its last one, each a sample later than the next."""
    rest, later = np.delete(np.arange(len(a)), register[:-1]), len(register) - 1
    short = power_sequence(c[:, rest], a[np.ix_(rest, rest)], count, negligible)
    terms = np.zeros((min(len(short) + later, count), len(c), len(a)))
    terms[: len(short), :, rest] = short
    last = np.pad(terms[:, :, register[-1]], ((later, 0), (0, 0)))
    terms[:, :, register] = sliding_window_view(last, len(register), axis=0)
    return terms
