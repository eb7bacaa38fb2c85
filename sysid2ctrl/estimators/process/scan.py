"""Starting points for one channel, from every delay and a grid of poles at once.

The input is whitened by the noise model and passed through each denominator of the grid. Its cross-correlation
with what the other channels leave unexplained then gives the least-squares fit at all delays.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from ...common.records import Array
from ...numerics.recursion import scalar_filter
from ..priors import delay_cost
from .channels import NAME_OF, ChannelFit, Form, shape_of
from .fitting import Fit
from .outputs import polynomial

# In standard errors. Chance passes it at one lag in 30,000.
_SIGNIFICANT = 4.15


@lru_cache(maxsize=16)
def _grid(length: int, lags: int) -> tuple[list[tuple[float, ...]], list[Array]]:
    """Shapes and their denominators, from faster than a sample to a good part of the log."""

    def spaced(fastest: float, slowest: float, ratio: float) -> list[float]:
        return list(np.geomspace(fastest, slowest, 2 + int(math.log(fastest / slowest, ratio))).tolist())

    if lags == 1:
        shapes = [shape_of(rate) for rate in spaced(2.5, 2 / length, 2.0)]
    else:
        slowest = min(10 / length, 0.3)
        shapes = [(2.4 * w, w * w) for w in spaced(1.0, slowest, 2.2)]
        shapes += [(0.9 * w, w * w) for w in spaced(2.0, 2 * slowest, 1.9)]
        shapes += [(0.25 * w, w * w) for w in spaced(2.4, max(3 * slowest, 0.03), 1.45)]
    name = NAME_OF[Form(lags, False, False)]
    return shapes, [ChannelFit(source=0, name=name, shape=s, delay=0).sampled()[0] for s in shapes]


def scan(fit: Fit, source: int, lags: int, stride: int = 1) -> list[tuple[float, ChannelFit]]:
    """The best channel from `source` with `lags` poles, without and with a zero.

    Each comes with the fall in the misfit that it promises, against having no channel from that input. Only
    every `stride`-th shape of the grid is tried.
    """
    limits = fit.problem.limits
    shapes, denominators = _grid(int(fit.batches[0].lengths[0]), lags)
    shapes, denominators, count = shapes[::stride], denominators[::stride], limits.longest + 3
    targets = unexplained(fit, source)
    moments = np.zeros((4, len(shapes), count))
    for index, target in enumerate(targets):
        moments += _moments(fit, index, source, denominators, target, count)
    cross, energy, product, total = moments
    # The offset is fitted too, so each regressor counts about its mean.
    product = product[:, :-1] - total[:, :-1] * total[:, 1:] / fit.samples
    energy = np.maximum(energy - total**2 / fit.samples, 1e-9 * energy.max(axis=1, keepdims=True) + 1e-200)
    one = cross[:, :-1] ** 2 / energy[:, :-1]
    slope = product / energy[:, :-1]
    apart = np.maximum(energy[:, 1:] - slope * product, 1e-9 * energy[:, 1:])
    two = one + (cross[:, 1:] - slope * cross[:, :-1]) ** 2 / apart
    squares = sum(float(np.vdot(target, target)) for target in targets) + 1e-200
    first = limits.shortest[source] + 1
    costs = delay_cost(np.arange(first, count - 1) - 1)
    found = []
    for zero, explained in ((False, one), (True, two)):
        shares = np.minimum(explained[:, first:].max(axis=0) / squares, 1 - 1e-9)
        gains = -fit.samples * np.log1p(-shares)
        best = int((gains - costs).argmax())
        shape, delay = shapes[explained[:, first + best].argmax()], first + best - 1.0
        name = NAME_OF[Form(lags, False, zero)]
        found.append((float(gains[best]), ChannelFit(source=source, name=name, shape=shape, delay=delay)))
    return found


def unexplained(fit: Fit, source: int) -> list[Array]:
    """The prediction errors of each batch, were the channel from `source` taken away."""
    own = [c.source == source for c in fit.model.channels for _ in c.weights]
    linear = np.where([*own, False], 0.0, fit.linear)
    return [regression.errors(linear) for regression in fit.regressions]


def first_correlated(fit: Fit, source: int, count: int) -> int:
    """The least lag at which an input's level or its moves still explain the errors; `count` if none before it."""
    products, squares = np.zeros((2, count)), np.full((2, 1), 1e-200)
    for batch, errors in zip(fit.batches, fit.errors, strict=True):
        signal, exists = batch.signals[fit.problem.ny + source], batch.mask(0)
        both = np.array([signal - signal[exists].mean(), np.diff(signal, prepend=signal[:, :1])]) * exists
        size = fft.next_fast_len(signal.shape[1] + count, real=True)
        spectrum = fft.rfft(np.pad(errors, ((0, 0), (fit.skip, 0))), size)
        products += fft.irfft((fft.rfft(both, size).conj() * spectrum).sum(axis=1), size)[:, :count]
        squares += (both**2).sum(axis=(1, 2))[:, None]
    clear = (products**2 > _SIGNIFICANT**2 * fit.variance * squares).any(axis=0)
    return int((np.flatnonzero(clear[1:]) + 1).min(initial=count))


def _moments(
    fit: Fit, index: int, source: int, denominators: list[Array], target: Array, count: int
) -> Array:
    """Sums of target z, z², z[t] z[t-1] and z over a batch, for each filtered input z and each lag."""
    batch, model, skip = fit.batches[index], fit.model, fit.skip
    signal = batch.signals[fit.problem.ny + source]
    ar = np.convolve(polynomial(model.ar), [1.0, -1.0] if model.integrates else [1.0])
    # The ripple keeps the response to an input at rest from decaying into slow subnormal numbers.
    moved = signal - signal[:, :1] + 1e-100 * (np.arange(signal.shape[1]) % 2)
    white = scalar_filter(ar, polynomial(model.ma), moved)
    z = np.array([scalar_filter([1.0], denominator, white) for denominator in denominators])
    size = fft.next_fast_len(signal.shape[1] + count, real=True)
    spectrum = fft.rfft(np.pad(target, ((0, 0), (skip, 0))), size)
    moments = np.empty((4, len(z), count))
    moments[0] = fft.irfft((fft.rfft(z, size).conj() * spectrum).sum(axis=1), size)[:, :count]
    # At each lag the sums are the whole stretch's, less its last rows and those that the skipped rows would reach.
    z *= batch.mask(0)
    lags, stretches = np.arange(count), np.arange(len(signal))[:, None]
    last = batch.lengths[:, None] - 1 - lags
    tail = z[:, stretches, np.maximum(last, 0)] * (last >= 0)
    head = np.pad(z[:, :, :skip], ((0, 0), (0, 0), (1, 0)))
    totals = np.vecdot(z, z), np.vecdot(z[..., 1:], z[..., :-1]), z.sum(axis=2)
    firsts = head[..., 1:] ** 2, head[..., 1:] * head[..., :-1], head[..., 1:]
    lasts = tail[..., :-1] ** 2, tail[..., :-1] * tail[..., 1:], tail[..., :-1]
    for row, (total, first, later) in enumerate(zip(totals, firsts, lasts, strict=True), start=1):
        moments[row] = total.sum(axis=1, keepdims=True)
        moments[row, :, 1:] -= np.cumsum(later.sum(axis=1), axis=1)
        moments[row, :, :skip] -= np.cumsum(first.sum(axis=1), axis=1)[:, ::-1][:, :count]
    return moments
