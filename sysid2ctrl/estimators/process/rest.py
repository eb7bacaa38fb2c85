"""Whether the plant was at rest when the log began, and its operating point if so.

A free initial state can stand in for the response to an early move, and in a log of few moves that throws away
most of what there is. Rest is therefore the hypothesis that such a log is fitted under, until the log rejects it.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...common.records import Array
from ...numerics.recursion import scalar_filter
from ..scaled_log import ScaledLog
from .batches import stacked
from .fitting import Fit
from .outputs import OutputFit, polynomial

ONE_MOVE, FEW_MOVES = 1.05, 12
# No real plant is exactly of low order, and a free state takes up some of the misfit. A transient counts only
# beyond this share of the output's range.
_TRANSIENT = 0.03


def move_counts(log: ScaledLog) -> Array:
    """How many moves each input made, where one of half the size counts for a quarter."""
    moves = np.vstack([np.diff(z[:, log.ny :], axis=0) for z in log.segments]) ** 2
    return np.asarray(moves.sum(axis=0) ** 2 / np.maximum((moves**2).sum(axis=0), 1e-300))


def contradicts_rest(fit: Fit, log: ScaledLog, raw: ScaledLog) -> bool:
    """Whether the output moves before any stepped input has, or a fit from rest leaves a significant initial transient.

    `fit` is to `log`, which may be means of the `raw` log.
    """
    model, output = fit.model, fit.problem.output
    largest = _TRANSIENT * max(np.ptp(z[:, output]) for z in log.segments)
    # An input that moves all the time is no excuse: it will have moved the output before the log too.
    stepped = log.ny + np.flatnonzero(move_counts(log) < FEW_MOVES)
    if any(_rise_before_the_first_move(z[:, output], z[:, stepped]) > largest for z in raw.segments):
        return True
    if (
        move_counts(log).min() < ONE_MOVE
    ):  # a transient and the response to a single step cannot be told apart
        return False
    free = Fit(replace(fit.problem, batches=stacked(log.segments)), model, model.lag)
    squares = sum(float((e[:, model.lag :] ** 2).sum()) for e in fit.errors)
    spent = free.samples - free.freedom - fit.problem.stretches + 2
    if (
        free.samples * math.log((squares + 1e-30) / (free.squares + 1e-30))
        < spent * fit.problem.parameter_cost
    ):
        return False
    size = 0.0
    for z in (z for z in log.segments if len(z) > model.lag + 10):
        left, t = (z[:, output] - response(model, z[:, log.ny :]))[model.lag :], np.arange(len(z) - model.lag)
        modes = [np.exp(-rate * t) for channel in model.channels for rate in channel.rates]
        columns = np.column_stack([np.ones(len(t)), t * model.integrates, *modes])
        size = max(size, np.ptp((columns @ np.linalg.lstsq(columns, left)[0]).real))
    return bool(size > largest) or not model.channels


def _rise_before_the_first_move(y: Array, inputs: Array) -> float:
    """The change along a line through those rows, less three of its standard errors."""
    rows = int((np.abs(inputs - inputs[0]) > 0.1 * np.ptp(inputs, axis=0)).any(axis=1).argmax())
    if rows < 4:
        return 0.0
    (slope, _), covariance = np.polyfit(np.arange(rows), y[:rows], 1, cov=True)
    return float(rows * (abs(slope) - 3 * covariance[0, 0] ** 0.5))


def response(model: OutputFit, inputs: Array) -> Array:
    """The channels' response to the inputs' moves from their first values."""
    total = np.zeros(len(inputs))
    for channel in model.channels:
        moved = np.pad(inputs[:, channel.source] - inputs[0, channel.source], (channel.lag, 0))[: len(inputs)]
        response = scalar_filter(*channel.polynomials(), moved)
        total += response.cumsum() if channel.form.integrates else response
    return total


def with_offset_at_rest(model: OutputFit, log: ScaledLog, output: int) -> OutputFit:
    """With the offset that rest implies: the fitted slope at the first inputs if it integrates, else no mean error."""
    total = 0.0
    for z in log.segments:
        u = z[:, log.ny :]
        steady = [c for c in model.channels if c.form.integrates == model.integrates]
        total -= len(z) * sum(u[0, c.source] * c.weights[0] / c.sampled()[0].sum() for c in steady)
        total += 0.0 if model.integrates else (z[:, output] - response(model, u)).sum()
    return model._replace(
        offset=model.integrates * model.offset + total / log.samples * sum(polynomial(model.ar))
    )
